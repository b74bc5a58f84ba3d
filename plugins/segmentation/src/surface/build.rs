//! The two ways to a [`Surface`]: through the range image, and through a kd-tree.

use super::{NONE, Node, Normals, Surface};
use crate::View;
use fossor_core::geometry::{
    DepthNoise, EdgeLimits, GridMesh, KdTree, Lens, Normal, PointGrid, RangeImage, Voxel, normals,
};
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

/// About as many nodes as a VGA frame has blocks of 4 × 4.
const TARGET_NODES: usize = 160 * 120;
const NEIGHBOUR_OFFSETS: [[i32; 2]; 8] = [[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, 1], [-1, -1], [1, -1]];

fn node(point: Point, normal: Option<Normal>, sigma: f32, weight: u32) -> Node {
    let (normal, curvature) = normal.map_or((Point::zeros(), 1.0), |it| (it.direction, it.curvature));
    Node { point, normal, curvature, sigma, weight }
}

/// Each point's block of pixels, in a grid of `size` blocks.
fn block_of_each_point(image: &RangeImage, block: [usize; 2], size: [usize; 2]) -> Vec<u32> {
    let [width, height] = image.size();
    let in_row: Vec<u32> = (0..width).map(|column| (column / block[0]) as u32).collect();
    let rows = (0..height).map(|row| (row / block[1] * size[0]) as u32);
    let of_pixel: Vec<u32> = rows.flat_map(|first| in_row.iter().map(move |node| first + node)).collect();
    image.pixels.iter().map(|&pixel| of_pixel[pixel as usize]).collect()
}

/// The points of a block whose ranges are within `gate` of the first one's.
#[derive(Clone, Copy, Default)]
struct BlockSum {
    sum: Point,
    count: u32,
    first_range: f32,
    gate: f32,
}

/// Sums the points of each block. One that spans a depth discontinuity keeps only the side that it met first.
fn block_sums(
    view: &View,
    node_of: &[u32],
    blocks: usize,
    relative_gate: f32,
    sigma: impl Fn(&Point) -> f32,
) -> Vec<BlockSum> {
    let image = view.scan.range_image();
    let mut sums = vec![BlockSum::default(); blocks];
    for ((point, &pixel), &node) in view.points().iter().zip(&image.pixels).zip(node_of) {
        let block = &mut sums[node as usize];
        let range = image.ranges[pixel as usize];
        if block.count == 0 {
            block.first_range = range;
            block.gate = relative_gate * range + 3.0 * sigma(point);
        }
        if (range - block.first_range).abs() <= block.gate && point.norm_squared() <= (range + block.gate).powi(2) {
            block.sum += point;
            block.count += 1;
        }
    }
    sums
}

impl Surface {
    /// The surface of a scan, with a node for each `step` × `step` pixels of a camera's image.
    pub fn new(view: &View, step: Option<usize>, noise: DepthNoise, normals: Normals) -> Self {
        let image = view.scan.range_image();
        let [width, height] = image.size();
        let block = match &image.lens {
            Lens::Spherical(lidar) => {
                let shown = image.ranges.iter().filter(|&&range| range > 0.0).count();
                let beams = lidar.elevations();
                // Points that hide each other were not measured in one turn from one place.
                if shown * 4 < view.points().len() * 3 {
                    return Self::of_cloud(view.points(), noise);
                }
                let between_beams = (beams[0] - beams[height - 1]) / height as f32;
                let square = between_beams / (std::f32::consts::TAU / width as f32);
                [step.unwrap_or((square as usize).clamp(2, 4)), 1]
            }
            _ => [step.unwrap_or((width * height / TARGET_NODES).isqrt().max(1)); 2],
        };
        Self::of_image(view, block, noise, normals)
    }

