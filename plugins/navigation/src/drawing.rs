//! The terrain, the plan and the goal, for the viewer.

use crate::{Ground, Navigation, Terrain};
use bevy_ecs::prelude::*;
use fossor_core::drawing::watched;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use std::collections::BTreeMap;

const TERRAIN: &str = "terrain";
const LEGEND: &[(&str, Color)] = &[("traversable", Color([38, 84, 78])), ("blocked", Color([176, 66, 74]))];
/// The terrain is drawn in tiles of this many cells a side. A tile is redrawn only when it has changed.
const TILE_CELLS: i32 = 32;
const REDRAW_THRESHOLD_M: f32 = 0.02;

type Cells = Vec<(Point, u8)>;

pub(crate) fn register(app: &mut bevy_app::App) {
    app.add_systems(
        Tick,
        (draw_terrain.run_if(resource_exists::<Terrain>), draw_plan).run_if(watched).in_set(Step::Record),
    );
}

fn draw_terrain(
    canvas: Res<Canvas>,
    terrain: Res<Terrain>,
    mut revision: Local<u64>,
    mut shown: Local<BTreeMap<u64, Cells>>,
) {
    if *revision == terrain.revision() {
        return;
    }
    *revision = terrain.revision();
    let grid = terrain.map().grid();
    let mut tiles = BTreeMap::<u64, Cells>::new();
    for id in grid.ids().filter(|&id| grid[id].data.ground() != Ground::Unknown) {
        let [x, y] = [grid[id].cell().x, grid[id].cell().y].map(|it| u64::from(it.div_euclid(TILE_CELLS) as u16));
        let cell = (grid.position(id), u8::from(grid[id].data.ground() == Ground::Blocked));
        tiles.entry(x << 16 | y).or_default().push(cell);
    }
    for (key, _) in shown.extract_if(.., |key, _| !tiles.contains_key(key)) {
        canvas.erase_part(TERRAIN, key);
    }
    for (key, cells) in tiles {
        if !shown.get(&key).is_some_and(|before| is_unchanged(before, &cells)) {
            canvas.draw_part(TERRAIN, key, || Drawing::grid(grid.cell_m(), LEGEND, cells.clone()));
            shown.insert(key, cells);
        }
    }
}

fn is_unchanged(one: &Cells, other: &Cells) -> bool {
    one.len() == other.len()
        && one.iter().zip(other).all(|(a, b)| a.1 == b.1 && (a.0 - b.0).norm() < REDRAW_THRESHOLD_M)
}

fn draw_plan(
    canvas: Res<Canvas>,
    robot: Res<Robot>,
    navigation: Res<Navigation>,
    atlas: Res<Atlas>,
    mut drawn_route: Local<Vec<Point>>,
    mut drawn_goal: Local<Option<Point>>,
) {
    if *drawn_route != navigation.route() {
        *drawn_route = navigation.route().to_vec();
        canvas.draw("plan/path", || Drawing::path(drawn_route.clone()).color(Color::CYAN).width(3.0).in_odom(robot.id));
    }
    let goal = navigation.goal().map(|goal| atlas.keyframes().locate(&goal.at));
    if *drawn_goal != goal {
        *drawn_goal = goal;
        match goal {
            Some(point) => canvas.draw("plan/goal", || flag(point)),
            None => canvas.clear("plan/goal"),
        }
    }
}

fn flag(foot: Point) -> Drawing {
    let outline = [(0.0, 0.0), (0.0, 0.9), (0.2, 0.76), (0.0, 0.62)];
    Drawing::path(outline.map(|(out, up)| foot + Point::new(out, out, up)).into()).color(Color::YELLOW).width(2.5)
}
