//! The true path and the true site, for the viewer.

use crate::{TruePath, TrueSite, TrueThings};
use bevy_ecs::prelude::*;
use fossor_core::drawing::Trail;
use fossor_core::prelude::*;
use std::collections::BTreeMap;

pub(crate) fn draw(
    canvas: Res<Canvas>,
    site: Option<Res<TrueSite>>,
    paths: Query<(Entity, &TruePath)>,
    mut trails: Local<BTreeMap<Entity, Trail>>,
) {
    if let Some(site) = site.filter(|site| site.is_changed()) {
        canvas.draw("true world", || Drawing::mesh(site.mesh.clone()).color(Color([186, 166, 138])).hidden());
    }
    for (robot, path) in &paths {
        if let Some(newest) = path.0.last() {
            let trail = trails.entry(robot).or_insert_with(|| Trail::of(robot));
            trail.extend(&canvas, "path/true", newest.pose.translation.vector, |part| {
                part.color(Color::GREEN).width(4.0)
            });
        }
    }
}

pub(crate) fn draw_things(canvas: Res<Canvas>, things: Option<Res<TrueThings>>) {
    if let Some(things) = things.filter(|things| things.is_changed()) {
        canvas.clear("true things");
        let pieces = things.0.iter().flat_map(|thing| thing.pieces.iter().map(|piece| (piece, thing.world_from_thing)));
        for (key, (piece, pose)) in (0..).zip(pieces) {
            let drawing = || Drawing::mesh(piece.clone()).at(pose).color(Color([226, 150, 90])).hidden();
            canvas.draw_part("true things", key, drawing);
        }
    }
}
