//! Where the sensor of each cloud file was, and whether the points are in its frame or in a fixed one.
//!
//! Files do not say which. PCL's viewer moves points by their `VIEWPOINT`, while mappers save points that are moved
//! already. So the points must tell.

use fossor_core::geometry::{KdTree, Pinhole};
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_formats::clouds;
use nalgebra::{Point3, Vector3};
use std::path::PathBuf;

const SAMPLES: usize = 2000;
const MAX_TREE_POINTS: usize = 100_000;
/// A scan lies around its sensor. A place is no sensor's if the points are this many times nearer to another.
const DECISIVE_RANGE_RATIO: f64 = 2.0;
/// Two scans are compared that are this far apart, in metres plus so many for each radian.
const BASELINE_M: f64 = 1.0;
const LEVER_ARM_M: f64 = 3.0;
/// No scan in its sensor's frame has its middle further away.
const MAX_CENTRE_M: f64 = 50.0;

/// The poses that the files state, if all do and they are a path, or the place of a single scan.
pub(super) fn stated(paths: &[PathBuf], warnings: &mut Vec<String>) -> Option<Vec<Pose>> {
    let mut poses = Vec::new();
    for (index, path) in paths.iter().enumerate() {
        match clouds::read_viewpoint(path) {
            Ok(pose) => poses.push(pose?),
            // The last file may be cut off, and is then reported as lost.
            Err(_) if index > 0 && index + 1 == paths.len() => poses.push(poses[index - 1]),
            Err(error) => {
                warnings.push(format!("the clouds' viewpoints are left out: {error}"));
                return None;
            }
        }
    }
    let is_informative = match &poses[..] {
        [only] => only.translation.vector != Vector3::zeros(),
        _ => poses.iter().any(|pose| *pose != poses[0]),
    };
    is_informative.then_some(poses)
}

fn positions(cloud: &Cloud, count: usize) -> impl Iterator<Item = Point3<f64>> {
    cloud.sample(count).map(|point| (cloud.origin + point.cast()).into())
}

fn median_range_m(cloud: &Cloud, from: &Vector3<f64>) -> f64 {
    quantile(positions(cloud, SAMPLES).map(|position| (position.coords - from).norm()), 0.5).unwrap_or(0.0)
}

/// Whether a cloud lies around the place of `viewpoint` rather than around zero, if that is clear.
pub(super) fn surrounds(cloud: &Cloud, viewpoint: &Pose) -> Option<bool> {
    let ratio = median_range_m(cloud, &Vector3::zeros()) / median_range_m(cloud, &viewpoint.translation.vector);
    if ratio > DECISIVE_RANGE_RATIO {
        Some(true)
    } else if ratio < DECISIVE_RANGE_RATIO.recip() {
        Some(false)
    } else {
        None
    }
}

/// Whether a cloud cannot be in its sensor's frame.
pub(super) fn is_off_centre(cloud: &Cloud) -> bool {
    let centre = clouds::median_position(cloud);
    centre.norm() > MAX_CENTRE_M && surrounds(cloud, &centre.into()) == Some(true)
}

/// The frame whose viewpoint is furthest from zero. The last is skipped, as it may be cut off.
pub(super) fn furthest(viewpoints: &[Pose]) -> usize {
    let distance_m = |frame: &usize| viewpoints[*frame].translation.vector.norm();
    (0..viewpoints.len().saturating_sub(1)).max_by(|a, b| distance_m(a).total_cmp(&distance_m(b))).unwrap_or(0)
}

/// Whether the clouds are in the frame of their viewpoints. `load` reads one by its number.
pub(super) fn are_in_fixed_frame(first: &Cloud, viewpoints: &[Pose], load: impl Fn(usize) -> Option<Cloud>) -> bool {
    if viewpoints.len() == 1 {
        return Pinhole::fit(first).is_none() && surrounds(first, &viewpoints[0]) != Some(false);
    }
    let furthest = furthest(viewpoints);
    if let Some(answer) = load(furthest).and_then(|cloud| surrounds(&cloud, &viewpoints[furthest])) {
        return answer;
    }
    // Clouds in a fixed frame overlap as they are, and the others once they are moved.
    let baseline_m = |frame: &usize| {
        let motion = viewpoints[0].inv_mul(&viewpoints[*frame]);
        motion.translation.vector.norm() + LEVER_ARM_M * motion.rotation.angle()
    };
    let frames = 1..viewpoints.len();
    let widest = frames.clone().max_by(|a, b| baseline_m(a).total_cmp(&baseline_m(b)));
    let other = frames.clone().find(|frame| baseline_m(frame) >= BASELINE_M).or(widest).unwrap_or(0);
    let Some((other, second)) = [other, other - 1].into_iter().find_map(|frame| Some((frame, load(frame)?))) else {
        return false;
    };
    let first_from_second = viewpoints[0].inv_mul(&viewpoints[other]);
    let target: Vec<Point> = first.sample(MAX_TREE_POINTS).copied().collect();
    let tree = KdTree::new(&target);
    let residual_sum_m = |motion: &Pose| {
        let distance_m = |position: Point3<f64>| {
            let query = ((motion * position).coords - first.origin).cast();
            tree.nearest(&query, BASELINE_M as f32).map_or(BASELINE_M, |near| f64::from(near.squared_m).sqrt())
        };
        positions(&second, SAMPLES).map(distance_m).sum::<f64>()
    };
    residual_sum_m(&Pose::identity()) < residual_sum_m(&first_from_second)
}
