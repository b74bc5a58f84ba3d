//! Seeded natural caves: winding passages that swell and narrow, halls, boulders and dripstones.

use super::network::{Network, NetworkSpec, Spot};
use super::{Block, Excavation, Gallery, Material, Site, SiteBuilder};
use fossor_core::prelude::*;
use std::f32::consts::{PI, TAU};

/// A cave's plan is a catacomb's, this much larger.
const SCALE: f32 = 1.8;
const STRETCH_M: f32 = 1.2;
/// Nothing lies this near to the middle of a passage.
const CLEARANCE_M: f32 = 0.6;

settings! {
    /// A natural cave with a floor of sediment. The robot starts in a hall.
    pub struct Cave {
        /// The minimum total length of its passages.
        length_m: f32 = 100.0, 15.0..=3000.0;
        /// How many loops they form.
        loops: usize = 1, 0.0..=100.0;
        /// The narrowest and the widest passage.
        width_m: [f32; 2] = [1.5, 3.2], 1.0..=4.0;
        /// Boulders and dripstones in a metre of passage.
        clutter: f64 = 0.6, 0.0..=4.0;
        /// Survey tags on its walls.
        tags: usize = 0, 0.0..=1e3;
    }
}

impl Cave {
    /// The layout that this stream of random numbers gives.
    fn layout(&self, random: &Random) -> Result<Excavation> {
        let spec = NetworkSpec { length_m: self.length_m / SCALE, loops: self.loops, ..NetworkSpec::default() };
        let network = Network::of(&spec, random);
        let network = network.ok_or_else(|| Error::input(format!("found no place for {} `loops`", self.loops)))?;
        let mut random = random.named("erosion");
        let mut site = Excavation {
            roughness_m: 0.6,
            bulge_spacing_m: 1.5,
            unevenness_m: 0.35,
            material: Material::Limestone,
            tags: self.tags,
            ..Excavation::default()
        };
        let courses: Vec<Vec<Spot>> =
            network.edges.iter().map(|edge| meander(network.line(edge), &mut random)).collect();
        for (index, node) in network.nodes.iter().enumerate() {
            if index == 0 || random.bernoulli(0.35) {
                let ends =
                    [Spot::zeros(), Spot::new(0.9, 0.4) * random.sign() as f32].map(|off| node.spot * SCALE + off);
                site.galleries.push(passage(ends, random.between(4.0..5.5) as f32));
            }
        }
        for course in &courses {
            self.add_passage(&mut site, course, &courses, &mut random);
        }
        for (edge, is_forwards) in network.tour() {
            let mut spots: Vec<[f32; 3]> = courses[edge].iter().map(|spot| [spot.x, spot.y, 0.0]).collect();
            if !is_forwards {
                spots.reverse();
            }
            site.tour_m.extend(&spots[1..]);
        }
        Ok(site)
    }

    /// Adds a passage of varying width along `course`, with clutter that keeps clear of all `courses`.
    fn add_passage(&self, site: &mut Excavation, course: &[Spot], courses: &[Vec<Spot>], random: &mut Random) {
        let phase = random.between(0.0..6.3) as f32;
        let [narrowest, widest] = self.width_m;
        for (step, leg) in course.windows(2).enumerate() {
            let width_m = narrowest + (widest - narrowest) * (0.5 + 0.5 * (phase + 0.8 * step as f32).sin());
            site.galleries.push(passage([leg[0], leg[1]], width_m));
            let count = (self.clutter * f64::from(STRETCH_M) + random.unit()) as usize;
            site.blocks.extend((0..count).filter_map(|_| clutter([leg[0], leg[1]], width_m, courses, random)));
        }
    }
}

impl SiteBuilder for Cave {
    fn build(&self, random: &Random) -> Result<Site> {
        self.layout(random)?.build(random)
    }
}

/// A winding course between two junctions of the plan.
fn meander([from, to]: [Spot; 2], random: &mut Random) -> Vec<Spot> {
    let along = (to - from) * SCALE;
    let start = from * SCALE;
    let steps = (along.norm() / STRETCH_M).ceil();
    let left = Spot::new(-along.y, along.x).normalize();
    let [phase, bends] = [0.0..6.3, 1.0..1.8].map(|range| random.between(range) as f32);
    let spot = |t: f32| start + along * t + left * (PI * t).sin() * (phase + TAU * bends * t).sin();
    (0..=steps as usize).map(|step| spot(step as f32 / steps)).collect()
}

fn height_for(width_m: f32) -> f32 {
    1.3 + 0.55 * width_m
}

fn passage(ends: [Spot; 2], width_m: f32) -> Gallery {
    Gallery {
        path_m: ends.map(|spot| [spot.x, spot.y, 0.0]).into(),
        width_m,
        height_m: height_for(width_m),
        vault: 0.7,
    }
}

/// A boulder, a stalagmite or a stalactite beside a stretch, unless it would be in the way.
fn clutter([from, to]: [Spot; 2], width_m: f32, courses: &[Vec<Spot>], random: &mut Random) -> Option<Block> {
    let kind = random.below(3);
    let side = random.sign() as f32;
    let mut between = |low: f64, high: f64| random.between(low..high) as f32;
    let left = Spot::new(from.y - to.y, to.x - from.x).normalize();
    let spot = from.lerp(&to, between(0.0, 1.0)) + left * side * width_m * between(0.25, 0.6);
    let size = between(0.35, 0.7);
    let yaw = between(0.0, 180.0);
    let block =
        |z: f32, height: f32| Block { at_m: [spot.x, spot.y, z], size_m: [size, size, height], ..Block::default() };
    let block = match kind {
        0 => {
            let boulder = block(-0.2, between(0.55, 0.9));
            Block { rpy_deg: [between(-12.0, 12.0), between(-12.0, 12.0), yaw], ..boulder }
        }
        1 => Block { taper: 0.85, ..block(-0.2, between(0.9, 1.7)) },
        _ => Block { rpy_deg: [180.0, 0.0, 0.0], taper: 0.85, ..block(height_for(width_m) + 0.6, between(1.3, 1.7)) },
    };
    let mut legs = courses.iter().flat_map(|course| course.windows(2));
    let is_clear = legs.all(|leg| super::cuts::along_and_off(spot, leg[0], leg[1]).1 > CLEARANCE_M + 0.6 * size);
    (is_clear && spot.norm() > 1.5).then_some(block)
}
