//! How good a point map is: how sharp on its own, and how near a true surface (Holz, 2016).

use fossor_core::geometry::{KdTree, Moments, Voxel, transform};
use fossor_core::prelude::*;
use fossor_graph::{Edge, Freedom, Graph, Kernel, Pair};
use nalgebra::Matrix3;
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::f64::consts::{E, TAU};

/// So many points of a map are looked at.
const SAMPLES: usize = 2000;
/// The radius of a neighbourhood, unless the points lie so far apart that it would hold too few.
const RADIUS_M: f32 = 0.3;
/// A point counts as at most this far from the truth.
const FARTHEST_M: f32 = 0.5;

fn sample(points: &[Point]) -> Vec<Point> {
    points.iter().step_by((points.len() / SAMPLES) | 1).copied().collect()
}

/// How sharp a map is. It needs no truth, but cannot see two walls that are farther apart than its radius.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Sharpness {
    /// The mean entropy of the points' neighbourhoods, in nats. Lower is sharper.
    pub map_entropy: f64,
    /// The median of twice their standard deviation across their plane.
    pub wall_thickness_m: f64,
}

impl Sharpness {
    /// A planar map is judged in two dimensions. `None` if no point has five neighbours.
    pub fn of(points: &[Point], voxel_m: f32, is_planar: bool) -> Option<Self> {
        let (centres, radius_m) = (sample(points), RADIUS_M.max(3.0 * voxel_m));
        // A ball lies within a block of eight cells, so each point looks into one cell.
        let (per_metre, mut cells) = (0.5 / radius_m, FxHashMap::<Voxel, Vec<usize>>::default());
        for (index, centre) in centres.iter().enumerate() {
            let first = Voxel::of(&centre.add_scalar(-radius_m), per_metre);
            (0..8).for_each(|corner| cells.entry(first.in_block(corner)).or_default().push(index));
        }
        let mut moments = vec![Moments::default(); centres.len()];
        for point in points {
            for &index in cells.get(&Voxel::of(point, per_metre)).into_iter().flatten() {
                let offset = point - centres[index];
                if offset.norm_squared() < radius_m * radius_m {
                    // A planar map's lines become upright strips, whose height is the greatest axis.
                    let heights: &[f32] = if is_planar { &[-radius_m, radius_m] } else { &[offset.z] };
                    heights.iter().for_each(|&z| moments[index].add(&Point::new(offset.x, offset.y, z)));
                }
            }
        }
        let (axes, least) = if is_planar { (2, 10.0) } else { (3, 5.0) };
        let fits = moments.iter().filter(|it| it.count() >= least).filter_map(Moments::fit_plane);
        let mut variances: Vec<[f64; 3]> = fits.map(|fit| fit.variances.map(|it| f64::from(it).max(1e-8))).collect();
        variances.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let entropy = |it: &[f64; 3]| it[..axes].iter().map(|variance| (TAU * E * variance).ln() / 2.0).sum::<f64>();
        Some(Self {
            wall_thickness_m: 2.0 * variances.get(variances.len() / 2)?[0].sqrt(),
            map_entropy: variances.iter().map(entropy).sum::<f64>() / variances.len() as f64,
        })
    }
}

/// The point of a triangle that is nearest to `point`.
pub(crate) fn nearest_on([a, b, c]: [Point; 3], point: &Point) -> Point {
    let (sides, normal) = ([(a, b), (b, c), (c, a)], (b - a).cross(&(c - a)));
    if sides.iter().all(|(from, to)| (to - from).cross(&(point - from)).dot(&normal) > 0.0) {
        return point - normal * (normal.dot(&(point - a)) / normal.norm_squared());
    }
    let on = |(from, to): (Point, Point)| {
        from.lerp(&to, ((point - from).dot(&(to - from)) / (to - from).norm_squared().max(1e-20)).clamp(0.0, 1.0))
    };
    sides
        .map(on)
        .into_iter()
        .min_by(|a, b| (a - point).norm_squared().total_cmp(&(b - point).norm_squared()))
        .unwrap_or(a)
}

