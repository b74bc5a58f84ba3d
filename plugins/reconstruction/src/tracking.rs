//! The odometry `sdf`: a depth camera is tracked by minimising the signed distances of its points in a TSDF, and
//! their photometric error against its voxels (Palazzolo, 2019). It needs no correspondences and no rendering.
//!
//! Unlike the thesis, it weights points by their depth noise, and leaves degenerate directions to the
//! prediction instead of damping every step. It also distrusts surfaces that are much younger than the rest:
//! somebody who walks into view would else be fused, and then followed.

use crate::frames::{grey, point, reduced};
use crate::tsdf::{FieldSample, FieldValue};
use crate::{ColorChannels, DepthIntegration, Tsdf};
use bevy_app::App;
use fossor_core::geometry::{DepthNoise, position, scale_motion, transform};
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_core::sensing::DepthFrame;
use fossor_registration::align::{Aligner, Alignment, Association, Cost, Kernel, Moved, Row, SourcePoint};
use fossor_registration::odometry::{Estimate, Frame, Odometry, Tracking};

/// Frames are tracked and fused at this width.
const WIDTH_PX: usize = 320;
/// The levels of the registration, from coarse to fine.
const LEVELS: [Level; 2] = [Level { points: 1500, max_iterations: 12 }, Level { points: 6000, max_iterations: 4 }];
/// The width of the Huber kernel.
const HUBER_M: f32 = 0.02;
/// A frame is lost if fewer of its points, or a smaller fraction, are inliers.
const MIN_POINTS: usize = 50;
const MIN_INLIER_FRACTION: f32 = 0.1;
/// A surface is trusted from this fraction of the median weight on, and from this weight in any case.
const SETTLED_FRACTION: f32 = 0.75;
const SETTLED_WEIGHT: f32 = 20.0;
/// After this many lost frames in a row, the volume is reset.
const MAX_LOST_FRAMES: usize = 10;

settings! {
    /// Settings of [`Sdf`].
    pub struct SdfSettings {
        /// The size of the voxels that it tracks against. The `fusion` stage has its own.
        voxel_m: f32 = 0.02, 0.005..=0.5;
        /// The truncation distance. Points must be predicted to within that.
        truncation_m: f32 = 0.1, 0.01..=2.0;
        /// Greater depths are left out.
        max_range_m: f32 = 7.0, 0.3..=20.0;
        /// The weight of a squared photometric residual, in brightness from 0 to 1, relative to a squared metre.
        color_weight: f32 = 0.25, 0.0..=100.0;
        /// The weight of the distance residuals.
        distance_weight: f32 = 1.0, 0.0..=1.0;
    }
}

struct Level {
    /// About how many points it takes.
    points: usize,
    max_iterations: usize,
}

struct PointAttributes {
    brightness: f32,
    /// The inverse of the standard deviation of its distance.
    inverse_sigma: f32,
}

/// The cost of a frame's points in a volume.
#[derive(Clone, Copy)]
struct SdfCost<'a> {
    volume: &'a Tsdf,
    points: &'a [PointAttributes],
    /// The square roots of the weights of distance and brightness.
    distance_scale: f32,
    color_scale: f32,
    min_weight: f32,
}

impl Association for SdfCost<'_> {
    type Partner = FieldSample;

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<FieldSample> {
        self.volume.sample(&moved.point).filter(|sample| {
            sample.weight >= self.min_weight && !sample.is_saturated && sample.distance.gradient.norm_squared() > 0.1
        })
    }
}

impl Cost<FieldSample> for SdfCost<'_> {
    #[inline]
    fn rows(&self, sample: &FieldSample, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let PointAttributes { brightness, inverse_sigma } = self.points[moved.index];
        let mut row = |FieldValue { value, gradient }: FieldValue, scale: f32| {
            let direction = gradient * scale;
            emit(Row::new(&direction, &moved.arm.cross(&direction), value * scale));
        };
        // Distances are measured along the rays, and so are too long on a slanted surface.
        let steepness = sample.distance.gradient.norm();
        if self.distance_scale > 0.0 {
            row(sample.distance, self.distance_scale * inverse_sigma / steepness.max(1.0));
        }
        if self.color_scale > 0.0 {
            row(
                FieldValue { value: sample.brightness.value - brightness, ..sample.brightness },
                self.color_scale * inverse_sigma,
            );
        }
    }
}

/// The weight from which the surfaces in a frame's view count as settled.
pub(crate) fn settled_weight(volume: &Tsdf, frame: &DepthFrame, volume_from_camera: &Pose) -> f32 {
    let pixels =
        (0..frame.depths.len()).step_by((frame.depths.len() / 400) | 1).filter(|&pixel| frame.depths[pixel] > 0.0);
    let samples = pixels.filter_map(|pixel| volume.sample(&transform(volume_from_camera, &point(frame, pixel))));
    let weights = samples.filter(|it| !it.is_saturated).map(|it| it.weight);
    quantile(weights, 0.5).map_or(0.0, |median| (SETTLED_FRACTION * median).min(SETTLED_WEIGHT))
}

/// How a frame is registered to a volume.
#[derive(Clone, Copy)]
pub(crate) struct TrackingParams {
    pub range_m: f32,
    pub distance_weight: f32,
    pub color_weight: f32,
    /// A direction is degenerate, and left to the guess, unless this fraction of the points faces it.
    pub facing_fraction: f32,
}

