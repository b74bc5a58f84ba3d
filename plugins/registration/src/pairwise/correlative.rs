//! Correlative matching of planar scans (Olson, 2009, as Serafin, 2017, uses it): every pose of a
//! window is scored on a blurred raster of the target, so no local minimum can trap it.
//!
//! For one heading, the scores of a whole row of shifts are the sum of one raster row for each point,
//! which vectorises. A wide window is searched on a coarser raster first, and again around its peaks.

use super::Registration;
use super::icp::Icp;
use super::verdict::judged;
use crate::align::Alignment;
use crate::surface::{Surface, evenly, is_flat, spread_m, voxel_means};
use fossor_core::geometry::{floor_to_int, planar_pose, transformed, yaw};
use fossor_core::prelude::*;
use rayon::prelude::*;

/// One pass tries up to so many shifts to either side, which with the middle fill a row of 32.
const MOST_STEPS: usize = 15;
const ROW: usize = 32;
/// The most points, whose scores still add up in 16 bits, and the most cells along a raster's side.
const MOST_POINTS: usize = 256;
const MOST_CELLS: f32 = 1500.0;
/// So many peaks of a coarse pass are searched again.
const PEAKS: usize = 8;
/// A pose at the window's rim loses this share of its score, so that along a corridor the guess wins.
const RIM_LOSS: f32 = 0.05;

settings! {
    /// Correlative matching. Of a 3D cloud, it takes the slice at the sensor's height.
    pub struct Correlative {
        /// How far from the guess to search, along each axis.
        window_m: f32 = 1.0, 0.0..=1000.0;
        /// How far from the guess's heading to search.
        window_deg: f32 = 30.0, 0.0..=180.0;
        /// The step of the search, and twice the voxel size of the refinement after it.
        cell_m: f32 = 0.1, 0.001..=10.0;
    }
}

/// How near each cell is to a target point, from 0 to 255.
struct Raster {
    corner: Point,
    cell_m: f32,
    side: usize,
    cells: Vec<u8>,
}

impl Raster {
    fn new(points: &[Point], centre: Point, radius_m: f32, cell_m: f32) -> Self {
        let side = (2.0 * radius_m / cell_m) as usize + 2 * ROW;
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

    /// The best pose within so many `steps` of `centre`, at its heading, as `favour` weighs them.
    fn best_shift(
        &self,
        source: &[Point],
        centre: &Pose,
        steps: usize,
        favour: impl Fn(f32, f32) -> f32,
    ) -> (f32, Pose) {
        let mut scores = [[0u16; ROW]; 2 * MOST_STEPS + 1];
        for at in transformed(centre, source).map(|point| (point - self.corner) / self.cell_m) {
            let [column, row] = [at.x, at.y].map(|it| floor_to_int(it).saturating_sub(steps as i32) as usize);
            if column.max(row) < self.side - ROW {
                let rows = self.cells[row * self.side + column..].chunks(self.side);
                for (scores, cells) in scores[..=2 * steps].iter_mut().zip(rows) {
                    scores.iter_mut().zip(&cells[..ROW]).for_each(|(score, &cell)| *score += u16::from(cell));
                }
            }
        }
        let place = |axis: usize, step: usize| {
            centre.translation.vector[axis] as f32 + (step as f32 - steps as f32) * self.cell_m
        };
        let mut best = (-1.0, 0, 0);
        for (x, y) in (0..=2 * steps).flat_map(|y| (0..=2 * steps).map(move |x| (x, y))) {
            let score = f32::from(scores[y][x]) + 1.0;
            if score > best.0 && score * favour(place(0, x), place(1, y)) > best.0 {
                best = (score * favour(place(0, x), place(1, y)), x, y);
            }
        }
        let shift = [best.1, best.2].map(|step| (step as f64 - steps as f64) * f64::from(self.cell_m));
        (best.0, Pose::translation(shift[0], shift[1], 0.0) * centre)
    }
}

impl Correlative {
    /// The pose of the window around `guess` at which `source` covers the most of `target`.
    pub(crate) fn search(&self, target: &[Point], source: &[Point], guess: &Pose) -> Pose {
        let (middle, spread_m) = spread_m(source);
        let (reach_m, from) = (middle.norm() + spread_m, guess.translation.vector.cast::<f32>());
        let favour = |x: f32, y: f32| {
            1.0 - RIM_LOSS * ((x - from.x).powi(2) + (y - from.y).powi(2)) / (self.window_m + self.cell_m).powi(2)
        };
        let radius_m = 3.0 * reach_m + self.window_m;
        let finest_m = self.cell_m.max(2.0 * radius_m / MOST_CELLS);
        let (mut peaks, mut window_m, mut window) = (vec![*guess], self.window_m, self.window_deg.to_radians());
        loop {
            let cell_m = finest_m.max(window_m / MOST_STEPS as f32);
            let raster = Raster::new(target, from, radius_m, cell_m);
            let sample = evenly(&voxel_means(source, cell_m), MOST_POINTS);
            let (steps, turn) =
                (((window_m / cell_m).ceil() as usize).min(MOST_STEPS), (cell_m / reach_m).clamp(0.002, 0.1));
            let turns = (window / turn).ceil() as i32;
            let turned = |peak: Pose| {
                (-turns..=turns).map(move |step| peak * planar_pose(0.0, 0.0, f64::from(step as f32 * turn)))
            };
            let headings: Vec<Pose> = peaks.iter().copied().flat_map(turned).collect();
            let mut scored: Vec<(f32, Pose)> =
                headings.par_iter().with_min_len(16).map(|at| raster.best_shift(&sample, at, steps, favour)).collect();
            let off_course = |pose: &Pose| guess.rotation.angle_to(&pose.rotation);
            scored.sort_by(|a, b| b.0.total_cmp(&a.0).then_with(|| off_course(&a.1).total_cmp(&off_course(&b.1))));
            if cell_m <= finest_m {
                return scored[0].1;
            }
            (window_m, window) = (2.0 * cell_m, 2.0 * turn);
            peaks.clear();
            for (_, pose) in scored {
                let is_near = |between: Pose| {
                    between.translation.vector.norm() < window_m.into() && yaw(&between).abs() < window.into()
                };
                if peaks.len() < PEAKS && !peaks.iter().any(|peak| is_near(peak.inv_mul(&pose))) {
                    peaks.push(pose);
                }
            }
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
pub(crate) fn level(pose: &Pose) -> Pose {
    planar_pose(pose.translation.x, pose.translation.y, yaw(pose))
}

impl Registration for Correlative {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let rise_m = f64::from(target.cloud().points[0].z - source.cloud().points[0].z);
        let is_planar = [target, source].iter().all(|scan| is_flat(&scan.cloud().points));
        let [target, source] = [target, source]
            .map(|scan| if is_planar { flattened(&scan.cloud().points) } else { slice(&scan.cloud().points, 0.0) });
        let start = self.search(&voxel_means(&target, self.cell_m / 2.0), &source, &level(guess));
        let [mut target, mut source] = [target, source].map(|points| Surface::outline(&points, self.cell_m / 2.0));
        // A laser's noise and the gaps between its rays are large beside such a voxel.
        (target.spacing_m, source.spacing_m) = (2.0 * self.cell_m, 2.0 * self.cell_m);
        let mut found = judged(Icp::generalised(&target, &source).fine(&start, f32::MAX), &target, &source);
        found.target_from_source.translation.z = if is_planar { rise_m } else { guess.translation.z };
        found
    }
}
