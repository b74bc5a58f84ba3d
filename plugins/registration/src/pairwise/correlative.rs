//! Correlative matching of planar scans (Olson, 2009, as Serafin, 2017, uses it): every pose of a
//! window is scored on a blurred raster of the target, so no local minimum can trap it.
//!
//! For one heading, the scores of a whole row of translations are the sum of one raster row for each point,
//! which vectorises. A wide window is searched on a coarser raster first, and again around its peaks.

use super::Registration;
use super::icp::Icp;
use super::validation::validated;
use crate::align::Alignment;
use crate::surface::{Spread, Surface, is_flat, spread, subsample, voxel_means};
use fossor_core::geometry::{floor_to_int, planar_pose, transformed, yaw};
use fossor_core::prelude::*;
use rayon::prelude::*;

/// One pass tries up to this many steps to either side, which with the middle fill a row of 32.
const MAX_STEPS: usize = 15;
const ROW_LENGTH: usize = 32;
/// The scores of this many points still add up in 16 bits.
const MAX_POINTS: usize = 256;
/// Along a raster's side.
const MAX_RASTER_CELLS: f32 = 1500.0;
/// This many peaks of a coarse pass are searched again.
const MAX_PEAKS: usize = 8;
/// A pose at the window's border loses this fraction of its score, so that along a corridor the guess wins.
const BORDER_PENALTY: f32 = 0.05;

settings! {
    /// Correlative matching. Of a 3D cloud, it takes the slice at the sensor's height.
    pub struct Correlative {
        /// The half-width of the search window, along each axis.
        window_m: f32 = 1.0, 0.0..=1000.0;
        /// The half-width of the search window in heading.
        window_deg: f32 = 30.0, 0.0..=180.0;
        /// The step of the search, and twice the voxel size of the refinement after it.
        cell_m: f32 = 0.1, 0.001..=10.0;
    }
}

/// A likelihood field: how near each cell is to a target point, from 0 to 255.
struct LikelihoodField {
    corner: Point,
    cell_m: f32,
    side: usize,
    cells: Vec<u8>,
}

impl LikelihoodField {
    fn new(points: &[Point], centre: Point, radius_m: f32, cell_m: f32) -> Self {
        let side = (2.0 * radius_m / cell_m) as usize + 2 * ROW_LENGTH;
        let corner = centre - Point::repeat(side as f32 * cell_m / 2.0);
        let mut cells = vec![0u8; side * side];
        for at in points.iter().map(|point| (point - corner) / cell_m) {
            let [column, row] = [at.x, at.y].map(floor_to_int);
            if [column, row].iter().all(|it| (2..side as i32 - 2).contains(it)) {
                for (x, y) in (row - 2..=row + 2).flat_map(|y| (column - 2..=column + 2).map(move |x| (x, y))) {
                    let squared = (x as f32 + 0.5 - at.x).powi(2) + (y as f32 + 0.5 - at.y).powi(2);
                    let cell = &mut cells[y as usize * side + x as usize];
                    *cell = (*cell).max((255.0 * (1.0 - squared / 6.0).max(0.0).powi(2)) as u8);
                }
            }
        }
        Self { corner, cell_m, side, cells }
    }

    /// The best pose within `steps` cells of `centre`, at its heading, with the scores multiplied by `prior_weight`.
    fn best_translation(
        &self,
        source: &[Point],
        centre: &Pose,
        steps: usize,
        prior_weight: impl Fn(f32, f32) -> f32,
    ) -> ScoredPose {
        let mut scores = [[0u16; ROW_LENGTH]; 2 * MAX_STEPS + 1];
        for at in transformed(centre, source).map(|point| (point - self.corner) / self.cell_m) {
            let [column, row] = [at.x, at.y].map(|it| floor_to_int(it).saturating_sub(steps as i32) as usize);
            if column.max(row) < self.side - ROW_LENGTH {
                let rows = self.cells[row * self.side + column..].chunks(self.side);
                for (scores, cells) in scores[..=2 * steps].iter_mut().zip(rows) {
                    for (score, &cell) in scores.iter_mut().zip(&cells[..ROW_LENGTH]) {
                        *score += u16::from(cell);
                    }
                }
            }
        }
        let coordinate = |axis: usize, step: usize| {
            centre.translation.vector[axis] as f32 + (step as f32 - steps as f32) * self.cell_m
        };
        let mut best_score = -1.0;
        let mut best_cell = [0, 0];
        for (x, y) in (0..=2 * steps).flat_map(|y| (0..=2 * steps).map(move |x| (x, y))) {
            let score = f32::from(scores[y][x]) + 1.0;
            if score > best_score && score * prior_weight(coordinate(0, x), coordinate(1, y)) > best_score {
                best_score = score * prior_weight(coordinate(0, x), coordinate(1, y));
                best_cell = [x, y];
            }
        }
        let [x, y] = best_cell.map(|step| (step as f64 - steps as f64) * f64::from(self.cell_m));
        ScoredPose { score: best_score, pose: Pose::translation(x, y, 0.0) * centre }
    }
}

