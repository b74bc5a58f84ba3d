//! Keyframes and their local maps, for the viewer.

use crate::LocalMap;
use bevy_ecs::prelude::*;
use fossor_core::drawing::watched;
use fossor_core::prelude::*;

pub(crate) fn register(app: &mut bevy_app::App) {
    app.add_systems(Tick, (draw_keyframes, draw_maps).run_if(watched).in_set(Step::Record));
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
