//! The `tracking` stage: objects that keep their identity from scan to scan, and which of them move.

mod assignment;
mod filter;
mod free_space;
mod hypothesis;
mod kalman;
mod labeller;
#[cfg(test)]
mod tests;
mod validated;

pub use kalman::{Kalman, KalmanSettings};
pub(crate) use labeller::MotionLabeller;
pub use validated::{Validated, ValidatedSettings};

use crate::Object;
use bevy_app::App;
use fossor_core::objects::Track;
use fossor_core::prelude::*;

/// A method of the `tracking` stage.
pub trait Tracker: Send + Sync + 'static {
    /// Takes the objects of the main sensor's next scan, and returns every track, in `odom`.
    fn update(&mut self, scan: &PosedScan, objects: &[Object]) -> Result<Vec<TrackedObject>>;
}

impl Stage for dyn Tracker {
    const NAME: &'static str = "tracking";
}

/// A track after a scan.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TrackedObject {
    /// Its state.
    pub track: Track,
    /// Which of the scan's objects it is, if it was seen.
    pub object: Option<usize>,
    /// Whether it has been seen often enough to be confirmed. Only then do other stages hear of it.
    pub confirmed: bool,
}

impl TrackedObject {
    /// A track, seen as `object` or not at all.
    pub fn new(mut track: Track, object: Option<usize>, confirmed: bool) -> Self {
        track.seen = object.is_some();
        Self { track, object, confirmed }
    }
}

/// A track predicted at constant velocity to `stamp`.
fn predicted(mut track: Track, stamp: Stamp) -> Track {
    track.odom_from_box.translation.vector = track.centre_at(stamp).cast();
    track.stamp = stamp;
    track
}

/// At most `most` of an object's points, in `odom`.
fn sample(scan: &PosedScan, object: &Object, most: usize) -> Vec<Point> {
    let in_base: Vec<Point> =
        crate::view::subsampled(&object.members, most).map(|it| scan.points[it as usize]).collect();
    fossor_core::geometry::transformed(&scan.odom_from_base, &in_base).collect()
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Tracker>(&[Capability::POSES, crate::OBJECTS], &[])
        .register_method::<dyn Tracker, _>(
            Method::new(
                "validated",
                "Aligns each object to its track, and accepts only matches that are consistent with free space.",
            ),
            |settings, _| Ok(Box::new(Validated::new(settings))),
        )
        .register_method::<dyn Tracker, _>(
            Method::new("kalman", "A Kalman filter on each object's centre, assigned by distance alone."),
            |settings, _| Ok(Box::new(Kalman::new(settings))),
        );
}
