//! Efficient RANSAC for shapes (Schnabel, Wahl and Klein, 2007), as Holz (2016) uses it.
//!
//! Three nodes that lie near each other propose a plane, a cylinder and a sphere. Proposals are scored on
//! ever larger samples, only until the best stands clear of the rest. The winner keeps its largest
//! connected part, and is taken out once a better one is unlikely to have been missed. Connection is
//! judged on the mesh, not on a bitmap, and nearness by Morton order, not by an octree.

use super::{Primitive, Shape, Shapes, complete, open_nodes};
use crate::View;
use crate::neighbours::gather;
use crate::surface::{Normals, Surface, noise_of};
use crate::view::thinned;
use fossor_core::geometry::DepthNoise;
use fossor_core::geometry::UnionFind;
use fossor_core::prelude::*;

const BATCH: usize = 40;
/// The draws after which the best so far is taken, or the search given up.
const MOST_DRAWS: usize = 600;
const FIRST_SAMPLE: usize = 128;
const MISS_CHANCE: f32 = 0.01;

settings! {
    /// Settings of `ransac`.
    pub struct Ransac {
        /// How far a smoothed point may be from a shape, in deviations of a raw one.
        max_sigmas: f32 = 0.8, 0.01..=100.0;
        /// How far a normal may be from the shape's.
        max_angle_deg: f32 = 20.0, 0.1..=90.0;
        /// The largest cylinder or sphere. Beyond some size, any plane is one.
        max_radius_m: f32 = 0.5, 0.001..=1000.0;
        /// Whether a shape has to be in one piece.
        connected: bool = true;
        /// The sensor's noise. Without one, `Holz` for a camera and `Constant(0.015)` for a lidar.
        noise: Option<DepthNoise> = None;
        /// The pixels along a side of the blocks that are averaged. Without a number, enough to leave 160 × 120.
        step: Option<usize> = None, 1.0..=64.0;
        /// The fewest points of a shape.
        min_points: usize = 300, 3.0..=1e7;
    }
}

/// A proposal, and how many of the first `tested` nodes it explains.
struct Candidate {
    primitive: Primitive,
    tested: usize,
    inliers: usize,
}

impl Candidate {
    /// The least and most of all `total` nodes that it is likely to explain, by the hypergeometric distribution.
    fn bounds(&self, total: usize) -> [f32; 2] {
        let [all, drawn, hits] = [self.tested + 2, total + 2, self.inliers + 1].map(|count| -(count as f32));
        let spread = (drawn * hits * (all - drawn) * (all - hits) / (all - 1.0)).abs().sqrt();
        [1.0, -1.0].map(|sign| -1.0 - (drawn * hits - sign * spread) / all)
    }
}

/// Sorts nodes along a Z curve, so that those near in the list are near in space.
fn by_place(surface: &Surface, nodes: &mut [u32]) {
    let reach = surface.points(nodes).map(|point| point.amax()).fold(1e-6, f32::max);
    nodes.sort_by_cached_key(|&node| {
        let cell = surface[node].point.map(|at| ((at / reach + 1.0) * 32_767.0) as u64);
        (0..48).fold(0, |code, bit| code | (cell[bit % 3] >> (bit / 3) & 1) << bit)
    });
}

impl Ransac {
    fn explains(&self, surface: &Surface, primitive: Primitive) -> impl Fn(&u32) -> bool + Clone {
        let (sigmas, least_cosine) = (self.max_sigmas, self.max_angle_deg.to_radians().cos());
        move |&node| primitive.explains(&surface[node], sigmas, least_cosine)
    }

    fn is_allowed(&self, primitive: &Primitive) -> bool {
        primitive.radius().is_none_or(|radius| radius <= self.max_radius_m)
    }

    /// Scores the candidates until the best is clear, and takes it out of the pool.
    fn winner(&self, surface: &Surface, pool: &mut Vec<Candidate>, shuffled: &[u32]) -> Option<Primitive> {
        let total = shuffled.len();
        loop {
            for candidate in pool.iter_mut() {
                let sample = &shuffled[candidate.tested..(2 * candidate.tested).max(FIRST_SAMPLE).min(total)];
                candidate.inliers += sample.iter().copied().filter(self.explains(surface, candidate.primitive)).count();
                candidate.tested += sample.len();
            }
            pool.sort_by_key(|candidate| std::cmp::Reverse(candidate.inliers));
            let least = pool.first()?.bounds(total)[0];
            pool.truncate(pool.partition_point(|candidate| candidate.bounds(total)[1] >= least).max(1));
            if pool.len() == 1 || pool[0].tested == total {
                return pool.drain(..).next().map(|candidate| candidate.primitive);
            }
        }
    }

    /// A proposal refitted to its nodes, and those nodes.
    fn settled(&self, surface: &Surface, mut primitive: Primitive, free: &[u32]) -> (Primitive, Vec<u32>) {
        let mut nodes = Vec::new();
        for round in 0..3 {
            let sample: Vec<Point> = thinned(&nodes, 300).map(|node: u32| surface[node].point).collect();
            primitive = Some(primitive).filter(|_| round > 0).map_or(primitive, |it| it.refined(&sample));
            nodes = free.iter().copied().filter(self.explains(surface, primitive)).collect();
            if self.connected {
                nodes = pieces(surface, &nodes).into_iter().max_by_key(Vec::len).unwrap_or_default();
            }
        }
        if self.is_allowed(&primitive) { (primitive, nodes) } else { (primitive, Vec::new()) }
    }

