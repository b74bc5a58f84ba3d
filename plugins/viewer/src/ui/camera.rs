//! Where the eye is, and how the pointer moves it.

use crate::scene::{LayerView, Primitive, ViewProjection, WorldPoint};
use fossor_core::geometry::{wrap_angle, yaw};
use fossor_core::{Pose, quantile};
use nalgebra::{UnitQuaternion, Vector2, Vector3};
use std::f64::consts::FRAC_PI_2;

/// The first view is rotated so far from the robot's, or from the x axis, which shows depth better.
const INITIAL_AZIMUTH_RAD: f64 = 0.6;
/// Fitting the view ignores this fraction of a layer's dots at each end of an axis.
const OUTLIER_FRACTION: f32 = 0.0125;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Orbit,
    Follow,
    TopDown,
    OnBoard,
}

impl Mode {
    pub const ALL: [(Self, &str); 4] =
        [(Self::Orbit, "Orbit"), (Self::Follow, "Follow"), (Self::TopDown, "Top-down"), (Self::OnBoard, "On board")];

    pub fn needs_robot(self) -> bool {
        matches!(self, Self::Follow | Self::OnBoard)
    }

    /// Half the picture's height at a distance of one.
    fn half_height(self) -> f64 {
        match self {
            Self::Orbit | Self::Follow => 0.36,
            Self::TopDown => 0.04,
            Self::OnBoard => 0.8,
        }
    }
}

pub(super) struct Camera {
    mode: Mode,
    /// Whether it keeps everything in the picture, as it does until the user moves it.
    pub fitting: bool,
    focus: WorldPoint,
    /// The direction of view, from the robot's heading when following and from the world's x otherwise.
    azimuth: Option<f64>,
    /// How far it looks down.
    tilt: f64,
    /// Half the picture's height at the focus.
    span_m: f64,
    robot: Option<RobotView>,
}

#[derive(Clone, Copy)]
struct RobotView {
    world_from_view: Pose,
    /// Smoothed, for following.
    heading: f64,
}

