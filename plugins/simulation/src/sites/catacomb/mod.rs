//! Seeded catacombs, after those of Rome: narrow hewn galleries lined with burial niches.

mod furnish;
mod network;

use super::{Excavation, Site, SiteBuilder};
use fossor_core::prelude::*;
use network::Network;

/// How many layouts are tried before the settings are called impossible.
const ATTEMPTS: u64 = 300;

settings! {
    /// A network of galleries on one level. The robot starts in the entrance chamber.
    pub struct Catacomb {
        /// The least total length of galleries that can be walked.
        length_m: f32 = 150.0, 10.0..=3000.0;
        /// How many loops they form.
        loops: usize = 2, 0.0..=100.0;
        /// The narrowest and the widest gallery.
        width_m: [f32; 2] = [0.9, 1.6], 0.5..=2.0;
        /// The lowest and the highest.
        height_m: [f32; 2] = [2.0, 3.0], 1.0..=6.0;
        /// The deepest that tool marks cut into the walls.
        roughness_m: f32 = 0.07, 0.0..=0.2;
        /// The most that the floor rises or sinks.
        unevenness_m: f32 = 0.25, 0.0..=0.5;
        /// Dead ends that a pit cuts across.
        pits: usize = 1, 0.0..=50.0;
        /// Passages too low to enter, each to a hidden chamber.
        crawls: usize = 1, 0.0..=50.0;
    }
}

impl Catacomb {
    /// The layout that this stream of random numbers gives.
    pub fn layout(&self, random: &Random) -> Result<Excavation> {
        if self.width_m[0] > self.width_m[1] || self.height_m[0] > self.height_m[1] {
            return Err(Error::input("`width_m` and `height_m` take the smaller number first"));
        }
        let network = self.network(random).ok_or_else(|| {
            Error::input(format!(
                "found no place for {} `loops`, {} `pits` and {} `crawls`",
                self.loops, self.pits, self.crawls
            ))
        })?;
        Ok(furnish::furnish(self, &network, &mut random.named("furnishing")))
    }

    /// Later attempts may dig more than `length_m`, to make room for the loops.
    fn network(&self, random: &Random) -> Option<Network> {
        let streams = random.named("network");
        (0..ATTEMPTS).find_map(|attempt| Network::dig(self, attempt / 20, &mut streams.indexed(attempt)))
    }
}

impl SiteBuilder for Catacomb {
    fn build(&self, random: &Random) -> Result<Site> {
        self.layout(random)?.build(random)
    }
}

#[cfg(test)]
mod tests {
    use super::network::Purpose;
    use super::*;
    use crate::{Ray, RayCaster};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn every_seed_has_what_the_settings_ask_for(seed: u64, length_m in 10.0f32..400.0, loops in 0usize..4) {
            let settings = Catacomb { length_m, loops, ..Catacomb::default() };
            let network = settings.network(&Random::new(seed)).unwrap();
            let count = |purpose| network.edges.iter().filter(|edge| edge.purpose == purpose).count();
            prop_assert!(network.walkable_m() >= length_m);
            prop_assert_eq!(network.edges.len() + 1 - network.nodes.len(), loops);
            prop_assert_eq!([count(Purpose::Pit), count(Purpose::Crawl)], [1, 1]);
            let layout = settings.layout(&Random::new(seed)).unwrap();
            prop_assert!(layout.galleries.iter().all(|gallery| (0.9..=1.6).contains(&gallery.width_m)));
            prop_assert!(layout.hollows.len() as f32 > length_m / 2.0 && !layout.blocks.is_empty());
        }
    }

    #[test]
    fn the_mesh_is_watertight_and_no_ray_leaks_out() {
        let mut random = Random::new(7);
        let site = Catacomb { length_m: 40.0, loops: 1, ..Catacomb::default() }.build(&random).unwrap();
        assert!(site.mesh.is_watertight());
        let origin = site.start.translation.vector.cast() + Point::z();
        let at_random = |_| Point::from_fn(|_, _| random.normal(1.0) as f32);
        let at_vertices = site.mesh.vertices.iter().map(|vertex| vertex - origin);
        let aims = (0..200_000).map(at_random).chain(at_vertices);
        let rays: Vec<Ray> = aims.map(|aim| Ray { origin, direction: aim.normalize(), reach: 1e3 }).collect();
        assert_eq!(RayCaster::new(&site.mesh).cast(&rays).iter().filter(|hit| hit.is_none()).count(), 0);
    }

    #[test]
    fn impossible_settings_are_refused() {
        let crowded = Catacomb { length_m: 10.0, pits: 50, ..Catacomb::default() };
        assert!(crowded.layout(&Random::new(1)).unwrap_err().to_string().contains("found no place"));
    }
}
