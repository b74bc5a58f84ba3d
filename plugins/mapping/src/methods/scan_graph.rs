//! The common part of the methods that keep their own graph, and one scan for each keyframe.

use super::Spacing;
use crate::local_map::voxel_for;
use crate::surfels::IndexedSurfels;
use crate::{Link, LinkKind, LocalMap, MapInput, MapUpdate, SurfelMap};
use fossor_core::geometry::{
    DepthNoise, EdgeLimits, GridMesh, KdTree, Normal, PointGrid, position, transform, transformed, voxel_sample,
};
use fossor_core::prelude::*;
use fossor_graph::{Edge, Freedom, Graph};
use std::sync::Arc;

/// A camera's image is meshed at about this width, and a scanner's rays at about this angle apart.
const MESH_COLUMNS: usize = 160;
const MESH_PITCH: f32 = 0.04;

/// A keyframe's node in the graph, and its odometry pose.
pub(super) struct KeyframeNode {
    pub node: usize,
    pub odom_from_keyframe: Pose,
}

/// A graph whose first nodes are keyframes, each with a single scan of the first range sensor.
#[derive(Default)]
pub(super) struct ScanGraph {
    pub graph: Graph,
    pub keyframes: Vec<KeyframeNode>,
    sensor: Option<SensorId>,
    /// The newest keyframe's scan, until the next begins.
    open: Option<LocalMap>,
}

impl ScanGraph {
    /// Whether the scan is of the sensor that is followed, and has enough points to work with.
    pub fn follows(&mut self, scan: &MapInput) -> bool {
        let is_usable = scan.kind != SensorKind::PlanarLidar && scan.points.len() >= 30;
        is_usable && *self.sensor.get_or_insert(scan.sensor) == scan.sensor
    }

    /// Whether the scan begins a keyframe.
    pub fn is_due(&mut self, scan: &MapInput, spacing: Spacing) -> bool {
        self.follows(scan)
            && self
                .keyframes
                .last()
                .is_none_or(|last| spacing.progress(&last.odom_from_keyframe, &scan.odom_from_base) >= 1.0)
    }

    /// The newest keyframe's node, and the motion since then by odometry.
    pub fn since_newest(&self, odom_from_base: &Pose) -> Option<(usize, Pose)> {
        self.keyframes.last().map(|last| (last.node, last.odom_from_keyframe.inv_mul(odom_from_base)))
    }

    /// Where odometry puts the base in the map.
    pub fn predict(&self, odom_from_base: &Pose) -> Pose {
        self.since_newest(odom_from_base).map_or(*odom_from_base, |(node, motion)| self.graph.nodes[node].pose * motion)
    }

    /// Makes the scan a keyframe with a new node.
    pub fn begin(&mut self, scan: &MapInput, pose: Pose) -> MapUpdate {
        let node = self.graph.add_node(pose, Freedom::Spatial);
        self.adopt(scan, node)
    }

    /// Makes the scan the keyframe of a node.
    pub fn adopt(&mut self, scan: &MapInput, node: usize) -> MapUpdate {
        self.keyframes.push(KeyframeNode { node, odom_from_keyframe: scan.odom_from_base });
        let voxel_m = self.open.as_ref().map_or_else(|| voxel_for(scan), |map| map.voxel_m);
        let finished = self.open.replace(LocalMap::of_scan(scan, voxel_m));
        MapUpdate { finished, begun: Some(StampedPose::new(scan.stamp, scan.odom_from_base)), ..MapUpdate::default() }
    }

    /// The update, with every keyframe where the graph has it.
    pub fn placed(&self, update: MapUpdate) -> MapUpdate {
        let moved = self.keyframes.iter().map(|it| self.graph.nodes[it.node].pose).enumerate().collect();
        MapUpdate { moved, ..update }
    }

    /// The last update, with the edges between keyframes as links.
    pub fn finish(&mut self) -> MapUpdate {
        let link = |edge: &Edge| {
            let [a, b] = edge.nodes.map(|node| self.keyframes.binary_search_by_key(&node, |it| it.node).ok());
            let keyframes = [a?, b?];
            let (a_from_b, information) = self.graph.summary(edge)?;
            let kind = if keyframes[0].abs_diff(keyframes[1]) == 1 { LinkKind::Odometry } else { LinkKind::Loop };
            Some(Link::new(keyframes, a_from_b, information, kind))
        };
        let links = Some(self.graph.edges.iter().filter_map(link).collect());
        let finished = self.open.take();
        self.placed(MapUpdate { finished, links, ..MapUpdate::default() })
    }
}

/// Each node with the one before, and with at most `max_neighbours` others within `radius_m`, the earlier first.
/// The others are spread over all that are near, so that a second visit is not crowded out by the first.
pub(super) fn nearby_pairs(graph: &Graph, radius_m: f32, max_neighbours: usize) -> Vec<[usize; 2]> {
    let places: Vec<Point> = graph.nodes.iter().map(|node| position(&node.pose)).collect();
    let tree = KdTree::new(&places);
    let mut near = Vec::new();
    let mut pairs = Vec::new();
    for (b, place) in places.iter().enumerate().skip(1) {
        tree.within(place, radius_m, &mut near);
        let mut earlier: Vec<usize> = near.iter().map(|it| it.index).filter(|&a| a + 1 < b).collect();
        earlier.sort_unstable();
        let stride = earlier.len().div_ceil(max_neighbours).max(1);
        pairs.extend(earlier.into_iter().step_by(stride).chain([b - 1]).map(|a| [a, b]));
    }
    pairs
}

/// The deskewed scan, in its sensor's frame.
pub(super) fn deskewed(scan: &PosedScan) -> Arc<Scan> {
    if scan.scan.span_s() == [0.0; 2] {
        return scan.scan.clone();
    }
    Arc::new(scan.scan.moved(transformed(&scan.base_from_sensor.inverse(), &scan.points).collect()))
}

/// The surface of one scan in the base frame, with normals from a mesh, which also spans the gaps between far lines.
pub(super) fn meshed(input: &MapInput) -> IndexedSurfels {
    let scan = deskewed(input);
    let mesh = if let Some(frame) = scan.depth() {
        let grid = PointGrid::of_depth(frame, [frame.camera.size[0] / MESH_COLUMNS; 2]);
        let mut mesh = GridMesh::new(grid, &EdgeLimits::camera(DepthNoise::Fit));
        mesh.smooth(2, [1.0; 3], &[]);
        mesh
    } else {
        let as_image = |step| PointGrid::of(scan.cloud(), scan.range_image(), step);
        let grid = |step| PointGrid::as_stored(scan.cloud(), step).unwrap_or_else(|| as_image(step));
        GridMesh::new(grid(grid([1, 1]).pitch().map(|pitch| (MESH_PITCH / pitch) as usize)), &EdgeLimits::scanner())
    };
    let surfel = |(point, normal): (&Point, &Option<Normal>)| {
        Some((transform(&input.base_from_sensor, point), input.base_from_sensor.rotation.cast() * (*normal)?.direction))
    };
    let (points, normals): (Vec<Point>, Vec<Point>) =
        mesh.grid.points.iter().zip(&mesh.normals).filter_map(surfel).unzip();
    let spacing_m = 1.5 * voxel_for(input);
    let kept =
        voxel_sample(&points, spacing_m).into_iter().map(|index| (points[index as usize], normals[index as usize]));
    let (points, normals) = kept.unzip();
    IndexedSurfels::new(SurfelMap { points, normals, spacing_m, is_planar: false })
}
