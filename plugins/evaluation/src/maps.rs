//! How good a point map is: how sharp on its own, and how near a true surface (Holz, 2016).

use fossor_core::geometry::{KdTree, Moments, Voxel, transform};
use fossor_core::prelude::*;
use fossor_graph::{Correspondence, Edge, Freedom, Graph, Kernel};
use nalgebra::Matrix3;
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::f64::consts::{E, TAU};

/// About so many points of a map are sampled.
const SAMPLES: usize = 2000;
/// The radius of a neighbourhood, unless the points lie so far apart that it would hold too few.
const RADIUS_M: f32 = 0.3;
/// Distances from the ground truth are truncated at this.
const MAX_DISTANCE_M: f32 = 0.5;
/// Point-to-plane iterations that align a map with the ground truth.
const ICP_ITERATIONS: usize = 4;

fn sample(points: &[Point]) -> Vec<Point> {
    points.iter().step_by((points.len() / SAMPLES) | 1).copied().collect()
}

/// How sharp a map is. It needs no ground truth, but cannot see two walls that are farther apart than its radius.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Sharpness {
    /// The mean entropy of the points' neighbourhoods, in nats. Lower is sharper.
    pub map_entropy: f64,
    /// The median of twice their standard deviation along their normal.
    pub wall_thickness_m: f64,
}

/// The moments of the points within `radius_m` of each sampled point.
fn neighbourhood_moments(points: &[Point], radius_m: f32, is_planar: bool) -> Vec<Moments> {
    let centres = sample(points);
    // A ball lies within a block of eight cells, so each point looks into one cell.
    let per_metre = 0.5 / radius_m;
    let mut cells = FxHashMap::<Voxel, Vec<usize>>::default();
    for (index, centre) in centres.iter().enumerate() {
        let first = Voxel::of(&centre.add_scalar(-radius_m), per_metre);
        for corner in 0..8 {
            cells.entry(first.in_block(corner)).or_default().push(index);
        }
    }
    let mut moments = vec![Moments::default(); centres.len()];
    for point in points {
        for &index in cells.get(&Voxel::of(point, per_metre)).into_iter().flatten() {
            let offset = point - centres[index];
            if offset.norm_squared() < radius_m * radius_m {
                // A planar map's lines become upright strips, whose height is the greatest axis.
                let heights: &[f32] = if is_planar { &[-radius_m, radius_m] } else { &[offset.z] };
                for &z in heights {
                    moments[index].add(&Point::new(offset.x, offset.y, z));
                }
            }
        }
    }
    moments
}

impl Sharpness {
    /// A planar map is judged in two dimensions. `None` if no point has five neighbours.
    pub fn of(points: &[Point], voxel_m: f32, is_planar: bool) -> Option<Self> {
        let moments = neighbourhood_moments(points, RADIUS_M.max(3.0 * voxel_m), is_planar);
        let axes = if is_planar { 2 } else { 3 };
        let min_count = if is_planar { 10.0 } else { 5.0 };
        let fits = moments.iter().filter(|it| it.count() >= min_count).filter_map(Moments::fit_plane);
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
pub(crate) fn nearest_on_triangle([a, b, c]: [Point; 3], point: &Point) -> Point {
    let sides = [(a, b), (b, c), (c, a)];
    let normal = (b - a).cross(&(c - a));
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

/// For each point, the triangles that may lie within [`MAX_DISTANCE_M`] of it.
fn nearby_triangles(points: &[Point], mesh: &Mesh) -> Vec<Vec<[Point; 3]>> {
    let tree = KdTree::new(points);
    let mut neighbours = Vec::new();
    let mut nearby = vec![Vec::new(); points.len()];
    for corners in mesh.corners() {
        let centre = corners.iter().sum::<Point>() / 3.0;
        let radius_m = corners.iter().map(|corner| (corner - centre).norm()).fold(0.0, f32::max);
        tree.within(&centre, radius_m + MAX_DISTANCE_M, &mut neighbours);
        for neighbour in &neighbours {
            nearby[neighbour.index].push(corners);
        }
    }
    nearby
}

/// The root mean square distance of a map from the ground-truth mesh, after a rigid alignment from `world_from_map`.
pub fn error_m(points: &[Point], mesh: &Mesh, world_from_map: &Pose) -> Option<f64> {
    let samples = sample(points);
    let mut graph = Graph::default();
    graph.add_node(Pose::identity(), Freedom::Fixed);
    graph.add_node(*world_from_map, Freedom::Spatial);
    let placed: Vec<Point> = samples.iter().map(|point| transform(world_from_map, point)).collect();
    let nearby = nearby_triangles(&placed, mesh);
    let mut error_m = None;
    for _ in 0..ICP_ITERATIONS {
        let mut pairs = Vec::new();
        let mut sum_of_squares = 0.0;
        for (sample, triangles) in samples.iter().zip(&nearby) {
            let point = transform(&graph.nodes[1].pose, sample);
            let offsets = triangles.iter().map(|&triangle| point - nearest_on_triangle(triangle, &point));
            let offset = offsets.min_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared()));
            sum_of_squares += f64::from(offset.map_or(MAX_DISTANCE_M, |it| it.norm().min(MAX_DISTANCE_M))).powi(2);
            if let Some(offset) = offset
                && let Some(normal) = offset.try_normalize(1e-7)
            {
                let normal = normal.cast::<f64>();
                let information = normal * normal.transpose() + Matrix3::identity() * 1e-3;
                pairs.push(Correspondence::of_points((point - offset).cast(), sample.cast(), information));
            }
        }
        if !samples.is_empty() {
            error_m = Some((sum_of_squares / samples.len() as f64).sqrt());
        }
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
        let offsets: Vec<Point> = (0..10).map(|_| Point::from_fn(|_, _| random.normal(jitter_m) as f32)).collect();
        let point = |at: usize| {
            let mut point = Point::from_fn(|_, _| random.between(0.3..3.0) as f32);
            point[at % 3] = random.normal(0.01) as f32;
            point + offsets[at / 3000]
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
