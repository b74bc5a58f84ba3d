//! The rays of one scan, bundled for casting.

use crate::rays::LANES;
use fossor_core::Point;
use std::array::from_fn;

#[derive(Clone, Copy)]
pub(super) struct TimedRay {
    /// In the sensor's frame.
    pub direction: Point,
    /// When it is fired, from the start of the scan.
    pub time_s: f32,
}

/// Neighbouring rays that are fired at nearly one time.
pub(super) struct Bundle {
    /// In the sensor's frame.
    pub direction: [[f32; LANES]; 3],
    /// When the first and the last are fired.
    pub span_s: [f32; 2],
    /// Where each lies between those.
    pub fraction: [f32; LANES],
}

pub(super) struct ScanPattern {
    /// Columns and rows.
    pub shape: [usize; 2],
    /// Row by row.
    pub rays: Vec<TimedRay>,
    /// In the order in which they are complete.
    pub bundles: Vec<Bundle>,
    /// For each ray, its place among the lanes of all bundles.
    pub lanes: Vec<u32>,
}

impl ScanPattern {
    /// A grid of rays, each a function of its column and row, in bundles that are `across` columns wide.
    pub fn grid([columns, rows]: [usize; 2], across: usize, ray: impl Fn(usize, usize) -> TimedRay) -> Self {
        let rays: Vec<TimedRay> = (0..columns * rows).map(|index| ray(index % columns, index / columns)).collect();
        let corners =
            (0..columns).step_by(across).flat_map(|left| (0..rows).step_by(LANES / across).map(move |top| (left, top)));
        let members = |(left, top): (usize, usize)| -> [usize; LANES] {
            from_fn(|lane| (top + lane / across).min(rows - 1) * columns + (left + lane % across).min(columns - 1))
        };
        let bundle = |members: [usize; LANES]| {
            let times = members.map(|ray| rays[ray].time_s);
            let [first, last] = [f32::min, f32::max].map(|pick| times.into_iter().fold(times[0], pick));
            let direction = from_fn(|axis| members.map(|ray| rays[ray].direction[axis]));
            let fraction = times.map(|time| (time - first) / (last - first).max(1e-9));
            (Bundle { direction, span_s: [first, last], fraction }, members)
        };
        let mut bundles: Vec<_> = corners.map(members).map(bundle).collect();
        bundles.sort_by(|(a, _), (b, _)| a.span_s[1].total_cmp(&b.span_s[1]));
        let mut lanes = vec![0; rays.len()];
        for (&ray, lane) in bundles.iter().flat_map(|(_, members)| members).zip(0..) {
            lanes[ray] = lane;
        }
        Self { shape: [columns, rows], rays, bundles: bundles.into_iter().map(|(bundle, _)| bundle).collect(), lanes }
    }
}

/// The unit vector at an azimuth and an elevation.
pub(super) fn towards(azimuth: f64, elevation: f64) -> Point {
    let (left, ahead) = azimuth.sin_cos();
    let (rise, run) = elevation.sin_cos();
    nalgebra::Vector3::new(run * ahead, run * left, rise).cast()
}
