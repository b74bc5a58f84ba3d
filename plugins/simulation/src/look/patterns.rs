//! What each material's texture shows. A pattern is a function of the unit square, and tiles.

use super::Material;
use fossor_core::{Point, Random};
use std::f32::consts::TAU;

pub(super) struct Pattern {
    pub tile_m: f32,
    /// How strongly broad stains lie over it.
    pub stained: f32,
    /// Factors on red, green and blue, of about 1.
    pub at: fn([f32; 2]) -> Point,
}

pub(super) fn of(material: Material) -> Pattern {
    let (tile_m, stained, at): (f32, f32, fn([f32; 2]) -> Point) = match material {
        Material::Tuff => (1.7, 1.2, tuff),
        Material::Limestone => (2.6, 1.3, |at| warm(1.0 + 0.5 * clouds(at, [8, 3], 6), 0.2 * clouds(at, [3, 2], 3))),
        Material::Fresco => (2.4, 0.9, fresco),
        Material::Plaster => (2.0, 0.25, |at| grey(1.0 + 0.06 * clouds(at, [6, 6], 5))),
        Material::Wood => (1.2, 0.3, wood),
        Material::Brick => (1.8, 0.7, |at| masonry(at, [8.0, 24.0], 0.5, Point::new(1.2, 2.2, 2.4), 0.5)),
        Material::Concrete => (2.5, 0.8, |at| grey(1.0 + 0.3 * clouds(at, [5, 5], 6))),
        Material::Asphalt => (2.0, 1.0, |at| grey(1.0 + 0.2 * clouds(at, [4, 4], 3) + 0.4 * clouds(at, [64, 64], 2))),
        Material::Grass => (3.0, 1.3, |at| warm(1.0 + 0.7 * clouds(at, [16, 16], 4), 0.4 * clouds(at, [4, 4], 3))),
        Material::Tiles => (2.4, 0.4, |at| masonry(at, [6.0, 6.0], 0.0, grey(0.5), 0.2)),
        Material::Cardboard => (0.7, 0.4, cardboard),
        Material::Fabric => (0.8, 0.4, |at| grey(1.0 + 0.15 * clouds(at, [5, 5], 2) + 0.35 * clouds(at, [48, 48], 2))),
        Material::Metal => (1.0, 0.3, |at| grey(1.0 + 0.15 * clouds(at, [2, 48], 3))),
        Material::Plastic => (1.0, 0.0, |_| grey(1.0)),
        Material::Print => (0.9, 0.0, print),
    };
    Pattern { tile_m, stained, at }
}

fn grey(factor: f32) -> Point {
    Point::repeat(factor)
}

/// A grey that leans to red, or to blue if `lean` is negative.
fn warm(factor: f32, lean: f32) -> Point {
    Point::new(1.0 + lean, 1.0, 1.0 - lean) * factor
}

/// The random numbers of one cell of a grid.
fn cell(grid: u64, [x, y]: [u32; 2]) -> Random {
    Random::new(grid).indexed(u64::from(x) << 32 | u64::from(y))
}

/// Smooth noise within about ±1, with so many cells across at its coarsest.
fn clouds(at: [f32; 2], cells: [u32; 2], octaves: u32) -> f32 {
    let octave = |octave: u32| {
        let cells = cells.map(|count| count << octave);
        let [u, v] = [0, 1].map(|axis| at[axis] * cells[axis] as f32);
        let value =
            |dx, dy| cell(cells[0].into(), [(u as u32 + dx) % cells[0], (v as u32 + dy) % cells[1]]).unit() as f32;
        let blend = |from: f32, to: f32, along: f32| from + (to - from) * along * along * (3.0 - 2.0 * along);
        let row = |dy| blend(value(0, dy), value(1, dy), u.fract());
        (blend(row(0), row(1), v.fract()) - 0.5) * 0.72f32.powi(octave as i32)
    };
    (0..octaves).map(octave).sum()
}

fn tuff(at: [f32; 2]) -> Point {
    let pumice = (clouds(at, [40, 40], 2).abs() - 0.42).max(0.0) * 2.5;
    warm(1.0 + 0.5 * clouds(at, [4, 7], 6) - pumice, 0.16 * clouds(at, [3, 3], 3))
}

