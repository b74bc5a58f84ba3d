//! Lines and planes in a lidar's range image. Points are in a level frame at the sensor, and row 0 is the top beam.

use fossor_core::Point;
use fossor_core::geometry::PointGrid;
use fossor_core::geometry::normals::WindowPlanes;
use nalgebra::Matrix3;

/// A return is upright if more than this many others of its column lie within this distance, seen from above.
const STACKED: usize = 2;
const STACK_RADIUS_M: f32 = 0.1;
/// A normal's window stops at a jump in range, and at this size in metres or pixels.
const JUMP_M: f32 = 0.3;
const WINDOW_M: f32 = 0.5;
const WINDOW_PX: i32 = 10;
/// Neighbours belong together within this distance, and with normals of at least this cosine.
const NEIGHBOUR_M: f32 = 0.7;
const NEIGHBOUR_COSINE: f32 = 0.8;
const MIN_POINTS: usize = 15;
const LINE: FitLimits = FitLimits { max_variance_fraction: 0.05, max_mean_residual_m: 0.15 };
const PLANE: FitLimits = FitLimits { max_variance_fraction: 0.01, max_mean_residual_m: 0.05 };

/// How closely a cluster must fit a line or a plane.
struct FitLimits {
    /// The variance off it, as a fraction of the total.
    max_variance_fraction: f32,
    max_mean_residual_m: f32,
}

/// The two kinds of feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A pole, a trunk or a pillar.
    Line,
    /// A wall.
    Plane,
}

/// A line or a plane.
#[derive(Clone, Copy, Debug)]
pub struct Feature {
    /// Which.
    pub shape: Shape,
    /// The mean of its points, moved onto the axis of a pole.
    pub centre: Point,
    /// A line's direction, upwards, or a plane's normal, towards the sensor.
    pub axis: Point,
    /// The standard deviation of its points along its longest axis.
    pub extent_m: f32,
}

/// The grid without the returns that are not part of something upright.
fn upright(grid: &PointGrid) -> PointGrid {
    let [width, height] = grid.size;
    let mut points = vec![Point::zeros(); grid.points.len()];
    let mut stack = Vec::new();
    for pixel in (0..width * height).rev() {
        let Some(foot) = grid.get(pixel) else { continue };
        if points[pixel] != Point::zeros() {
            continue;
        }
        let is_over = |&above: &usize| grid.get(above).is_some_and(|it| (it - foot).xy().norm() < STACK_RADIUS_M);
        stack.clear();
        stack.extend((pixel % width..pixel).step_by(width).filter(is_over));
        if stack.len() > STACKED {
            for &pixel in stack.iter().chain([&pixel]) {
                points[pixel] = grid.points[pixel];
            }
        }
    }
    PointGrid::new(grid.size, grid.wraps, points)
}

/// Normals from windows that grow in each direction until the range jumps. They face the sensor.
fn adaptive_normals(grid: &PointGrid) -> Vec<Option<Point>> {
    let planes = WindowPlanes::new(grid);
    let normal = |pixel: usize| {
        let centre = grid.get(pixel)?;
        let reach = |[x, y]: [i32; 2]| {
            let at = |steps: i32| grid.get(grid.beside(pixel, [x * steps, y * steps])?);
            let goes_on = |&steps: &i32| {
                let Some(far) = at(steps) else { return false };
                let Some(near) = at(steps - 1) else { return false };
                (far.norm() - near.norm()).abs() < JUMP_M && (steps == 1 || (far - centre).norm() < WINDOW_M)
            };
            (1..=WINDOW_PX).take_while(goes_on).count() as i32
        };
        let [left, right, up, down] = [[-1, 0], [1, 0], [0, -1], [0, 1]].map(reach);
        let [column, row] = [pixel % grid.size[0], pixel / grid.size[0]].map(|at| at as i32);
        // A single column of returns spans no plane. It is taken to face the sensor.
        let spans_plane = left + right > 0 && up + down > 0;
        let fit = if spans_plane { planes.fit([column - left, row - up], [column + right, row + down]) } else { None };
        let normal = fit.map_or_else(|| Point::new(centre.x, centre.y, 0.0).normalize(), |fit| fit.normal);
        Some(normal * -normal.dot(&centre).signum())
    };
    (0..grid.points.len()).map(normal).collect()
}

