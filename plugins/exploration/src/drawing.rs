//! The borders of the known ground, whether or not the explorer still heeds them, for the viewer.

use crate::frontier::frontiers;
use crate::{Exploration, FrontierSettings};
use bevy_ecs::prelude::*;
use fossor_core::drawing::watched;
use fossor_core::prelude::*;
use fossor_navigation::Terrain;
use std::collections::BTreeMap;

pub(crate) fn register(app: &mut bevy_app::App) {
    app.add_systems(Tick, draw.run_if(watched).in_set(Step::Record));
}

fn draw(
    canvas: Res<Canvas>,
    explorers: Query<&ChildOf, With<Instance<dyn Exploration>>>,
    terrains: Query<&Terrain>,
    mut drawn: Local<BTreeMap<Entity, u64>>,
) {
    for &ChildOf(robot) in &explorers {
        let Ok(terrain) = terrains.get(robot) else { continue };
        if drawn.insert(robot, terrain.revision()) != Some(terrain.revision()) {
            let groups = frontiers(terrain.map(), FrontierSettings::default().min_cells, |_| true);
            let raised = groups.iter().flatten().map(|&id| terrain.map().grid().position(id) + Point::z() * 0.1);
            canvas.draw_part("frontiers", robot.to_bits(), || {
                Drawing::points(raised.collect()).color(Color::MAGENTA).width(4.0)
            });
        }
    }
}