    /// The best shape among `free`, which is in the order of [`by_place`].
    pub(super) fn best(&self, surface: &Surface, free: &[u32], random: &mut Random) -> Option<(Primitive, Vec<u32>)> {
        let mut shuffled = free.to_vec();
        (1..shuffled.len()).for_each(|place| shuffled.swap(place, random.below(place + 1)));
        let levels = free.len().checked_ilog2()?.saturating_sub(3).max(1) as usize;
        let mut best: Option<(Primitive, Vec<u32>)> = None;
        for draws in (BATCH..=MOST_DRAWS).step_by(BATCH) {
            let mut pool = Vec::new();
            for _ in 0..BATCH {
                let (first, window) = (random.below(free.len()), 16usize << random.below(levels));
                let near = |_| (first + random.below(window)).saturating_sub(window / 2).min(free.len() - 1);
                let [second, third] = [0; 2].map(near);
                let triple = [first, second, third].map(|place| free[place]);
                let verified = Primitive::proposed(triple.map(|node| &surface[node]))
                    .filter(|it| self.is_allowed(it) && triple.iter().all(self.explains(surface, *it)));
                pool.extend(verified.map(|primitive| Candidate { primitive, tested: 0, inliers: 0 }));
            }
            let found = self.winner(surface, &mut pool, &shuffled).map(|it| self.settled(surface, it, free));
            best = best.into_iter().chain(found).max_by_key(|(_, nodes)| nodes.len());
            // A draw that starts on a shape stays on it about one time in four.
            let hit = best.as_ref().map_or(0.0, |(_, nodes)| nodes.len() as f32 / free.len() as f32 / 4.0);
            if (1.0 - hit).powi(draws as i32) < MISS_CHANCE {
                break;
            }
        }
        best.map(|(primitive, nodes)| (simplest(surface, primitive, &nodes), nodes))
    }

    /// Takes shapes out of `free` until none of the least size is left.
    pub(super) fn extract(&self, surface: &Surface, mut free: Vec<u32>) -> Vec<(Primitive, Vec<u32>)> {
        let (mut found, mut random) = (Vec::new(), Random::new(0));
        let is_enough = |nodes: &[u32]| nodes.len() >= 8 && 3 * surface.weight(nodes) >= 2 * self.min_points;
        by_place(surface, &mut free);
        let mut is_free = vec![true; surface.nodes.len()];
        while is_enough(&free) {
            let Some(shape) = self.best(surface, &free, &mut random).filter(|(_, nodes)| is_enough(nodes)) else {
                break;
            };
            shape.1.iter().for_each(|&node| is_free[node as usize] = false);
            free.retain(|&node| is_free[node as usize]);
            if self.connected {
                // Crumbs can hold no shape, and would only draw samples.
                let crumbs = pieces(surface, &free).into_iter().filter(|piece| !is_enough(piece));
                crumbs.flatten().for_each(|node| is_free[node as usize] = false);
                free.retain(|&node| is_free[node as usize]);
            }
            found.push(shape);
        }
        found
    }
}

/// A plane instead of a curved primitive that fits its nodes hardly better.
fn simplest(surface: &Surface, primitive: Primitive, nodes: &[u32]) -> Primitive {
    let Some((flat, variances)) = crate::Flat::fit(surface.points(nodes)) else { return primitive };
    let squares = surface.points(nodes).map(|point| primitive.distance(&point).powi(2)).sum::<f32>();
    let noise = nodes.iter().map(|&node| (0.25 * surface[node].sigma).powi(2)).sum::<f32>();
    if variances[0] * nodes.len() as f32 <= 2.0 * squares + noise { Primitive::Plane(flat) } else { primitive }
}

/// The connected parts of some nodes.
fn pieces(surface: &Surface, nodes: &[u32]) -> Vec<Vec<u32>> {
    let mut places = vec![crate::surface::NONE; surface.nodes.len()];
    (0..).zip(nodes).for_each(|(place, &node)| places[node as usize] = place);
    let mut sets = UnionFind::new(nodes.len());
    for (place, &node) in (0..).zip(nodes) {
        let earlier = surface.links(node).map(|other| places[other as usize]).filter(|&other| other < place);
        earlier.for_each(|other| _ = sets.union(place as usize, other as usize));
    }
    gather(sets, nodes.iter().copied().zip(0..), 1)
}

impl Shapes for Ransac {
    fn find(&mut self, view: &View, among: Option<&[bool]>) -> Vec<Shape> {
        let surface = Surface::new(view, self.step, noise_of(self.noise, view), Normals::Mesh(1));
        let free = (0..).zip(open_nodes(&surface, among)).filter(|(_, is_open)| *is_open).map(|(node, _)| node);
        complete(view, &surface, &self.extract(&surface, free.collect()), among, self.min_points)
    }
}