/// Blocks in `counts` columns and courses, each course shifted by `bond`, with joints between.
fn masonry(at: [f32; 2], counts: [f32; 2], bond: f32, joint: Point, variety: f32) -> Point {
    const JOINT: f32 = 0.005;
    let course = at[1] * counts[1];
    let column = (at[0] * counts[0] + bond * course.floor()) % counts[0];
    if column.fract() < JOINT * counts[0] || course.fract() < JOINT * counts[1] {
        return joint;
    }
    grey(1.0 + variety * (cell(1, [column as u32, course as u32]).unit() as f32 - 0.5) + 0.2 * clouds(at, [12, 12], 4))
}

fn wood(at: [f32; 2]) -> Point {
    let board = cell(2, [0, (at[1] * 8.0) as u32]).unit() as f32 - 0.5;
    let grain = (TAU * (40.0 * at[1] + 2.5 * clouds(at, [2, 8], 3) + board)).sin();
    warm(1.0 + 0.18 * board + 0.07 * grain + 0.2 * clouds(at, [2, 32], 3), 0.08 * board)
}

fn cardboard(at: [f32; 2]) -> Point {
    match at {
        [0.1..0.3, 0.2..0.34] if clouds(at, [64, 32], 1) > 0.1 => grey(0.2),
        [0.08..0.32, 0.18..0.36] => Point::new(1.7, 2.4, 2.5),
        [0.56..0.64, _] => warm(0.75, 0.1),
        _ => grey(1.0 + 0.12 * clouds(at, [6, 6], 4)),
    }
}

fn print(at: [f32; 2]) -> Point {
    let [u, v] = [at[0] * 7.0, at[1] * 9.0];
    let mut block = cell(3, [u as u32, v as u32]);
    let (is_text, color) = (block.chance(0.4), Point::from_fn(|_, _| block.unit().powi(2) as f32 * 1.5 + 0.05));
    let is_ink = (v * 5.0).fract() > 0.5 && clouds(at, [96, 45], 1) > -0.2 && (0.1..0.9).contains(&u.fract());
    match is_text {
        true => grey(if is_ink { 0.25 } else { 1.5 }),
        false if (u.fract() - 0.5).hypot(v.fract() - 0.5) < 0.3 * block.unit() as f32 => color.zxy(),
        false => color,
    }
}

/// The linear style of the Roman catacombs: panels framed in red and green, each with a figure or a wreath.
fn fresco(at: [f32; 2]) -> Point {
    let (red, green, ochre) = (Point::new(0.5, 0.1, 0.08), Point::new(0.16, 0.3, 0.2), Point::new(0.75, 0.45, 0.15));
    let [u, v] = [at[0] * 3.0, at[1] * 2.0];
    let mut panel = cell(4, [u as u32, v as u32]);
    let wobble = 0.02 * clouds(at, [12, 12], 2);
    let [x, y] = [u.fract() - 0.5 + wobble, v.fract() - 0.5 - wobble];
    let (frame, radius) = (x.abs().max(y.abs()), x.hypot(1.5 * y));
    let robe = [red, green, ochre][panel.below(3)];
    let pigment = match panel.chance(0.6) {
        _ if frame > 0.465 => Some(red),
        _ if (0.405..0.42).contains(&frame) => Some(green),
        true if x.hypot(1.5 * (y - 0.25)) < 0.055 => Some(ochre * 0.7),
        true if (-0.3..0.2).contains(&y) && x.abs() < 0.085 - 0.15 * y => Some(robe * (1.0 + 0.4 * (90.0 * x).sin())),
        true if x.abs() < 0.24 && (y - 0.1 - 2.2 * x * x).abs() < 0.018 => Some(robe),
        false if (radius - 0.24).abs() < 0.025 + 0.02 * (14.0 * y.atan2(x)).sin() => Some(green),
        false if radius < 0.08 + 0.03 * (5.0 * y.atan2(x)).sin() => Some(robe),
        _ => None,
    };
    let plaster = warm(1.0 + 0.25 * clouds(at, [5, 5], 5), 0.1 * clouds(at, [3, 3], 2));
    let worn = (2.5 * clouds(at, [9, 9], 4)).clamp(0.05, 1.0);
    pigment.map_or(plaster, |pigment| pigment.lerp(&plaster, worn))
}