/// The range of a coordinate over all layers, without the outliers of those that have dots.
fn robust_bounds(layer_views: &[LayerView], coordinate: impl Fn(&WorldPoint) -> f64) -> Option<[f64; 2]> {
    let ends = layer_views.iter().filter_map(|layer_view| {
        let has_dots = layer_view.pieces.iter().any(|(piece, _)| piece.look.primitive == Primitive::Dot);
        let outliers = if has_dots { OUTLIER_FRACTION } else { 0.0 };
        let low = quantile(layer_view.samples.iter().map(&coordinate), outliers)?;
        let high = quantile(layer_view.samples.iter().map(&coordinate), 1.0 - outliers)?;
        Some([low, high])
    });
    ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

impl Camera {
    pub fn new() -> Self {
        Self {
            mode: Mode::Orbit,
            fitting: true,
            focus: WorldPoint::origin(),
            azimuth: None,
            tilt: 0.8,
            span_m: 5.0,
            robot: None,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn set_mode(&mut self, mode: Mode) {
        self.azimuth = Some(if mode == Mode::Follow { 0.0 } else { self.heading() });
        if mode == Mode::Follow && self.mode != mode {
            self.span_m = (self.span_m / 4.0).max(1.2);
            self.tilt = 0.7;
        }
        self.mode = mode;
    }

    fn heading(&self) -> f64 {
        let followed = match self.robot {
            Some(robot) if self.mode.needs_robot() => robot.heading,
            _ => 0.0,
        };
        self.azimuth.unwrap_or(INITIAL_AZIMUTH_RAD) + followed
    }

    /// Keeps up with the robot's view, and with what is drawn.
    pub fn track(&mut self, world_from_view: Option<Pose>, layer_views: &[LayerView], aspect: f64, wall_s: f64) {
        if let Some(view) = world_from_view {
            let before = self.robot.map_or(yaw(&view), |robot| robot.heading);
            let heading = before + wrap_angle(yaw(&view) - before) * (1.0 - (-3.0 * wall_s).exp());
            self.robot = Some(RobotView { world_from_view: view, heading });
            if self.azimuth.is_none() {
                self.azimuth = Some(yaw(&view) + INITIAL_AZIMUTH_RAD);
            }
            if self.mode.needs_robot() {
                self.focus = view.translation.vector.into();
            }
        }
        if self.fitting && !self.mode.needs_robot() {
            self.fit(layer_views, aspect, 1.0 - (-8.0 * wall_s).exp());
        }
    }

    /// Moves `fraction` of the way to a view of all but the outliers.
    fn fit(&mut self, layer_views: &[LayerView], aspect: f64, fraction: f64) {
        let rotation = self.rotation();
        let mut focus = self.focus;
        let mut span_m = self.span_m;
        let half_height = self.mode.half_height();
        for axis in 0..3 {
            let Some([low, high]) = robust_bounds(layer_views, |point| point[axis]) else { return };
            focus[axis] = (low + high) / 2.0;
        }
        // The planes through the picture's edges are pushed in until they touch.
        let mut distance = f64::MIN;
        for (axis, slope) in [(0, 0.85 * half_height * aspect), (1, 0.85 * half_height)] {
            let touch = |side: f64| {
                let normal = rotation * (Vector3::ith(axis, side / slope) + Vector3::z());
                robust_bounds(layer_views, |point| normal.dot(&(point - focus))).map_or(0.0, |[_, high]| high)
            };
            let one = touch(1.0);
            let other = touch(-1.0);
            focus += rotation * Vector3::ith(axis, (one - other) / 2.0 * slope);
            distance = distance.max((one + other) / 2.0);
        }
        if distance > 1e-6 {
            span_m = distance * half_height;
        }
        // It snaps where gliding would be endless, or too small to see.
        let gap = ((focus - self.focus).norm() + (span_m - self.span_m).abs()) / span_m.min(self.span_m);
        let fraction = if (0.002..1.0).contains(&gap) { fraction } else { 1.0 };
        self.focus = focus + (self.focus - focus) * (1.0 - fraction);
        self.span_m = span_m + (self.span_m - span_m) * (1.0 - fraction);
    }

    fn rotation(&self) -> UnitQuaternion<f64> {
        let looking = |heading, tilt| UnitQuaternion::from_euler_angles(FRAC_PI_2 - tilt, 0.0, heading - FRAC_PI_2);
        match (self.mode, self.robot) {
            (Mode::TopDown, _) => UnitQuaternion::identity(),
            (Mode::OnBoard, Some(robot)) => robot.world_from_view.rotation * looking(0.0, 0.0),
            _ => looking(self.heading(), self.tilt),
        }
    }

    pub fn distance_m(&self) -> f64 {
        self.span_m / self.mode.half_height()
    }

    pub fn lens(&self, size_px: Vector2<f64>) -> ViewProjection {
        let rotation = self.rotation();
        let back_m = if self.mode == Mode::OnBoard { 0.0 } else { self.distance_m() };
        let world_from_eye = Pose::from_parts((self.focus + rotation * Vector3::z() * back_m).into(), rotation);
        let near_m = if self.mode == Mode::OnBoard { 0.2 } else { back_m / 100.0 };
        ViewProjection { world_from_eye, size_px, focal_px: size_px.y / 2.0 / self.mode.half_height(), near_m }
    }

    /// Turns about the focus. `drag` is in units of half the picture's height, with y down.
    pub fn orbit(&mut self, drag: Vector2<f64>) {
        if self.mode == Mode::TopDown {
            return self.pan(drag);
        }
        self.azimuth = Some(self.azimuth.unwrap_or(INITIAL_AZIMUTH_RAD) - 2.0 * drag.x);
        self.tilt = (self.tilt + 2.0 * drag.y).clamp(-FRAC_PI_2, FRAC_PI_2);
        self.fitting = false;
    }

    /// Drags the picture along, and lets go of the robot.
    pub fn pan(&mut self, drag: Vector2<f64>) {
        self.look_at(self.focus + self.rotation() * Vector3::new(-drag.x, drag.y, 0.0) * self.span_m);
    }

    /// Magnifies about `pointer`, which is measured from the centre as a drag is.
    pub fn zoom(&mut self, factor: f64, pointer: Vector2<f64>) {
        let span_m = (self.span_m / factor).clamp(1e-3, 1e6);
        if !self.mode.needs_robot() {
            self.pan(pointer * (span_m / self.span_m - 1.0));
        }
        self.span_m = span_m;
    }

    pub fn look_at(&mut self, point: WorldPoint) {
        if self.mode.needs_robot() {
            self.set_mode(Mode::Orbit);
        }
        self.focus = point;
        self.fitting = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(128))]

        #[test]
        fn fitting_fills_the_picture_from_any_side(
            corners in prop::collection::vec(prop::array::uniform3(-30.0..30.0), 3..40),
            east in -5e6..5e6, drag in prop::array::uniform2(-1.0..1.0), from_above: bool,
        ) {
            let samples: Vec<WorldPoint> = corners.iter().map(|&[x, y, z]| WorldPoint::new(east + x, y, z)).collect();
            let layer_view = LayerView { name: String::new(), style: Default::default(), pieces: Vec::new(), samples, intensity_range: [0.0; 2] };
            let mut camera = Camera::new();
            camera.set_mode(if from_above { Mode::TopDown } else { Mode::Orbit });
            camera.orbit(drag.into());
            camera.fit(std::slice::from_ref(&layer_view), 2.0, 1.0);
            let lens = camera.lens(Vector2::new(2.0, 1.0));
            let reach = |point| lens.project(point).map_or(9.0, |pixel| (pixel.x - 1.0).abs().max((2.0 * pixel.y - 1.0).abs()));
            prop_assert!((layer_view.samples.iter().map(reach).fold(0.0, f64::max) - 0.85).abs() < 1e-6);
        }
    }
}