/// The pixels that are joined by neighbours which `belong` together: given the seed, a pixel and the next.
fn clusters(grid: &PointGrid, belong: impl Fn([usize; 3]) -> bool) -> Vec<Vec<Point>> {
    let mut is_taken: Vec<bool> = (0..grid.points.len()).map(|pixel| grid.get(pixel).is_none()).collect();
    let mut found = Vec::new();
    for seed in 0..is_taken.len() {
        if std::mem::replace(&mut is_taken[seed], true) {
            continue;
        }
        let mut open = vec![seed];
        let mut points = Vec::new();
        while let Some(pixel) = open.pop() {
            points.push(grid.points[pixel]);
            for next in [[-1, 0], [1, 0], [0, -1], [0, 1]].into_iter().filter_map(|step| grid.beside(pixel, step)) {
                if !is_taken[next] && belong([seed, pixel, next]) {
                    is_taken[next] = true;
                    open.push(next);
                }
            }
        }
        if points.len() > MIN_POINTS {
            found.push(points);
        }
    }
    found
}

/// The feature of a shape that fits the points, if one does.
fn fit(points: &[Point], shape: Shape) -> Option<Feature> {
    let count = points.len() as f32;
    let centre = points.iter().sum::<Point>() / count;
    let scatter: Matrix3<f32> = points.iter().map(|it| (it - centre) * (it - centre).transpose() / count).sum();
    let eigen = scatter.try_symmetric_eigen(1e-7, 100)?;
    let major = eigen.eigenvalues.imax();
    let minor = eigen.eigenvalues.imin();
    let (axis, off_variance, limits): (Point, _, _) = match shape {
        Shape::Line => (eigen.eigenvectors.column(major).into(), scatter.trace() - eigen.eigenvalues[major], LINE),
        Shape::Plane => (eigen.eigenvectors.column(minor).into(), eigen.eigenvalues[minor], PLANE),
    };
    let distance = |it: &Point| {
        if shape == Shape::Line { (it - centre).cross(&axis).norm() } else { (it - centre).dot(&axis).abs() }
    };
    let sign = if shape == Shape::Line { axis.z } else { -axis.dot(&centre) }.signum();
    let fits = off_variance < limits.max_variance_fraction * scatter.trace()
        && points.iter().map(distance).sum::<f32>() < limits.max_mean_residual_m * count;
    // Only the near side of a pole is seen. Its axis lies π/4 of a radius behind, and the radius is √3 sigma.
    let view = Point::new(centre.x, centre.y, 0.0).normalize();
    let across = axis.cross(&centre).normalize();
    let behind_m = if shape == Shape::Line { 1.36 * across.dot(&(scatter * across)).sqrt() } else { 0.0 };
    fits.then(|| Feature {
        shape,
        centre: centre + view * behind_m,
        axis: axis * sign,
        extent_m: eigen.eigenvalues[major].sqrt(),
    })
}

fn extract_by(grid: &PointGrid, join: fn(bool, bool) -> bool, order: [Shape; 2]) -> Vec<Feature> {
    let grid = upright(grid);
    let normals = adaptive_normals(&grid);
    let belong = |[seed, a, b]: [usize; 3]| {
        // Windows round off a corner, so neighbours alone would lead round it.
        let is_like =
            |other: usize| matches!((normals[other], normals[b]), (Some(a), Some(b)) if a.dot(&b) > NEIGHBOUR_COSINE);
        let is_alike = is_like(a) && is_like(seed);
        join((grid.points[a] - grid.points[b]).norm() < NEIGHBOUR_M, is_alike)
    };
    clusters(&grid, belong).iter().filter_map(|points| order.into_iter().find_map(|shape| fit(points, shape))).collect()
}

