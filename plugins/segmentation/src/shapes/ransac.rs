//! Efficient RANSAC for shapes (Schnabel, Wahl and Klein, 2007), as Holz (2016) uses it.
//!
//! Three nodes that lie near each other propose a plane, a cylinder and a sphere. Proposals are scored on
//! ever larger samples, only until the best stands clear of the rest. The winner keeps its largest
//! connected part, and is taken out once a better one is unlikely to have been missed. Connection is
//! judged on the mesh, not on a bitmap, and nearness by Morton order, not by an octree.

use super::{Primitive, Shape, Shapes, complete, open_nodes};
use crate::View;
use crate::neighbours::group_by_set;
use crate::surface::{Normals, Surface, noise_of};
use crate::view::subsampled;
use fossor_core::geometry::DepthNoise;
use fossor_core::geometry::UnionFind;
use fossor_core::prelude::*;

const BATCH: usize = 40;
/// The draws after which the best so far is taken, or the search given up.
const MAX_DRAWS: usize = 600;
const FIRST_SAMPLE: usize = 128;
const MISS_PROBABILITY: f32 = 0.01;

settings! {
    /// Settings of `ransac`.
    pub struct Ransac {
        /// How far a smoothed point may be from a shape, in standard deviations of a raw one.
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
        /// The minimum number of points of a shape.
        min_points: usize = 300, 3.0..=1e7;
    }
}

/// A hypothesis, and its inliers among the first `tested` nodes.
struct Candidate {
    primitive: Primitive,
    tested: usize,
    inliers: usize,
}

impl Candidate {
    /// A confidence interval of its inliers among all `total` nodes, by the hypergeometric distribution.
    fn bounds(&self, total: usize) -> [f32; 2] {
        let [all, drawn, hits] = [self.tested + 2, total + 2, self.inliers + 1].map(|count| -(count as f32));
        let spread = (drawn * hits * (all - drawn) * (all - hits) / (all - 1.0)).abs().sqrt();
        [1.0, -1.0].map(|sign| -1.0 - (drawn * hits - sign * spread) / all)
    }
}

/// Sorts nodes along a Z curve, so that those near in the list are near in space.
fn sort_by_morton_code(surface: &Surface, nodes: &mut [u32]) {
    let reach = surface.points(nodes).map(|point| point.amax()).fold(1e-6, f32::max);
    nodes.sort_by_cached_key(|&node| {
        let cell = surface[node].point.map(|at| ((at / reach + 1.0) * 32_767.0) as u64);
        (0..48).fold(0, |code, bit| code | (cell[bit % 3] >> (bit / 3) & 1) << bit)
    });
}

