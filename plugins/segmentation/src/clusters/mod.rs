//! The `clusters` stage: the separate objects among the points that are not ground.

mod euclidean;
mod range_angle;
#[cfg(test)]
mod tests;

pub use euclidean::Euclidean;
pub(crate) use euclidean::euclidean_clusters;
pub use range_angle::RangeAngleClusters;

use crate::View;
use bevy_app::App;
use fossor_core::prelude::*;

/// A method of the `clusters` stage.
pub trait Clusters: Send + Sync + 'static {
    /// The points of each cluster, in rising order. `ground` has an entry for every point.
    fn find(&mut self, view: &View, ground: &[bool]) -> Result<Vec<Vec<u32>>>;
}

impl Stage for dyn Clusters {
    const NAME: &'static str = "clusters";
}

/// Unless a setting says otherwise, a cluster has 20 points of a 64-beam lidar, and 5 of a 16-beam one.
fn min_cluster_points(setting: Option<usize>, view: &View) -> usize {
    setting.unwrap_or((view.points().len() / 6000).clamp(5, 50))
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Clusters>(&[Capability::LIDAR], &[crate::OBJECTS])
        .register_method::<dyn Clusters, Euclidean>(
            Method::new("euclidean", "Joins points that lie within a radius of each other."),
            |method, _| Ok(Box::new(method)),
        )
        .register_method::<dyn Clusters, RangeAngleClusters>(
            Method::new("range-angle", "Joins neighbours in the range image unless their line runs along the ray."),
            |method, _| Ok(Box::new(method)),
        );
}
