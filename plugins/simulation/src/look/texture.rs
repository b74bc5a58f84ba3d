//! Materials as tiling bitmaps, each drawn when it is first seen, with coarser copies for far away.

use super::patterns::{self, Pattern};
use super::{Material, ROUNDER};
use fossor_core::Point;
use fossor_core::geometry::floor_to_int;
use std::sync::OnceLock;

const SIDE: usize = 256;
const GREY_SIDE: usize = 32;
/// The texel that leaves a colour as it is.
const NEUTRAL: f32 = 100.0;
/// Stains hide that a texture repeats, and repeat themselves only after this far.
const STAIN_TILE_M: f32 = 13.7;

/// Factors on a patch's colour.
pub(crate) struct Texture {
    /// Each half as wide as the one before, down to one texel.
    levels: Vec<Vec<[u8; 3]>>,
    /// The mean of the channels, at about the size of a laser's spot.
    greys: Box<[f32; GREY_SIDE * GREY_SIDE]>,
    tiles_per_m: f32,
    stained: f32,
}

impl Texture {
    #[inline]
    pub fn of(material: Material) -> &'static Self {
        static DRAWN: [OnceLock<Texture>; Material::Print as usize + 1] = [const { OnceLock::new() }; _];
        DRAWN[material as usize].get_or_init(|| Self::draw(patterns::of(material)))
    }

    fn draw(Pattern { tile_m, stained, at }: Pattern) -> Self {
        let place = |texel: usize| [texel % SIDE, texel / SIDE].map(|along| (along as f32 + 0.5) / SIDE as f32);
        let mut levels: Vec<Vec<[u8; 3]>> =
            vec![(0..SIDE * SIDE).map(|texel| at(place(texel)).map(|it| (it * NEUTRAL) as u8).into()).collect()];
        for side in (0..SIDE.ilog2()).rev().map(|power| 1usize << power) {
            let finer = &levels[levels.len() - 1];
            let mean = |texel: usize| {
                let first = texel / side * 4 * side + texel % side * 2;
                let four = [0, 1, 2 * side, 2 * side + 1].map(|offset| finer[first + offset]);
                [0, 1, 2].map(|channel| ((four.iter().map(|it| u32::from(it[channel])).sum::<u32>() + 2) / 4) as u8)
            };
            levels.push((0..side * side).map(mean).collect());
        }
        let coarse = &levels[(SIDE / GREY_SIDE).ilog2() as usize];
        let greys = Box::new(std::array::from_fn(|texel| Point::from(coarse[texel].map(f32::from)).mean() / NEUTRAL));
        Self { levels, greys, tiles_per_m: tile_m.recip(), stained }
    }

    /// The two axes along which a texture lies on a face with this normal. On a wall, the second is up.
    #[inline]
    pub fn axes(normal: &Point) -> [usize; 2] {
        let size = normal.abs();
        if size.z >= size.x.max(size.y) { [0, 1] } else { [usize::from(size.x > size.y), 2] }
    }

    #[inline]
    fn texel(&self, level: usize, [x, y]: [i32; 2]) -> Point {
        let side = SIDE >> level;
        Point::from(self.levels[level][(y as usize & (side - 1)) * side + (x as usize & (side - 1))].map(f32::from))
    }

    #[inline]
    fn blended(&self, level: usize, tiles: [f32; 2]) -> Point {
        let [u, v] = tiles.map(|along| along * (SIDE >> level) as f32 - 0.5);
        let (x, y) = (floor_to_int(u), floor_to_int(v));
        let row = |y| self.texel(level, [x, y]).lerp(&self.texel(level, [x.wrapping_add(1), y]), u - x as f32);
        row(y).lerp(&row(y.wrapping_add(1)), v - y as f32) * NEUTRAL.recip()
    }

    /// The factors that a pixel sees at `at_m`, if it covers `footprint_m` there.
    #[inline]
    pub fn color(&self, at_m: [f32; 2], footprint_m: f32) -> Point {
        let texels = footprint_m * self.tiles_per_m * SIDE as f32;
        let level = (texels as u32 | 1).ilog2().min(SIDE.ilog2()) as usize;
        let fine = self.blended(level, at_m.map(|metres| metres * self.tiles_per_m));
        if self.stained == 0.0 {
            return fine;
        }
        let stain = Self::of(Material::Concrete).blended(2, at_m.map(|metres| metres * STAIN_TILE_M.recip())).x;
        fine * (1.0 + self.stained * (stain - 1.0))
    }

    /// The factor that a laser's spot sees.
    #[inline]
    pub fn grey(&self, at_m: [f32; 2]) -> f32 {
        let scale = self.tiles_per_m * GREY_SIDE as f32;
        let [x, y] = at_m.map(|metres| (metres * scale - 0.5 + ROUNDER).to_bits() as usize % GREY_SIDE);
        self.greys[y * GREY_SIDE + x]
    }
}
