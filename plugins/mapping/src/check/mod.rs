//! Judges a finished map by itself, with no ground truth.
//!
//! Neighbouring keyframes, and keyframes of one place, must not see through each other's surfaces. Things move, so
//! some rays always do. What marks a wrong pose is that a rigid motion removes the conflict, or that there is hardly
//! anything else. The trajectory must also have no step that the robot cannot have made.

mod comparison;
mod pairs;
mod steps;
#[cfg(test)]
mod tests;

use crate::Atlas;
use bevy_ecs::prelude::Resource;
use fossor_core::geometry::{KdTree, position};
use fossor_core::prelude::*;
use serde::{Deserialize, Serialize};
use std::fmt;

/// Faults of one kind within this many keyframes of the first are one finding.
const MERGE_KEYFRAMES: usize = 5;
/// Two comparisons of keyframes up to this far apart corroborate each other.
const CORROBORATION_KEYFRAMES: usize = 2;

/// How far a map can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum MapVerdict {
    /// The check found nothing.
    #[default]
    Ok,
    /// Something does not fit, and may be an error of the map.
    Suspect,
    /// The map is wrong.
    Broken,
}

impl fmt::Display for MapVerdict {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(["ok", "suspect", "broken"][*self as usize])
    }
}

/// What is wrong at a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FindingKind {
    /// Neighbouring keyframes fit together at another pose than the map's.
    Misalignment,
    /// So do two visits of a place.
    Revisit,
    /// Surfaces stand where another keyframe saw free space.
    FreeSpace,
    /// The same, and the robot's path goes through one.
    ThroughWall,
    /// The trajectory jumps.
    Step,
    /// Keyframes are not tied to the rest of the map.
    Unplaced,
}

/// One fault of a map.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Seconds into the run.
    pub time_s: f64,
    /// Where the map has the robot then, in the input's coordinates.
    pub at_m: [f64; 3],
    /// What kind of fault it is.
    pub kind: FindingKind,
    /// A description, without the time and the place.
    pub text: String,
    /// What it alone makes of the map.
    #[serde(skip)]
    pub verdict: MapVerdict,
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [x, y, z] = self.at_m;
        write!(out, "at {:.1} s, near ({x:.1}, {y:.1}, {z:.1}), {}", self.time_s, self.text)
    }
}

/// The result of checking a map. The pipeline has it as a resource once a run that maps has finished.
#[derive(Resource, Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MapCheck {
    /// In order of time.
    pub findings: Vec<Finding>,
}

/// A fault at one keyframe, before those near each other are merged.
struct Fault {
    keyframe: usize,
    stamp: Stamp,
    kind: FindingKind,
    verdict: MapVerdict,
    /// Ranks faults of one kind.
    size: f64,
    text: String,
}

impl MapCheck {
    /// Checks the keyframes of this run. `tracked` holds the odometry's poses at the frames that it tracked, and
    /// `start` is when the run began.
    pub fn of(atlas: &Atlas, tracked: &[StampedPose], start: Stamp) -> Result<Self> {
        let comparisons = pairs::compare(atlas, |_| true)?;
        let mut faults: Vec<Fault> = comparisons.iter().filter_map(|it| it.fault(atlas, start)).collect();
        require_corroboration(&mut faults);
        faults.extend(steps::impossible_steps(atlas, tracked, &comparisons)?);
        faults.extend(unplaced(atlas));
        let finding = |fault: Fault| Finding {
            time_s: fault.stamp.seconds_since(start),
            at_m: atlas.origin().place(atlas.pose(fault.keyframe)).translation.vector.into(),
            kind: fault.kind,
            text: fault.text,
            verdict: fault.verdict,
        };
        Ok(Self { findings: merged(faults).into_iter().map(finding).collect() })
    }

    /// The first of the worst findings.
    pub fn worst(&self) -> Option<&Finding> {
        self.findings.iter().rev().max_by_key(|finding| finding.verdict)
    }

    /// The verdict of the worst finding.
    pub fn verdict(&self) -> MapVerdict {
        self.worst().map_or(MapVerdict::Ok, |finding| finding.verdict)
    }
}

/// Whether the check finds fault with any keyframe within `radius_m` of one of `places`. The map need not be finished.
pub fn is_wrong_near(atlas: &Atlas, places: &[Point], radius_m: f32) -> Result<bool> {
    let places = KdTree::new(places);
    let is_near = |keyframe: usize| places.nearest(&position(atlas.pose(keyframe)), radius_m).is_some();
    Ok(pairs::compare(atlas, is_near)?.iter().any(|it| it.fault(atlas, Stamp::default()).is_some()))
}

/// One pair of keyframes may fit at a wrong pose by accident, so it takes two to break a map. `faults` are in order of
/// their keyframes.
fn require_corroboration(faults: &mut [Fault]) {
    for stretch in faults.chunk_by_mut(|a, b| b.keyframe - a.keyframe <= CORROBORATION_KEYFRAMES) {
        if let [alone] = stretch {
            alone.verdict = MapVerdict::Suspect;
        }
    }
}

/// The worst fault of each short stretch of keyframes with faults of one kind, in order of time.
fn merged(mut faults: Vec<Fault>) -> Vec<Fault> {
    faults.sort_by_key(|fault| (fault.kind as usize, fault.keyframe));
    let mut merged: Vec<Fault> = Vec::new();
    let mut stretch_start = 0;
    for fault in faults {
        match merged.last_mut() {
            Some(worst) if worst.kind == fault.kind && fault.keyframe <= stretch_start + MERGE_KEYFRAMES => {
                if (fault.verdict, fault.size) > (worst.verdict, worst.size) {
                    *worst = fault;
                }
            }
            _ => {
                stretch_start = fault.keyframe;
                merged.push(fault);
            }
        }
    }
    merged.sort_by_key(|fault| fault.stamp);
    merged
}

/// A fault for each part of this run's keyframes that is tied neither to a stored map nor to the run's start.
fn unplaced(atlas: &Atlas) -> Vec<Fault> {
    let stored = atlas.stored();
    let count = atlas.keyframes().len();
    let fault = |keyframe: usize, verdict, text| {
        let stamp = atlas.keyframes()[keyframe].stamp;
        Fault { keyframe, stamp, kind: FindingKind::Unplaced, verdict, size: 0.0, text }
    };
    if atlas.is_session_apart() {
        let text = "this run found no place in the stored map, so its map is kept apart from that one";
        return vec![fault(stored, MapVerdict::Broken, text.into())];
    }
    let mut components = atlas.connected_components();
    let roots: Vec<usize> = (0..count).map(|keyframe| components.find(keyframe)).collect();
    let mut faults = Vec::new();
    for keyframe in (stored.max(1)..count).filter(|&keyframe| roots[keyframe] == keyframe) {
        let size = roots.iter().filter(|&&root| root == keyframe).count();
        let text = format!("{size} keyframes were never matched to the rest of the map; their place is a guess");
        faults.push(fault(keyframe, MapVerdict::Suspect, text));
    }
    faults
}
