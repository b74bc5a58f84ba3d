//! The rays of one scan, bundled for casting.

use crate::rays::LANES;
use fossor_core::Point;
use std::array::from_fn;

/// Neighbouring rays that are fired at nearly one time.
pub(super) struct Bundle {
    /// In the sensor's frame.
    pub direction: [[f32; LANES]; 3],
    /// When the first and the last are fired, and where each lies between those.
    pub span_s: [f32; 2],
    pub share: [f32; LANES],
}

pub(super) struct Pattern {
    /// Columns and rows.
    pub shape: [usize; 2],
    /// Each ray's direction, and the seconds into the scan at which it is fired, row by row.
    pub rays: Vec<(Point, f32)>,
    /// In the order in which they are complete.
    pub bundles: Vec<Bundle>,
    /// For each ray, its place among the lanes of all bundles.
    pub lanes: Vec<u32>,
}

impl Pattern {
    /// A grid of rays, each a function of its column and row, in bundles that are `across` columns wide.
    pub fn grid([columns, rows]: [usize; 2], across: usize, ray: impl Fn(usize, usize) -> (Point, f32)) -> Self {
        let rays: Vec<(Point, f32)> = (0..columns * rows).map(|index| ray(index % columns, index / columns)).collect();
        let corners =
            (0..columns).step_by(across).flat_map(|left| (0..rows).step_by(LANES / across).map(move |top| (left, top)));
        let members = |(left, top): (usize, usize)| -> [usize; LANES] {
            from_fn(|lane| (top + lane / across).min(rows - 1) * columns + (left + lane % across).min(columns - 1))
        };
        let bundle = |members: [usize; LANES]| {
            let times = members.map(|ray| rays[ray].1);
            let [first, last] = [f32::min, f32::max].map(|pick| times.into_iter().fold(times[0], pick));
            let direction = from_fn(|axis| members.map(|ray| rays[ray].0[axis]));
            (
                Bundle {
                    direction,
                    span_s: [first, last],
                    share: times.map(|time| (time - first) / (last - first).max(1e-9)),
                },
                members,
            )
        };
        let mut bundles: Vec<_> = corners.map(members).map(bundle).collect();
        bundles.sort_by(|a, b| a.0.span_s[1].total_cmp(&b.0.span_s[1]));
        let mut lanes = vec![0; rays.len()];
        bundles.iter().flat_map(|(_, members)| members).zip(0..).for_each(|(&ray, lane)| lanes[ray] = lane);
        Self { shape: [columns, rows], rays, bundles: bundles.into_iter().map(|(bundle, _)| bundle).collect(), lanes }
    }
}

/// The unit vector at an azimuth and an elevation.
pub(super) fn towards(azimuth: f64, elevation: f64) -> Point {
    let ((left, ahead), (rise, run)) = (azimuth.sin_cos(), elevation.sin_cos());
    nalgebra::Vector3::new(run * ahead, run * left, rise).cast()
}
