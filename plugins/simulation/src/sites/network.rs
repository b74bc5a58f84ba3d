//! The plan of an underground site: junctions on one or more levels, and the straight lines between them.

use super::cuts::along_and_off;
use fossor_core::Random;
use nalgebra::Vector2;
use std::f64::consts::TAU;
use std::ops::Range;

pub(super) type Spot = Vector2<f32>;

/// The minimum distance between galleries that do not meet: room for both, their niches and a wall.
const SEPARATION_M: f32 = 3.8;
/// Galleries meet at this angle or a wider one.
const MIN_JUNCTION_ANGLE_DEG: f32 = 55.0;
const BRANCH_M: Range<f64> = 5.0..10.0;
const MAX_LINK_M: f32 = 13.0;
/// The length that is set aside for each gallery that closes a loop.
const TYPICAL_LINK_M: f32 = 8.0;
/// The level floor at each end of a ramp or of stairs, within which other galleries join.
pub(super) const LANDING_M: f32 = 2.5;
/// How many places are sampled for a branch.
const MAX_BRANCH_TRIES: usize = 400;
/// How many layouts are tried before a specification is called impossible.
const MAX_ATTEMPTS: u64 = 300;

/// What is to be dug.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NetworkSpec {
    pub length_m: f32,
    pub loops: usize,
    pub pits: usize,
    pub crawls: usize,
    /// The levels below the first.
    pub lower_levels: usize,
    /// The run of the ramp from one level to the next, and of the stairs if there are any.
    pub ramp_m: f32,
    pub stairs_m: Option<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Walk,
    /// A dead end with a pit across it.
    Pit,
    /// Too low to enter.
    Crawl,
    /// Down by half a level.
    Ramp,
    /// Down by a level.
    Stairs,
}

#[derive(Clone, Copy)]
pub(super) struct Junction {
    pub spot: Spot,
    /// Half levels below the entrance. A ramp turns on a landing between two levels.
    pub depth: usize,
}

/// Its first end is not the deeper one.
pub(super) struct Edge {
    pub ends: [usize; 2],
    pub purpose: Purpose,
}

/// Junction 0 is the entrance, at the origin, and the first edge leaves it along x.
pub(super) struct Network {
    pub nodes: Vec<Junction>,
    pub edges: Vec<Edge>,
}

impl Network {
    /// A network that meets the specification. Later attempts may dig more than its length, to make room.
    pub fn of(spec: &NetworkSpec, random: &Random) -> Option<Self> {
        let streams = random.named("network");
        (0..MAX_ATTEMPTS).find_map(|attempt| Self::dig(spec, attempt / 20, &mut streams.indexed(attempt)))
    }

    /// Grows a tree on each level, links it into loops and adds the hazards. `None` if they did not
    /// fit. A link that finds no place may have up to `spare` more branches dug for it.
    fn dig(spec: &NetworkSpec, spare: u64, random: &mut Random) -> Option<Self> {
        let nodes =
            [Spot::zeros(), Spot::x() * random.between(BRANCH_M) as f32].map(|spot| Junction { spot, depth: 0 });
        let mut network = Self { nodes: nodes.into(), edges: vec![Edge { ends: [0, 1], purpose: Purpose::Walk }] };
        let tree_m = spec.length_m - spec.loops as f32 * TYPICAL_LINK_M;
        // The first node of the lowest level so far.
        let mut lowest = 1;
        for level in 0..=spec.lower_levels {
            if level > 0 {
                lowest = network.descend(lowest, spec.ramp_m / 2.0 + 2.0 * LANDING_M, random)?;
                network.branch(Purpose::Walk, lowest, random)?;
            }
            while network.walkable_m() < tree_m * (level + 1) as f32 / (spec.lower_levels + 1) as f32 {
                network.branch(Purpose::Walk, lowest, random)?;
            }
            if level > 0
                && let Some(run_m) = spec.stairs_m
            {
                let min_length_m = run_m + 2.0 * LANDING_M;
                network.link_or_dig(Purpose::Stairs, min_length_m..min_length_m + 8.0, lowest, spare, random)?;
            }
        }
        for _ in 0..spec.loops {
            network.link_or_dig(Purpose::Walk, 0.0..MAX_LINK_M, 1, spare, random)?;
        }
        while network.walkable_m() < spec.length_m {
            network.branch(Purpose::Walk, 1, random)?;
        }
        for _ in 0..spec.pits {
            network.branch(Purpose::Pit, lowest, random)?;
        }
        for _ in 0..spec.crawls {
            network.branch(Purpose::Crawl, 1, random)?;
        }
        Some(network)
    }

