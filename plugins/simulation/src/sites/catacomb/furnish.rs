//! Turns a network into galleries, and adds chambers, niches, pits and rubble.

use super::{Catacomb, descent};
use crate::sites::cuts::along_and_off;
use crate::sites::network::{Edge, Junction, Network, Purpose, Spot};
use crate::sites::{Block, Excavation, Gallery};
use fossor_core::Random;
use std::ops::Range;

const CRAWL_HEIGHT_M: f32 = 0.42;
const PIT_DEPTH_M: f32 = 2.5;
/// Rubble leaves at least this much of a gallery free.
const FREE_WIDTH_M: f32 = 0.95;
/// The rock that is left between a hollow and a gallery that it does not belong to.
const WALL_M: f32 = 0.3;

/// A straight half of a gallery, which bends a little at its middle.
struct Leg {
    from: Spot,
    to: Spot,
}

impl Leg {
    fn length(&self) -> f32 {
        (self.to - self.from).norm()
    }

    /// The spot `along` metres from its start and `left` metres to the side.
    fn spot(&self, along: f32, left: f32) -> Spot {
        let ahead = (self.to - self.from).normalize();
        self.from + ahead * along + Spot::new(-ahead.y, ahead.x) * left
    }

    fn yaw_deg(&self) -> f32 {
        (self.to.y - self.from.y).atan2(self.to.x - self.from.x).to_degrees()
    }
}

#[derive(Clone, Copy)]
struct Chamber {
    centre: Junction,
    /// Of the enclosing circle.
    radius: f32,
}

struct Furnisher<'a> {
    settings: &'a Catacomb,
    network: &'a Network,
    random: &'a mut Random,
    site: Excavation,
    chambers: Vec<Chamber>,
    /// The depth at which it is working, in half levels.
    depth: usize,
}

pub(super) fn furnish(settings: &Catacomb, network: &Network, random: &mut Random) -> Excavation {
    let &Catacomb { roughness_m, unevenness_m, tags, .. } = settings;
    let site = Excavation { roughness_m, unevenness_m, tags, ..Excavation::default() };
    let mut furnisher = Furnisher { settings, network, random, site, chambers: Vec::new(), depth: 0 };
    for node in 0..network.nodes.len() {
        furnisher.chamber(node);
    }
    for edge in &network.edges {
        furnisher.gallery(edge);
    }
    for chamber in 0..furnisher.chambers.len() {
        furnisher.chamber_rubble(chamber);
    }
    let mut site = furnisher.site;
    for (edge, is_forwards) in network.tour() {
        let mut spots = site.galleries[edge].path_m.clone();
        if !is_forwards {
            spots.reverse();
        }
        site.tour_m.extend(&spots[1..]);
    }
    site
}