/// The lines and planes among a scan's upright returns.
pub fn extract(grid: &PointGrid) -> Vec<Feature> {
    extract_by(grid, |is_near, is_alike| is_near && is_alike, [Shape::Line, Shape::Plane])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Site, street_grid};
    use fossor_core::geometry::normals;

    #[test]
    fn a_hill_goes_and_walls_and_poles_stay() {
        let site = Site::open(&[[12.0, -8.0, 14.0, 8.0]], &[[6.0, 5.0], [3.0, -4.0]]);
        let mut grid = street_grid(&site);
        let is_ground: Vec<bool> = grid.points.iter().map(|point| point.z < -1.75).collect();
        // Behind the sensor the ground rises by 10°.
        for it in grid.points.iter_mut().filter(|it| it.x < -4.0 && it.z < -1.75) {
            it.z += (-4.0 - it.x) * 0.176;
        }
        let kept = upright(&grid);
        let fraction = |ground: bool, keeps: &dyn Fn(usize) -> bool| {
            let pixels = (0..is_ground.len())
                .filter(|&it| is_ground[it] == ground && grid.get(it).is_some_and(|it| it.norm() < 20.0));
            pixels.clone().filter(|&pixel| keeps(pixel)).count() as f32 / pixels.count() as f32
        };
        assert!(
            fraction(true, &|it| kept.get(it).is_some()) < 0.05 && fraction(false, &|it| kept.get(it).is_some()) > 0.9
        );
        assert!(fraction(true, &|it| grid.points[it].z > -1.5) > 0.05, "a height threshold would do");
    }

    #[test]
    fn beside_a_pole_the_wall_keeps_its_normal() {
        let grid = upright(&street_grid(&Site::open(&[[9.0, -8.0, 10.0, 8.0]], &[[8.0, 0.0]])));
        let median_error = |normals: Vec<Option<Point>>| {
            let near = (0..normals.len()).filter(|&it| grid.points[it].x > 8.9 && grid.points[it].y.abs() < 0.3);
            let mut errors: Vec<f32> = near.filter_map(|pixel| Some(normals[pixel]?.angle(&-Point::x()))).collect();
            errors.sort_by(f32::total_cmp);
            errors[errors.len() / 2]
        };
        let fixed = normals::of_windows(&grid, 0.5, [5, 5]).into_iter().map(|it| it.map(|it| it.direction)).collect();
        assert!(median_error(adaptive_normals(&grid)) < 0.5 * median_error(fixed));
    }

    #[test]
    fn poles_are_lines_walls_are_planes_and_bushes_are_neither() {
        let poles = [[6.0, 1.0], [3.0, -6.0], [-7.0, 2.0], [-2.0, 9.0], [-9.0, -8.0]];
        let mut grid = street_grid(&Site::open(
            &[[8.0, 6.0, 16.0, 14.0], [-15.0, -2.0, -13.0, 1.0], [7.0, -5.0, 8.0, -4.0]],
            &poles,
        ));
        // The last box becomes a bush, whose returns come from all depths.
        let mut random = fossor_core::Random::new(2);
        let is_bush = |it: &&mut Point| (6.9..8.1).contains(&it.x) && (-5.1..-3.9).contains(&it.y);
        for it in grid.points.iter_mut().filter(is_bush) {
            *it *= 1.0 + random.between(0.0..0.08) as f32;
        }
        let is_pole =
            |it: &Feature| poles.iter().any(|pole| (it.centre.xy() - nalgebra::Vector2::from(*pole)).norm() < 0.2);
        let score = |features: Vec<Feature>| {
            let lines =
                features.iter().filter(|it| it.shape == Shape::Line && is_pole(it) && it.axis.z > 0.9986).count();
            let walls = features
                .iter()
                .filter(|it| it.shape == Shape::Plane && !is_pole(it) && it.axis.xy().amax() > 0.9986)
                .count();
            [lines, walls, features.len() - lines - walls]
        };
        // Five poles; two faces of the house and one of the shed; and the house's corner, as a line.
        assert_eq!(score(extract(&grid)), [5, 3, 1]);
        assert!(score(extract_by(&grid, |a, b| a && b, [Shape::Plane, Shape::Line]))[0] < 3);
        assert!(score(extract_by(&grid, |a, b| a || b, [Shape::Line, Shape::Plane]))[1] < 2);
    }
}
