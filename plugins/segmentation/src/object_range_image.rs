//! An object with the ranges around it, and how well two such match (Bogoslavskyi, 2018).
//!
//! Each is drawn into the other's range image. Where both have a depth, the score is the p-value of so
//! large a difference. Where one covers space that the other saw to be free, the score is that of a
//! difference of two standard deviations. So a part never passes for the whole, as it does by distances alone.
//! The thesis averages the two views. We take the worse, since in its own view the whole forgives a part.

use crate::View;
use crate::view::subsampled;
use fossor_core::geometry::{KdTree, Lens, RangeImage, transformed};
use fossor_core::prelude::*;
use nalgebra::{Isometry3, Matrix3, Point3, Vector2};
use rustc_hash::FxHashMap;

/// How far round an object its surroundings are kept.
const MARGIN_M: f32 = 2.0;
const ALIGNED_POINTS: usize = 32;

/// A rigid motion.
pub type Motion = Isometry3<f32>;

/// An object as one scan showed it, in a frame whose z is up.
pub struct ObjectRangeImage {
    /// A sample of its points.
    pub points: Vec<Point>,
    /// Their mean.
    pub centre: Point,
    /// The number of all its points.
    pub count: usize,
    /// The seconds after the scan's stamp at which it was measured.
    pub lag_s: f32,
    tree: KdTree,
    sensor_from_frame: Motion,
    lens: Lens,
    window: Window,
}

/// The part of a scan's range image around an object.
struct Window {
    first_column: usize,
    first_row: usize,
    columns: usize,
    /// Row by row; negative on the object.
    ranges: Vec<f32>,
}

impl Window {
    /// Crops `image` around the points `members`, whose mean is `middle`.
    fn around(image: &RangeImage, members: &[u32], middle: &Point) -> Self {
        let [width, height] = image.size();
        // Columns are counted from opposite the object, so that it never lies across the seam.
        let pixel_of = |member: u32| image.pixels[member as usize] as usize;
        let seam = match members.first() {
            Some(&first) if image.lens.wraps() => (pixel_of(first) % width + width / 2) % width,
            _ => 0,
        };
        let at = |pixel: usize| Vector2::new((pixel % width + width - seam) % width, pixel / width);
        let corners = members.iter().map(|&member| [at(pixel_of(member)); 2]);
        let [low, high] = corners.reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])]).unwrap_or_default();
        let ray = |column: f32, row: f32| image.lens.ray([width as f32 / 2.0 + column, height as f32 / 2.0 - row]);
        let angle = (MARGIN_M / middle.norm()).min(0.4);
        let margin = Vector2::new(ray(1.0, 0.0), ray(0.0, 1.0))
            .map(|next| (angle / (next - ray(0.0, 0.0)).norm()).min(1e4) as usize + 1);
        let low = low.zip_map(&margin, usize::saturating_sub);
        let end = (high + margin).inf(&Vector2::new(width, height));
        let first = (low.x + seam) % width;
        let columns = end.x - low.x;
        let mut ranges = Vec::with_capacity(columns * (end.y - low.y));
        for row in image.ranges.chunks(width).take(end.y).skip(low.y) {
            ranges.extend_from_slice(&row[first..width.min(first + columns)]);
            ranges.extend_from_slice(&row[..(first + columns).saturating_sub(width)]);
        }
        for own in members.iter().map(|&member| at(pixel_of(member)) - low) {
            ranges[own.y * columns + own.x] = -ranges[own.y * columns + own.x].abs();
        }
        Self { first_column: first, first_row: low.y, columns, ranges }
    }
}

impl ObjectRangeImage {
    /// The range image of some of a scan's points. `frame_from_sensor` is the sensor's pose when it measured them.
    pub fn new(view: &View, members: &[u32], frame_from_sensor: &Pose, max_points: usize) -> Self {
        let image = view.scan.range_image();
        let raw = view.points();
        let seen: Vec<Point> = subsampled(members, max_points).map(|member| raw[member as usize]).collect();
        let middle = seen.iter().sum::<Point>() / seen.len().max(1) as f32;

        let points: Vec<Point> = transformed(frame_from_sensor, &seen).collect();
        Self {
            centre: fossor_core::geometry::transform(frame_from_sensor, &middle),
            count: members.len(),
            lag_s: members
                .get(members.len() / 2)
                .and_then(|&it| view.scan.cloud().times.get(it as usize))
                .copied()
                .unwrap_or(0.0),
            tree: KdTree::new(&points),
            points,
            sensor_from_frame: frame_from_sensor.inverse().cast(),
            lens: image.lens.clone(),
            window: Window::around(image, members, &middle),
        }
    }

