//! The odometry `sdf`: a depth camera is placed where its points have no distance in a fused volume, and
//! the brightness of its voxels (Palazzolo, 2019). It needs no partners and no rendering.
//!
//! Unlike the thesis, it weights points by their depth noise, and leaves what they cannot show to the
//! prediction instead of damping every step. It also distrusts surfaces that are much younger than the rest:
//! somebody who walks into view would else be fused, and then followed.

use crate::frames::{grey, point, reduced};
use crate::tsdf::{Sample, Slope};
use crate::{Exposure, Shades, Tsdf};
use bevy_app::App;
use fossor_core::geometry::{DepthNoise, position, scale_motion, transform};
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_core::sensing::DepthFrame;
use fossor_registration::align::{Aligner, Alignment, Association, Cost, Kernel, Moved, Row, SourcePoint};
use fossor_registration::odometry::{Estimate, Frame, Odometry, Tracking};

/// Frames are tracked and fused at this width.
const WIDTH_PX: usize = 320;
/// About how many points each level takes, and its most steps.
const LEVELS: [(usize, usize); 2] = [(1500, 12), (6000, 4)];
/// Up to this distance a point counts in full.
const HUBER_M: f32 = 0.02;
/// A frame is lost if fewer of its points, or a smaller share, agree with the volume.
const LEAST_POINTS: usize = 50;
const LEAST_INLIERS: f32 = 0.1;
/// A surface is trusted from this share of the median weight on, and from this weight in any case.
const SETTLED_SHARE: f32 = 0.75;
const SETTLED_WEIGHT: f32 = 20.0;
/// After so many lost frames in a row, the volume is begun anew.
const PATIENCE: usize = 10;

settings! {
    /// Settings of [`Sdf`].
    pub struct SdfSettings {
        /// The size of the voxels that it tracks against. The `fusion` stage has its own.
        voxel_m: f32 = 0.02, 0.005..=0.5;
        /// How far from a surface distances are kept. Points must be predicted to within that.
        truncation_m: f32 = 0.1, 0.01..=2.0;
        /// Greater depths are left out.
        max_range_m: f32 = 7.0, 0.3..=20.0;
        /// What a squared difference in brightness, from 0 to 1, counts against a squared metre.
        color_weight: f32 = 0.25, 0.0..=100.0;
        /// What the distances count.
        distance_weight: f32 = 1.0, 0.0..=1.0;
    }
}

/// A frame's points against a volume.
#[derive(Clone, Copy)]
struct Field<'a> {
    volume: &'a Tsdf,
    /// For each point, its brightness, and the inverse of its distance's standard deviation.
    points: &'a [(f32, f32)],
    /// The square roots of the weights of distance and brightness.
    scales: [f32; 2],
    least_weight: f32,
}

impl Association for Field<'_> {
    type Partner = Sample;

    #[inline]
    fn partner(&self, moved: &Moved) -> Option<Sample> {
        self.volume.sample(&moved.point).filter(|it| {
            it.weight >= self.least_weight && !it.is_saturated && it.distance.gradient.norm_squared() > 0.1
        })
    }
}

impl Cost<Sample> for Field<'_> {
    #[inline]
    fn rows(&self, sample: &Sample, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let (brightness, certainty) = self.points[moved.index];
        let mut row = |Slope { value, gradient }: Slope, scale: f32| {
            let direction = gradient * scale;
            emit(Row::new(&direction, &moved.arm.cross(&direction), value * scale));
        };
        // Distances are measured along the rays, and so are too long on a slanted surface.
        let steepness = sample.distance.gradient.norm();
        if self.scales[0] > 0.0 {
            row(sample.distance, self.scales[0] * certainty / steepness.max(1.0));
        }
        if self.scales[1] > 0.0 {
            row(Slope { value: sample.brightness.value - brightness, ..sample.brightness }, self.scales[1] * certainty);
        }
    }
}

/// The weight from which the surfaces in a frame's view count as settled.
pub(crate) fn settled_weight(volume: &Tsdf, frame: &DepthFrame, volume_from_camera: &Pose) -> f32 {
    let pixels =
        (0..frame.depths.len()).step_by((frame.depths.len() / 400) | 1).filter(|&pixel| frame.depths[pixel] > 0.0);
    let samples = pixels.filter_map(|pixel| volume.sample(&transform(volume_from_camera, &point(frame, pixel))));
    let weights = samples.filter(|it| !it.is_saturated).map(|it| it.weight);
    quantile(weights, 0.5).map_or(0.0, |median| (SETTLED_SHARE * median).min(SETTLED_WEIGHT))
}

