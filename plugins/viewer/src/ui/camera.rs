//! Where the eye is, and how the pointer moves it.

use crate::scene::{Lens, Primitive, Sheet, Spot};
use fossor_core::Pose;
use fossor_core::geometry::{wrap_angle, yaw};
use nalgebra::{UnitQuaternion, Vector2, Vector3};
use std::f64::consts::FRAC_PI_2;

/// The first view is turned so far from the robot's, or from the x axis, which shows depth better.
const ASKEW: f64 = 0.6;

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
    focus: Spot,
    /// The direction of view, from the robot's heading when following and from the world's x otherwise.
    turn: Option<f64>,
    /// How far it looks down.
    tilt: f64,
    /// Half the picture's height at the focus.
    span_m: f64,
    /// The robot's view, with its heading smoothed for following.
    robot: Option<(Pose, f64)>,
}

impl Camera {
    pub fn new() -> Self {
        Self {
            mode: Mode::Orbit,
            fitting: true,
            focus: Spot::origin(),
            turn: None,
            tilt: 0.8,
            span_m: 5.0,
            robot: None,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn set_mode(&mut self, mode: Mode) {
        self.turn = Some(if mode == Mode::Follow { 0.0 } else { self.heading() });
        if mode == Mode::Follow && self.mode != mode {
            (self.span_m, self.tilt) = ((self.span_m / 4.0).max(1.2), 0.7);
        }
        self.mode = mode;
    }

    fn heading(&self) -> f64 {
        let followed = self.robot.filter(|_| self.mode.needs_robot());
        self.turn.unwrap_or(ASKEW) + followed.map_or(0.0, |(_, heading)| heading)
    }

    /// Keeps up with the robot's view, and with what is drawn.
    pub fn track(&mut self, world_from_view: Option<Pose>, sheets: &[Sheet], aspect: f64, wall_s: f64) {
        if let Some(view) = world_from_view {
            let before = self.robot.map_or(yaw(&view), |(_, heading)| heading);
            self.robot = Some((view, before + wrap_angle(yaw(&view) - before) * (1.0 - (-3.0 * wall_s).exp())));
            if self.turn.is_none() {
                self.turn = Some(yaw(&view) + ASKEW);
            }
            if self.mode.needs_robot() {
                self.focus = view.translation.vector.into();
            }
        }
        if self.fitting && !self.mode.needs_robot() {
            self.fit(sheets, aspect, 1.0 - (-8.0 * wall_s).exp());
        }
    }

    /// Moves `share` of the way to a view of all but the outermost strays.
    fn fit(&mut self, sheets: &[Sheet], aspect: f64, share: f64) {
        let (rotation, mut focus, mut span_m) = (self.rotation(), self.focus, self.span_m);
        let half_height = self.mode.half_height();
        let bounds = |place: &dyn Fn(&Spot) -> f64| {
            let ends = sheets.iter().filter_map(|sheet| {
                let mut values: Vec<f64> = sheet.samples.iter().map(place).collect();
                let last = values.len().checked_sub(1)?;
                let has_dots = sheet.pieces.iter().any(|(piece, _)| piece.look.primitive == Primitive::Dot);
                let strays = if has_dots { last / 80 } else { 0 };
                Some([strays, last - strays].map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1))
            });
            ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        };
        for axis in 0..3 {
            let Some([low, high]) = bounds(&|spot| spot[axis]) else { return };
            focus[axis] = (low + high) / 2.0;
        }
        // The planes through the picture's edges are pushed in until they touch.
        let mut distance = f64::MIN;
        for (axis, slope) in [(0, 0.85 * half_height * aspect), (1, 0.85 * half_height)] {
            let touch = |side: f64| {
                let normal = rotation * (Vector3::ith(axis, side / slope) + Vector3::z());
                bounds(&|spot| normal.dot(&(spot - focus))).map_or(0.0, |[_, high]| high)
            };
            let (one, other) = (touch(1.0), touch(-1.0));
            focus += rotation * Vector3::ith(axis, (one - other) / 2.0 * slope);
            distance = distance.max((one + other) / 2.0);
        }
        if distance > 1e-6 {
            span_m = distance * half_height;
        }
        // It snaps where gliding would be endless, or too small to see.
        let gap = ((focus - self.focus).norm() + (span_m - self.span_m).abs()) / span_m.min(self.span_m);
        let share = if (0.002..1.0).contains(&gap) { share } else { 1.0 };
        (self.focus, self.span_m) =
            (focus + (self.focus - focus) * (1.0 - share), span_m + (self.span_m - span_m) * (1.0 - share));
    }

    fn rotation(&self) -> UnitQuaternion<f64> {
        let looking = |heading, tilt| UnitQuaternion::from_euler_angles(FRAC_PI_2 - tilt, 0.0, heading - FRAC_PI_2);
        match (self.mode, self.robot) {
            (Mode::TopDown, _) => UnitQuaternion::identity(),
            (Mode::OnBoard, Some((view, _))) => view.rotation * looking(0.0, 0.0),
            _ => looking(self.heading(), self.tilt),
        }
    }

    pub fn distance_m(&self) -> f64 {
        self.span_m / self.mode.half_height()
    }

    pub fn lens(&self, size_px: Vector2<f64>) -> Lens {
        let rotation = self.rotation();
        let back_m = if self.mode == Mode::OnBoard { 0.0 } else { self.distance_m() };
        let world_from_eye = Pose::from_parts((self.focus + rotation * Vector3::z() * back_m).into(), rotation);
        let near_m = if self.mode == Mode::OnBoard { 0.2 } else { back_m / 100.0 };
        Lens { world_from_eye, size_px, focal_px: size_px.y / 2.0 / self.mode.half_height(), near_m }
    }

    /// Turns about the focus. `drag` is in units of half the picture's height, with y down.
    pub fn orbit(&mut self, drag: Vector2<f64>) {
        if self.mode == Mode::TopDown {
            return self.pan(drag);
        }
        self.turn = Some(self.turn.unwrap_or(ASKEW) - 2.0 * drag.x);
        (self.tilt, self.fitting) = ((self.tilt + 2.0 * drag.y).clamp(-FRAC_PI_2, FRAC_PI_2), false);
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

    pub fn look_at(&mut self, spot: Spot) {
        if self.mode.needs_robot() {
            self.set_mode(Mode::Orbit);
        }
        (self.focus, self.fitting) = (spot, false);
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
            let samples: Vec<Spot> = corners.iter().map(|&[x, y, z]| Spot::new(east + x, y, z)).collect();
            let sheet = Sheet { name: String::new(), style: Default::default(), pieces: Vec::new(), samples, intensity_range: [0.0; 2] };
            let mut camera = Camera::new();
            camera.set_mode(if from_above { Mode::TopDown } else { Mode::Orbit });
            camera.orbit(drag.into());
            camera.fit(std::slice::from_ref(&sheet), 2.0, 1.0);
            let lens = camera.lens(Vector2::new(2.0, 1.0));
            let reach = |spot| lens.project(spot).map_or(9.0, |pixel| (pixel.x - 1.0).abs().max((2.0 * pixel.y - 1.0).abs()));
            prop_assert!((sheet.samples.iter().map(reach).fold(0.0, f64::max) - 0.85).abs() < 1e-6);
        }
    }
}