    pub fn line(&self, edge: &Edge) -> [Spot; 2] {
        edge.ends.map(|end| self.nodes[end].spot)
    }

    pub fn depths(&self, edge: &Edge) -> [usize; 2] {
        edge.ends.map(|end| self.nodes[end].depth)
    }

    /// The length of the level galleries.
    pub fn walkable_m(&self) -> f32 {
        let walks = self.edges.iter().filter(|edge| edge.purpose == Purpose::Walk);
        walks.map(|edge| self.line(edge)).map(|[from, to]| (to - from).norm()).sum()
    }

    /// The edges at a node, each with the node at its other end.
    pub fn exits(&self, node: usize) -> impl Iterator<Item = (&Edge, usize)> {
        let touching = self.edges.iter().filter(move |edge| edge.ends.contains(&node));
        touching.map(move |edge| (edge, edge.ends[0] + edge.ends[1] - node))
    }

    /// The distance from `spot` to the nearest edge that `counts`, and that is less than a level
    /// above or below two depths.
    pub fn distance_to_edges(&self, spot: Spot, [top, bottom]: [usize; 2], counts: impl Fn(&Edge) -> bool) -> f32 {
        let is_near = |[upper, lower]: [usize; 2]| upper < bottom + 2 && top < lower + 2;
        let lines =
            self.edges.iter().filter(|edge| is_near(self.depths(edge)) && counts(edge)).map(|edge| self.line(edge));
        lines.map(|[from, to]| along_and_off(spot, from, to).1).fold(f32::INFINITY, f32::min)
    }

    /// A walk from the entrance along every gallery and back: each step's edge, and whether it runs from the first end.
    pub fn tour(&self) -> Vec<(usize, bool)> {
        let is_walkable = |edge: &Edge| !matches!(edge.purpose, Purpose::Pit | Purpose::Crawl);
        let mut is_unwalked: Vec<bool> = self.edges.iter().map(is_walkable).collect();
        let mut tour = Vec::new();
        let mut way_back = Vec::new();
        let mut here = 0;
        // Once all is seen, the way back leaves out the loops that it made.
        loop {
            let next = (0..self.edges.len()).find(|&edge| is_unwalked[edge] && self.edges[edge].ends.contains(&here));
            let edge = match next {
                Some(edge) => {
                    way_back.push((edge, here));
                    edge
                }
                None => {
                    let is_done = |node| {
                        !(0..self.edges.len()).any(|edge| is_unwalked[edge] && self.edges[edge].ends.contains(&node))
                    };
                    let earlier = way_back.iter().position(|&(_, from)| from == here);
                    if let Some(at) = earlier
                        && way_back[at..].iter().all(|&(_, from)| is_done(from))
                    {
                        way_back.truncate(at);
                    }
                    let Some((edge, _)) = way_back.pop() else { return tour };
                    edge
                }
            };
            let [first, second] = self.edges[edge].ends;
            is_unwalked[edge] = false;
            tour.push((edge, here == first));
            here = first + second - here;
        }
    }

    /// A new node, `length_m` from one of those from `first` on and `down` half levels lower, if there is room for it.
    fn sample_branch(
        &self,
        first: usize,
        down: usize,
        length_m: Range<f64>,
        random: &mut Random,
    ) -> Option<(usize, Junction)> {
        let from = first + random.below(self.nodes.len() - first);
        // Extending a dead end makes long galleries.
        let wanted = self.exits(from).count() == 1 || random.bernoulli(0.35);
        let Junction { spot, depth } = self.nodes[from];
        let (sin, cos) = random.between(0.0..TAU).sin_cos();
        let end = Junction {
            spot: spot + Spot::new(cos as f32, sin as f32) * random.between(length_m) as f32,
            depth: depth + down,
        };
        let fits = wanted
            && (depth % 2 == 0 || down > 0)
            && self.has_room_towards(from, end.spot)
            && self.distance_to_edges(end.spot, [end.depth; 2], |_| true) > SEPARATION_M
            && self.runs_clear([self.nodes[from], end], &[from]);
        fits.then_some((from, end))
    }

