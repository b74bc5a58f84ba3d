//! Each shape as primitives. Positions and sizes are fractions of the whole thing's size.

use super::Shape;
use super::primitives::Primitive;
use crate::look::{Material, SurfacePatch};
use crate::sites::Swing;
use fossor_core::{Point, Random};
use nalgebra::Rotation3;

const CORNERS: [[f32; 2]; 4] = [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]];
const SKIN: Option<[u8; 3]> = Some([198, 150, 122]);
const BLACK: Option<[u8; 3]> = Some([52, 52, 56]);

/// One part of a thing.
pub(super) struct Piece {
    pub solid: Primitive,
    /// Its material and colour, where they are not the thing's.
    pub look: Option<SurfacePatch>,
    pub swing: Swing,
}

impl Piece {
    fn of(self, material: Material, color: Option<[u8; 3]>) -> Self {
        Self { look: Some(SurfacePatch::of(material, color)), ..self }
    }

    fn swinging(self, joint_z: f32, amplitude_rad: f32) -> Self {
        Self { swing: Swing { joint_z, amplitude_rad }, ..self }
    }
}

/// A primitive of some length and width, centred on a spot, between two heights.
fn part(solid: Primitive, [x, y]: [f32; 2], [length, width]: [f32; 2], [bottom, top]: [f32; 2]) -> Piece {
    let centre = Point::new(x, y, (bottom + top) / 2.0);
    let size = Point::new(length, width, top - bottom);
    Piece { solid: solid.mapped(|vertex| centre + vertex.component_mul(&size)), look: None, swing: Swing::default() }
}

fn whole(solid: Primitive) -> Piece {
    part(solid, [0.0; 2], [1.0; 2], [0.0, 1.0])
}

fn slab(spot: [f32; 2], size: [f32; 2], heights: [f32; 2]) -> Piece {
    part(Primitive::cube(), spot, size, heights)
}

pub(super) fn pieces(shape: Shape, size: Point, random: &mut Random) -> Vec<Piece> {
    let pieces = match shape {
        Shape::Box => vec![whole(Primitive::cube())],
        Shape::Cylinder => vec![whole(Primitive::cylinder(48))],
        Shape::Sphere => vec![whole(Primitive::sphere(48))],
        Shape::Cone => vec![whole(Primitive::cone(32))],
        Shape::Ramp => vec![whole(Primitive::prism(&[[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5]]))],
        Shape::Stairs(steps) => {
            let tread = f32::from(steps).recip();
            let step = |step: f32| slab([(step + 0.5) * tread - 0.5, 0.0], [tread, 1.0], [0.0, (step + 1.0) * tread]);
            (0..steps).map(f32::from).map(step).collect()
        }
        Shape::Room => {
            let mut walls = Primitive::cube().hollow();
            vec![whole(walls.split_off(0)).of(Material::Tiles, None), whole(walls)]
        }
        Shape::Table => legs(size, 0.95).chain([slab([0.0; 2], [1.0; 2], [0.95, 1.0])]).collect(),
        Shape::Chair => {
            let posts = [-0.45, 0.45].map(|y| slab([-0.45, y], [0.08; 2], [0.53, 0.72]));
            let boards = [slab([0.0; 2], [1.0; 2], [0.49, 0.53]), slab([-0.46, 0.0], [0.08, 1.0], [0.72, 1.0])];
            legs(size, 0.49).chain(posts).chain(boards).collect()
        }
        Shape::Shelf => {
            let boards =
                (0..6).map(|board| board as f32 * 0.197).map(|z| slab([0.02, 0.0], [0.96, 0.94], [z, z + 0.015]));
            let sides = [-0.485, 0.485].map(|y| slab([0.0, y], [1.0, 0.03], [0.0, 1.0]));
            boards.chain(sides).chain([slab([-0.48, 0.0], [0.04, 0.94], [0.0, 1.0])]).collect()
        }
        Shape::Pallet => {
            let deck = (-2..=2).map(|board| slab([0.0, board as f32 * 0.21], [1.0, 0.16], [0.85, 1.0]));
            let runners = (-1..=1).map(|row| slab([0.0, row as f32 * 0.42], [1.0, 0.16], [0.0, 0.15]));
            let bearers = (-1..=1).map(|row| slab([row as f32 * 0.44, 0.0], [0.12, 1.0], [0.15, 0.85]));
            deck.chain(runners).chain(bearers).collect()
        }
        Shape::Person => person(),
        Shape::Car => car(),
        Shape::Tree => {
            let lumpy = Primitive::spindle(&[0.45, 0.85, 1.0, 1.0, 0.85, 0.65, 0.3], 14);
            let crown = lumpy.mapped(|vertex| vertex * random.between(0.85..1.05) as f32);
            let trunk = part(Primitive::cylinder(16), [0.0; 2], [0.09; 2], [-0.05, 0.45]);
            vec![part(crown, [0.0; 2], [1.0; 2], [0.35, 1.0]), trunk.of(Material::Tuff, Some([104, 84, 64]))]
        }
        Shape::Rubble => rubble(random),
    };
    let scaled = |Piece { solid, look, swing }| Piece {
        solid: Primitive::mapped(solid, |vertex| vertex.component_mul(&size)),
        look,
        swing: Swing { joint_z: swing.joint_z * size.z, ..swing },
    };
    pieces.into_iter().map(scaled).collect()
}

