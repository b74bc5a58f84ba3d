//! A robot's whole map: keyframe poses, the links between them, and their local maps, which lie on disk.

mod archive;
pub mod edits;
mod record;
mod stored;

pub(crate) use archive::Archive;

use crate::{Keyframes, LocalMap, MapOrigin};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::disk::Output;
use fossor_core::geometry::{UnionFind, transformed};
use fossor_core::prelude::*;
use fossor_core::sensing::Drift;
use fossor_graph::{Correspondence, Edge, Freedom, Graph, Kernel, information_of};
use nalgebra::{Matrix3, Matrix6, Vector3};

/// The squared Mahalanobis distance at which the Cauchy kernel halves a loop's weight.
const LOOP_CAUCHY_CHI2: f64 = 25.0;
/// A loop with a greater squared Mahalanobis distance at the optimum is dropped as an outlier.
const MAX_LOOP_CHI2: f64 = 400.0;
/// The standard deviation of a gravity prior. Most of that error is common to neighbouring keyframes.
const GRAVITY_SIGMA_RAD: f64 = 0.004;

/// Where a link comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkKind {
    /// The motion from one keyframe to the next.
    Odometry,
    /// The same across a loss of track. It only keeps the graph in one piece.
    Break,
    /// A registration between two visits of a place, which the optimiser may yet reject.
    Loop,
    /// A user's edit, which it may not.
    Edited,
}

/// A measured pose between two keyframes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The keyframes `a` and `b`.
    pub keyframes: [usize; 2],
    /// The measurement.
    pub a_from_b: Pose,
    /// Its inverse covariance, in `b`'s axes.
    pub information: Matrix6<f64>,
    /// Where it comes from.
    pub kind: LinkKind,
}

impl Link {
    /// A link.
    pub fn new(keyframes: [usize; 2], a_from_b: Pose, information: Matrix6<f64>, kind: LinkKind) -> Self {
        Self { keyframes, a_from_b, information, kind }
    }

    /// The link as an edge of a graph whose nodes are the keyframes.
    pub fn edge(&self) -> Edge {
        Edge::between(self.keyframes, self.a_from_b, self.information)
    }
}

/// An accelerometer's measurement of the vertical.
#[derive(Clone, Copy, Debug, PartialEq)]
struct GravityPrior {
    keyframe: usize,
    /// The unit vector against gravity, in the keyframe's frame.
    up: Vector3<f64>,
}

/// The map. Keyframes of a stored map come first, and this run's follow them.
#[derive(Resource)]
pub struct Atlas {
    pub(crate) keyframes: Keyframes,
    pub(crate) links: Vec<Link>,
    /// For each keyframe, the points that turned out to move after its local map was made.
    vacated: Vec<Vec<Point>>,
    gravity_priors: Vec<GravityPrior>,
    pub(crate) origin: MapOrigin,
    /// The user's guess of where a session begins in the stored map, as `map_from_odom`.
    pub(crate) guess: Option<Pose>,
    maps: Archive,
    /// The finest spacing of any local map.
    voxel_m: Option<f32>,
    /// Whether all local maps are planar.
    are_all_planar: bool,
}

impl Atlas {
    /// An empty map, which keeps its clouds in a scratch file of `output`.
    pub fn new(output: Output) -> Self {
        Self {
            keyframes: Keyframes::default(),
            links: Vec::new(),
            vacated: Vec::new(),
            gravity_priors: Vec::new(),
            origin: MapOrigin::default(),
            guess: None,
            maps: Archive::new(output),
            voxel_m: None,
            are_all_planar: true,
        }
    }

    /// The keyframes, oldest first.
    pub fn keyframes(&self) -> &Keyframes {
        &self.keyframes
    }

    /// How many of them come from a stored map.
    pub fn stored(&self) -> usize {
        self.keyframes.stored()
    }

    /// The links.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// A keyframe's pose in the map.
    pub fn pose(&self, keyframe: usize) -> &Pose {
        &self.keyframes[keyframe].map_from_keyframe
    }

    /// The second keyframe's pose in the first's frame.
    pub fn relative(&self, [a, b]: [usize; 2]) -> Pose {
        self.pose(a).inv_mul(self.pose(b))
    }

    /// The finest spacing of points. `None` until there is a local map.
    pub fn voxel_m(&self) -> Option<f32> {
        self.voxel_m
    }

    /// Whether planar scanners made all of it.
    pub fn is_planar(&self) -> bool {
        self.voxel_m.is_some() && self.are_all_planar
    }

