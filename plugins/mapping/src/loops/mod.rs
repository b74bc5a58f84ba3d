//! The `loops` stage. A method only proposes candidates; the closer verifies them in the same way for all.

mod closer;
mod covariance;
mod descriptor;
mod fit;
mod path_shape;
mod proximity;
mod revisits;
#[cfg(test)]
mod tests;
mod verify;

pub(crate) use closer::{LoopCloser, LoopClosure};
pub use covariance::PoseCovariance;
pub use descriptor::{Combined, Descriptor};
pub(crate) use fit::SurfelFit;
pub use path_shape::PathShape;
pub use proximity::Proximity;
pub use verify::SearchWindow;
pub(crate) use verify::{Verifier, match_surfels};

use crate::{Atlas, SurfelMap};
use bevy_app::App;
use fossor_core::prelude::*;

/// What a mapping method gives if it leaves loops to this stage.
pub const LOCAL_MAPS: Capability = Capability("the mapping method `local-maps`");
/// What this stage gives.
pub const LOOPS: Capability = Capability("a `loops` stage");

settings! {
    /// What makes a candidate a loop.
    pub struct LoopRules {
        /// How many new candidates are registered at each keyframe.
        candidates: usize = 2, 1.0..=50.0;
        /// A candidate lies at least this many keyframes back.
        least_gap: usize = 8, 2.0..=1e6;
        /// The minimum fraction of a local map that lies on the other's surfaces.
        least_overlap: f32 = 0.4, 0.05..=1.0;
        /// Of the part that overlaps, the maximum fraction of outliers.
        most_conflict: f32 = 0.08, 0.0..=1.0;
        /// How many keyframes must confirm a loop where odometry could be metres off. It takes two more
        /// where odometry gives no constraint, and fewer where it is certain.
        confirmations: usize = 3, 1.0..=100.0;
        /// Multiplies the drift that is expected of the odometry. Loops that need far more are refused.
        drift: f64 = 1.0, 0.01..=1e4;
        /// A file of edits to apply when the run ends.
        edits: Option<String> = None;
    }
}

/// An older keyframe that may show the same place as the newest.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LoopCandidate {
    /// The older keyframe.
    pub keyframe: usize,
    /// The newest one's pose in its frame.
    pub guess: Pose,
    /// How far off that may be. Each is tried in turn.
    pub windows: &'static [SearchWindow],
}

impl LoopCandidate {
    /// A candidate.
    pub fn new(keyframe: usize, guess: Pose, windows: &'static [SearchWindow]) -> Self {
        Self { keyframe, guess, windows }
    }
}

/// The newest keyframe that has a local map, and what is known about its place.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct LoopQuery<'a> {
    /// The map.
    pub atlas: &'a Atlas,
    /// The keyframe.
    pub keyframe: usize,
    /// Its surfels.
    pub surfels: &'a SurfelMap,
    /// For each keyframe that is old enough, the newest one's covariance relative to it. `None` if disconnected.
    pub covariances: &'a [Option<PoseCovariance>],
}

impl LoopQuery<'_> {
    /// Two keyframes this far apart see much the same.
    pub fn radius_m(&self) -> f64 {
        f64::from(self.surfels.mean_range_m() * if self.surfels.is_planar { 0.3 } else { 0.5 })
    }
}

/// A method of the `loops` stage. An error from it fails the run.
pub trait Loops: Send + Sync + 'static {
    /// The criteria by which its candidates are verified.
    fn rules(&self) -> &LoopRules;

    /// Whether loops are refused that the odometry's drift cannot explain.
    fn trusts_odometry(&self) -> bool {
        true
    }

    /// Multiplies the number of candidates that are registered, for a method whose order says little.
    fn breadth(&self) -> usize {
        1
    }

    /// Sees each keyframe's surfaces once and in order, before any search from it.
    fn learn(&mut self, _atlas: &Atlas, _keyframe: usize, _surfels: &SurfelMap) -> Result<()> {
        Ok(())
    }

    /// Candidates, likeliest first.
    fn propose(&mut self, query: &LoopQuery) -> Result<Vec<LoopCandidate>>;
}

impl Stage for dyn Loops {
    const NAME: &'static str = "loops";
}

/// Refuses a file of edits before the run, and not after it.
fn checked(rules: LoopRules) -> Result<LoopRules> {
    if let Some(file) = &rules.edits {
        crate::edits::read(file.as_ref()).map_err(|error| Error::input(format!("`edits`: {error}")))?;
    }
    Ok(rules)
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Loops>(&[LOCAL_MAPS], &[LOOPS])
        .register_method::<dyn Loops, _>(
            Method::new("combined", "By proximity where the pose is certain, and by descriptor where it is not."),
            |rules, _| Ok(Box::new(Combined::new(checked(rules)?))),
        )
        .register_method::<dyn Loops, _>(
            Method::new("proximity", "Keyframes that the odometry's drift could have put here."),
            |rules, _| Ok(Box::new(Proximity(checked(rules)?))),
        )
        .register_method::<dyn Loops, _>(
            Method::new("descriptor", "Keyframes with similar polar descriptors, registered without a guess."),
            |rules, _| Ok(Box::new(Descriptor::new(checked(rules)?))),
        )
        .register_method::<dyn Loops, _>(
            Method::new("path-shape", "Stretches of the path that bend alike, wherever odometry has put them."),
            |rules, _| Ok(Box::new(PathShape(checked(rules)?))),
        );
}