/// The root mean square distance of a map from the true mesh, after a rigid alignment from `world_from_map`.
pub fn error_m(points: &[Point], mesh: &Mesh, world_from_map: &Pose) -> Option<f64> {
    let (samples, mut graph) = (sample(points), Graph::default());
    graph.add_node(Pose::identity(), Freedom::Fixed);
    graph.add_node(*world_from_map, Freedom::Spatial);
    let placed: Vec<Point> = samples.iter().map(|point| transform(world_from_map, point)).collect();
    let (tree, mut near, mut nearby) = (KdTree::new(&placed), Vec::new(), vec![Vec::new(); samples.len()]);
    for corners in mesh.corners() {
        let centre = corners.iter().sum::<Point>() / 3.0;
        tree.within(&centre, corners.iter().map(|it| (it - centre).norm()).fold(0.0, f32::max) + FARTHEST_M, &mut near);
        near.iter().for_each(|it| nearby[it.index].push(corners));
    }
    let mut error_m = None;
    for _ in 0..4 {
        let (mut pairs, mut squares) = (Vec::new(), 0.0);
        for (sample, triangles) in samples.iter().zip(&nearby) {
            let point = transform(&graph.nodes[1].pose, sample);
            let offsets = triangles.iter().map(|&triangle| point - nearest_on(triangle, &point));
            let offset = offsets.min_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared()));
            squares += f64::from(offset.map_or(FARTHEST_M, |it| it.norm().min(FARTHEST_M))).powi(2);
            if let Some((offset, normal)) = offset.and_then(|it| Some((it, it.try_normalize(1e-7)?.cast::<f64>()))) {
                let information = normal * normal.transpose() + Matrix3::identity() * 1e-3;
                pairs.push(Pair::of_points((point - offset).cast(), sample.cast(), information));
            }
        }
        error_m = (!samples.is_empty()).then(|| (squares / samples.len() as f64).sqrt());
        graph.edges = vec![Edge::of_pairs([0, 1], pairs).with_kernel(Kernel::Huber(0.01))];
        graph.optimize(2);
    }
    error_m
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::planar_pose;

    /// Three faces of a corner, from ten views whose poses are off by `jitter_m`.
    fn corner(jitter_m: f64) -> Vec<Point> {
        let mut random = Random::new(1);
        let shifts: Vec<Point> = (0..10).map(|_| Point::from_fn(|_, _| random.normal(jitter_m) as f32)).collect();
        let point = |at: usize| {
            let mut point = Point::from_fn(|_, _| random.between(0.3..3.0) as f32);
            point[at % 3] = random.normal(0.01) as f32;
            point + shifts[at / 3000]
        };
        (0..30_000).map(point).collect()
    }

    #[test]
    fn jitter_raises_entropy_thickness_and_error_but_a_rigid_move_does_not() {
        let [sharp, blurred] = [0.0, 0.03].map(|jitter_m| Sharpness::of(&corner(jitter_m), 0.05, false).unwrap());
        assert!(
            (sharp.wall_thickness_m - 0.02).abs() < 0.002 && blurred.wall_thickness_m > 0.045,
            "{sharp:?} {blurred:?}"
        );
        assert!(blurred.map_entropy > sharp.map_entropy + 0.7);

        let vertices = vec![Point::zeros(), Point::x() * 9.0, Point::y() * 9.0, Point::z() * 9.0];
        let mesh = Mesh::new(vertices, vec![[0, 1, 2], [0, 2, 3], [0, 3, 1]]);
        let [sharp, blurred] =
            [0.0, 0.03].map(|it| error_m(&corner(it), &mesh, &planar_pose(0.1, -0.05, 0.02)).unwrap());
        assert!((sharp - 0.01).abs() < 0.001 && blurred > 0.02, "{sharp} {blurred}");
    }
}
