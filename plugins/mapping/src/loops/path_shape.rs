//! Candidates by the shape of the path, after J. Serafin's thesis (Sapienza University of Rome, 2017).
//!
//! The last stretch is laid on every earlier one. That takes the place of the thesis's random seeds,
//! and is cheap enough with a closed-form fit. Stretches are resampled by length, and also tried in
//! reverse. Straight ones are left out, because they fit anywhere.

use super::{LoopCandidate, LoopQuery, LoopRules, Loops, SearchWindow};
use crate::Atlas;
use fossor_core::Result;
use fossor_core::geometry::planar_pose;
use nalgebra::{Matrix2, Vector2, Vector3};
use std::ops::Range;

/// A stretch is this many search radii long, in this many steps.
const LENGTH_RADII: f64 = 6.0;
const STEPS: usize = 32;
/// A stretch bends if its lesser variance is this fraction of its greater.
const MIN_VARIANCE_RATIO: f64 = 0.02;
/// Two stretches are alike up to this root mean square distance, in steps.
const MAX_RMS_STEPS: f64 = 1.0;

/// The `path-shape` method.
pub struct PathShape(pub LoopRules);

/// Points `step_m` apart along the keyframes, from the last backwards, each with its nearest keyframe.
fn resample(atlas: &Atlas, keyframes: Range<usize>, step_m: f64, max_count: usize) -> Vec<(Vector3<f64>, usize)> {
    let mut samples = Vec::new();
    let mut ahead_m = 0.0;
    for keyframe in keyframes.skip(1).rev() {
        let [from, to] = [keyframe, keyframe - 1].map(|it| atlas.pose(it).translation.vector);
        // A jump of the estimate is no path.
        let length_m = Some((to - from).norm()).filter(|&length_m| length_m < STEPS as f64 * step_m).unwrap_or(step_m);
        while ahead_m < length_m && samples.len() < max_count {
            samples.push((from.lerp(&to, ahead_m / length_m), keyframe - usize::from(2.0 * ahead_m > length_m)));
            ahead_m += step_m;
        }
        ahead_m -= length_m;
    }
    samples
}

fn centred(points: impl Iterator<Item = Vector3<f64>> + Clone) -> (Vector3<f64>, Vec<Vector2<f64>>) {
    let centre = points.clone().sum::<Vector3<f64>>() / STEPS as f64;
    (centre, points.map(|point| (point - centre).xy()).collect())
}

/// The mean squared distance between two centred stretches after the best rotation of `new`, and its angle.
fn fit_rotation(new: &[Vector2<f64>], old: &[Vector2<f64>]) -> (f64, f64) {
    let mut along = 0.0;
    let mut across = 0.0;
    for (new, old) in new.iter().zip(old) {
        along += new.dot(old);
        across += new.perp(old);
    }
    let squares: f64 = new.iter().zip(old).map(|(new, old)| new.norm_squared() + old.norm_squared()).sum();
    ((squares - 2.0 * f64::hypot(along, across)) / STEPS as f64, f64::atan2(across, along))
}

impl Loops for PathShape {
    fn rules(&self) -> &LoopRules {
        &self.0
    }

    fn trusts_odometry(&self) -> bool {
        false
    }

    /// All right angles are alike.
    fn breadth(&self) -> usize {
        4
    }

    fn propose(&mut self, query: &LoopQuery) -> Result<Vec<LoopCandidate>> {
        let atlas = query.atlas;
        let step_m = (query.radius_m() * LENGTH_RADII / STEPS as f64).max(0.01);
        let recent = resample(atlas, atlas.stored()..query.keyframe + 1, step_m, STEPS);
        let (centre, shape) = centred(recent.iter().map(|sample| sample.0));
        let variances = shape.iter().map(|it| it * it.transpose()).sum::<Matrix2<f64>>().symmetric_eigenvalues();
        if recent.len() < STEPS || variances.min() <= MIN_VARIANCE_RATIO * variances.max() {
            return Ok(Vec::new());
        }
        let mut found = Vec::new();
        for stretch in resample(atlas, 0..query.covariances.len(), step_m, usize::MAX).windows(STEPS) {
            let (old_centre, mut old) = centred(stretch.iter().map(|sample| sample.0));
            for (_, keyframe) in [stretch[0], stretch[STEPS - 1]] {
                let (error, yaw) = fit_rotation(&shape, &old);
                if error < (MAX_RMS_STEPS * step_m).powi(2) {
                    let mut old_from_new = planar_pose(0.0, 0.0, yaw);
                    old_from_new.translation.vector = old_centre - old_from_new.rotation * centre;
                    let guess = atlas.pose(keyframe).inv_mul(&(old_from_new * atlas.pose(query.keyframe)));
                    found.push((error, LoopCandidate::new(keyframe, guess, &[SearchWindow::Far])));
                }
                old.reverse();
            }
        }
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(found.into_iter().map(|(_, candidate)| candidate).collect())
    }
}
