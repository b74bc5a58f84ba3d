//! Scores the labels that a pipeline gave against those of the data set or the simulator.

mod hoover;
mod vocabulary;

pub use hoover::Hoover;

use crate::Subject;
use fossor_core::objects::{Class, Label, Labelled};
use fossor_core::prelude::*;
use fossor_truth::TrueLabels;
use hoover::Overlaps;
use std::collections::{BTreeMap, VecDeque};
use vocabulary::{Truth, Vocabulary};

/// The fewest points of an object, and of a plane, that count.
const FEWEST_POINTS: [usize; 2] = [50, 200];
/// True labels wait for at most so many later ones until their scan is segmented.
const MOST_WAITING: usize = 16;

/// Points that were found rightly, found wrongly and missed.
#[derive(Clone, Copy, Default)]
struct Confusion([f64; 3]);

impl Confusion {
    fn of(points: impl Iterator<Item = (bool, bool)>) -> Self {
        let count = |[hit, wrong, missed]: [u32; 3], (truth, found): (bool, bool)| {
            [hit + u32::from(truth && found), wrong + u32::from(!truth && found), missed + u32::from(truth && !found)]
        };
        Self(points.fold([0; 3], count).map(f64::from))
    }

    fn add(&mut self, other: Self) -> Self {
        self.0 = std::array::from_fn(|kind| self.0[kind] + other.0[kind]);
        *self
    }

    fn precision(self) -> f64 {
        self.0[0] / (self.0[0] + self.0[1])
    }

    fn recall(self) -> f64 {
        self.0[0] / (self.0[0] + self.0[2])
    }

    fn f1(self) -> f64 {
        2.0 * self.0[0] / (2.0 * self.0[0] + self.0[1] + self.0[2])
    }
}

#[derive(Default)]
pub(crate) struct Scores {
    waiting: VecDeque<TrueLabels>,
    ground: Confusion,
    objects: Confusion,
    moving: Confusion,
    /// The instance that each true object that moves had when it was last found.
    identities: BTreeMap<u32, u32>,
}

/// Sets a metric, unless it is a share of nothing.
fn set(metrics: &Metrics, name: &str, share: f64) {
    share.is_finite().then(|| metrics.set(name, share));
}

fn add_counts(metrics: &Metrics, of: &str, counts: Hoover) {
    let Hoover { correct, over, under, missed, noise } = counts;
    let kinds = [("correct", correct), ("over", over), ("under", under), ("missed", missed), ("noise", noise)];
    kinds.iter().for_each(|(kind, count)| metrics.add(&format!("{of}_{kind}"), *count as f64));
    let totals = kinds.map(|(kind, _)| metrics.get(&format!("{of}_{kind}")).unwrap_or(0.0));
    set(metrics, &format!("{of}_correct_share"), totals[0] / totals[..4].iter().sum::<f64>());
}

impl Scores {
    fn judge_faces(points: &[(Truth, Label)], sought: &[Class], metrics: &Metrics) {
        for (name, is_flat, class) in [("planes", true, Class::Plane), ("curved", false, Class::Cylinder)] {
            let regions = |&(truth, label): &(Truth, Label)| {
                let face = if let Truth::Face { id, flat } = truth { (flat == is_flat).then_some(id) } else { None };
                let is_found = label.class == class || (!is_flat && label.class == Class::Sphere);
                [face, is_found.then_some(label.bits())]
            };
            if sought.contains(&class) {
                add_counts(metrics, name, Hoover::of(points.iter().map(regions), FEWEST_POINTS[1]));
            }
        }
    }

    fn judge_ground(&mut self, points: &[(Truth, Label)], metrics: &Metrics) {
        let scan =
            Confusion::of(points.iter().map(|(truth, label)| (*truth == Truth::Ground, label.class == Class::Ground)));
        let all = self.ground.add(scan);
        let worst = metrics.get("ground_f1_worst").map_or(scan.f1(), |worst| worst.min(scan.f1()));
        let figures = [("precision", all.precision()), ("recall", all.recall()), ("f1", all.f1()), ("f1_worst", worst)];
        figures.iter().for_each(|(name, share)| set(metrics, &format!("ground_{name}"), *share));
    }

