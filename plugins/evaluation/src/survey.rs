//! A map's accuracy by surveyed tags (Serafin, 2017).
//!
//! The global error is that of the tags after a rigid alignment. One kink spreads over all of them, so the local
//! error finds it: how much the relative pose of consecutive keyframes changes once the tags are fixed at their
//! surveyed positions.

use crate::trajectory::align;
use fossor_core::Pose;
use fossor_graph::{Correspondence, Edge, Freedom, Graph};
use nalgebra::{Matrix3, Point3, Vector3};
use std::collections::BTreeMap;

/// The standard deviation of a sighting.
const SIGHTING_SIGMA_M: f64 = 0.1;

/// A tag, seen from a keyframe.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    /// The keyframe's node.
    pub node: usize,
    /// The tag's number.
    pub tag: usize,
    /// Where it was, in the keyframe's frame.
    pub position: Vector3<f64>,
}

/// What the tags say about a map.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SurveyErrors {
    /// Each seen tag's distance from its surveyed position.
    pub tags_m: Vec<f64>,
    /// The change of each step from one keyframe to the next.
    pub steps: Vec<Pose>,
}

impl SurveyErrors {
    /// `None` unless three of the `surveyed` tags were seen.
    pub fn of(graph: &Graph, sightings: &[Sighting], surveyed: &[Pose]) -> Option<Self> {
        let sightings = || sightings.iter().filter(|it| it.tag < surveyed.len());
        let mut sums = BTreeMap::<usize, (Vector3<f64>, f64)>::new();
        for sighting in sightings() {
            let (sum, count) = sums.entry(sighting.tag).or_default();
            *sum += (graph.nodes[sighting.node].pose * Point3::from(sighting.position)).coords;
            *count += 1.0;
        }
        let pairs: Vec<_> = sums.iter().map(|(&tag, (sum, count))| [Pose::from(sum / *count), surveyed[tag]]).collect();
        if pairs.len() < 3 {
            return None;
        }
        let world_from_map = align(&pairs)?;
        let error_m = |[mapped, truth]: &[Pose; 2]| {
            ((world_from_map * mapped).translation.vector - truth.translation.vector).norm()
        };

        let mut pinned = graph.clone();
        let world = pinned.add_node(world_from_map.inverse(), Freedom::Fixed);
        for sighting in sightings() {
            let pair = Correspondence::of_points(
                surveyed[sighting.tag].translation.vector,
                sighting.position,
                Matrix3::identity() / SIGHTING_SIGMA_M.powi(2),
            );
            pinned.edges.push(Edge::of_pairs([world, sighting.node], vec![pair]));
        }
        pinned.optimize(30);
        let change = |next: usize| graph.relative([next - 1, next]).inv_mul(&pinned.relative([next - 1, next]));
        Some(Self { tags_m: pairs.iter().map(error_m).collect(), steps: (1..world).map(change).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;
    use fossor_graph::information_of;

    /// A gallery of 12 local maps of 5 m with tags on both walls, mapped in another frame, with a kink after the sixth.
    fn errors(kink_deg: f64) -> SurveyErrors {
        let mut graph = Graph::default();
        let mut sightings = Vec::new();
        let mut surveyed = Vec::new();
        graph.add_node(planar_pose(7.0, -3.0, 1.0), Freedom::Spatial);
        for node in 0..12 {
            for position in [[-2.0, 1.0, 1.0], [0.0, -1.0, 0.5], [2.0, 1.0, 1.5]].map(Vector3::from) {
                sightings.extend([Sighting { node, tag: surveyed.len(), position }; 10]);
                surveyed.push(Pose::from(position + Vector3::x() * 5.0 * node as f64));
            }
            let step = planar_pose(5.0, 0.0, if node == 5 { kink_deg.to_radians() } else { 0.0 });
            if node < 11 {
                graph.add_node(graph.nodes[node].pose * step, Freedom::Spatial);
                graph.edges.push(Edge::between([node, node + 1], step, information_of(0.1, 0.03)));
            }
        }
        SurveyErrors::of(&graph, &sightings, &surveyed).unwrap()
    }

    #[test]
    fn a_moved_map_scores_zero_and_a_kink_shows_where_it_is() {
        let perfect = errors(0.0);
        assert!(
            perfect.tags_m.iter().all(|&it| it < 1e-9) && perfect.steps.iter().all(|it| it.rotation.angle() < 1e-7)
        );
        let kinked = errors(5.0);
        let degrees: Vec<f64> = kinked.steps.iter().map(|step| step.rotation.angle().to_degrees()).collect();
        assert!(degrees[5] > 3.0 && (0..11).all(|step| step == 5 || degrees[step] < 0.3 * degrees[5]), "{degrees:?}");
        assert!(kinked.tags_m.iter().filter(|&&it| it > 0.1).count() > 24);
    }
}
