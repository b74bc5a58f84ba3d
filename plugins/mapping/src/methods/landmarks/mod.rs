//! SLAM with poles and walls as landmarks.
//!
//! After J. Serafin, *Using Extended Measurements and Geometric Features for Robust Long-Term Localization
//! and Mapping*, PhD thesis, Sapienza University of Rome, 2017. A landmark here is a frame that may only move
//! in the ways that change its line or plane. That has none of the singularities of the thesis's Plücker
//! coordinates and polar angles. Upright features say nothing about height, which stays that of odometry.

mod features;

use features::{Feature, Shape, extract};

use super::Spacing;
use super::scan_graph::ScanGraph;
use crate::{Drift, MapInput, MapUpdate, Mapping};
use fossor_core::geometry::{PointGrid, position, yaw};
use fossor_core::prelude::*;
use fossor_graph::{Correspondence, Edge, Freedom, Kernel};
use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

/// The standard deviations of an observation's position and direction.
const SIGMA_M: f64 = 0.05;
const SIGMA_RAD: f64 = 0.04;

/// Which features become landmarks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kinds {
    /// Both.
    LinesAndPlanes,
    /// Only poles.
    Lines,
    /// The centres of both, as points. It is the baseline.
    Points,
}

settings! {
    /// Settings of [`Landmarks`].
    pub struct LandmarksSettings {
        /// The distance that begins a keyframe.
        spacing_m: f64 = 1.5, 0.05..=1000.0;
        /// The rotation that does.
        spacing_deg: f64 = 20.0, 0.1..=360.0;
        /// `LinesAndPlanes`, `Lines` or `Points`.
        kinds: Kinds = Kinds::LinesAndPlanes;
        /// A feature is associated with a landmark within this distance.
        gate_m: f64 = 1.0, 0.01..=100.0;
        /// And within this angle.
        gate_deg: f64 = 10.0, 0.1..=90.0;
    }
}

/// The `landmarks` method.
pub struct Landmarks {
    settings: LandmarksSettings,
    scan_graph: ScanGraph,
    landmarks: Vec<Landmark>,
}

struct Landmark {
    node: usize,
    /// How far from its origin it has been observed.
    extent_m: f64,
}

/// The features of a scan, in the base frame.
fn features(scan: &MapInput) -> Vec<Feature> {
    let tilt =
        (UnitQuaternion::new(Vector3::z() * -yaw(&scan.odom_from_base)) * scan.odom_from_base.rotation).cast::<f32>();
    let image = scan.scan.range_image();
    let sensor = position(&scan.base_from_sensor);
    let level =
        |index: usize| (index < scan.points.len() && scan.keeps(index)).then(|| tilt * (scan.points[index] - sensor));
    let points = image.points.iter().map(|&index| level(index as usize).unwrap_or_default()).collect();
    let in_base =
        |it: Feature| Feature { centre: tilt.inverse() * it.centre + sensor, axis: tilt.inverse() * it.axis, ..it };
    extract(&PointGrid::new(image.size(), true, points)).into_iter().map(in_base).collect()
}