    /// Reads a keyframe's local map, if it has one.
    pub fn local_map(&self, keyframe: usize) -> Result<Option<LocalMap>> {
        let removed = self.vacated.get(keyframe).map_or(&[][..], Vec::as_slice);
        Ok(self.maps.get(keyframe)?.map(|map| if removed.is_empty() { map } else { map.without(removed) }))
    }

    /// Reads the local maps one after the other, each with its pose in the map.
    pub fn local_maps(&self) -> impl Iterator<Item = Result<(&Pose, LocalMap)>> {
        let read = |keyframe| Some(self.local_map(keyframe).transpose()?.map(|map| (self.pose(keyframe), map)));
        (0..self.keyframes.len()).filter_map(read)
    }

    /// Gives a keyframe its local map.
    pub fn set_local_map(&mut self, keyframe: usize, map: &LocalMap) -> Result<()> {
        self.voxel_m = Some(self.voxel_m.unwrap_or(f32::INFINITY).min(map.voxel_m));
        self.are_all_planar &= map.is_planar;
        self.maps.set(keyframe, map)
    }

    /// Adds a keyframe at an odometry pose, linked to the one before. Without a `drift`, the track was lost between
    /// them.
    pub fn extend(&mut self, at: StampedPose, drift: Option<&Drift>) {
        let previous = self.keyframes.session().last().copied();
        if let Some(previous) = previous {
            let motion = previous.odom_from_keyframe.inv_mul(&at.pose);
            let count = self.keyframes.len();
            let (information, kind) = match drift {
                Some(drift) => (drift.information(&motion), LinkKind::Odometry),
                None => (information_of(1e3, 30.0), LinkKind::Break),
            };
            self.links.push(Link::new([count - 1, count], motion, information, kind));
        }
        let mut keyframe = Keyframe::new(at.stamp, at.pose, &Pose::identity());
        // Until something has been corrected, a keyframe has the very bits of its odometry pose.
        if let Some(previous) = previous.filter(|it| it.map_from_keyframe != it.odom_from_keyframe) {
            keyframe.map_from_keyframe = previous.map_from_odom() * at.pose;
            keyframe.map_from_keyframe.rotation.renormalize();
        }
        if previous.is_none()
            && let Some(map_from_odom) = self.guess
        {
            keyframe.map_from_keyframe = map_from_odom * at.pose;
        }
        self.keyframes.push(keyframe);
    }

    /// Adds a gravity prior, given as the up direction in `odom`, at the newest keyframe. It keeps the map level.
    pub(crate) fn add_gravity_prior(&mut self, up: &Vector3<f64>) {
        if let [_, .., newest] = &self.keyframes[..] {
            let up = newest.odom_from_keyframe.inverse_transform_vector(&up.normalize());
            self.gravity_priors.push(GravityPrior { keyframe: self.keyframes.len() - 1, up });
        }
    }

    /// Edges that pull each gravity prior towards the map's z. They are attached to the first keyframe, which does not
    /// move.
    fn gravity_edges(&self) -> impl Iterator<Item = Edge> {
        self.gravity_priors.iter().map(|&GravityPrior { keyframe, up: in_b }| {
            let in_a = self.pose(0).inverse_transform_vector(&Vector3::z());
            let pair = Correspondence {
                in_a,
                in_b,
                information: Matrix3::identity() / GRAVITY_SIGMA_RAD.powi(2),
                is_direction: true,
            };
            Edge::of_pairs([0, keyframe], vec![pair])
        })
    }

    /// The keyframe of this run that holds the scan made at `stamp`.
    pub fn keyframe_at(&self, stamp: Stamp) -> Option<usize> {
        Some(self.stored() + self.keyframes.session().partition_point(|it| it.stamp <= stamp).checked_sub(1)?)
    }

    /// Takes points, in `odom`, of the scan at `stamp` out of the map.
    pub(crate) fn vacate(&mut self, stamp: Stamp, points: &[Point]) {
        if let Some(keyframe) = self.keyframe_at(stamp) {
            self.vacated.resize(self.keyframes.len(), Vec::new());
            self.vacated[keyframe].extend(transformed(&self.keyframes[keyframe].odom_from_keyframe.inverse(), points));
        }
    }

    pub(crate) fn vacated(&self, keyframe: usize) -> &[Point] {
        self.vacated.get(keyframe).map_or(&[], Vec::as_slice)
    }