fn legs(size: Point, top: f32) -> impl Iterator<Item = Piece> {
    let thickness = [size.x, size.y].map(|metres| (0.045 / metres).min(0.3));
    let inset = thickness.map(|fraction| 0.5 - 0.6 * fraction);
    CORNERS.into_iter().map(move |[x, y]| slab([x * inset[0], y * inset[1]], thickness, [0.0, top]))
}

fn person() -> Vec<Piece> {
    let limb = || Primitive::spindle(&[0.6, 0.75, 0.75, 0.95, 1.0], 10);
    let mut pieces = vec![
        part(Primitive::spindle(&[0.8, 0.78, 0.78, 0.9, 1.0, 0.85], 16), [0.0; 2], [0.86, 0.72], [0.46, 0.86]),
        part(Primitive::spindle(&[0.5, 0.7, 0.95, 1.0, 0.6], 12), [0.03, 0.0], [0.66, 0.31], [0.85, 1.0])
            .of(Material::Plastic, SKIN),
    ];
    for side in [-1.0, 1.0] {
        let leg = [
            part(limb(), [0.0, 0.17 * side], [0.6, 0.32], [0.02, 0.52]).of(Material::Fabric, Some([70, 74, 92])),
            slab([0.14, 0.17 * side], [0.72, 0.19], [0.0, 0.04]).of(Material::Plastic, BLACK),
        ];
        pieces.extend(leg.map(|piece| piece.swinging(0.5, 0.38 * side)));
        pieces.push(part(limb(), [0.0, 0.41 * side], [0.36, 0.18], [0.43, 0.83]).swinging(0.8, -0.3 * side));
    }
    pieces
}

fn car() -> Vec<Piece> {
    let hull = Primitive::prism(&[[-0.48, -0.5], [0.48, -0.5], [0.5, 0.15], [0.26, 0.5], [-0.47, 0.5], [-0.5, 0.1]]);
    let cabin = Primitive::prism(&[[-0.5, -0.5], [0.5, -0.5], [0.2, 0.5], [-0.3, 0.5]]);
    let wheel = |[x, y]: [f32; 2]| {
        let lying = Primitive::cylinder(16).mapped(|vertex| Point::new(vertex.x, -vertex.z, vertex.y));
        part(lying, [0.3 * x, 0.44 * y], [0.15, 0.13], [0.0, 0.44]).of(Material::Plastic, BLACK)
    };
    let body = [
        part(hull, [0.0; 2], [1.0; 2], [0.14, 0.64]),
        part(cabin, [-0.07, 0.0], [0.62, 0.86], [0.64, 1.0]).of(Material::Plastic, Some([70, 82, 92])),
    ];
    body.into_iter().chain(CORNERS.map(wheel)).collect()
}

/// A mound that no ray gets through, with broken blocks on it.
fn rubble(random: &mut Random) -> Vec<Piece> {
    let mut between = |low: f64, high: f64| random.between(low..high) as f32;
    let mound = Primitive::spindle(&[1.0, 0.95, 0.85, 0.65, 0.35], 12).mapped(|vertex| vertex * between(0.9, 1.05));
    let mut pieces = vec![part(mound, [0.0; 2], [0.9; 2], [-0.2, 0.9])];
    for _ in 0..28 {
        let height = between(0.0, 0.85);
        let (sin, cos) = between(0.0, 6.3).sin_cos();
        let centre = Point::new(cos, sin, 0.0) * (0.42 - 0.38 * height * height) + Point::z() * height;
        let size = Point::from_fn(|_, _| between(0.09, 0.2));
        let rotation = Rotation3::new(Point::from_fn(|_, _| between(-2.0, 2.0)));
        let solid = Primitive::cube().mapped(|vertex| centre + rotation * vertex.component_mul(&size));
        pieces.push(Piece { solid, look: None, swing: Swing::default() });
    }
    pieces
}
