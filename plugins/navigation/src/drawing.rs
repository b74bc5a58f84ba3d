//! The terrain, the plan and the goal, for the viewer.

use crate::{Ground, Navigation, Terrain};
use bevy_ecs::prelude::*;
use fossor_core::drawing::watched;
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use std::collections::BTreeMap;

const TERRAIN: &str = "terrain";
const LEGEND: &[(&str, Color)] = &[("traversable", Color([38, 84, 78])), ("blocked", Color([176, 66, 74]))];
/// The terrain is drawn in tiles of so many cells a side, and a tile again only when it has changed.
const TILE_CELLS: i32 = 32;
const UNSEEN_RISE_M: f32 = 0.02;

type Cells = Vec<(Point, u8)>;

pub(crate) fn register(app: &mut bevy_app::App) {
    app.add_systems(Tick, (draw_terrain, draw_plans).run_if(watched).in_set(Step::Record));
}

fn draw_terrain(
    canvas: Res<Canvas>,
    terrains: Query<(Entity, &Terrain)>,
    mut drawn: Local<BTreeMap<Entity, (u64, BTreeMap<u64, Cells>)>>,
) {
    for (robot, terrain) in &terrains {
        let (revision, shown) = drawn.entry(robot).or_default();
        if std::mem::replace(revision, terrain.revision()) == terrain.revision() {
            continue;
        }
        let (grid, mut tiles) = (terrain.map().grid(), BTreeMap::<u64, Cells>::new());
        for id in grid.ids().filter(|&id| grid[id].data.ground() != Ground::Unknown) {
            let [x, y] = [grid[id].cell().x, grid[id].cell().y].map(|it| u64::from(it.div_euclid(TILE_CELLS) as u16));
            let cell = (grid.position(id), u8::from(grid[id].data.ground() == Ground::Blocked));
            tiles.entry(u64::from(robot.index_u32()) << 32 | x << 16 | y).or_default().push(cell);
        }
        for (key, _) in shown.extract_if(.., |key, _| !tiles.contains_key(key)) {
            canvas.erase_part(TERRAIN, key);
        }
        for (key, cells) in tiles {
            if !shown.get(&key).is_some_and(|before| look_alike(before, &cells)) {
                canvas.draw_part(TERRAIN, key, || Drawing::grid(grid.cell_m(), LEGEND, cells.clone()));
                shown.insert(key, cells);
            }
        }
    }
}

fn look_alike(one: &Cells, other: &Cells) -> bool {
    one.len() == other.len() && one.iter().zip(other).all(|(a, b)| a.1 == b.1 && (a.0 - b.0).norm() < UNSEEN_RISE_M)
}

fn draw_plans(
    canvas: Res<Canvas>,
    robots: Query<(Entity, &Navigation, &Keyframes)>,
    mut drawn: Local<BTreeMap<Entity, (Vec<Point>, Option<Point>)>>,
) {
    for (robot, navigation, keyframes) in &robots {
        let (route, goal) = drawn.entry(robot).or_default();
        if route != navigation.route() {
            *route = navigation.route().to_vec();
            let line = || Drawing::path(route.clone()).color(Color::CYAN).width(3.0).in_odom(robot);
            canvas.draw_part("plan/path", robot.to_bits(), line);
        }
        let now = navigation.goal().map(|goal| keyframes.locate(&goal.at));
        if std::mem::replace(goal, now) != now {
            match now {
                Some(spot) => canvas.draw_part("plan/goal", robot.to_bits(), || flag(spot)),
                None => canvas.erase_part("plan/goal", robot.to_bits()),
            }
        }
    }
}

fn flag(foot: Point) -> Drawing {
    let outline = [(0.0, 0.0), (0.0, 0.9), (0.2, 0.76), (0.0, 0.62)];
    Drawing::path(outline.map(|(out, up)| foot + Point::new(out, out, up)).into()).color(Color::YELLOW).width(2.5)
}
