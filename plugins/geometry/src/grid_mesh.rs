//! An approximate mesh that joins neighbouring pixels, and smoothing over it (Holz, 2016).
//!
//! The thesis checks an edge's angle to the ray and its length apart. Its length limit is shorter
//! than a pixel of a small image, and noise fails its angle check in a large one. So one limit holds
//! here: a multiple of the distance between the two rays, plus the noise.

use super::point_grid::AROUND;
use super::{DepthNoise, Normal, Point, PointGrid};
use rayon::prelude::*;

/// How long an edge may be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct EdgeLimits {
    /// The multiple of the distance between its two rays: one over the sine of the flattest incidence.
    pub stretch: f32,
    /// The noise, of which 3.5 deviations are added.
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
    fn allow(&self, a: &Point, b: &Point) -> bool {
        let (near, far) = (a.norm_squared().min(b.norm_squared()), a.norm_squared().max(b.norm_squared()));
        let between_rays = (a.cross(b).norm_squared() / far).sqrt();
        (a - b).norm_squared() <= (self.stretch * between_rays + 3.5 * self.noise.sigma_m(near.sqrt())).powi(2)
    }
}

/// Triangles between the pixels of a grid.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GridMesh {
    /// The vertices.
    pub grid: PointGrid,
    /// For each pixel that a triangle uses. Curvature is one less the length of its ring's mean normal.
    pub normals: Vec<Option<Normal>>,
    triangles: Vec<[u32; 3]>,
    /// For each pixel, a bit for each of [`AROUND`] that an edge leads to.
    links: Vec<u8>,
    faces: Vec<u8>,
}

/// The triangles of a block whose corners are numbered row by row, two for each diagonal. Each corner
/// comes with the direction to the next.
const CUTS: [[[(usize, u8); 3]; 2]; 2] =
    [[[(0, 2), (2, 0), (3, 5)], [(0, 1), (3, 6), (1, 4)]], [[(0, 2), (2, 7), (1, 4)], [(1, 3), (2, 0), (3, 6)]]];

impl GridMesh {
    /// Cuts each block of four pixels along its shorter diagonal, and keeps the triangles whose edges are allowed.
    pub fn new(grid: PointGrid, limits: &EdgeLimits) -> Self {
        let area = grid.points.len();
        let (mut links, mut faces, mut sums) = (vec![0u8; area], vec![0u8; area], vec![Point::zeros(); area]);
        let mut triangles = Vec::with_capacity(2 * area);
        let [width, height] = grid.size.map(|extent| extent as i32);
        for (x, y) in (0..height - 1).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let (Some(left), Some(right)) = (grid.at([x, y]), grid.at([x + 1, y])) else { continue };
            let pixels = [left, right, left + width as usize, right + width as usize];
            let points = pixels.map(|pixel| grid.get(pixel));
            let length =
                |a: usize, b: usize| points[a].zip(points[b]).map_or(f32::MAX, |(a, b)| (a - b).norm_squared());
            for corners in &CUTS[usize::from(length(1, 2) < length(0, 3))] {
                let [Some(a), Some(b), Some(c)] = corners.map(|(corner, _)| points[corner]) else { continue };
                if !(limits.allow(&a, &b) && limits.allow(&b, &c) && limits.allow(&c, &a)) {
                    continue;
                }
                // The winding reverses where a swept scanner's lines cross.
                let (mut triangle, face) = (corners.map(|(corner, _)| pixels[corner] as u32), (b - a).cross(&(c - a)));
                let is_reversed = face.dot(&a) > 0.0;
                for (place, &(corner, onward)) in corners.iter().enumerate() {
                    links[pixels[corner]] |= 1 << onward | 1 << (corners[(place + 2) % 3].1 ^ 4);
                    faces[pixels[corner]] += 1;
                    sums[pixels[corner]] += if is_reversed { -face } else { face };
                }
                triangle.swap(0, usize::from(is_reversed));
                triangles.push(triangle);
            }
        }
        let mut mesh = Self { grid, normals: Vec::new(), triangles, links, faces };
        mesh.set_normals(sums);
        mesh
    }

    fn set_normals(&mut self, mut sums: Vec<Point>) {
        sums.iter_mut().for_each(|sum| *sum = sum.try_normalize(1e-20).unwrap_or_default());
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
        (0..8).filter(move |direction| links >> direction & 1 == 1).map(|direction| AROUND[direction])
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
        self.faces[pixel] == 0 || u32::from(self.faces[pixel]) != self.links[pixel].count_ones()
    }

    /// Averages points and normals over up to five `rings` of the mesh. A neighbour's weight is
    /// `exp(-alpha * distance - beta * difference of normals - gamma * difference of intensities)`,
    /// the last as a share of their range; the thesis prints no minus signs. `intensities` are by
    /// pixel, or empty.
    pub fn smooth(&mut self, rings: usize, [alpha, beta, gamma]: [f32; 3], intensities: &[f32]) {
        let (low, high) = intensities.iter().fold((f32::MAX, f32::MIN), |(low, high), &it| (low.min(it), high.max(it)));
        let shade = |pixel: usize| intensities.get(pixel).map_or(0.0, |it| it * gamma / (high - low).max(1e-9));
        let average = |queue: &mut Vec<(usize, i32, usize)>, pixel: usize| {
            let (point, Some(normal)) = (self.grid.points[pixel], self.normals[pixel]) else {
                return (self.grid.points[pixel], Point::zeros());
            };
            // One bit for each pixel of the 11 × 11 around this one, which is number 60.
            let (mut seen, mut next) = (1u128 << 60, 0);
            let (mut shift, mut direction, mut total) = (Point::zeros(), Point::zeros(), 0.0);
            queue.clear();
            queue.push((pixel, 60, 0));
            while let Some(&(other, place, ring)) = queue.get(next) {
                next += 1;
                let (offset, facing) =
                    (self.grid.points[other] - point, self.normals[other].unwrap_or(normal).direction);
                let unlike = beta * (facing - normal.direction).abs().sum() + (shade(other) - shade(pixel)).abs();
                let weight = (-alpha * offset.norm() - unlike).exp();
                (shift, direction, total) = (shift + offset * weight, direction + facing * weight, total + weight);
                for [x, y] in self.steps(other).take_while(|_| ring < rings.min(5)) {
                    let place = place + x + 11 * y;
                    if seen >> place & 1 == 0 {
                        seen |= 1 << place;
                        queue.extend(self.linked(other, [x, y]).map(|onward| (onward, place, ring + 1)));
                    }
                }
            }
            (point + shift / total, direction)
        };
        let (points, sums) =
            (0..self.links.len()).into_par_iter().with_min_len(512).map_init(Vec::new, average).unzip();
        self.grid.points = points;
        self.set_normals(sums);
    }
}

#[cfg(test)]
mod tests {
    use super::super::point_grid::tests::photograph;
    use super::*;
    use crate::Random;

    #[test]
    fn no_triangle_bridges_a_step_unless_edges_go_unchecked() {
        let mut random = Random::new(1);
        let grid = photograph(|x, _| if x < 0.0 { 1.0 } else { 1.3 } + random.normal(0.003) as f32);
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
    fn smoothing_calms_a_wall_and_rounds_a_crease_less_than_a_plain_mean() {
        let mut random = Random::new(2);
        let grid = photograph(|x, _| 1.5 / (1.0 + x.abs()) + random.normal(0.003) as f32);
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
