//! The changes that a run found, against the objects that came and went between its visits.

use crate::{Paths, Subject};
use fossor_core::geometry::transformed;
use fossor_core::prelude::*;
use fossor_reconstruction::changes::{Findings, Kind, Visits};
use fossor_truth::TrueThing;
use std::sync::Arc;

/// A region matches a true change if its centre is this near to that of the object.
const MAX_MATCH_DISTANCE_M: f64 = 0.4;

/// What is known of the movable objects' past.
#[derive(Default)]
pub(crate) struct ThingHistory {
    visits: usize,
    /// As they were in the last tick.
    latest: Arc<Vec<TrueThing>>,
    /// As they were at the end of the earlier visit.
    earlier: Option<Arc<Vec<TrueThing>>>,
    /// The instances of those that have moved.
    pub movers: Vec<u16>,
}

/// The centre of an object's bounding box.
fn centre(thing: &TrueThing, map_from_world: &Pose) -> Option<Point> {
    let pose = map_from_world * thing.world_from_thing;
    let corners = thing.pieces.iter().flat_map(|piece| transformed(&pose, &piece.vertices));
    corners.map(|it| (it, it)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1))).map(|(low, high)| (low + high) / 2.0)
}

impl ThingHistory {
    pub fn observe(&mut self, subject: &Subject) {
        if subject.site().is_none() {
            return;
        }
        let Visits(visits) = *subject.agent.resource();
        if self.visits != visits {
            self.visits = visits;
            self.earlier = Some(self.latest.clone());
        }
        self.latest = subject.truth.things.clone();
        for thing in self.latest.iter().filter(|thing| thing.is_moving) {
            if let Err(slot) = self.movers.binary_search(&thing.instance) {
                self.movers.insert(slot, thing.instance);
            }
        }
    }

    pub fn measure(&self, subject: &Subject, paths: &Paths) {
        let Some(earlier) = &self.earlier else { return };
        let Some(findings) = subject.agent.get_resource::<Findings>() else { return };
        let mut unmatched = findings.regions.clone();
        let mut errors_m = Vec::new();
        let mut missed = 0;
        for (kind, these, others) in [(Kind::Added, &self.latest, earlier), (Kind::Removed, earlier, &self.latest)] {
            let is_change = |thing: &&TrueThing| {
                !self.movers.contains(&thing.instance) && others.iter().all(|other| other.instance != thing.instance)
            };
            for centre in these.iter().filter(is_change).filter_map(|thing| centre(thing, &paths.map_from_world())) {
                let of_its_kind =
                    unmatched.iter().enumerate().filter(|(_, it)| [kind, Kind::Changed].contains(&it.kind));
                let errors = of_its_kind.map(|(index, it)| (index, (it.centre - centre.cast()).norm()));
                match errors.min_by(|a, b| a.1.total_cmp(&b.1)) {
                    Some((index, error_m)) if error_m <= MAX_MATCH_DISTANCE_M => {
                        unmatched.remove(index);
                        errors_m.push(error_m);
                    }
                    _ => missed += 1,
                }
            }
        }
        let metrics = subject.metrics;
        metrics.set("changes_found", errors_m.len() as f64);
        metrics.set("changes_missed", f64::from(missed));
        metrics.set("false_changes", unmatched.len() as f64);
        if let Some(error_m) = errors_m.into_iter().reduce(f64::max) {
            metrics.set("change_error_m", error_m);
        }
    }
}
