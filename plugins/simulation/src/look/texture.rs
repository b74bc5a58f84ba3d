//! Materials as tiling bitmaps, each drawn when it is first seen, with mipmaps.

use super::patterns::{self, TexturePattern};
use super::{GAMMA, Material, ROUNDER};
use fossor_core::Point;
use std::sync::OnceLock;

const SIDE: usize = 256;
const GREY_SIDE: usize = 32;
/// The channel of a texel that leaves a colour as it is.
pub(crate) const NEUTRAL: f32 = 160.0;
/// Stains hide that a texture repeats, and repeat themselves only after this far.
const STAIN_TILE_M: f32 = 13.7;
/// Every second byte, so that four channels can be weighted in one multiplication.
const EVEN_BYTES: u64 = 0x00ff_00ff_00ff_00ff;
const HALVES: u64 = 0x0080_0080_0080_0080;

/// Factors on a patch's colour.
pub(crate) struct Texture {
    /// Red, green and blue from the lowest byte on, as factors on sRGB. Each level is half as wide as the one before.
    levels: Vec<Vec<u32>>,
    /// Factors on the albedo, at about the size of a laser's spot.
    greys: Box<[f32; GREY_SIDE * GREY_SIDE]>,
    tiles_per_m: f32,
    stained: f32,
}

/// One mipmap level of a [`Texture`].
pub(crate) struct MipLevel<'a> {
    texels: &'a [u32],
    side: usize,
    /// 256ths of a texel in a metre.
    scale: f32,
}

impl Texture {
    #[inline]
    pub fn of(material: Material) -> &'static Self {
        static DRAWN: [OnceLock<Texture>; Material::Print as usize + 1] = [const { OnceLock::new() }; _];
        DRAWN[material as usize].get_or_init(|| Self::draw(patterns::of(material)))
    }

    fn draw(TexturePattern { tile_m, stained, at }: TexturePattern) -> Self {
        let place = |texel: usize| [texel % SIDE, texel / SIDE].map(|along| (along as f32 + 0.5) / SIDE as f32);
        let mut levels: Vec<Vec<Point>> =
            vec![(0..SIDE * SIDE).map(|texel| at(place(texel)).sup(&Point::zeros())).collect()];
        for side in (0..SIDE.ilog2()).rev().map(|power| 1usize << power) {
            let finer = &levels[levels.len() - 1];
            let four = |texel: usize| {
                [0, 1, 2 * side, 2 * side + 1].map(|offset| finer[texel / side * 4 * side + texel % side * 2 + offset])
            };
            levels.push((0..side * side).map(|texel| four(texel).iter().sum::<Point>() / 4.0).collect());
        }
        let greys = Box::new(std::array::from_fn(|texel| levels[(SIDE / GREY_SIDE).ilog2() as usize][texel].mean()));
        let pack = |factors: &Point| {
            let [red, green, blue] = factors.data.0[0].map(|factor| (NEUTRAL * factor.powf(GAMMA.recip()) + 0.5) as u8);
            u32::from_le_bytes([red, green, blue, 0])
        };
        let levels = levels.iter().map(|level| level.iter().map(pack).collect()).collect();
        Self { levels, greys, tiles_per_m: tile_m.recip(), stained }
    }

    /// The two axes along which a texture lies on a face with this normal. On a wall, the second is up.
    #[inline]
    pub fn axes(normal: &Point) -> [usize; 2] {
        let size = normal.abs();
        if size.z >= size.x.max(size.y) { [0, 1] } else { [usize::from(size.x > size.y), 2] }
    }

    /// The mipmap level for pixels that each cover `footprint_m`.
    #[inline]
    pub fn level(&self, footprint_m: f32) -> MipLevel<'_> {
        let texels = footprint_m * self.tiles_per_m * SIDE as f32;
        let level = (texels as u32 | 1).ilog2().min(SIDE.ilog2()) as usize;
        let side = SIDE >> level;
        MipLevel { texels: &self.levels[level], side, scale: 256.0 * side as f32 * self.tiles_per_m }
    }

    /// The factor of the broad stains on all three channels.
    #[inline]
    pub fn stain(&self, at_m: [f32; 2]) -> f32 {
        const LEVEL: usize = 3;
        let texels = &Self::of(Material::Concrete).levels[LEVEL];
        let side = SIDE >> LEVEL;
        let stains = MipLevel { texels, side, scale: 256.0 * side as f32 / STAIN_TILE_M };
        1.0 + self.stained * (f32::from(stains.texel(at_m) as u8) / NEUTRAL - 1.0)
    }

    /// The factor that a laser's spot sees.
    #[inline]
    pub fn grey(&self, at_m: [f32; 2]) -> f32 {
        let scale = self.tiles_per_m * GREY_SIDE as f32;
        let [x, y] = at_m.map(|metres| (metres * scale - 0.5 + ROUNDER).to_bits() as usize % GREY_SIDE);
        self.greys[y * GREY_SIDE + x]
    }
}

impl MipLevel<'_> {
    /// The bilinear interpolation of the four texels around a point.
    #[inline(always)]
    pub fn texel(&self, at_m: [f32; 2]) -> u32 {
        let u = (at_m[0] * self.scale - 128.0) as i64 as usize;
        let v = (at_m[1] * self.scale - 128.0) as i64 as usize;
        let mask = self.side - 1;
        let x = u >> 8;
        let y = v >> 8;
        let spread = |x: usize, y: usize| {
            let texel = u64::from(self.texels[(y & mask) * self.side + (x & mask)]);
            (texel | texel << 24) & EVEN_BYTES
        };
        let blend = |from: u64, to: u64, along: usize| {
            let fraction = (along & 255) as u64;
            (from * (256 - fraction) + to * fraction + HALVES) >> 8 & EVEN_BYTES
        };
        let blended =
            blend(blend(spread(x, y), spread(x + 1, y), u), blend(spread(x, y + 1), spread(x + 1, y + 1), u), v);
        (blended | blended >> 24) as u32
    }
}