    fn judge_objects(&mut self, points: &[(Truth, Label)], is_tracked: bool, metrics: &Metrics) {
        let thing = |truth: &Truth| if let Truth::Thing { id, moving } = *truth { Some((id, moving)) } else { None };
        let found = |label: &Label| (label.class >= Class::Object).then_some(u32::from(label.instance));
        // A wall is rightly a cluster, so only the ground counts against objects.
        let judged = points.iter().filter(|(truth, _)| *truth != Truth::Other);
        let all = self
            .objects
            .add(Confusion::of(judged.map(|(truth, label)| (thing(truth).is_some(), found(label).is_some()))));
        set(metrics, "object_recall", all.recall());
        metrics.set("ground_points_in_objects", all.0[1]);

        let overlaps = |is_wanted: fn(bool) -> bool| {
            Overlaps::new(
                points
                    .iter()
                    .map(|(truth, label)| [thing(truth).filter(|it| is_wanted(it.1)).map(|it| it.0), found(label)]),
            )
        };
        add_counts(metrics, "objects", Hoover::from_overlaps(&overlaps(|_| true), FEWEST_POINTS[0]));
        if is_tracked {
            let moves =
                |(truth, label): &(Truth, Label)| (thing(truth).is_some_and(|it| it.1), label.class == Class::Moving);
            let all = self.moving.add(Confusion::of(points.iter().map(moves)));
            set(metrics, "moving_precision", all.precision());
            set(metrics, "moving_recall", all.recall());
            let has_switched =
                |&[truth, found]: &[u32; 2]| self.identities.insert(truth, found).is_some_and(|before| before != found);
            let switches = overlaps(|moving| moving).majorities(FEWEST_POINTS[0]).filter(has_switched).count();
            metrics.add("identity_switches", switches as f64);
        }
    }
}

impl Scores {
    /// Scores the scans that were segmented in this tick, wherever they have true labels.
    pub fn observe<'a>(&mut self, subject: &Subject, results: impl Iterator<Item = &'a Labelled>) {
        let Subject { metrics, journal, .. } = *subject;
        if let Some(truth) = subject.truth.robots.get(subject.robot.id.0) {
            self.waiting.extend(truth.new_labels.iter().cloned());
        }
        for Labelled { sensor, stamp, scan, labels, sought } in results {
            let place = self.waiting.iter().position(|it| (it.sensor, it.stamp) == (*sensor, *stamp));
            let (Some(truth), cloud) = (place.and_then(|place| self.waiting.remove(place)), scan.cloud()) else {
                continue;
            };
            let Some(vocabulary) = Vocabulary::of(&truth.labels, cloud.shape[1] > 1) else {
                journal.warn(
                    "the recording's labels are numbered neither as SemanticKITTI's nor as OSD's, so nothing is scored",
                );
                continue;
            };
            let pieces = (vocabulary == Vocabulary::Faces && cloud.shape[1] > 1)
                .then(|| hoover::pieces(&truth.labels, cloud.shape[0] as usize));
            let truth = pieces.as_ref().unwrap_or(&truth.labels);
            let read =
                |point: usize| truth.get(cloud.input_index(point)).map_or(Truth::Unknown, |&it| vocabulary.read(it));
            let points: Vec<(Truth, Label)> =
                (0..).map(read).zip(labels.iter().copied()).filter(|(truth, _)| *truth != Truth::Unknown).collect();
            if vocabulary == Vocabulary::Faces {
                Scores::judge_faces(&points, sought, metrics);
                continue;
            }
            if sought.contains(&Class::Ground) {
                self.judge_ground(&points, metrics);
            }
            if sought.contains(&Class::Object) {
                self.judge_objects(&points, sought.contains(&Class::Moving), metrics);
            }
        }
        let spare = self.waiting.len().saturating_sub(MOST_WAITING);
        self.waiting.drain(..spare);
    }
}
