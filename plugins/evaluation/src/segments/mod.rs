//! Scores the labels that a pipeline gave against those of the data set or the simulator.

mod confusion;
mod hoover;
mod label_scheme;

pub use hoover::Hoover;

use crate::Subject;
use confusion::Confusion;
use fossor_core::objects::{Class, Label, Labelled};
use fossor_core::prelude::*;
use fossor_truth::TrueLabels;
use hoover::Overlaps;
use label_scheme::{LabelScheme, TrueClass};
use std::collections::{BTreeMap, VecDeque};

/// Objects and faces with fewer points are not counted.
const MIN_OBJECT_POINTS: usize = 50;
const MIN_FACE_POINTS: usize = 200;
/// Ground-truth labels wait for at most so many later ones until their scan is segmented.
const MAX_WAITING: usize = 16;

#[derive(Default)]
pub(crate) struct SegmentationScores {
    waiting: VecDeque<TrueLabels>,
    ground: Confusion,
    objects: Confusion,
    moving: Confusion,
    /// The instance that each true object that moves had when it was last found.
    identities: BTreeMap<u32, u32>,
}

/// Sets a metric, unless its denominator was zero.
fn set(metrics: &Metrics, name: &str, fraction: f64) {
    if fraction.is_finite() {
        metrics.set(name, fraction);
    }
}

fn add_counts(metrics: &Metrics, of: &str, counts: Hoover) {
    let Hoover { correct, over, under, missed, noise } = counts;
    let kinds = [("correct", correct), ("over", over), ("under", under), ("missed", missed), ("noise", noise)];
    for (kind, count) in kinds {
        metrics.add(&format!("{of}_{kind}"), count as f64);
    }
    let totals = kinds.map(|(kind, _)| metrics.get(&format!("{of}_{kind}")).unwrap_or(0.0));
    set(metrics, &format!("{of}_correct_share"), totals[0] / totals[..4].iter().sum::<f64>());
}

fn found_instance(label: &Label) -> Option<u32> {
    (label.class >= Class::Object).then_some(u32::from(label.instance))
}

/// The ground truth and the found label of each point that has a ground truth.
fn labelled_points(cloud: &Cloud, truth: &[u32], scheme: LabelScheme, found: &[Label]) -> Vec<(TrueClass, Label)> {
    let is_image_of_faces = scheme == LabelScheme::Faces && cloud.shape[1] > 1;
    let components = is_image_of_faces.then(|| hoover::connected_components(truth, cloud.shape[0] as usize));
    let truth = components.as_deref().unwrap_or(truth);
    let read = |point: usize| truth.get(cloud.input_index(point)).map_or(TrueClass::Unknown, |&it| scheme.read(it));
    (0..).map(read).zip(found.iter().copied()).filter(|(truth, _)| *truth != TrueClass::Unknown).collect()
}

impl SegmentationScores {
    fn score_faces(points: &[(TrueClass, Label)], sought: &[Class], metrics: &Metrics) {
        for (name, is_flat, class) in [("planes", true, Class::Plane), ("curved", false, Class::Cylinder)] {
            let regions = |&(truth, label): &(TrueClass, Label)| {
                let face =
                    if let TrueClass::Face { id, flat } = truth { (flat == is_flat).then_some(id) } else { None };
                let is_found = label.class == class || (!is_flat && label.class == Class::Sphere);
                [face, is_found.then_some(label.bits())]
            };
            if sought.contains(&class) {
                add_counts(metrics, name, Hoover::of(points.iter().map(regions), MIN_FACE_POINTS));
            }
        }
    }

    fn score_ground(&mut self, points: &[(TrueClass, Label)], metrics: &Metrics) {
        let scan = Confusion::of(
            points.iter().map(|(truth, label)| (*truth == TrueClass::Ground, label.class == Class::Ground)),
        );
        self.ground.add(scan);
        let worst = metrics.get("ground_f1_worst").map_or(scan.f1(), |worst| worst.min(scan.f1()));
        set(metrics, "ground_precision", self.ground.precision());
        set(metrics, "ground_recall", self.ground.recall());
        set(metrics, "ground_f1", self.ground.f1());
        set(metrics, "ground_f1_worst", worst);
    }

    fn score_objects(&mut self, points: &[(TrueClass, Label)], metrics: &Metrics) {
        // A wall is rightly a cluster, so only the ground counts against objects.
        let scored = points.iter().filter(|(truth, _)| *truth != TrueClass::Other);
        let classes = scored.map(|(truth, label)| (truth.instance().is_some(), found_instance(label).is_some()));
        self.objects.add(Confusion::of(classes));
        set(metrics, "object_recall", self.objects.recall());
        metrics.set("ground_points_in_objects", self.objects.false_positives);

        let regions = points.iter().map(|(truth, label)| [truth.instance(), found_instance(label)]);
        add_counts(metrics, "objects", Hoover::of(regions, MIN_OBJECT_POINTS));
    }

    fn score_tracking(&mut self, points: &[(TrueClass, Label)], metrics: &Metrics) {
        let classes =
            points.iter().map(|(truth, label)| (truth.moving_instance().is_some(), label.class == Class::Moving));
        self.moving.add(Confusion::of(classes));
        set(metrics, "moving_precision", self.moving.precision());
        set(metrics, "moving_recall", self.moving.recall());

        let overlaps =
            Overlaps::new(points.iter().map(|(truth, label)| [truth.moving_instance(), found_instance(label)]));
        let mut switches = 0u32;
        for [truth, found] in overlaps.majorities(MIN_OBJECT_POINTS) {
            if self.identities.insert(truth, found).is_some_and(|before| before != found) {
                switches += 1;
            }
        }
        metrics.add("identity_switches", switches.into());
    }

    /// Scores the scans that were segmented in this tick, wherever they have ground-truth labels.
    pub fn observe<'a>(&mut self, subject: &Subject, results: impl Iterator<Item = &'a Labelled>) {
        let Subject { metrics, journal, .. } = *subject;
        if let Some(truth) = subject.truth.robots.get(subject.robot.id.0) {
            self.waiting.extend(truth.new_labels.iter().cloned());
        }
        for Labelled { sensor, stamp, scan, labels, sought } in results {
            let place = self.waiting.iter().position(|it| (it.sensor, it.stamp) == (*sensor, *stamp));
            let Some(truth) = place.and_then(|place| self.waiting.remove(place)) else { continue };
            let cloud = scan.cloud();
            let Some(scheme) = LabelScheme::of(&truth.labels, cloud.shape[1] > 1) else {
                journal.warn(
                    "the recording's labels are numbered neither as SemanticKITTI's nor as OSD's, so nothing is scored",
                );
                continue;
            };
            let points = labelled_points(cloud, &truth.labels, scheme, labels);
            if scheme == LabelScheme::Faces {
                Self::score_faces(&points, sought, metrics);
                continue;
            }
            if sought.contains(&Class::Ground) {
                self.score_ground(&points, metrics);
            }
            if sought.contains(&Class::Object) {
                self.score_objects(&points, metrics);
                if sought.contains(&Class::Moving) {
                    self.score_tracking(&points, metrics);
                }
            }
        }
        let spare = self.waiting.len().saturating_sub(MAX_WAITING);
        self.waiting.drain(..spare);
    }
}