struct ScoredPose {
    score: f32,
    pose: Pose,
}

/// Non-maximum suppression: the first of the `ranked` poses that lie outside each other's windows.
fn distinct_peaks(ranked: &[ScoredPose], window_m: f32, window_rad: f32) -> Vec<Pose> {
    let is_near =
        |between: Pose| between.translation.vector.norm() < window_m.into() && yaw(&between).abs() < window_rad.into();
    let mut peaks: Vec<Pose> = Vec::new();
    for ScoredPose { pose, .. } in ranked {
        if peaks.len() < MAX_PEAKS && !peaks.iter().any(|peak| is_near(peak.inv_mul(pose))) {
            peaks.push(*pose);
        }
    }
    peaks
}

impl Correlative {
    /// The pose of the window around `guess` at which `source` covers the most of `target`.
    pub(crate) fn search(&self, target: &[Point], source: &[Point], guess: &Pose) -> Pose {
        let Spread { centre, radius_m } = spread(source);
        let range_m = centre.norm() + radius_m;
        let from = guess.translation.vector.cast::<f32>();
        let prior_weight = |x: f32, y: f32| {
            1.0 - BORDER_PENALTY * ((x - from.x).powi(2) + (y - from.y).powi(2)) / (self.window_m + self.cell_m).powi(2)
        };
        let raster_radius_m = 3.0 * range_m + self.window_m;
        let finest_m = self.cell_m.max(2.0 * raster_radius_m / MAX_RASTER_CELLS);
        let mut peaks = vec![*guess];
        let mut window_m = self.window_m;
        let mut window_rad = self.window_deg.to_radians();
        loop {
            let cell_m = finest_m.max(window_m / MAX_STEPS as f32);
            let raster = LikelihoodField::new(target, from, raster_radius_m, cell_m);
            let sample = subsample(&voxel_means(source, cell_m), MAX_POINTS);
            let steps = ((window_m / cell_m).ceil() as usize).min(MAX_STEPS);
            let yaw_step = (cell_m / range_m).clamp(0.002, 0.1);
            let yaw_steps = (window_rad / yaw_step).ceil() as i32;
            let rotations = |peak: Pose| {
                (-yaw_steps..=yaw_steps)
                    .map(move |step| peak * planar_pose(0.0, 0.0, f64::from(step as f32 * yaw_step)))
            };
            let headings: Vec<Pose> = peaks.iter().copied().flat_map(rotations).collect();
            let mut scored: Vec<ScoredPose> = headings
                .par_iter()
                .with_min_len(16)
                .map(|at| raster.best_translation(&sample, at, steps, prior_weight))
                .collect();
            let angle_from_guess = |it: &ScoredPose| guess.rotation.angle_to(&it.pose.rotation);
            scored.sort_by(|a, b| {
                b.score.total_cmp(&a.score).then_with(|| angle_from_guess(a).total_cmp(&angle_from_guess(b)))
            });
            if cell_m <= finest_m {
                return scored[0].pose;
            }
            window_m = 2.0 * cell_m;
            window_rad = 2.0 * yaw_step;
            peaks = distinct_peaks(&scored, window_m, window_rad);
        }
    }
}

/// The points of a 3D cloud that a planar scanner at this height would see, flattened.
pub(crate) fn slice(points: &[Point], height_m: f32) -> Vec<Point> {
    let is_level = |point: &&Point| (point.z - height_m).abs() < 0.1 + 0.02 * point.xy().norm();
    points.iter().filter(is_level).map(|point| Point::new(point.x, point.y, 0.0)).collect()
}

pub(crate) fn flattened(points: &[Point]) -> Vec<Point> {
    points.iter().map(|point| Point::new(point.x, point.y, 0.0)).collect()
}

/// A pose as seen from above.
pub(crate) fn project_to_plane(pose: &Pose) -> Pose {
    planar_pose(pose.translation.x, pose.translation.y, yaw(pose))
}

impl Registration for Correlative {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let height_difference_m = f64::from(target.cloud().points[0].z - source.cloud().points[0].z);
        let is_planar = [target, source].iter().all(|scan| is_flat(&scan.cloud().points));
        let [target, source] = [target, source]
            .map(|scan| if is_planar { flattened(&scan.cloud().points) } else { slice(&scan.cloud().points, 0.0) });
        let start = self.search(&voxel_means(&target, self.cell_m / 2.0), &source, &project_to_plane(guess));
        let [mut target, mut source] = [target, source].map(|points| Surface::outline(&points, self.cell_m / 2.0));
        // A laser's noise and the gaps between its rays are large beside such a voxel.
        target.spacing_m = 2.0 * self.cell_m;
        source.spacing_m = 2.0 * self.cell_m;
        let mut found = validated(Icp::generalised(&target, &source).fine(&start, f32::MAX), &target, &source);
        found.target_from_source.translation.z = if is_planar { height_difference_m } else { guess.translation.z };
        found
    }
}
