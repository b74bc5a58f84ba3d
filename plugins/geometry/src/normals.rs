//! Surface normals. Each estimator gives one for every point or pixel, or `None` where no surface shows.

use super::{Integral, KdTree, Moments, Neighbour, PlaneFit, Point, PointGrid};
use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

/// The orientation of the surface at a point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Normal {
    /// A unit vector, on the side of the sensor, which is at the origin.
    pub direction: Point,
    /// From 0 on a plane to 1/3: the smallest eigenvalue of the local covariance over the sum of all three.
    pub curvature: f32,
}

impl Normal {
    /// A unit `direction` at `point`, flipped if need be to face the origin.
    #[inline]
    pub fn new(point: &Point, direction: Point, curvature: f32) -> Self {
        Self { direction: if direction.dot(point) > 0.0 { -direction } else { direction }, curvature }
    }

    /// The normal at `point` of a plane that was fitted around it.
    pub(crate) fn of_fit(point: &Point, fit: &PlaneFit) -> Self {
        Self::new(point, fit.normal, fit.variances[0] / fit.variances.iter().sum::<f32>())
    }
}

/// The plane of some of the `points`, which lie near `point`.
pub fn plane_around(point: &Point, points: &[Point], neighbours: &[Neighbour]) -> Option<PlaneFit> {
    let mut moments = Moments::default();
    for neighbour in neighbours {
        moments.add(&(points[neighbour.index] - point));
    }
    moments.fit_plane().map(|fit| PlaneFit { centre: fit.centre + point, ..fit })
}

/// For any cloud: the plane of each point's `k` nearest within `max_m`. `tree` is that of `points`.
pub fn of_neighbours(points: &[Point], tree: &KdTree, k: usize, max_m: f32) -> Vec<Option<Normal>> {
    let normal = |found: &mut Vec<Neighbour>, point: &Point| {
        tree.k_nearest(point, k, max_m, found);
        Some(Normal::of_fit(point, &plane_around(point, points, found)?))
    };
    points.par_iter().with_min_len(128).map_init(Vec::new, normal).collect()
}

fn per_pixel(grid: &PointGrid, normal: impl Fn([i32; 2], Point) -> Option<Normal> + Sync) -> Vec<Option<Normal>> {
    let mut normals = vec![None; grid.points.len()];
    let width = grid.size[0].max(1);
    normals.par_chunks_mut(width).with_min_len(4096 / width + 1).enumerate().for_each(|(row, normals)| {
        for (column, slot) in normals.iter_mut().enumerate() {
            *slot = grid.get(row * width + column).and_then(|point| normal([column as i32, row as i32], point));
        }
    });
    normals
}

/// The plane of the `k` nearest pixels, without those whose points are farther than `max_m`
/// (Holz, 2016). It stays sharp at depth steps.
pub fn of_pixel_rings(grid: &PointGrid, k: usize, max_m: f32) -> Vec<Option<Normal>> {
    let reach = k.isqrt() as i32 + 1;
    let mut spiral: Vec<[i32; 2]> = (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| [x, y])).collect();
    spiral.sort_by_key(|[x, y]| x * x + y * y);
    spiral.truncate(k + 1);
    per_pixel(grid, |[column, row], point| {
        let mut moments = Moments::default();
        let offsets = spiral.iter().filter_map(|[x, y]| Some(grid.get(grid.at([column + x, row + y])?)? - point));
        for offset in offsets {
            if offset.norm_squared() <= max_m * max_m {
                moments.add(&offset);
            }
        }
        Some(Normal::of_fit(&point, &moments.fit_plane()?))
    })
}

/// Summed-area tables of a grid's points, which give the plane of any window at a constant cost.
pub struct WindowPlanes(Integral<10>);

impl WindowPlanes {
    /// The tables of a grid.
    pub fn new(grid: &PointGrid) -> Self {
        Self(Integral::new(grid.size, grid.wraps, |[column, row]| {
            let Some(point) = grid.get(row * grid.size[0] + column) else { return [0.0; 10] };
            let [x, y, z]: [f64; 3] = point.cast().into();
            [1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z]
        }))
    }

    /// The plane of the points from the `first` column and row to the `last`, both included.
    pub fn fit(&self, first: [i32; 2], last: [i32; 2]) -> Option<PlaneFit> {
        let [count, x, y, z, xx, xy, xz, yy, yz, zz] = self.0.sum(first, last);
        let mean = Vector3::new(x, y, z) / count;
        let covariance = Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz) / count - mean * mean.transpose();
        if count > 2.5 { PlaneFit::of(mean.cast(), &covariance) } else { None }
    }
}

