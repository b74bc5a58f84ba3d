//! Seeded catacombs, after those of Rome: narrow hewn galleries lined with burial niches.

mod descent;
mod furnish;

use super::network::{Network, NetworkSpec};
use super::{Excavation, Site, SiteBuilder};
use fossor_core::prelude::*;

/// The rock between the highest chamber of a level and the floor above it.
const COVER_M: f32 = 0.9;

settings! {
    /// A network of galleries. The robot starts in the entrance chamber.
    pub struct Catacomb {
        /// The minimum total length of the level galleries that can be walked.
        length_m: f32 = 150.0, 10.0..=3000.0;
        /// How many loops they form.
        loops: usize = 2, 0.0..=100.0;
        /// The narrowest and the widest gallery.
        width_m: [f32; 2] = [0.9, 1.6], 0.5..=2.0;
        /// The minimum and the maximum height of a gallery.
        height_m: [f32; 2] = [2.0, 3.0], 1.0..=6.0;
        /// The maximum depth of the tool marks in the walls.
        roughness_m: f32 = 0.07, 0.0..=0.2;
        /// The maximum height by which the floor rises or sinks.
        unevenness_m: f32 = 0.25, 0.0..=0.5;
        /// Dead ends that a pit cuts across.
        pits: usize = 1, 0.0..=50.0;
        /// Passages too low to enter, each to a hidden chamber.
        crawls: usize = 1, 0.0..=50.0;
        /// Levels, one beneath the other. A ramp with one turn leads from each to the next.
        levels: usize = 1, 1.0..=8.0;
        /// The slope of the ramps, to which the uneven floor adds a little.
        ramp_deg: f32 = 8.0, 4.0..=12.0;
        /// Whether stairs join the levels too, which makes one more loop for each.
        stairs: bool = true;
        /// Whether the chambers are painted.
        frescoes: bool = true;
        /// Survey tags on the walls.
        tags: usize = 0, 0.0..=1e3;
    }
}

impl Catacomb {
    /// The network and the layout that this stream of random numbers gives.
    fn planned(&self, random: &Random) -> Result<(Network, Excavation)> {
        if self.width_m[0] > self.width_m[1] || self.height_m[0] > self.height_m[1] {
            return Err(Error::input("`width_m` and `height_m` take the smaller number first"));
        }
        let network = self.network(random).ok_or_else(|| {
            let Self { loops, pits, crawls, levels, .. } = self;
            Error::input(format!(
                "found no place for {loops} `loops`, {pits} `pits` and {crawls} `crawls` on {levels} `levels`"
            ))
        })?;
        let layout = furnish::furnish(self, &network, &mut random.named("furnishing"));
        Ok((network, layout))
    }

    /// From the floor of one level to that of the next.
    fn storey_m(&self) -> f32 {
        1.1 * self.height_m[1] + COVER_M
    }

    fn network(&self, random: &Random) -> Option<Network> {
        let &Self { length_m, loops, pits, crawls, .. } = self;
        let ramp_m = self.storey_m() / self.ramp_deg.to_radians().tan();
        let stairs_m = self.stairs.then(|| descent::stairs_run_m(self.storey_m()));
        Network::of(
            &NetworkSpec { length_m, loops, pits, crawls, lower_levels: self.levels - 1, ramp_m, stairs_m },
            random,
        )
    }
}

impl SiteBuilder for Catacomb {
    fn build(&self, random: &Random) -> Result<Site> {
        let (network, layout) = self.planned(random)?;
        Ok(Site { shortest_walk_m: network.shortest_walk_m(), ..layout.build(random)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sites::network::Purpose;
    use crate::{Ray, RayCaster};
    use proptest::prelude::*;
    use rayon::prelude::*;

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
            let (_, layout) = settings.planned(&Random::new(seed)).unwrap();
            prop_assert!(layout.galleries.iter().all(|gallery| (0.9..=1.6).contains(&gallery.width_m)));
            prop_assert!(layout.hollows.len() as f32 > length_m / 2.0 && !layout.blocks.is_empty());
        }
    }

    #[test]
    fn levels_are_joined_by_ramps_and_stairs_and_the_tour_takes_every_gallery() {
        for (seed, levels) in (0..24).zip([2, 3, 4].into_iter().cycle()) {
            let network = Catacomb { levels, ..Catacomb::default() }.network(&Random::new(seed)).unwrap();
            let count = |purpose| network.edges.iter().filter(|edge| edge.purpose == purpose).count();
            assert_eq!([count(Purpose::Ramp), count(Purpose::Stairs)], [2 * (levels - 1), levels - 1]);
            let mut here = 0;
            let mut walked = std::collections::BTreeSet::new();
            for (edge, is_forwards) in network.tour() {
                assert_eq!(network.edges[edge].ends[usize::from(!is_forwards)], here);
                here = network.edges[edge].ends[usize::from(is_forwards)];
                walked.insert(edge);
            }
            assert_eq!((here, walked.len()), (0, network.edges.len() - 2));
        }
    }

    #[test]
    fn the_mesh_is_watertight_and_none_of_ten_million_rays_leaks_out() {
        let random = Random::new(7);
        let site = Catacomb { length_m: 40.0, loops: 1, levels: 2, ..Catacomb::default() }.build(&random).unwrap();
        assert!(site.mesh.is_watertight());
        let caster = RayCaster::new(&site.mesh);
        let vertices = &site.mesh.vertices;
        // Packets of neighbouring rays, the first of each aimed exactly at a vertex, where triangles meet.
        let leaks = (0..10_000_000 / 16).into_par_iter().map(|packet: usize| {
            let mut random = random.indexed(packet as u64);
            let origin = site.tour[packet * site.tour.len() / 625_000] + Point::z() * random.between(0.8..1.6) as f32;
            let aim = (vertices[random.below(vertices.len())] - origin).normalize();
            let rays: [Ray; 16] = std::array::from_fn(|lane| {
                let spread = Point::from_fn(|_, _| random.between(-0.002..0.002) as f32) * lane as f32;
                Ray { origin, direction: (aim + spread).normalize(), reach: 1e3 }
            });
            let hits = caster.cast(&rays).into_iter().zip(rays);
            hits.filter(|(hit, _)| hit.is_none()).count()
        });
        assert_eq!(leaks.sum::<usize>(), 0);
    }

    #[test]
    fn impossible_settings_are_refused() {
        let crowded = Catacomb { length_m: 10.0, pits: 50, ..Catacomb::default() };
        assert!(crowded.build(&Random::new(1)).unwrap_err().to_string().contains("found no place"));
    }
}