    fn attach(&mut self, (from, end): (usize, Junction), purpose: Purpose) {
        self.edges.push(Edge { ends: [from, self.nodes.len()], purpose });
        self.nodes.push(end);
    }

    /// Adds a dead end to one of the nodes from `first` on.
    fn branch(&mut self, purpose: Purpose, first: usize, random: &mut Random) -> Option<()> {
        let branch = (0..MAX_BRANCH_TRIES).find_map(|_| self.sample_branch(first, 0, BRANCH_M, random))?;
        self.attach(branch, purpose);
        Some(())
    }

    /// Adds two ramps, out from the level that begins at node `first` and back beneath it. Returns their foot.
    fn descend(&mut self, first: usize, length_m: f32, random: &mut Random) -> Option<usize> {
        let middle = self.nodes[first..].iter().map(|node| node.spot).sum::<Spot>() / (self.nodes.len() - first) as f32;
        for first in [first, self.nodes.len()] {
            let candidates = (0..MAX_BRANCH_TRIES)
                .filter_map(|_| self.sample_branch(first, 1, length_m.into()..length_m.into(), random));
            let nearest =
                candidates.min_by(|(_, a), (_, b)| (a.spot - middle).norm().total_cmp(&(b.spot - middle).norm()))?;
            self.attach(nearest, Purpose::Ramp);
        }
        Some(self.nodes.len() - 1)
    }

    fn link_or_dig(
        &mut self,
        purpose: Purpose,
        length_m: Range<f32>,
        first: usize,
        spare: u64,
        random: &mut Random,
    ) -> Option<()> {
        let mut spare = 0..spare;
        while self.link(purpose, &length_m, first, random).is_none() {
            spare.next()?;
            self.branch(Purpose::Walk, first, random)?;
        }
        Some(())
    }

    /// Joins one of the nodes from `first` on to another that is at least three edges away.
    fn link(&mut self, purpose: Purpose, length_m: &Range<f32>, first: usize, random: &mut Random) -> Option<()> {
        let down = if purpose == Purpose::Stairs { 2 } else { 0 };
        let pairs = (first..self.nodes.len()).flat_map(|a| (1..a).map(move |b| if down > 0 { [b, a] } else { [a, b] }));
        let candidates: Vec<[usize; 2]> = pairs
            .filter(|&[a, b]| {
                let [from, to] = [self.nodes[a], self.nodes[b]];
                length_m.contains(&(to.spot - from.spot).norm())
                    && from.depth % 2 == 0
                    && to.depth == from.depth + down
                    && (down > 0 || self.exits(a).all(|(_, via)| via != b && self.exits(via).all(|(_, far)| far != b)))
                    && self.has_room_towards(a, to.spot)
                    && self.has_room_towards(b, from.spot)
                    && self.runs_clear([from, to], &[a, b])
            })
            .collect();
        let ends = *candidates.get(random.below(candidates.len()))?;
        self.edges.push(Edge { ends, purpose });
        Some(())
    }

    fn has_room_towards(&self, node: usize, target: Spot) -> bool {
        let here = self.nodes[node].spot;
        self.exits(node).count() < 4
            && self.exits(node).all(|(edge, other)| {
                let is_hazard_end = matches!(edge.purpose, Purpose::Pit | Purpose::Crawl) && edge.ends[1] == node;
                !is_hazard_end
                    && (self.nodes[other].spot - here).angle(&(target - here)) > MIN_JUNCTION_ANGLE_DEG.to_radians()
            })
    }

    /// Whether a line keeps away from the entrance chamber and from all edges but those at `joins`.
    fn runs_clear(&self, [from, to]: [Junction; 2], joins: &[usize]) -> bool {
        const PROBES: usize = 16;
        let is_apart = |edge: &Edge| !edge.ends.iter().any(|end| joins.contains(end));
        (0..=PROBES).map(|probe| from.spot.lerp(&to.spot, probe as f32 / PROBES as f32)).all(|spot| {
            (from.depth >= 2 || spot.norm() > SEPARATION_M + 1.0)
                && self.distance_to_edges(spot, [from.depth, to.depth], is_apart) > SEPARATION_M
        })
    }
}
