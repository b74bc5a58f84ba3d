//! An approximate mesh that joins neighbouring pixels, and smoothing over it (Holz, 2016).
//!
//! The thesis checks an edge's angle to the ray and its length apart. Its length limit is shorter
//! than a pixel of a small image, and noise fails its angle check in a large one. So one limit holds
//! here: a multiple of the distance between the two rays, plus the noise.

use super::point_grid::NEIGHBOUR_STEPS;
use super::{DepthNoise, Normal, Point, PointGrid};
use rayon::prelude::*;

/// How long an edge may be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct EdgeLimits {
    /// The multiple of the distance between its two rays: one over the sine of the least grazing angle.
    pub stretch: f32,
    /// The noise, of which 3.5 standard deviations are added.
    pub noise: DepthNoise,
}

impl EdgeLimits {
    /// For a depth camera: surfaces down to 10° from the ray.
    pub fn camera(noise: DepthNoise) -> Self {
        Self { stretch: 5.76, noise }
    }

    /// For a laser scanner. The thesis's stretch of √2 would cut a third of a corridor away.
    pub fn scanner() -> Self {
        Self { stretch: 4.0, noise: DepthNoise::Constant(0.01) }
    }

    #[inline]
    fn allows(&self, a: &Point, b: &Point) -> bool {
        let near_squared = a.norm_squared().min(b.norm_squared());
        let far_squared = a.norm_squared().max(b.norm_squared());
        let between_rays = (a.cross(b).norm_squared() / far_squared).sqrt();
        (a - b).norm_squared() <= (self.stretch * between_rays + 3.5 * self.noise.sigma_m(near_squared.sqrt())).powi(2)
    }
}

/// Triangles between the pixels of a grid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GridMesh {
    /// The vertices.
    pub grid: PointGrid,
    /// For each pixel that a triangle uses. Curvature is one minus the length of its 1-ring's mean normal.
    pub normals: Vec<Option<Normal>>,
    triangles: Vec<[u32; 3]>,
    /// For each pixel, a bit for each of [`NEIGHBOUR_STEPS`] that an edge leads to.
    links: Vec<u8>,
    /// For each pixel, the number of triangles that use it.
    face_counts: Vec<u8>,
}

/// The most rings that smoothing can reach: a window of 11 × 11 pixels has a bit for each in a `u128`.
const MAX_RINGS: usize = 5;
const WINDOW_WIDTH: i32 = 11;
const WINDOW_CENTRE: i32 = 60;

/// A pixel in the breadth-first search around the one that is being smoothed.
#[derive(Clone, Copy)]
struct RingPixel {
    pixel: usize,
    /// Its index in the window, row by row.
    window_index: i32,
    ring: usize,
}

/// The triangles of a block whose corners are numbered row by row, two for each diagonal. Each corner
/// comes with the direction to the next.
const CUTS: [[[(usize, u8); 3]; 2]; 2] =
    [[[(0, 2), (2, 0), (3, 5)], [(0, 1), (3, 6), (1, 4)]], [[(0, 2), (2, 7), (1, 4)], [(1, 3), (2, 0), (3, 6)]]];