impl Ransac {
    fn is_inlier(&self, surface: &Surface, primitive: Primitive) -> impl Fn(&u32) -> bool + Clone {
        let sigmas = self.max_sigmas;
        let min_cosine = self.max_angle_deg.to_radians().cos();
        move |&node| primitive.is_inlier(&surface[node], sigmas, min_cosine)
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
                candidate.inliers +=
                    sample.iter().copied().filter(self.is_inlier(surface, candidate.primitive)).count();
                candidate.tested += sample.len();
            }
            pool.sort_by_key(|candidate| std::cmp::Reverse(candidate.inliers));
            let lower_bound = pool.first()?.bounds(total)[0];
            pool.truncate(pool.partition_point(|candidate| candidate.bounds(total)[1] >= lower_bound).max(1));
            if pool.len() == 1 || pool[0].tested == total {
                return pool.drain(..).next().map(|candidate| candidate.primitive);
            }
        }
    }

    /// A proposal refitted to its nodes, and those nodes.
    fn refitted(&self, surface: &Surface, mut primitive: Primitive, free: &[u32]) -> (Primitive, Vec<u32>) {
        let mut nodes = Vec::new();
        for round in 0..3 {
            let sample: Vec<Point> = subsampled(&nodes, 300).map(|node: u32| surface[node].point).collect();
            if round > 0 {
                primitive = primitive.refined(&sample);
            }
            nodes = free.iter().copied().filter(self.is_inlier(surface, primitive)).collect();
            if self.connected {
                nodes = connected_components(surface, &nodes).into_iter().max_by_key(Vec::len).unwrap_or_default();
            }
        }
        if self.is_allowed(&primitive) { (primitive, nodes) } else { (primitive, Vec::new()) }
    }

    /// The best shape among `free`, which is in the order of [`sort_by_morton_code`].
    pub(super) fn best(&self, surface: &Surface, free: &[u32], random: &mut Random) -> Option<(Primitive, Vec<u32>)> {
        let mut shuffled = free.to_vec();
        for index in 1..shuffled.len() {
            shuffled.swap(index, random.below(index + 1));
        }
        let levels = free.len().checked_ilog2()?.saturating_sub(3).max(1) as usize;
        let mut best: Option<(Primitive, Vec<u32>)> = None;
        for draws in (BATCH..=MAX_DRAWS).step_by(BATCH) {
            let mut pool = Vec::new();
            for _ in 0..BATCH {
                let first = random.below(free.len());
                let window = 16usize << random.below(levels);
                let near = |_| (first + random.below(window)).saturating_sub(window / 2).min(free.len() - 1);
                let [second, third] = [0; 2].map(near);
                let triple = [first, second, third].map(|index| free[index]);
                let verified = Primitive::proposed(triple.map(|node| &surface[node]))
                    .filter(|it| self.is_allowed(it) && triple.iter().all(self.is_inlier(surface, *it)));
                pool.extend(verified.map(|primitive| Candidate { primitive, tested: 0, inliers: 0 }));
            }
            let found = self.winner(surface, &mut pool, &shuffled).map(|it| self.refitted(surface, it, free));
            best = best.into_iter().chain(found).max_by_key(|(_, nodes)| nodes.len());
            // A draw that starts on a shape stays on it about one time in four.
            let hit = best.as_ref().map_or(0.0, |(_, nodes)| nodes.len() as f32 / free.len() as f32 / 4.0);
            if (1.0 - hit).powi(draws as i32) < MISS_PROBABILITY {
                break;
            }
        }
        best.map(|(primitive, nodes)| (simplest(surface, primitive, &nodes), nodes))
    }

    /// Takes shapes out of `free` until none of the minimum size is left.
    pub(super) fn extract(&self, surface: &Surface, mut free: Vec<u32>) -> Vec<(Primitive, Vec<u32>)> {
        let mut found = Vec::new();
        let mut random = Random::new(0);
        let is_enough = |nodes: &[u32]| nodes.len() >= 8 && 3 * surface.weight(nodes) >= 2 * self.min_points;
        sort_by_morton_code(surface, &mut free);
        let mut is_free = vec![true; surface.nodes.len()];
        while is_enough(&free) {
            let Some(shape) = self.best(surface, &free, &mut random).filter(|(_, nodes)| is_enough(nodes)) else {
                break;
            };
            for &node in &shape.1 {
                is_free[node as usize] = false;
            }
            free.retain(|&node| is_free[node as usize]);
            if self.connected {
                // Small fragments can hold no shape, and would only draw samples.
                let fragments = connected_components(surface, &free).into_iter().filter(|piece| !is_enough(piece));
                for node in fragments.flatten() {
                    is_free[node as usize] = false;
                }
                free.retain(|&node| is_free[node as usize]);
            }
            found.push(shape);
        }
        found
    }
}

/// A plane instead of a curved primitive that fits its nodes hardly better.
fn simplest(surface: &Surface, primitive: Primitive, nodes: &[u32]) -> Primitive {
    let Some((frame, variances)) = crate::PlaneFrame::fit(surface.points(nodes)) else { return primitive };
    let squares = surface.points(nodes).map(|point| primitive.distance(&point).powi(2)).sum::<f32>();
    let noise = nodes.iter().map(|&node| (0.25 * surface[node].sigma).powi(2)).sum::<f32>();
    if variances[0] * nodes.len() as f32 <= 2.0 * squares + noise { Primitive::Plane(frame) } else { primitive }
}

/// The connected parts of some nodes.
fn connected_components(surface: &Surface, nodes: &[u32]) -> Vec<Vec<u32>> {
    let mut indices = vec![crate::surface::NONE; surface.nodes.len()];
    for (index, &node) in (0..).zip(nodes) {
        indices[node as usize] = index;
    }
    let mut sets = UnionFind::new(nodes.len());
    for (index, &node) in nodes.iter().enumerate() {
        for other in surface.links(node).map(|other| indices[other as usize] as usize) {
            if other < index {
                sets.union(index, other);
            }
        }
    }
    group_by_set(sets, nodes.iter().copied().zip(0..), 1)
}

impl Shapes for Ransac {
    fn find(&mut self, view: &View, among: Option<&[bool]>) -> Result<Vec<Shape>> {
        let surface = Surface::new(view, self.step, noise_of(self.noise, view), Normals::Mesh(1));
        let free = (0..).zip(open_nodes(&surface, among)).filter(|(_, is_open)| *is_open).map(|(node, _)| node);
        Ok(complete(view, &surface, &self.extract(&surface, free.collect()), among, self.min_points))
    }
}
