//! What the sensors saw around a keyframe, and how scans are thinned into it.

use crate::MapInput;
use fossor_core::geometry::{Voxel, VoxelMeans, position, transformed};
use fossor_core::prelude::*;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// Points in a keyframe's frame. The newest keyframes carry theirs; the [`Atlas`](crate::Atlas) has all.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LocalMap {
    /// The points, with intensity and colour where the sensors give them.
    pub cloud: Arc<Cloud>,
    /// Their spacing.
    pub voxel_m: f32,
    /// Where the sensors were. There is at least one.
    pub viewpoints: Vec<Point>,
    /// For each point, the viewpoint that first saw it. Empty if that is always the first.
    pub seen_from: Arc<Vec<u16>>,
    /// Whether all points come from planar scanners.
    pub is_planar: bool,
}

impl LocalMap {
    /// A local map of thinned points that were seen from one place.
    pub fn new(cloud: Cloud, voxel_m: f32, viewpoint: Point) -> Self {
        Self {
            cloud: Arc::new(cloud),
            voxel_m,
            viewpoints: vec![viewpoint],
            seen_from: Arc::default(),
            is_planar: false,
        }
    }

    /// The local map of one scan, in its base frame.
    pub fn of_scan(scan: &MapInput, voxel_m: f32) -> Self {
        let mut accumulator = VoxelAccumulator::new(voxel_m);
        accumulator.add_scan(scan, &Pose::identity());
        accumulator.finish()
    }

    /// Where the sensor was when it saw a point.
    pub fn viewpoint_of(&self, point: usize) -> Point {
        self.viewpoints[self.seen_from.get(point).map_or(0, |&view| view.into())]
    }

    /// The same without the points in the voxels of `removed`.
    pub(crate) fn without(self, removed: &[Point]) -> Self {
        let per_metre = self.voxel_m.recip();
        let voxels: FxHashSet<Voxel> = removed.iter().map(|point| Voxel::of(point, per_metre)).collect();
        let is_removed: Vec<bool> =
            self.cloud.points.iter().map(|it| voxels.contains(&Voxel::of(it, per_metre))).collect();
        let mut cloud = self.cloud.without(&is_removed);
        // A local map has no input that its points could refer to.
        cloud.indices = Vec::new();
        cloud.shape = [cloud.len() as u32, 1];
        let seen_from =
            self.seen_from.iter().zip(&is_removed).filter(|(_, is_removed)| !**is_removed).map(|(view, _)| *view);
        Self { cloud: Arc::new(cloud), seen_from: Arc::new(seen_from.collect()), ..self }
    }
}

/// The spacing of points that suits a sensor in its surroundings.
pub(crate) fn voxel_for(scan: &MapInput) -> f32 {
    let root = scan.scan.median_range_m().max(0.1).sqrt();
    match scan.kind {
        SensorKind::PlanarLidar => 0.025,
        SensorKind::Depth => 0.025 * root,
        _ => 0.06 * root,
    }
}

/// The mean position, intensity and colour in each voxel, in the order in which the voxels were first hit.
pub(crate) struct VoxelAccumulator {
    voxel_m: f32,
    means: VoxelMeans,
    /// Sums, each followed by its count. They stay empty until a point has the attribute.
    intensities: Vec<[f32; 2]>,
    colors: Vec<[f32; 4]>,
    seen_from: Vec<u16>,
    viewpoints: Vec<Point>,
    is_planar: bool,
}

fn add_at<const N: usize>(sums: &mut Vec<[f32; N]>, slot: usize, values: [f32; N]) {
    if slot >= sums.len() {
        sums.resize(slot + 1024, [0.0; N]);
    }
    for (sum, value) in sums[slot].iter_mut().zip(values) {
        *sum += value;
    }
}

impl VoxelAccumulator {
    pub fn new(voxel_m: f32) -> Self {
        Self {
            voxel_m,
            means: VoxelMeans::new(voxel_m),
            intensities: Vec::new(),
            colors: Vec::new(),
            seen_from: Vec::new(),
            viewpoints: Vec::new(),
            is_planar: true,
        }
    }

    pub fn len(&self) -> usize {
        self.means.counted().len()
    }

    /// Adds points, each with its index in the cloud that holds its attributes.
    pub fn add(&mut self, points: impl Iterator<Item = (usize, Point)>, attributes: &Cloud) {
        for (index, point) in points {
            let slot = self.means.add(point);
            if let Some(&intensity) = attributes.intensities.get(index).filter(|it| it.is_finite()) {
                add_at(&mut self.intensities, slot, [intensity, 1.0]);
            }
            if let Some([red, green, blue]) = attributes.colors.get(index).map(|color| color.map(f32::from)) {
                add_at(&mut self.colors, slot, [red, green, blue, 1.0]);
            }
        }
    }

    pub fn add_scan(&mut self, scan: &MapInput, keyframe_from_base: &Pose) {
        let points = transformed(keyframe_from_base, &scan.points).enumerate();
        self.add(points.filter(|&(index, _)| scan.keeps(index)), scan.scan.cloud());
        if self.viewpoints.len() < usize::from(u16::MAX) {
            self.viewpoints.push(position(&(keyframe_from_base * scan.base_from_sensor)));
        }
        self.seen_from.resize(self.len(), self.viewpoints.len() as u16 - 1);
        self.is_planar &= scan.kind == SensorKind::PlanarLidar;
    }

    pub fn cloud(mut self) -> Cloud {
        let count = self.len();
        let mut cloud = Cloud::from_points(self.means.points());
        self.intensities.resize(if self.intensities.is_empty() { 0 } else { count }, [0.0; 2]);
        self.colors.resize(if self.colors.is_empty() { 0 } else { count }, [0.0; 4]);
        cloud.intensities = self.intensities.iter().map(|[sum, count]| sum / count.max(1.0)).collect();
        let color = |&[red, green, blue, count]: &[f32; 4]| {
            if count > 0.0 { [red, green, blue].map(|sum| (sum / count + 0.5) as u8) } else { [128; 3] }
        };
        cloud.colors = self.colors.iter().map(color).collect();
        cloud
    }

    /// The local map of the scans that were added, of which there must be one.
    pub fn finish(mut self) -> LocalMap {
        let viewpoints = std::mem::take(&mut self.viewpoints);
        let seen_from = std::mem::take(&mut self.seen_from).into();
        LocalMap { voxel_m: self.voxel_m, viewpoints, seen_from, is_planar: self.is_planar, cloud: self.cloud().into() }
    }
}
