//! Seeded random streams, keyed by name or index so that no consumer disturbs another.
//!
//! The generator is SplitMix64 (Steele, Lea and Flood, 2014). It is ours rather than a crate's
//! because a seed must give the same world in every later release.

use std::f64::consts::TAU;
use std::ops::Range;

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// One stream of random numbers.
#[derive(Clone, Debug)]
pub struct Random(u64);

#[inline]
fn mix(bits: u64) -> u64 {
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Random {
    /// The stream of a run's seed.
    pub fn new(seed: u64) -> Self {
        Self(mix(seed.wrapping_add(GOLDEN_GAMMA)))
    }

    /// An independent stream for the sensor or method called `name`.
    pub fn named(&self, name: &str) -> Self {
        name.bytes().fold(self.indexed(u64::MAX), |stream, byte| stream.indexed(byte.into()))
    }

    /// An independent stream for one scan, ray or lattice point.
    #[inline]
    pub fn indexed(&self, index: u64) -> Self {
        Self(mix(self.0 ^ index.wrapping_add(1).wrapping_mul(GOLDEN_GAMMA)))
    }

    /// 64 uniform bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_GAMMA);
        mix(self.0)
    }

    /// Uniform in `0..1`.
    #[inline]
    pub fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Uniform in `range`.
    pub fn between(&mut self, range: Range<f64>) -> f64 {
        range.start + self.unit() * (range.end - range.start)
    }

    /// Uniform in `0..count`.
    pub fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }

    /// A Bernoulli trial: true with the given probability.
    pub fn bernoulli(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    /// -1 or 1.
    pub fn sign(&mut self) -> f64 {
        if self.bernoulli(0.5) { -1.0 } else { 1.0 }
    }

    /// Gaussian with mean 0 and standard deviation `sigma`.
    pub fn normal(&mut self, sigma: f64) -> f64 {
        sigma * (-2.0 * (1.0 - self.unit()).ln()).sqrt() * (TAU * self.unit()).cos()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_depend_on_seed_and_name_only() {
        let first = |seed, name| Random::new(seed).named(name).bits();
        assert_eq!(first(1, "lidar"), first(1, "lidar"));
        assert_ne!(first(1, "lidar"), first(2, "lidar"));
        assert_ne!(first(1, "lidar"), first(1, "radil"));
    }

    #[test]
    fn neighbouring_indices_give_independent_normals() {
        let stream = Random::new(3);
        let draws: Vec<f64> = (0..50_000).map(|index| stream.indexed(index).normal(2.0)).collect();
        let mean = |sum: f64| sum / draws.len() as f64;
        assert!(mean(draws.iter().sum()).abs() < 0.03);
        assert!((mean(draws.iter().map(|x| x * x).sum()) - 4.0).abs() < 0.1);
        assert!(mean(draws.windows(2).map(|pair| pair[0] * pair[1]).sum()).abs() < 0.06);
    }
}