    /// The horizontal motion that lays `source` on this one, by ICP from `guess`, and the pairs' RMS distance.
    /// It rotates about the vertical only if `may_rotate`. No pair counts for more than `max_distance_m`.
    ///
    /// A pair holds only along the line between its points, so that a flat side can slide to its place.
    pub fn align(&self, source: &Self, guess: Motion, may_rotate: bool, max_distance_m: f32) -> (Motion, f32) {
        let mut motion = guess;
        let mut rms = max_distance_m;
        for _ in 0..if may_rotate { 12 } else { 6 } {
            let moved = subsampled(&source.points, ALIGNED_POINTS).map(|point| (motion * Point3::from(point)).coords);
            let count = moved.len() as f32;
            let mut squares = 0.0;
            let mut hessian = Matrix3::identity() * 1e-3;
            let mut gradient = Point::zeros();
            for point in moved {
                let nearest = self.tree.nearest(&point, max_distance_m);
                squares += nearest.map_or(max_distance_m * max_distance_m, |it| it.squared_m);
                let Some(nearest) = nearest else { continue };
                let residual = self.points[nearest.index] - point;
                let arm = (point - self.centre).xy();
                let jacobian = residual.xy().push(if may_rotate { arm.perp(&residual.xy()) } else { 0.0 });
                let weight = 1.0 / (1.0 + 16.0 * nearest.squared_m / (max_distance_m * max_distance_m));
                let damping = Matrix3::from_diagonal(&Point::new(1.0, 1.0, arm.norm_squared())) * 0.05;
                hessian += (jacobian * jacobian.transpose() / nearest.squared_m.max(1e-12) + damping) * weight;
                gradient += jacobian * weight;
            }
            let Some(step) = hessian.try_inverse().map(|inverse| inverse * gradient) else { break };
            let rotation =
                Motion::rotation_wrt_point(nalgebra::UnitQuaternion::new(Point::z() * step.z), self.centre.into());
            motion = nalgebra::Translation3::new(step.x, step.y, 0.0) * rotation * motion;
            rms = (squares / count).sqrt();
            if step.norm() < 0.01 * max_distance_m {
                break;
            }
        }
        (motion, rms)
    }

    /// The sum of the scores of the pixels that `points` cover, and their number.
    fn score_projection(
        &self,
        points: &[Point],
        motion: &Motion,
        sigma_m: f32,
        counts_free_space: bool,
    ) -> (f32, usize) {
        let Window { first_column: first, first_row, columns, ref ranges } = self.window;
        let width = self.lens.size()[0];
        let sensor_from_other = self.sensor_from_frame * motion;
        let mut nearest = FxHashMap::<usize, f32>::default();
        for point in points.iter().map(|point| (sensor_from_other * Point3::from(*point)).coords) {
            let Some(pixel) = self.lens.pixel(&point) else { continue };
            let column = (pixel % width + width - first) % width;
            let row = (pixel / width).checked_sub(first_row);
            if let Some(row) = row.filter(|row| column < columns && row * columns < ranges.len()) {
                nearest
                    .entry(row * columns + column)
                    .and_modify(|it| *it = it.min(point.norm()))
                    .or_insert(point.norm());
            }
        }
        let score = |(&pixel, &range): (&usize, &f32)| match ranges[pixel] {
            own if own < 0.0 => Some(two_sided_tail((range + own) / sigma_m)),
            other => (counts_free_space && other > range + 2.0 * sigma_m).then(|| two_sided_tail(2.0)),
        };
        nearest.iter().filter_map(score).fold((0.0, 0), |(sum, count), score| (sum + score, count + 1))
    }

    /// From 0 to 1: how well `source`, moved by `motion`, agrees with this one in both their views.
    pub fn match_quality(&self, source: &Self, motion: &Motion, sigma_m: f32) -> f32 {
        self.agreement(source, motion, sigma_m, true)
    }

    fn agreement(&self, source: &Self, motion: &Motion, sigma_m: f32, counts_free_space: bool) -> f32 {
        let here = self.score_projection(&source.points, motion, sigma_m, counts_free_space);
        let there = source.score_projection(&self.points, &motion.inverse(), sigma_m, counts_free_space);
        [here, there]
            .into_iter()
            .filter(|&(_, count)| count > 0)
            .map(|(sum, count)| sum / count as f32)
            .reduce(f32::min)
            .unwrap_or(0.0)
    }
}

/// The two-sided p-value of a normal variable so many standard deviations from its mean, to within 0.0005
/// (Abramowitz and Stegun, 7.1.27).
fn two_sided_tail(sigmas: f32) -> f32 {
    let x = sigmas.abs() * std::f32::consts::FRAC_1_SQRT_2;
    (1.0 + x * (0.278_393 + x * (0.230_389 + x * (0.000_972 + x * 0.078_108)))).powi(-4)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::{Lidar, Solid};

    /// A board of this width 8 m ahead, before a wall.
    fn board(width_m: f32, seed: u64) -> ObjectRangeImage {
        let solids =
            [Solid::block([8.0, 0.0, 0.0], [0.05, width_m, 1.8]), Solid::block([20.0, 0.0, -5.0], [1.0, 60.0, 12.0])];
        let sensor = Pose::translation(0.0, 0.0, 1.7);
        let shot = Lidar::dense().scan(&solids, &sensor, seed);
        ObjectRangeImage::new(&View::of_lidar(&shot.scan), &shot.points_of(0), &sensor, 1000)
    }

    #[test]
    fn a_board_does_not_pass_for_a_panel_unless_free_space_is_ignored() {
        let narrow = board(0.5, 1);
        let again = board(0.5, 2);
        let panel = board(4.0, 3);
        let still = Motion::identity();
        assert!(narrow.match_quality(&again, &still, 0.1) > 0.7);
        assert!(panel.match_quality(&narrow, &still, 0.1) < 0.35);
        assert!(panel.agreement(&narrow, &still, 0.1, false) > 0.7);
        assert!((two_sided_tail(2.0) - 0.0455).abs() < 5e-4);
    }

    #[test]
    fn the_score_peaks_at_the_true_alignment_which_icp_finds() {
        let a = board(1.0, 1);
        let b = board(1.0, 2);
        let scores = [0.0, 0.1, 0.3, 1.0].map(|off| a.match_quality(&b, &Motion::translation(off, off, 0.0), 0.1));
        assert!(scores[0] > 0.7 && scores[1] < 0.5 && scores[2].max(scores[3]) < 0.1, "{scores:?}");
        let (motion, _) = a.align(&b, Motion::translation(0.4, 0.2, 0.0), false, 1.0);
        assert!(motion.translation.vector.norm() < 0.1, "{motion}");
    }
}