impl Furnisher<'_> {
    fn between(&mut self, range: Range<f32>) -> f32 {
        self.random.between(range.start.into()..range.end.into()) as f32
    }

    fn floor_z(&self, depth: usize) -> f32 {
        0.0 - self.settings.storey_m() * depth as f32 / 2.0
    }

    /// A box whose base is `z` above the floor.
    fn upright(&self, spot: Spot, z: f32, size_m: [f32; 3], yaw_deg: f32) -> Block {
        let at_m = [spot.x, spot.y, self.floor_z(self.depth) + z];
        Block { at_m, size_m, rpy_deg: [0.0, 0.0, yaw_deg], ..Block::default() }
    }

    fn is_clear_of_chambers(&self, spot: Spot, margin: f32) -> bool {
        self.chambers.iter().all(|Chamber { centre, radius }| {
            centre.depth != self.depth || (spot - centre.spot).norm() > radius + margin
        })
    }

    fn chamber(&mut self, node: usize) {
        let exits: Vec<_> = self.network.exits(node).collect();
        let (edge, other) = exits[0];
        let probability = match (exits.len(), edge.purpose) {
            _ if exits.iter().any(|(edge, _)| matches!(edge.purpose, Purpose::Ramp | Purpose::Stairs)) => 0.0,
            (1, Purpose::Pit) => 0.0,
            (1, Purpose::Crawl) => 1.0,
            _ if node == 0 || self.chambers.len() == 1 && node > 2 => 1.0,
            (1, _) => 0.45,
            _ => 0.12,
        };
        let Junction { spot: centre, depth } = self.network.nodes[node];
        self.depth = depth;
        let clearance = self.network.distance_to_edges(centre, [depth; 2], |edge| !edge.ends.contains(&node));
        let size = Spot::new(self.between(2.6..4.2), self.between(2.6..3.6));
        let radius = size.norm() / 2.0;
        let fits = radius + self.settings.width_m[1] / 2.0 + WALL_M < clearance
            && self.is_clear_of_chambers(centre, radius + 0.8);
        if self.random.bernoulli(probability) && (fits || node == 0) {
            let yaw_deg =
                Leg { from: self.network.nodes[other].spot, to: centre }.yaw_deg() + self.between(-12.0..12.0);
            let height = self.settings.height_m[1] * self.between(0.9..1.1);
            let hollow = self.upright(centre, 0.0, [size.x, size.y, height], yaw_deg);
            self.site.hollows.push(Block { fresco: self.settings.frescoes, ..hollow });
            self.chambers.push(Chamber { centre: self.network.nodes[node], radius });
        }
    }

    fn gallery(&mut self, edge: &Edge) {
        let [narrowest, widest] = self.settings.width_m;
        let [lowest, highest] = self.settings.height_m;
        // Tool marks only ever widen a gallery, so the widest leaves room for them.
        let width_m = self.between(narrowest..(widest - self.settings.roughness_m).max(narrowest));
        let height_m = if edge.purpose == Purpose::Crawl { CRAWL_HEIGHT_M } else { self.between(lowest..highest) };
        let [from, to] = self.network.line(edge);
        let depths = self.network.depths(edge);
        self.depth = depths[0];
        let [top, foot] = depths.map(|depth| self.floor_z(depth));
        let gallery = Gallery { width_m, height_m, ..Gallery::default() };
        if top > foot {
            let run_m = (edge.purpose == Purpose::Stairs).then(|| descent::stairs_run_m(top - foot));
            let course = descent::course([from.push(top), to.push(foot)], run_m);
            if run_m.is_some() {
                self.site.blocks.extend(descent::steps([course[1], course[2]], width_m));
            }
            self.site.galleries.push(Gallery { path_m: course.map(Into::into).into(), ..gallery });
            return;
        }
        let whole = Leg { from, to };
        let bend = whole.spot(whole.length() * self.between(0.4..0.6), self.between(-0.3..0.3));
        let gallery = Gallery { path_m: [from, bend, to].map(|spot| [spot.x, spot.y, top]).into(), ..gallery };

        let legs = [Leg { from, to: bend }, Leg { from: to, to: bend }];
        if edge.purpose == Purpose::Pit {
            let size_m = [self.between(1.0..1.4), width_m + 0.1, PIT_DEPTH_M + 0.5];
            self.site.hollows.push(self.upright(legs[1].spot(1.3, 0.0), -PIT_DEPTH_M, size_m, legs[1].yaw_deg()));
        }
        if edge.purpose != Purpose::Crawl {
            for (leg, side) in legs.iter().flat_map(|leg| [(leg, -1.0), (leg, 1.0)]) {
                self.niches(edge, &gallery, leg, side);
            }
            self.wall_rubble(&gallery, &legs[0]);
        }
        self.site.galleries.push(gallery);
    }

    /// Stacks of burial niches along one wall, from the bend towards the junction. Some are still sealed.
    fn niches(&mut self, edge: &Edge, gallery: &Gallery, leg: &Leg, side: f32) {
        let mut end = leg.length() - self.between(0.15..0.35);
        loop {
            let length = self.between(1.1..1.8);
            let depth = self.between(0.35..0.5);
            if end < length {
                return;
            }
            let middle = end - length / 2.0;
            let wall = gallery.width_m / 2.0;
            let has_room = [end - length, end].into_iter().all(|along| {
                let back = leg.spot(along, side * (wall + depth));
                let clearance = self.network.distance_to_edges(back, [self.depth; 2], |other| other.ends != edge.ends);
                clearance > self.settings.width_m[1] / 2.0 + WALL_M && self.is_clear_of_chambers(back, 0.0)
            });
            let mut sill = self.between(0.3..0.45);
            while has_room && sill + 0.6 < gallery.height_m {
                let height = self.between(0.24..0.32);
                if self.random.bernoulli(0.8) {
                    let size_m = [length * self.between(0.85..1.0), 2.0 * depth, height];
                    self.site.hollows.push(self.upright(leg.spot(middle, side * wall), sill, size_m, leg.yaw_deg()));
                }
                sill += height + self.between(0.22..0.3);
            }
            end -= length + self.between(0.3..0.5);
        }
    }

    /// A fallen block at the foot of a wall, where the gallery is wide enough to pass it.
    fn wall_rubble(&mut self, gallery: &Gallery, leg: &Leg) {
        let protrusion_m = (gallery.width_m - FREE_WIDTH_M).min(0.4);
        if protrusion_m > 0.15 && self.random.bernoulli(0.7) {
            let spot = leg.spot(leg.length() - 0.5, self.random.sign() as f32 * gallery.width_m / 2.0);
            self.stone(spot, protrusion_m);
        }
    }

    /// Blocks that lie clear of the ways through a chamber.
    fn chamber_rubble(&mut self, chamber: usize) {
        let Chamber { centre: Junction { spot: centre, depth }, radius } = self.chambers[chamber];
        self.depth = depth;
        let mut placed = 0;
        let wanted = 2 + self.random.below(3);
        for _ in 0..30 {
            let (sin, cos) = self.between(0.0..std::f32::consts::TAU).sin_cos();
            let spot = centre + Spot::new(cos, sin) * radius * self.between(0.5..0.8);
            let size = self.between(0.25..0.45);
            let mut ways = self.site.galleries.iter().flat_map(|gallery| gallery.path_m.windows(2));
            let off = |way: &[[f32; 3]]| {
                along_and_off(spot, Spot::new(way[0][0], way[0][1]), Spot::new(way[1][0], way[1][1])).1
            };
            if placed < wanted && ways.all(|way| off(way) > size + FREE_WIDTH_M * 0.7) {
                self.stone(spot, size);
                placed += 1;
            }
        }
    }

    /// A tilted block, half sunk into the floor, that reaches about `radius` from `spot`.
    fn stone(&mut self, spot: Spot, radius: f32) {
        let size_m = [radius * self.between(1.2..1.5), radius * self.between(1.0..1.3), self.between(0.45..0.7)];
        let rpy_deg = [self.between(-8.0..8.0), self.between(-8.0..8.0), self.between(0.0..180.0)];
        self.site.blocks.push(Block { rpy_deg, ..self.upright(spot, -0.15, size_m, 0.0) });
    }
}