impl Landmarks {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: LandmarksSettings) -> Self {
        Self { settings, scan_graph: ScanGraph::default(), landmarks: Vec::new() }
    }

    /// Ties a keyframe's node to the landmark that a feature is, or to a new one.
    fn observe(&mut self, node: usize, feature: &Feature) {
        // Which of the landmark's axes an observation measures.
        let (freedom, measured) = match (self.settings.kinds, feature.shape) {
            (Kinds::Points, _) => (Freedom::Point, Vector3::repeat(1.0)),
            (_, Shape::Line) => (Freedom::Line, Vector3::new(1.0, 1.0, 0.0)),
            (Kinds::Lines, Shape::Plane) => return,
            (_, Shape::Plane) => (Freedom::Plane, Vector3::z()),
        };
        let graph = &mut self.scan_graph.graph;
        let extent_m = 2.0 * f64::from(feature.extent_m);
        let centre = feature.centre.cast::<f64>();
        let axis = feature.axis.cast::<f64>();
        let place = graph.nodes[node].pose * nalgebra::Point3::from(centre);
        let direction = graph.nodes[node].pose * axis;
        let distances = |(index, landmark): (usize, &Landmark)| {
            let frame = Some(&graph.nodes[landmark.node]).filter(|it| it.freedom == freedom)?.pose;
            let offset = frame.inverse_transform_point(&place).coords;
            let is_aligned = freedom == Freedom::Point
                || direction.angle(&(frame * Vector3::z())).to_degrees() < self.settings.gate_deg;
            let residual_m = offset.component_mul(&measured).norm();
            let along_m = offset.norm();
            (is_aligned && residual_m < self.settings.gate_m && along_m < landmark.extent_m + extent_m + 2.0)
                .then_some((residual_m, along_m, index))
        };
        let nearest = self.landmarks.iter().enumerate().filter_map(distances).min_by(|a, b| a.0.total_cmp(&b.0));
        let landmark_node = if let Some((_, along_m, index)) = nearest {
            let landmark = &mut self.landmarks[index];
            landmark.extent_m = landmark.extent_m.max(along_m);
            landmark.node
        } else {
            let Some(rotation) = UnitQuaternion::rotation_between(&Vector3::z(), &direction) else { return };
            let node = graph.add_node(Pose::from_parts(place.coords.into(), rotation), freedom);
            self.landmarks.push(Landmark { node, extent_m });
            node
        };
        let mut pairs = vec![Correspondence::of_points(
            Vector3::zeros(),
            centre,
            Matrix3::from_diagonal(&measured) / SIGMA_M.powi(2),
        )];
        if freedom != Freedom::Point {
            let across = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, 0.0)) / SIGMA_RAD.powi(2);
            pairs.push(Correspondence { is_direction: true, ..Correspondence::of_points(Vector3::z(), axis, across) });
        }
        graph.edges.push(Edge::of_pairs([landmark_node, node], pairs).with_kernel(Kernel::Huber(4.0)));
    }
}

impl Mapping for Landmarks {
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate> {
        if !self.scan_graph.is_due(scan, Spacing::new(self.settings.spacing_m, self.settings.spacing_deg)) {
            return Ok(MapUpdate::default());
        }
        let previous = self.scan_graph.since_newest(&scan.odom_from_base);
        let node = self.scan_graph.graph.nodes.len();
        let update = self.scan_graph.begin(scan, self.scan_graph.predict(&scan.odom_from_base));
        let step = |(last, motion)| Edge::between([last, node], motion, Drift::DEAD_RECKONING.information(&motion));
        self.scan_graph.graph.edges.extend(previous.map(step));
        for feature in features(scan) {
            self.observe(node, &feature);
        }
        self.scan_graph.graph.optimize(2);
        Ok(self.scan_graph.placed(update))
    }

    fn finish(&mut self) -> Result<MapUpdate> {
        self.scan_graph.graph.optimize(20);
        Ok(MapUpdate { metrics: vec![("landmarks", self.landmarks.len() as f64)], ..self.scan_graph.finish() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::{LocalMaps, LocalMapsSettings};
    use crate::testing::{Site, Trial, rectangle, street_lidar};

    #[test]
    fn poles_and_walls_hold_a_street_loop_together_better_than_their_centres() {
        let mut random = Random::new(3);
        let kerb = [rectangle([-4.0, -4.0, 94.0, 64.0], 12.0), rectangle([4.0, 4.0, 86.0, 56.0], 12.0)].concat();
        let poles: Vec<_> = kerb
            .iter()
            .map(|it| [it.translation.x, it.translation.y].map(|at| (at + random.normal(0.4)) as f32))
            .collect();
        let houses =
            [[8.0, 8.0, 40.0, 25.0], [50.0, 7.0, 83.0, 30.0], [7.0, 35.0, 35.0, 53.0], [45.0, 38.0, 82.0, 52.0]];
        let trial = Trial::new(
            &Site::open(&houses, &poles),
            &rectangle([0.0, 0.0, 90.0, 60.0], 3.0),
            street_lidar,
            (0.02, 0.0005),
        );
        let odometry = trial.ate_m(
            &trial.map(&mut LocalMaps::new(LocalMapsSettings { voxel_m: Some(5.0), ..Default::default() }), None),
        );
        let [both, lines, points] = [Kinds::LinesAndPlanes, Kinds::Lines, Kinds::Points].map(|kinds| {
            let mut atlas = trial.map(&mut Landmarks::new(LandmarksSettings { kinds, ..Default::default() }), None);
            // Upright features say nothing about height.
            for keyframe in atlas.keyframes.iter_mut() {
                keyframe.map_from_keyframe.translation.z = 0.0;
            }
            trial.ate_m(&atlas)
        });
        assert!(both.max(lines) < 0.3f64.min(0.25 * odometry) && points > both, "{both} {lines} {points} {odometry}");
    }
}