/// The plane of a window that reaches about `radius_m` to each side, within limits in pixels
/// (Serafin, 2017; Bogoslavskyi, 2018). Its cost does not grow with the window, but it smears depth steps.
pub fn of_windows(grid: &PointGrid, radius_m: f32, [min_px, max_px]: [usize; 2]) -> Vec<Option<Normal>> {
    let planes = WindowPlanes::new(grid);
    let pitch = grid.pitch();
    per_pixel(grid, |[column, row], point| {
        let angle = radius_m / point.norm();
        let [x, y] = pitch.map(|pitch| ((angle / pitch + 0.5) as usize).min(max_px).max(min_px) as i32);
        Some(Normal::of_fit(&point, &planes.fit([column - x, row - y], [column + x, row + y])?))
    })
}

/// The cross product of central differences over `step_px`, each averaged over the pixels up to
/// `reach_px` away (Holz, 2016; Serafin, 2017). It is the fastest, and gives no curvature.
/// Differences across a depth step are left out.
pub fn of_differences(grid: &PointGrid, step_px: usize, reach_px: usize) -> Vec<Option<Normal>> {
    let step = step_px.max(1) as i32;
    // A lidar sees the ground at far smaller grazing angles than a depth camera can measure.
    let stretch = if grid.wraps { 20.0 } else { 6.0 };
    let limits = grid.pitch().map(|pitch| (stretch * 2.0 * step as f32 * pitch + 0.02).powi(2));
    let difference = |from: [i32; 2], to: [i32; 2], limit: f32| {
        let from = grid.get(grid.at(from)?)?;
        let to = grid.get(grid.at(to)?)?;
        ((to - from).norm_squared() < limit * from.norm_squared().min(to.norm_squared())).then(|| to - from)
    };
    let tangents = Integral::new(grid.size, grid.wraps, |at| {
        let [x, y] = at.map(|it| it as i32);
        let across = difference([x - step, y], [x + step, y], limits[0]).unwrap_or_default();
        let down = difference([x, y - step], [x, y + step], limits[1]).unwrap_or_default();
        [across.x, across.y, across.z, down.x, down.y, down.z].map(f64::from)
    });
    per_pixel(grid, |at, point| {
        let [a, b, c, d, e, f] = tangents.around(at, [reach_px as i32; 2]).map(|sum| sum as f32);
        Some(Normal::new(&point, Point::new(a, b, c).cross(&Point::new(d, e, f)).try_normalize(1e-9)?, 0.0))
    })
}

#[cfg(test)]
mod tests {
    use super::super::point_grid::tests::render_depth;
    use super::*;
    use crate::Random;

    fn errors_deg(normals: &[Option<Normal>], truth: Point) -> Vec<f32> {
        normals.iter().flatten().map(|normal| normal.direction.angle(&truth).to_degrees()).collect()
    }

    #[test]
    fn every_estimator_finds_a_noisy_slope_that_bare_differences_miss() {
        let mut random = Random::new(1);
        let grid = render_depth(|x, _| 1.5 / (1.0 - 0.5 * x) + random.normal(0.004) as f32);
        let mean_deg = |normals: Vec<Option<Normal>>| {
            let errors = errors_deg(&normals, Point::new(0.5, 0.0, -1.0));
            assert!(errors.len() > normals.len() * 9 / 10);
            errors.iter().sum::<f32>() / errors.len() as f32
        };
        let bare = mean_deg(of_differences(&grid, 1, 0));
        for error in [
            mean_deg(of_neighbours(&grid.points, &KdTree::new(&grid.points), 30, 1.0)),
            mean_deg(of_pixel_rings(&grid, 40, 0.08)),
            mean_deg(of_windows(&grid, 0.05, [2, 15])),
            mean_deg(of_differences(&grid, 1, 2)),
        ] {
            assert!(error < 5.0 && error < bare / 2.0, "{error} beside {bare}");
        }
    }

    #[test]
    fn a_depth_step_tilts_no_normal_unless_the_gate_is_open() {
        let grid = render_depth(|x, _| if x < 0.0 { 1.0 } else { 1.3 });
        let worst = |normals: Vec<_>| errors_deg(&normals, -Point::z()).into_iter().fold(0.0, f32::max);
        assert!(worst(of_pixel_rings(&grid, 40, 0.05)) < 1.0 && worst(of_differences(&grid, 1, 2)) < 1.0);
        assert!(worst(of_pixel_rings(&grid, 40, 9.0)) > 20.0);
    }

    #[test]
    fn a_window_s_plane_is_that_of_its_points() {
        let grid = render_depth(|x, y| 3.0 + (5.0 * x).sin() * y);
        let window = (95..=105).flat_map(|row| (130..=140).map(move |column| row * 160 + column));
        let window: Vec<_> = window.map(|index| Neighbour { index, squared_m: 0.0 }).collect();
        let direct = plane_around(&grid.points[window[0].index], &grid.points, &window).unwrap();
        let summed = WindowPlanes::new(&grid).fit([130, 95], [140, 105]).unwrap();
        assert!(direct.normal.cross(&summed.normal).norm() < 1e-4 && (direct.centre - summed.centre).norm() < 1e-5);
    }
}
