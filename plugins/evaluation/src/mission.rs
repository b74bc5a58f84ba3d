//! How a mission did at its task: reaching a goal, seeing a surface, or walking every gallery.

use crate::Paths;
use bevy_ecs::prelude::*;
use fossor_core::geometry::{KdTree, position, transform};
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use fossor_mapping::export::PointMap;
use fossor_navigation::volume::Volume;
use fossor_navigation::{Mission, Navigation};
use fossor_truth::TrueSite;

/// A surface is seen where the point map has a point this near.
const SEEN_M: f32 = 0.25;

pub(crate) fn measure(
    robots: Query<(Entity, &Paths, &Mission, &Navigation, &Keyframes, Option<&PointMap>)>,
    volumes: Query<(&Instance<Volume>, &ChildOf)>,
    (site, metrics): (Option<Res<TrueSite>>, Res<Metrics>),
) {
    let Some(site) = site else { return };
    site.shortest_walk_m.inspect(|&length_m| metrics.set("shortest_walk_m", length_m.into()));
    for (robot, paths, mission, navigation, keyframes, points) in &robots {
        let truth = paths.truth_in_map();
        let Some(end) = truth.last() else { continue };
        if let Some(goal) = navigation.goal().filter(|_| mission.in_charge().is_none()) {
            metrics.set("goal_error_m", (keyframes.locate(&goal.at) - position(&end.pose)).xy().norm().into());
        }
        let region = volumes.iter().find(|(_, of)| of.parent() == robot).and_then(|(volume, _)| volume.map().region());
        if let Some((region, PointMap(map))) = region.zip(points) {
            let (surface, tree) = ((site.visible_surface)(region), KdTree::new(&map.points));
            let map_from_world = paths.map_from_world();
            let seen = surface.iter().filter(|spot| tree.nearest(&transform(&map_from_world, spot), SEEN_M).is_some());
            (!surface.is_empty()).then(|| metrics.set("surface_seen", seen.count() as f64 / surface.len() as f64));
        }
    }
}