impl GridMesh {
    /// Cuts each block of four pixels along its shorter diagonal, and keeps the triangles whose edges are allowed.
    pub fn new(grid: PointGrid, limits: &EdgeLimits) -> Self {
        let area = grid.points.len();
        let mut links = vec![0u8; area];
        let mut face_counts = vec![0u8; area];
        let mut normal_sums = vec![Point::zeros(); area];
        let mut triangles = Vec::with_capacity(2 * area);
        let [width, height] = grid.size.map(|extent| extent as i32);
        for (x, y) in (0..height - 1).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let Some(left) = grid.at([x, y]) else { continue };
            let Some(right) = grid.at([x + 1, y]) else { continue };
            let pixels = [left, right, left + width as usize, right + width as usize];
            let points = pixels.map(|pixel| grid.get(pixel));
            let squared_length = |a: usize, b: usize| match (points[a], points[b]) {
                (Some(a), Some(b)) => (a - b).norm_squared(),
                _ => f32::MAX,
            };
            for corners in &CUTS[usize::from(squared_length(1, 2) < squared_length(0, 3))] {
                let [Some(a), Some(b), Some(c)] = corners.map(|(corner, _)| points[corner]) else { continue };
                if !(limits.allows(&a, &b) && limits.allows(&b, &c) && limits.allows(&c, &a)) {
                    continue;
                }
                let mut triangle = corners.map(|(corner, _)| pixels[corner] as u32);
                let face_normal = (b - a).cross(&(c - a));
                // The winding reverses where a swept scanner's lines cross.
                let is_reversed = face_normal.dot(&a) > 0.0;
                for (index, &(corner, onward)) in corners.iter().enumerate() {
                    links[pixels[corner]] |= 1 << onward | 1 << (corners[(index + 2) % 3].1 ^ 4);
                    face_counts[pixels[corner]] += 1;
                    normal_sums[pixels[corner]] += if is_reversed { -face_normal } else { face_normal };
                }
                triangle.swap(0, usize::from(is_reversed));
                triangles.push(triangle);
            }
        }
        let mut mesh = Self { grid, normals: Vec::new(), triangles, links, face_counts };
        mesh.set_normals(normal_sums);
        mesh
    }

    fn set_normals(&mut self, mut sums: Vec<Point>) {
        for sum in &mut sums {
            *sum = sum.try_normalize(1e-20).unwrap_or_default();
        }
        let normal = |(pixel, &direction): (usize, &Point)| {
            let ring = self.neighbours(pixel).fold(direction, |sum, other| sum + sums[other]);
            let curvature = (1.0 - ring.norm() / (self.links[pixel].count_ones() + 1) as f32).max(0.0);
            (direction != Point::zeros()).then_some(Normal { direction, curvature })
        };
        self.normals = sums.par_iter().with_min_len(4096).enumerate().map(normal).collect();
    }

    /// The triangles, as pixels, anticlockwise as seen from the sensor.
    pub fn triangles(&self) -> Vec<[u32; 3]> {
        self.triangles.clone()
    }

    fn steps(&self, pixel: usize) -> impl Iterator<Item = [i32; 2]> + use<> {
        let links = self.links[pixel];
        (0..8).filter(move |direction| links >> direction & 1 == 1).map(|direction| NEIGHBOUR_STEPS[direction])
    }

    /// The pixels that an edge joins to this one.
    #[inline]
    pub fn neighbours(&self, pixel: usize) -> impl Iterator<Item = usize> + '_ {
        self.steps(pixel).filter_map(move |step| self.linked(pixel, step))
    }

    #[inline]
    fn linked(&self, pixel: usize, [x, y]: [i32; 2]) -> Option<usize> {
        if self.grid.wraps {
            self.grid.beside(pixel, [x, y])
        } else {
            pixel.checked_add_signed(x as isize + y as isize * self.grid.size[0] as isize)
        }
    }

    /// Whether triangles fail to surround a pixel.
    pub fn is_boundary(&self, pixel: usize) -> bool {
        self.face_counts[pixel] == 0 || u32::from(self.face_counts[pixel]) != self.links[pixel].count_ones()
    }

    /// Averages points and normals over up to five `rings` of the mesh. A neighbour's weight is
    /// `exp(-alpha * distance - beta * difference of normals - gamma * difference of intensities)`,
    /// the last as a fraction of their range; the thesis prints no minus signs. `intensities` are by
    /// pixel, or empty.
    pub fn smooth(&mut self, rings: usize, [alpha, beta, gamma]: [f32; 3], intensities: &[f32]) {
        let low = intensities.iter().copied().fold(f32::MAX, f32::min);
        let high = intensities.iter().copied().fold(f32::MIN, f32::max);
        let scaled_intensity =
            |pixel: usize| intensities.get(pixel).map_or(0.0, |intensity| intensity * gamma / (high - low).max(1e-9));
        let average = |queue: &mut Vec<RingPixel>, pixel: usize| {
            let point = self.grid.points[pixel];
            let Some(normal) = self.normals[pixel] else { return (point, Point::zeros()) };
            let mut offset_sum = Point::zeros();
            let mut normal_sum = Point::zeros();
            let mut weight_sum = 0.0;
            self.collect_rings(pixel, rings.min(MAX_RINGS), queue);
            for &RingPixel { pixel: other, .. } in queue.iter() {
                let offset = self.grid.points[other] - point;
                let direction = self.normals[other].unwrap_or(normal).direction;
                let dissimilarity = beta * (direction - normal.direction).abs().sum()
                    + (scaled_intensity(other) - scaled_intensity(pixel)).abs();
                let weight = (-alpha * offset.norm() - dissimilarity).exp();
                offset_sum += offset * weight;
                normal_sum += direction * weight;
                weight_sum += weight;
            }
            (point + offset_sum / weight_sum, normal_sum)
        };
        let (points, sums) =
            (0..self.links.len()).into_par_iter().with_min_len(512).map_init(Vec::new, average).unzip();
        self.grid.points = points;
        self.set_normals(sums);
    }

    /// Fills `queue` with `centre` and the pixels up to `rings` edges from it, breadth first.
    #[inline]
    fn collect_rings(&self, centre: usize, rings: usize, queue: &mut Vec<RingPixel>) {
        queue.clear();
        queue.push(RingPixel { pixel: centre, window_index: WINDOW_CENTRE, ring: 0 });
        let mut visited = 1u128 << WINDOW_CENTRE;
        let mut next = 0;
        while let Some(&RingPixel { pixel, window_index, ring }) = queue.get(next)
            && ring < rings
        {
            next += 1;
            for [x, y] in self.steps(pixel) {
                let window_index = window_index + x + WINDOW_WIDTH * y;
                if visited >> window_index & 1 == 0 {
                    visited |= 1 << window_index;
                    if let Some(pixel) = self.linked(pixel, [x, y]) {
                        queue.push(RingPixel { pixel, window_index, ring: ring + 1 });
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::point_grid::tests::render_depth;
    use super::*;
    use crate::Random;

    #[test]
    fn no_triangle_bridges_a_step_unless_edges_go_unchecked() {
        let mut random = Random::new(1);
        let grid = render_depth(|x, _| if x < 0.0 { 1.0 } else { 1.3 } + random.normal(0.003) as f32);
        let bridges = |mesh: &GridMesh| {
            let is_near = |pixel: u32| mesh.grid.points[pixel as usize].z < 1.15;
            mesh.triangles().iter().filter(|it| it.iter().any(|&pixel| is_near(pixel) != is_near(it[0]))).count()
        };
        let mesh = GridMesh::new(grid.clone(), &EdgeLimits::camera(DepthNoise::Holz));
        assert_eq!((bridges(&mesh), mesh.triangles().len()), (0, 2 * 158 * 119));
        assert_eq!([78, 79, 80, 81].map(|column| mesh.is_boundary(800 + column)), [false, true, true, false]);
        assert!((0..160 * 120).all(|pixel| mesh.neighbours(pixel).all(|it| mesh.neighbours(it).any(|it| it == pixel))));
        assert!(bridges(&GridMesh::new(grid, &EdgeLimits::camera(DepthNoise::Constant(9.0)))) > 200);
    }

    #[test]
    fn smoothing_denoises_a_wall_and_rounds_a_crease_less_than_a_plain_mean() {
        let mut random = Random::new(2);
        let grid = render_depth(|x, _| 1.5 / (1.0 + x.abs()) + random.normal(0.003) as f32);
        let mesh = GridMesh::new(grid, &EdgeLimits::camera(DepthNoise::Holz));
        let rms = |mesh: &GridMesh, columns: std::ops::Range<usize>| {
            let points = mesh.grid.points.chunks(160).skip(5).take(110).flat_map(|row| &row[columns.clone()]);
            let squares = points.map(|point| (point.z + point.x.abs() - 1.5).powi(2) / 2.0);
            (squares.sum::<f32>() / (110 * columns.len()) as f32).sqrt()
        };
        let [weighted, plain] = [1.0, 0.0].map(|weight| {
            let mut smoothed = mesh.clone();
            smoothed.smooth(4, [weight; 3], &[]);
            smoothed
        });
        assert!(rms(&weighted, 90..150) < rms(&mesh, 90..150) / 5.0);
        assert!(rms(&weighted, 81..83) < rms(&plain, 81..83) / 2.0);
    }
}