/// What a frame is placed by.
#[derive(Clone, Copy)]
pub(crate) struct Cues {
    pub range_m: f32,
    /// Of distance and of brightness.
    pub weights: [f32; 2],
    /// A direction is left to the guess unless this share of the points faces it.
    pub facing_share: f32,
}

/// Refines `volume_from_camera`. `None` if the frame does not fit.
pub(crate) fn track(volume: &Tsdf, frame: &DepthFrame, guess: &Pose, cues: Cues) -> Option<Alignment> {
    let Cues { range_m, weights, facing_share } = cues;
    let (mut found, [width, height]) = (Alignment::failed(guess), frame.camera.size);
    let scales = [weights[0], weights[1] * f32::from(frame.color.is_some())].map(f32::sqrt);
    let (mut count, least_weight) = (0, settled_weight(volume, frame, guess));
    for (wanted, steps) in LEVELS {
        let stride = ((width * height / wanted) as f32).sqrt().round().max(1.0) as usize;
        let rows = (stride / 2..height).step_by(stride);
        let pixels = rows.flat_map(|row| (stride / 2..width).step_by(stride).map(move |column| row * width + column));
        let describe = |pixel: usize| {
            let brightness = frame.color.as_ref().map_or(0.0, |it| f32::from(grey(it.pixels[pixel])) / 255.0);
            let sigma_m = HUBER_M.hypot(DepthNoise::Nguyen.sigma_m(frame.depths[pixel]));
            ((point(frame, pixel), 1.0), (brightness, sigma_m.recip()))
        };
        let (source, points): (Vec<SourcePoint>, Vec<_>) =
            pixels.filter(|&pixel| frame.depths[pixel] > 0.0 && frame.depths[pixel] < range_m).map(describe).unzip();
        let field = Field { volume, points: &points, scales, least_weight };
        let mut aligner = Aligner::new(field, field, Kernel::Huber(1.0)).until(steps, 3e-4);
        count = source.len();
        aligner.least_facing = aligner.least_facing.max((facing_share * count as f32) as usize);
        found = aligner.align(&source, &found.target_from_source);
    }
    (found.inliers >= LEAST_INLIERS && found.inliers * count as f32 >= LEAST_POINTS as f32).then_some(found)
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
        let volume = Tsdf::new(settings.voxel_m, settings.truncation_m.max(2.0 * settings.voxel_m), Shades::Grey);
        Self { settings, journal, volume, velocity: Twist::default(), lost_in_a_row: 0 }
    }
}

impl Odometry for Sdf {
    fn estimate(&mut self, frame: &Frame) -> Estimate {
        let SdfSettings { max_range_m, color_weight, distance_weight, .. } = self.settings;
        let (previous, mount) = (frame.previous, frame.base_from_sensor);
        let motion = frame.reckoning.between(previous.stamp, frame.stamp, &self.velocity).pose;
        let mut estimate = Estimate::new(previous.pose * motion, Tracking::Lost);
        let Some(depth) = frame.scan.and_then(Scan::depth) else {
            self.journal.warn("the odometry `sdf` needs depth images from the main sensor");
            return estimate;
        };
        let depth = reduced(depth, WIDTH_PX, color_weight > 0.0);
        let from = |share: f64| {
            let guess = previous.pose * scale_motion(&motion, share) * mount;
            track(
                &self.volume,
                &depth,
                &guess,
                Cues { range_m: max_range_m, weights: [distance_weight, color_weight], facing_share: 0.0 },
            )
        };
        if self.volume.voxels() == 0 {
            estimate.tracking = Tracking::Good;
        } else if let Some(found) = from(1.0).or_else(|| from(0.0)) {
            let tracking = if found.weak.is_empty() { Tracking::Good } else { Tracking::Weak };
            estimate = Estimate::new(found.target_from_source * mount.inverse(), tracking);
            let seconds = frame.stamp.seconds_since(previous.stamp);
            if seconds > 0.0 {
                self.velocity = Twist::of(&previous.pose.inv_mul(&estimate.odom_from_base), seconds);
            }
        } else {
            (self.velocity, self.lost_in_a_row) = (Twist::default(), self.lost_in_a_row + 1);
            if self.lost_in_a_row < PATIENCE || depth.depths.iter().filter(|&&it| it > 0.0).count() < LEAST_POINTS {
                return estimate;
            }
            self.journal.warn("odometry lost its map and began a new one; poses on either side may not fit");
            self.volume.clear();
        }
        let pose = estimate.odom_from_base * mount;
        self.volume.add_depth(&depth, &pose, &Exposure { range_m: max_range_m, ..Exposure::default() });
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
