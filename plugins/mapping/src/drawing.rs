//! Keyframes and their local maps, for the viewer.

use crate::{Atlas, Keyframes, LinkKind, LocalMap};
use bevy_ecs::prelude::*;
use fossor_core::drawing::watched;
use fossor_core::geometry::position;
use fossor_core::prelude::*;

pub(crate) fn register(app: &mut bevy_app::App) {
    app.add_systems(Tick, (draw_keyframes, draw_maps, draw_loops, draw_stored).run_if(watched).in_set(Step::Record));
}

fn draw_keyframes(canvas: Res<Canvas>, keyframes: Query<Entity, Added<Keyframe>>) {
    for keyframe in &keyframes {
        let arrow = [(-0.1, 0.1), (0.1, 0.0), (-0.1, -0.1)].map(|(x, y)| Point::new(x, y, 0.0));
        canvas.draw_part("mapping/keyframes", keyframe.to_bits(), || {
            Drawing::path(arrow.into()).color(Color::BLUE).on(keyframe).hidden()
        });
    }
}

/// Each map gets a label of its own, so that a seam between two shows.
fn draw_maps(canvas: Res<Canvas>, maps: Query<(Entity, &LocalMap), Changed<LocalMap>>) {
    for (keyframe, map) in &maps {
        canvas.draw_part("mapping/local maps", keyframe.to_bits(), || {
            let labels = vec![keyframe.index_u32(); map.cloud.len()];
            Drawing::cloud((*map.cloud).clone()).labels(labels).spacing(map.voxel_m).on(keyframe).hidden()
        });
    }
}

fn draw_loops(canvas: Res<Canvas>, robots: Query<(Entity, &Atlas), Changed<Keyframes>>) {
    for (robot, atlas) in &robots {
        canvas.draw_part("mapping/loops", robot.to_bits(), || {
            let loops = atlas.links().iter().filter(|link| link.kind == LinkKind::Loop);
            Drawing::lines(loops.map(|link| link.keyframes.map(|it| position(atlas.pose(it))).into()).collect())
                .color(Color::GREEN)
        });
    }
}

/// A stored map is all that a new atlas holds.
fn draw_stored(canvas: Res<Canvas>, robots: Query<(Entity, &Atlas), Added<Atlas>>) {
    for (robot, atlas) in robots.iter().filter(|(_, atlas)| atlas.stored() > 0) {
        canvas.draw_part("mapping/stored map", robot.to_bits(), || {
            Drawing::cloud(atlas.points().unwrap_or_default()).spacing(atlas.voxel_m().unwrap_or(0.05))
        });
    }
}
