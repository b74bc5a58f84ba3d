//! A source without a pipeline, and a load for the viewer: hills of ten million points that appear tile
//! by tile, with one drawing of every other kind. A PNG path as argument takes a screenshot.

use fossor_core::drawing::{Canvas, Color, Cuboid, Drawing, Picture};
use fossor_core::{Mesh, Point, Pose};
use fossor_viewer::{Options, Order, Snapshot};

const TILES: u64 = 100;
const TILE_M: f32 = 10.0;
const POINTS_PER_SIDE: usize = 317;

fn ground(x: f32, y: f32) -> Point {
    Point::new(x, y, 4.0 * (x / 11.0).sin() * (y / 8.0).cos() + 0.4 * (x / 1.3).sin() * (y / 1.7).sin())
}

fn draw_tile(canvas: &Canvas, tile: u64) {
    let at = |u: f32, v: f32| ground(((tile % 10) as f32 + u) * TILE_M, ((tile / 10) as f32 + v) * TILE_M);
    let lattice = |side: usize| {
        (0..side * side).map(move |i| at((i % side) as f32 / side as f32, (i / side) as f32 / side as f32))
    };
    let centre = at(0.5, 0.5);
    let corners = [at(0.0, 0.0), at(1.0, 0.0), at(1.0, 1.0), at(0.0, 1.0)];
    canvas.draw_part("map", tile, || Drawing::points(lattice(POINTS_PER_SIDE).collect()));
    canvas.draw("tile/outline", || Drawing::path([&corners[..], &corners[..1]].concat()).color(Color::WHITE));
    canvas.draw("tile/box", || {
        let pose = Pose::from(centre.cast::<f64>());
        Drawing::boxes(vec![Cuboid { pose, size: Point::repeat(TILE_M) }]).color(Color::MAGENTA)
    });
    canvas.draw("tile/roof", || {
        let raised = corners.iter().map(|corner| corner + Point::z() * TILE_M).collect();
        Drawing::mesh(Mesh::new(raised, vec![[0, 1, 2], [0, 2, 3]]))
    });
    canvas.draw("tile/water", || {
        let cells = lattice(20).map(|point| (point + Point::z(), u8::from(point.z < 0.0)));
        Drawing::grid(TILE_M / 20.0, &[("dry", Color::GREEN), ("wet", Color::BLUE)], cells.collect())
    });
    canvas.image("tile/heights", || Picture::values(64, lattice(64).map(|point| point.z).collect()));
    canvas.scalar("height_m", centre.z.into());
}

fn main() -> fossor_core::Result<()> {
    let mut options = Options::default();
    if let Some(path) = std::env::args_os().nth(1) {
        options.screenshot =
            Some(fossor_core::disk::Guard::new().file(path.as_ref(), fossor_formats::signatures::PNG)?);
    }
    fossor_viewer::show(options, |link| {
        link.describe(|about| about.name = "hills".into());
        let mut canvas = Canvas::watching();
        let mut tile = 0;
        loop {
            match link.order() {
                Order::Tick(_) => {
                    draw_tile(&canvas, tile);
                    link.publish(Snapshot::new(tile as f64 / 20.0, &mut canvas));
                    tile += 1;
                    link.describe(|about| about.complete = tile == TILES);
                }
                Order::Close => return Ok(()),
                Order::Seek(_) | Order::Wait => {}
            }
        }
    })
}
