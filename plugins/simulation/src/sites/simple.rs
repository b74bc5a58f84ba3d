//! Small smooth sites, for quick tests.

use super::{Block, Excavation, Gallery, Material, Site, SiteBuilder};
use fossor_core::prelude::*;

settings! {
    /// One straight gallery with nothing on its walls. The robot starts near one end.
    pub struct Corridor {
        /// From end to end.
        length_m: f32 = 20.0, 3.0..=2000.0;
        /// Between the walls.
        width_m: f32 = 1.4, 0.5..=10.0;
        /// From the floor to the crown of the vault.
        height_m: f32 = 2.2, 0.8..=10.0;
    }
}

impl SiteBuilder for Corridor {
    fn build(&self, random: &Random) -> Result<Site> {
        let path_m = vec![[0.0; 3], [(self.length_m - self.width_m).max(1.0), 0.0, 0.0]];
        let tour_m = vec![path_m[1], [0.5, 0.0, 0.0]];
        let galleries = vec![Gallery { path_m, width_m: self.width_m, height_m: self.height_m, ..Gallery::default() }];
        Excavation { galleries, tour_m, start_m: [0.5, 0.0, 0.0], ..Excavation::default() }.build(random)
    }
}

settings! {
    /// One room, with blocks at seeded places. The robot starts in its middle.
    pub struct Room {
        /// Length, width and height.
        size_m: [f32; 3] = [8.0, 6.0, 2.6], 2.0..=60.0;
        /// How many blocks stand in it, space allowing. The first is a pillar.
        blocks: usize = 4, 0.0..=100.0;
    }
}

impl SiteBuilder for Room {
    fn build(&self, random: &Random) -> Result<Site> {
        const SPACING_M: f32 = 1.8;
        let mut random = random.named("blocks");
        let mut blocks: Vec<Block> = Vec::new();
        for _ in 0..self.blocks * 20 {
            let mut between = |range| random.between(range) as f32;
            let at = Point::new(between(-0.5..0.5) * self.size_m[0], between(-0.5..0.5) * self.size_m[1], -0.1);
            let mut taken = blocks.iter().map(|block| Point::from(block.at_m)).chain([Point::zeros()]);
            if blocks.len() < self.blocks && taken.all(|other| (other - at).norm() > SPACING_M) {
                let height = if blocks.is_empty() { self.size_m[2] + 0.2 } else { between(0.5..1.1) };
                let size_m = [between(0.4..0.8), between(0.4..0.8), height];
                blocks.push(Block {
                    at_m: at.into(),
                    size_m,
                    rpy_deg: [0.0, 0.0, between(0.0..90.0)],
                    ..Block::default()
                });
            }
        }
        let hollows = vec![Block { size_m: self.size_m, ..Block::default() }];
        Excavation { hollows, blocks, material: Material::Concrete, light: 1.0, ..Excavation::default() }.build(&random)
    }
}
