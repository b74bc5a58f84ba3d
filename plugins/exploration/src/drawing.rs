//! The frontier cells, including those that the explorer has retired, for the viewer.

use crate::frontier::frontier_clusters;
use crate::{Exploration, FrontierSettings};
use bevy_ecs::prelude::*;
use fossor_core::drawing::watched;
use fossor_core::pipeline::has;
use fossor_core::prelude::*;
use fossor_navigation::Terrain;

pub(crate) fn register(app: &mut bevy_app::App) {
    app.add_systems(
        Tick,
        draw.run_if(watched).run_if(has::<dyn Exploration>).run_if(resource_exists::<Terrain>).in_set(Step::Record),
    );
}

fn draw(canvas: Res<Canvas>, terrain: Res<Terrain>, mut drawn: Local<Option<u64>>) {
    if drawn.replace(terrain.revision()) != Some(terrain.revision()) {
        let groups = frontier_clusters(terrain.map(), FrontierSettings::default().min_cells, |_| true);
        let raised = groups.iter().flatten().map(|&id| terrain.map().grid().position(id) + Point::z() * 0.1);
        canvas.draw("frontiers", || Drawing::points(raised.collect()).color(Color::MAGENTA).width(4.0));
    }
}