    fn of_image(view: &View, block: [usize; 2], noise: DepthNoise, normals: Normals) -> Self {
        let image = view.scan.range_image();
        let is_camera = view.is_camera();
        let [width, height] = image.size();
        let size = [width.div_ceil(block[0]), height.div_ceil(block[1])];
        let sigma = |point: &Point| noise.sigma_m(if is_camera { point.z } else { point.norm() });

        let node_of = block_of_each_point(image, block, size);
        let sums = block_sums(view, &node_of, size[0] * size[1], 0.015 * block[0] as f32, sigma);
        let means = sums.iter().map(|block| block.sum / block.count.max(1) as f32).collect();
        let mut grid = PointGrid::new(size, image.lens.wraps(), means);

        let own = match normals {
            Normals::Mesh(_) => None,
            Normals::Integral => Some(normals::of_differences(&grid, 1, 2)),
            Normals::PixelRings => {
                grid.drop_jump_edges(170.0);
                Some(normals::of_pixel_rings(&grid, 40, 0.05))
            }
        };
        let mut limits = EdgeLimits::camera(noise);
        // A lidar's rays graze the floor.
        limits.stretch *= if is_camera { 1.0 } else { 3.0 };
        let mut mesh = GridMesh::new(grid, &limits);
        if let Normals::Mesh(rings @ 1..) = normals {
            mesh.smooth(rings, [1.0, 1.0, 0.0], &[]);
        }
        let grid = &mesh.grid;
        let normals = own.as_ref().unwrap_or(&mesh.normals);
        let nodes = grid
            .points
            .iter()
            .zip(normals)
            .zip(&sums)
            .map(|((at, normal), sum)| node(*at, *normal, sigma(at), sum.count));
        let places = (0..size[1] as i32).flat_map(|row| (0..size[0] as i32).map(move |column| [column, row]));
        let around: Vec<[u32; 8]> = places
            .map(|[column, row]| {
                NEIGHBOUR_OFFSETS.map(|[x, y]| grid.at([column + x, row + y]).map_or(NONE, |it| it as u32))
            })
            .collect();
        let joined = |(pixel, around): (usize, &[u32; 8])| {
            let side = |other: usize| around.iter().position(|&it| it == other as u32);
            mesh.neighbours(pixel).filter_map(side).fold(0, |bits, side| bits | 1 << side)
        };
        Self { nodes: nodes.collect(), joined: around.iter().enumerate().map(joined).collect(), around, node_of }
    }

    fn of_cloud(points: &[Point], noise: DepthNoise) -> Self {
        // The voxel grows until the nodes are few enough.
        let mut voxel_m = 2.0 * noise.sigma_m(0.5);
        let (node_of, count) = loop {
            let mut slots = FxHashMap::<Voxel, u32>::default();
            let slot = |point| {
                let next = slots.len() as u32;
                *slots.entry(Voxel::of(point, voxel_m.recip())).or_insert(next)
            };
            let node_of: Vec<u32> = points.iter().map(slot).collect();
            if slots.len() <= (2 * TARGET_NODES).max(points.len() / 8) {
                break (node_of, slots.len());
            }
            voxel_m *= 1.5;
        };
        let mut means = vec![Point::zeros(); count];
        let mut weights = vec![0; count];
        for (point, node) in points.iter().zip(node_of.iter().map(|&node| node as usize)) {
            weights[node] += 1;
            means[node] = means[node].lerp(point, (weights[node] as f32).recip());
        }
        let tree = KdTree::new(&means);
        let mut found = Vec::new();
        let normals = normals::of_neighbours(&means, &tree, 16, f32::MAX.sqrt());
        let nearest = |mean: &Point| {
            tree.k_nearest(mean, 9, f32::MAX.sqrt(), &mut found);
            std::array::from_fn(|side| found.get(side + 1).map_or(NONE, |it| it.index as u32))
        };
        let around: Vec<[u32; 8]> = means.iter().map(nearest).collect();
        let joined =
            around.iter().map(|it| (0..8).filter(|&side| it[side] != NONE).fold(0, |bits, side| bits | 1 << side));
        let nodes = means.iter().zip(normals).zip(weights);
        let nodes = nodes.map(|((at, normal), weight)| node(*at, normal, noise.sigma_m(at.norm()), weight));
        Self { nodes: nodes.collect(), joined: joined.collect(), around, node_of }
    }
}
