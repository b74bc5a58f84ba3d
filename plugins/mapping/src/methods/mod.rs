//! The methods of the `mapping` stage.

mod keyframes;
pub mod landmarks;
mod local_maps;
mod multi_edge;
pub mod planar;
mod pose_slam;
mod scan_graph;
mod single_edge;

pub use keyframes::{KeyframeGraph, KeyframeGraphSettings};
pub use local_maps::{LocalMaps, LocalMapsSettings};
pub use multi_edge::{MultiEdge, MultiEdgeSettings};
pub use pose_slam::{PoseSlam, PoseSlamSettings, SecondLink};
pub use single_edge::{SingleEdge, SingleEdgeSettings};

use crate::Mapping;
use crate::loops::LOCAL_MAPS;
use bevy_app::App;
use fossor_core::prelude::*;

/// The translation, or the rotation, that begins a keyframe.
#[derive(Clone, Copy, Debug)]
struct Spacing {
    distance_m: f64,
    angle_deg: f64,
}

impl Spacing {
    fn new(distance_m: f64, angle_deg: f64) -> Self {
        Self { distance_m, angle_deg }
    }

    /// The fraction of it that lies between two poses.
    fn progress(self, from: &Pose, to: &Pose) -> f64 {
        let motion = from.inv_mul(to);
        (motion.translation.vector.norm() / self.distance_m).max(motion.rotation.angle().to_degrees() / self.angle_deg)
    }
}

pub(crate) fn register(app: &mut App) {
    let spatial = |name, about| Method::new(name, about).needs(&[Capability::SCANS_3D]);
    app.register_stage::<dyn Mapping>(&[Capability::POSES, Capability::SCANS], &[Capability::KEYFRAMES])
        .register_method::<dyn Mapping, _>(
            Method::new("local-maps", "A keyframe after enough motion, holding the scans until the next.")
                .gives(&[LOCAL_MAPS]),
            |settings, _| Ok(Box::new(LocalMaps::new(settings))),
        )
        .register_method::<dyn Mapping, _>(
            spatial("single-edge", "Registers all nearby pairs of scans, each pair making one edge."),
            |settings, _| Ok(Box::new(SingleEdge::new(settings))),
        )
        .register_method::<dyn Mapping, _>(
            spatial("multi-edge", "Aligns all scans at once when the run ends, each pair of points making one edge."),
            |settings, _| Ok(Box::new(MultiEdge::new(settings))),
        )
        .register_method::<dyn Mapping, _>(
            spatial("keyframes", "Aligns each keyframe to a window of others, and all of them when a loop closes."),
            |settings, _| Ok(Box::new(KeyframeGraph::new(settings))),
        )
        .register_method::<dyn Mapping, _>(
            spatial("pose-slam", "Keeps only the poses and links that bring information."),
            |settings, _| Ok(Box::new(PoseSlam::new(settings))),
        )
        .register_method::<dyn Mapping, _>(
            Method::new("planar", "Maps or localises in the plane, on upright structure or planar scans.")
                .gives(&[LOCAL_MAPS]),
            |settings, _| Ok(Box::new(planar::Planar::new(settings)?)),
        )
        .register_method::<dyn Mapping, _>(
            Method::new("landmarks", "Poles and walls as lines and planes in the graph.").needs(&[Capability::LIDAR]),
            |settings, _| Ok(Box::new(landmarks::Landmarks::new(settings))),
        );
}
