//! Finds the plane that the sensor stands over, which gives its height and its tilt.
//!
//! RANSAC runs on the lowest point of each cell of a coarse polar grid, so that walls, however dense,
//! count for little. A plane is penalised for every such point that lies beneath it.

use super::polar::{Polar, RINGS, SECTORS};
use crate::view::subsampled;
use crate::{PlaneFrame, View};
use fossor_core::prelude::*;

const SAMPLES: usize = 6000;
const TRIALS: usize = 160;
/// Points count in full up to so many times the sensor's height away.
const NEAR_HEIGHTS: f32 = 5.0;
/// The columns of the polar grid that make one cell, along a ring and across it.
const CELL: usize = 16;

fn lowest_points(view: &View) -> Vec<Point> {
    let upright = PlaneFrame::new(Point::zeros(), view.up);
    let polar = Polar::new(0.25);
    let mut lowest: Vec<Option<Point>> = vec![None; RINGS / CELL * 2 * SECTORS / CELL];
    for point in subsampled(view.points(), SAMPLES).filter(|point| point.norm_squared() > 0.01) {
        let projected = upright.project(&point);
        let column = polar.column(projected.x, projected.y) as usize;
        let slot = &mut lowest[column / SECTORS / (CELL / 2) * (SECTORS / CELL) + column % SECTORS / CELL];
        if !slot.is_some_and(|low| low.dot(&view.up) < point.dot(&view.up)) {
            *slot = Some(point);
        }
    }
    lowest.into_iter().flatten().collect()
}

/// The ground's plane near the sensor, within `max_tilt` radians of the view's vertical.
pub(super) fn find(view: &View, max_tilt: f32) -> Option<PlaneFrame> {
    let lows = lowest_points(view);
    let ranges: Vec<f32> = lows.iter().map(Point::norm).collect();
    let beneath: Vec<Point> = lows.iter().copied().filter(|point| point.dot(&view.up) < 0.0).collect();
    let tolerance = |range: f32| 0.015 + 0.012 * range;
    let score = |plane: &PlaneFrame| {
        let height = plane.height(&Point::zeros());
        // On rolling ground no plane fits far, so what is near counts for more.
        let weight = |range: f32| (NEAR_HEIGHTS * height / range).min(1.0).powi(2);
        let vote = |(point, &range): (&Point, &f32)| {
            let residual = plane.height(point) / tolerance(range);
            let support = if residual.abs() < 1.0 { 1.0 - 0.5 * residual * residual } else { 0.0 };
            // A point beneath counts against the plane where its ray passed through.
            let is_beneath = residual < -2.0 - 0.3 * height / tolerance(range);
            let crossing = range * height / (height - plane.height(point));
            if is_beneath { -weight(crossing) } else { support * weight(range) }
        };
        lows.iter().zip(&ranges).map(vote).sum::<f32>().max(0.0) * plane.normal.dot(&view.up).powi(4)
    };
    let is_plausible =
        |plane: &PlaneFrame| plane.normal.dot(&view.up) > max_tilt.cos() && plane.height(&Point::zeros()) > 0.05;
    if beneath.len() < 3 {
        return None;
    }
    let mut random = Random::new(0);
    let trials = (0..TRIALS).filter_map(|_| PlaneFrame::through([0; 3].map(|_| beneath[random.below(beneath.len())])));
    // In a narrow gallery three points of the floor are seldom drawn together, but one will do.
    let trials = trials.chain(subsampled(&beneath, TRIALS / 4).map(|point| PlaneFrame::new(point, view.up)));
    let (mut best, best_score) =
        trials.filter(is_plausible).map(|plane| (plane, score(&plane))).max_by(|a, b| a.1.total_cmp(&b.1))?;
    for _ in 0..2 {
        let inliers = lows.iter().zip(&ranges).filter(|(point, range)| {
            best.height(point).abs() < tolerance(range.min(2.0 * NEAR_HEIGHTS * best.height(&Point::zeros()))) / 2.0
        });
        best = PlaneFrame::fit(inliers.map(|(point, _)| *point)).map(|fit| fit.0).filter(is_plausible).unwrap_or(best);
    }
    (best_score > 0.0).then_some(best)
}
