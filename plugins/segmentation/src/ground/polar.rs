//! A polar grid whose cells grow with distance, as the gaps between a lidar's rays do.
//!
//! Rings come from the bits of the squared radius and sectors from the ratio of x and y. Both are a
//! little uneven, and cost no logarithm and no arc tangent.

use crate::outline::PlanePoint;

/// The rings of columns while the radius doubles.
const RINGS_PER_OCTAVE: usize = 32;
/// Mantissa bits that are dropped. The four that stay divide a doubling of the squared radius.
const SHIFT: u32 = 19;
/// The grid reaches to 2⁸ times its innermost radius, and its last ring takes all beyond.
pub(super) const RINGS: usize = 8 * RINGS_PER_OCTAVE;
pub(super) const SECTORS: usize = 512;

/// Numbers the columns ring by ring.
pub(super) struct Polar {
    per_innermost_squared: f32,
}

impl Polar {
    pub fn new(innermost_m: f32) -> Self {
        Self { per_innermost_squared: innermost_m.powi(-2) }
    }

    #[inline]
    pub fn column(&self, x: f32, y: f32) -> u32 {
        /// Adding this leaves a small number's whole part in the low bits, which vectorises where a cast does not.
        const ROUNDER: f32 = 12_582_912.0;
        let squared = (x * x + y * y) * self.per_innermost_squared;
        let squared = if squared > 1.0 { squared } else { 1.0 };
        let squared = if squared < 65_535.0 { squared } else { 65_535.0 };
        let ring = (squared.to_bits() - 1f32.to_bits()) >> SHIFT;
        let quarters = (1.0 - x / (x.abs() + y.abs() + 1e-20)).copysign(y);
        let sector = (quarters * (SECTORS / 4) as f32 + ROUNDER).to_bits() % SECTORS as u32;
        ring * SECTORS as u32 + sector
    }

    /// The unit vector along a sector.
    pub fn bearing(sector: usize) -> PlanePoint {
        let quarters = ((sector + SECTORS / 2) % SECTORS) as f32 / (SECTORS / 4) as f32 - 2.0;
        let x = 1.0 - quarters.abs();
        PlanePoint::new(x, (1.0 - x.abs()).copysign(quarters)).normalize()
    }

    /// The inner radius of a ring.
    pub fn radius(&self, ring: usize) -> f32 {
        (f32::from_bits(1f32.to_bits() + ((ring as u32) << SHIFT)) / self.per_innermost_squared).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(256))]

        #[test]
        fn a_column_s_place_leads_back_to_it(ring in 0..RINGS, sector in 0..SECTORS, any in prop::array::uniform2(prop::num::f32::ANY)) {
            let polar = Polar::new(0.7);
            let at = Polar::bearing(sector) * polar.radius(ring) * 1.005;
            prop_assert_eq!(polar.column(at.x, at.y) as usize, ring * SECTORS + sector);
            prop_assert!((polar.column(any[0], any[1]) as usize) < RINGS * SECTORS);
        }
    }
}
