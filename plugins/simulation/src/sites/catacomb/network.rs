//! The plan of a catacomb: junctions, and the straight lines between them.

use super::Catacomb;
use crate::sites::shapes::along_and_off;
use fossor_core::Random;
use nalgebra::Vector2;
use std::f64::consts::TAU;
use std::ops::Range;

pub(super) type Spot = Vector2<f32>;

/// The least distance between galleries that do not meet: room for both, their niches and a wall.
const SEPARATION_M: f32 = 3.8;
/// Galleries meet at this angle or a wider one.
const SHARPEST_JUNCTION_DEG: f32 = 55.0;
const BRANCH_M: Range<f64> = 5.0..10.0;
const LONGEST_LINK_M: f32 = 13.0;
/// The length that is set aside for each gallery that closes a loop.
const TYPICAL_LINK_M: f32 = 8.0;
const TRIES: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Walk,
    /// A dead end with a pit across it.
    Pit,
    /// Too low to enter.
    Crawl,
}

pub(super) struct Edge {
    pub ends: [usize; 2],
    pub purpose: Purpose,
}

/// Node 0 is the entrance, at the origin, and the first edge leaves it along x.
pub(super) struct Network {
    pub nodes: Vec<Spot>,
    pub edges: Vec<Edge>,
}

impl Network {
    /// Grows a tree, links it into loops and adds the hazards. `None` if they did not fit.
    /// A loop that finds no place may have up to `spare` more branches dug for it.
    pub fn dig(settings: &Catacomb, spare: u64, random: &mut Random) -> Option<Self> {
        let mut network = Self {
            nodes: vec![Spot::zeros(), Spot::x() * random.between(BRANCH_M) as f32],
            edges: vec![Edge { ends: [0, 1], purpose: Purpose::Walk }],
        };
        while network.walkable_m() + settings.loops as f32 * TYPICAL_LINK_M < settings.length_m {
            network.branch(Purpose::Walk, random)?;
        }
        for _ in 0..settings.loops {
            let mut spare = 0..spare;
            while network.link(random).is_none() {
                spare.next()?;
                network.branch(Purpose::Walk, random)?;
            }
        }
        while network.walkable_m() < settings.length_m {
            network.branch(Purpose::Walk, random)?;
        }
        (0..settings.pits).try_for_each(|_| network.branch(Purpose::Pit, random))?;
        (0..settings.crawls).try_for_each(|_| network.branch(Purpose::Crawl, random))?;
        Some(network)
    }

    pub fn line(&self, edge: &Edge) -> [Spot; 2] {
        edge.ends.map(|end| self.nodes[end])
    }

    pub fn walkable_m(&self) -> f32 {
        let walks = self.edges.iter().filter(|edge| edge.purpose == Purpose::Walk);
        walks.map(|edge| self.line(edge)).map(|[from, to]| (to - from).norm()).sum()
    }

    /// The edges at a node, each with the node at its other end.
    pub fn exits(&self, node: usize) -> impl Iterator<Item = (&Edge, usize)> {
        let touching = self.edges.iter().filter(move |edge| edge.ends.contains(&node));
        touching.map(move |edge| (edge, edge.ends[0] + edge.ends[1] - node))
    }

    /// The distance from `spot` to the nearest edge that `counts`.
    pub fn distance_to_edges(&self, spot: Spot, counts: impl Fn(&Edge) -> bool) -> f32 {
        let lines = self.edges.iter().filter(|edge| counts(edge)).map(|edge| self.line(edge));
        lines.map(|[from, to]| along_and_off(spot, from, to).1).fold(f32::INFINITY, f32::min)
    }

    /// Adds a dead end. Those that are walked prefer to extend another, which makes long galleries.
    fn branch(&mut self, purpose: Purpose, random: &mut Random) -> Option<()> {
        let (from, end) = (0..TRIES).find_map(|_| {
            let from = 1 + random.below(self.nodes.len() - 1);
            let wanted = self.exits(from).count() == 1 || random.chance(0.35);
            let (sin, cos) = random.between(0.0..TAU).sin_cos();
            let end = self.nodes[from] + Spot::new(cos as f32, sin as f32) * random.between(BRANCH_M) as f32;
            let fits = wanted
                && self.has_room_towards(from, end)
                && self.distance_to_edges(end, |_| true) > SEPARATION_M
                && self.runs_clear([self.nodes[from], end], &[from]);
            fits.then_some((from, end))
        })?;
        self.edges.push(Edge { ends: [from, self.nodes.len()], purpose });
        self.nodes.push(end);
        Some(())
    }

    /// Joins two nodes that are at least three edges apart.
    fn link(&mut self, random: &mut Random) -> Option<()> {
        let pairs = (1..self.nodes.len()).flat_map(|a| (1..a).map(move |b| [a, b]));
        let candidates: Vec<[usize; 2]> = pairs
            .filter(|&[a, b]| {
                let line = [self.nodes[a], self.nodes[b]];
                (line[1] - line[0]).norm() < LONGEST_LINK_M
                    && self.exits(a).all(|(_, via)| via != b && self.exits(via).all(|(_, far)| far != b))
                    && self.has_room_towards(a, line[1])
                    && self.has_room_towards(b, line[0])
                    && self.runs_clear(line, &[a, b])
            })
            .collect();
        let ends = *candidates.get(random.below(candidates.len()))?;
        self.edges.push(Edge { ends, purpose: Purpose::Walk });
        Some(())
    }

    fn has_room_towards(&self, node: usize, target: Spot) -> bool {
        let here = self.nodes[node];
        self.exits(node).count() < 4
            && self.exits(node).all(|(edge, other)| {
                let is_hazard_end = edge.purpose != Purpose::Walk && edge.ends[1] == node;
                !is_hazard_end
                    && (self.nodes[other] - here).angle(&(target - here)) > SHARPEST_JUNCTION_DEG.to_radians()
            })
    }

    /// Whether a line keeps away from the entrance chamber and from all edges but those at `joins`.
    fn runs_clear(&self, [from, to]: [Spot; 2], joins: &[usize]) -> bool {
        const PROBES: usize = 16;
        let is_apart = |edge: &Edge| !edge.ends.iter().any(|end| joins.contains(end));
        (0..=PROBES)
            .map(|probe| from.lerp(&to, probe as f32 / PROBES as f32))
            .all(|spot| spot.norm() > SEPARATION_M + 1.0 && self.distance_to_edges(spot, is_apart) > SEPARATION_M)
    }
}
