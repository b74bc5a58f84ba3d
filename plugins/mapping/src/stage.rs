//! The `mapping` stage.

use bevy_ecs::prelude::*;
use fossor_core::geometry::{VoxelMeans, transformed};
use fossor_core::prelude::*;
use std::sync::Arc;

/// What the sensors saw around a keyframe. A keyframe gets it when the next one begins.
#[derive(Component, Clone, Debug)]
#[non_exhaustive]
pub struct LocalMap {
    /// Points in the keyframe's frame.
    pub cloud: Arc<Cloud>,
    /// Their spacing.
    pub voxel_m: f32,
    /// Where the sensor was, in the keyframe's frame.
    pub viewpoint: Point,
}

impl LocalMap {
    /// A local map of thinned points.
    pub fn new(cloud: Cloud, voxel_m: f32, viewpoint: Point) -> Self {
        Self { cloud: Arc::new(cloud), voxel_m, viewpoint }
    }
}

/// What one scan changed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MapUpdate {
    /// The finished local map of the newest keyframe so far.
    pub finished: Option<LocalMap>,
    /// Whether the scan's pose becomes a new keyframe.
    pub begins_keyframe: bool,
    /// New values of `map_from_keyframe`, by keyframe number.
    pub moved: Vec<(usize, Pose)>,
}

/// A method of the `mapping` stage.
pub trait Mapping: Send + Sync + 'static {
    /// Takes in a scan. The first must begin a keyframe.
    fn integrate(&mut self, scan: &PosedScan) -> MapUpdate;

    /// Hands over what is still open when the run ends.
    fn finish(&mut self) -> MapUpdate;
}

impl Stage for dyn Mapping {
    const NAME: &'static str = "mapping";
}

/// All local maps in the map frame, thinned to the spacing of the finest.
pub fn point_map(maps: &[(&Keyframe, &LocalMap)]) -> Cloud {
    let mut means = VoxelMeans::new(maps.iter().map(|(_, map)| map.voxel_m).fold(f32::INFINITY, f32::min));
    for (keyframe, map) in maps {
        transformed(&keyframe.map_from_keyframe, &map.cloud.points).for_each(|point| means.add(point));
    }
    Cloud::from_points(means.points())
}