    /// The connected components: sets of keyframes whose relative poses are known.
    pub(crate) fn connected_components(&self) -> UnionFind {
        let mut components = UnionFind::new(self.keyframes.len());
        for link in self.links.iter().filter(|link| link.kind != LinkKind::Break) {
            components.union(link.keyframes[0], link.keyframes[1]);
        }
        components
    }

    /// Whether the track was lost, and nothing has tied the newest keyframe to this run's first since.
    pub fn is_disconnected(&self) -> bool {
        let mut components = self.connected_components();
        self.keyframes.len() > self.stored()
            && components.find(self.stored()) != components.find(self.keyframes.len() - 1)
    }

    /// Whether there is a stored map, and no keyframe of this run is tied to it.
    pub(crate) fn is_session_apart(&self) -> bool {
        let stored = self.stored();
        let joins = |link: &Link| (link.keyframes[0] < stored) != (link.keyframes[1] < stored);
        stored > 0 && self.keyframes.len() > stored && !self.links.iter().any(joins)
    }

    /// Leaves the stored map's points out of all that is made of the atlas from now on.
    pub(crate) fn forget_stored_points(&mut self) -> Result<()> {
        self.maps.forget_first(self.stored());
        let first = self.local_maps().next().transpose()?;
        self.voxel_m = first.map(|(_, map)| map.voxel_m);
        Ok(())
    }

    /// The keyframes and links as a graph.
    pub fn graph(&self) -> Graph {
        let mut graph = Graph { nodes: Vec::new(), edges: self.links.iter().map(Link::edge).collect() };
        let freedom = if self.is_planar() { Freedom::Planar } else { Freedom::Spatial };
        for (index, keyframe) in self.keyframes.iter().enumerate() {
            graph.add_node(keyframe.map_from_keyframe, if index < self.stored() { Freedom::Fixed } else { freedom });
        }
        graph
    }

    /// Moves the keyframes to the optimum, and drops the loops that are outliers there.
    /// The last `fresh` links have no robust kernel at first, whatever their residuals. Returns how many were dropped.
    pub fn optimize(&mut self, fresh: usize) -> usize {
        let mut graph = self.graph();
        let count = self.links.len();
        make_loops_robust(&mut graph, &self.links[..count - fresh]);
        let is_far = |link: &Link| {
            let residual = link.a_from_b.inv_mul(&self.relative(link.keyframes));
            residual.rotation.angle() > 0.3 || residual.translation.vector.norm() > 5.0
        };
        if self.links[count - fresh..].iter().any(is_far) {
            graph.initialise();
        }
        graph.edges.extend(self.gravity_edges());
        if fresh > 0 {
            graph.optimize(10);
            make_loops_robust(&mut graph, &self.links);
        }
        graph.optimize(20);
        self.links.retain(|link| link.kind != LinkKind::Loop || graph.squared_error(&link.edge()) <= MAX_LOOP_CHI2);
        self.set_poses(&graph);
        let dropped = count - self.links.len();
        if dropped > 0 { dropped + self.optimize(0) } else { 0 }
    }

    /// Moves each keyframe to its node.
    fn set_poses(&mut self, graph: &Graph) {
        for (keyframe, node) in self.keyframes.iter_mut().zip(&graph.nodes) {
            keyframe.map_from_keyframe = node.pose;
        }
    }
}

/// Gives a Cauchy kernel to the loops among `links`, which are the first edges of the graph.
fn make_loops_robust(graph: &mut Graph, links: &[Link]) {
    for (edge, link) in graph.edges.iter_mut().zip(links) {
        if link.kind == LinkKind::Loop {
            edge.kernel = Kernel::Cauchy(LOOP_CAUCHY_CHI2);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::pose_from_xyz_rpy;

    #[test]
    fn gravity_priors_level_a_chain_whose_odometry_pitches() {
        let far_end_m = |has_priors: bool| {
            let mut atlas = Atlas::new(Output::default());
            let mut pose = Pose::identity();
            for step in 0..40 {
                atlas.extend(StampedPose::new(Stamp(step), pose), Some(&Drift::registered(SensorKind::Depth)));
                if has_priors {
                    atlas.add_gravity_prior(&(pose.rotation * Vector3::z()));
                }
                pose *= pose_from_xyz_rpy([1.0, 0.0, 0.0], [0.0, -0.02f64.to_radians(), 0.0]);
            }
            atlas.optimize(0);
            atlas.pose(39).translation.z.abs()
        };
        assert!(far_end_m(false) > 0.25 && far_end_m(true) < 0.01);
    }
}