/// Refines `volume_from_camera`. `None` if the frame does not fit.
pub(crate) fn track(volume: &Tsdf, frame: &DepthFrame, guess: &Pose, params: TrackingParams) -> Option<Alignment> {
    let TrackingParams { range_m, distance_weight, color_weight, facing_fraction } = params;
    let mut found = Alignment::failed(guess);
    let [width, height] = frame.camera.size;
    let distance_scale = distance_weight.sqrt();
    let color_scale = (color_weight * f32::from(frame.color.is_some())).sqrt();
    let mut count = 0;
    let min_weight = settled_weight(volume, frame, guess);
    for level in LEVELS {
        let stride = ((width * height / level.points) as f32).sqrt().round().max(1.0) as usize;
        let rows = (stride / 2..height).step_by(stride);
        let pixels = rows.flat_map(|row| (stride / 2..width).step_by(stride).map(move |column| row * width + column));
        let describe = |pixel: usize| {
            let brightness = frame.color.as_ref().map_or(0.0, |it| f32::from(grey(it.pixels[pixel])) / 255.0);
            let sigma_m = HUBER_M.hypot(DepthNoise::Nguyen.sigma_m(frame.depths[pixel]));
            ((point(frame, pixel), 1.0), PointAttributes { brightness, inverse_sigma: sigma_m.recip() })
        };
        let (source, points): (Vec<SourcePoint>, Vec<_>) =
            pixels.filter(|&pixel| frame.depths[pixel] > 0.0 && frame.depths[pixel] < range_m).map(describe).unzip();
        let field = SdfCost { volume, points: &points, distance_scale, color_scale, min_weight };
        let mut aligner = Aligner::new(field, field, Kernel::Huber(1.0)).until(level.max_iterations, 3e-4);
        count = source.len();
        aligner.min_facing = aligner.min_facing.max((facing_fraction * count as f32) as usize);
        found = aligner.align(&source, &found.target_from_source);
    }
    (found.inliers >= MIN_INLIER_FRACTION && found.inliers * count as f32 >= MIN_POINTS as f32).then_some(found)
}

/// The `sdf` odometry.
pub struct Sdf {
    settings: SdfSettings,
    journal: Journal,
    volume: Tsdf,
    velocity: Twist,
    lost_in_a_row: usize,
}

impl Sdf {
    /// The method before its first frame.
    pub fn new(settings: SdfSettings, journal: Journal) -> Self {
        let volume =
            Tsdf::new(settings.voxel_m, settings.truncation_m.max(2.0 * settings.voxel_m), ColorChannels::Grey);
        Self { settings, journal, volume, velocity: Twist::default(), lost_in_a_row: 0 }
    }
}

impl Odometry for Sdf {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let SdfSettings { max_range_m, color_weight, distance_weight, .. } = self.settings;
        let previous = frame.previous;
        let mount = frame.base_from_sensor;
        let motion = frame.reckoning.between(previous.stamp, frame.stamp, &self.velocity).pose;
        let mut estimate = Estimate::new(previous.pose * motion, Tracking::Lost);
        let Some(depth) = frame.scan.and_then(Scan::depth) else {
            self.journal.warn("the odometry `sdf` needs depth images from the main sensor");
            return estimate;
        };
        let depth = reduced(depth, WIDTH_PX, color_weight > 0.0);
        let params = TrackingParams { range_m: max_range_m, distance_weight, color_weight, facing_fraction: 0.0 };
        let track_from = |motion_scale: f64| {
            let guess = previous.pose * scale_motion(&motion, motion_scale) * mount;
            track(&self.volume, &depth, &guess, params)
        };
        if self.volume.voxels() == 0 {
            estimate.tracking = Tracking::Good;
        } else if let Some(found) = track_from(1.0).or_else(|| track_from(0.0)) {
            let tracking = if found.degenerate_directions.is_empty() { Tracking::Good } else { Tracking::Weak };
            estimate = Estimate::new(found.target_from_source * mount.inverse(), tracking);
            let seconds = frame.stamp.seconds_since(previous.stamp);
            if seconds > 0.0 {
                self.velocity = Twist::of(&previous.pose.inv_mul(&estimate.odom_from_base), seconds);
            }
        } else {
            self.velocity = Twist::default();
            self.lost_in_a_row += 1;
            if self.lost_in_a_row < MAX_LOST_FRAMES || depth.depths.iter().filter(|&&it| it > 0.0).count() < MIN_POINTS
            {
                return estimate;
            }
            self.journal.warn("odometry lost its map and began a new one; poses on either side may not fit");
            self.volume.clear();
        }
        let pose = estimate.odom_from_base * mount;
        self.volume.add_depth(&depth, &pose, &DepthIntegration { range_m: max_range_m, ..DepthIntegration::default() });
        self.volume.keep_near(&position(&pose), 2.0 * max_range_m);
        self.lost_in_a_row = 0;
        estimate
    }
}

pub(crate) fn register(app: &mut App) {
    let method = Method::new("sdf", "Tracks a depth camera directly on the distances and colours of a fused volume.");
    app.register_method::<dyn Odometry, _>(method.needs(&[Capability::DEPTH]), |settings, setup| {
        Ok(Box::new(Sdf::new(settings, setup.journal.clone())))
    });
}
