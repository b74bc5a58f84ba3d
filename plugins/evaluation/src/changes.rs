//! The changes that a run found, against the things that came and went between its visits.

use crate::Paths;
use bevy_ecs::prelude::*;
use fossor_core::geometry::transformed;
use fossor_core::prelude::*;
use fossor_reconstruction::changes::{Findings, Kind, Visits};
use fossor_truth::{TrueThing, TrueThings};

/// A region has found a change if its centre is this near to that of the thing.
const FOUND_M: f64 = 0.4;

/// What is known of the loose things' past.
#[derive(Resource, Default)]
pub(crate) struct Before {
    visits: usize,
    /// As they were in the last tick, and at the end of the earlier visit.
    latest: Vec<TrueThing>,
    earlier: Option<Vec<TrueThing>>,
    /// The instances of those that have moved.
    pub movers: Vec<u16>,
}

pub(crate) fn note(things: Option<Res<TrueThings>>, visits: Res<Visits>, before: ResMut<Before>) {
    let (Some(things), before) = (things, before.into_inner()) else { return };
    if std::mem::replace(&mut before.visits, visits.0) != visits.0 {
        before.earlier = Some(before.latest.clone());
    }
    if things.is_changed() {
        before.latest.clone_from(&things.0);
        for thing in things.0.iter().filter(|thing| thing.is_moving) {
            if let Err(slot) = before.movers.binary_search(&thing.instance) {
                before.movers.insert(slot, thing.instance);
            }
        }
    }
}

/// The middle of the box around a thing.
fn centre(thing: &TrueThing, map_from_world: &Pose) -> Option<Point> {
    let pose = map_from_world * thing.world_from_thing;
    let corners = thing.pieces.iter().flat_map(|piece| transformed(&pose, &piece.vertices));
    corners.map(|it| (it, it)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1))).map(|(low, high)| (low + high) / 2.0)
}

pub(crate) fn measure(robots: Query<(&Findings, &Paths)>, before: Res<Before>, metrics: Res<Metrics>) {
    let (Some(earlier), latest) = (&before.earlier, &before.latest) else { return };
    for (findings, paths) in &robots {
        let (mut unclaimed, mut errors_m, mut missed) = (findings.regions.clone(), Vec::new(), 0);
        for (kind, these, others) in [(Kind::Added, latest, earlier), (Kind::Removed, earlier, latest)] {
            let is_change = |thing: &&TrueThing| {
                !before.movers.contains(&thing.instance) && others.iter().all(|other| other.instance != thing.instance)
            };
            for centre in these.iter().filter(is_change).filter_map(|thing| centre(thing, &paths.map_from_world())) {
                let of_its_kind =
                    unclaimed.iter().enumerate().filter(|(_, it)| [kind, Kind::Changed].contains(&it.kind));
                let errors = of_its_kind.map(|(index, it)| (index, (it.centre - centre.cast()).norm()));
                match errors.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|it| it.1 <= FOUND_M) {
                    Some((index, error_m)) => {
                        unclaimed.remove(index);
                        errors_m.push(error_m);
                    }
                    None => missed += 1,
                }
            }
        }
        metrics.set("changes_found", errors_m.len() as f64);
        metrics.set("changes_missed", f64::from(missed));
        metrics.set("false_changes", unclaimed.len() as f64);
        errors_m.into_iter().reduce(f64::max).inspect(|&error_m| metrics.set("change_error_m", error_m));
    }
}
