//! A finished run, read back from its output folder.

use super::model::CloudOrMesh;
use super::{CURVES, verdict, warning};
use fossor_core::Place;
use fossor_core::RobotId;
use fossor_core::drawing::{Anchor, Trail};
use fossor_core::prelude::*;
use fossor_formats::text::{self, Lines};
use fossor_formats::trajectory;
use fossor_viewer::{Check, Link, Mark, Rig, Snapshot};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::Path;

const ROBOT: RobotId = RobotId(0);

/// What is shown of `report.json`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Summary {
    name: Option<String>,
    outcome: String,
    reason: String,
    metrics: BTreeMap<String, Option<f64>>,
    expectations: Vec<Expected>,
    warnings: Vec<String>,
    events: Vec<Event>,
    timing: Timing,
}

#[derive(Deserialize)]
struct Expected {
    wanted: String,
    got: String,
    passed: bool,
}

#[derive(Deserialize)]
struct Event {
    time_s: f64,
    text: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Timing {
    stages: BTreeMap<String, f64>,
}

/// One thing that the timeline shows from a time on.
enum Moment {
    Estimate(Pose),
    Truth(Pose),
    Sample(&'static str, f64),
}

pub(super) fn publish(folder: &Path, link: &Link) -> Result<()> {
    let report = folder.join("report.json");
    let summary: Summary =
        serde_json::from_str(&text::read(&report)?).map_err(|cause| Error::input(cause).at(Place::file(&report)))?;
    let present = |name: &str| Some(folder.join(name)).filter(|path| path.exists());
    let poses = |name| present(name).map_or(Ok(Vec::new()), |path| trajectory::read(&path).map(|it| it.poses));
    let estimate = poses("trajectory.tum")?;
    let truth = poses("truth.tum")?;
    let mut moments = path_moments(&estimate, &truth, summary.metrics.get("time_s").copied().flatten());
    if let Some(path) = present("series.csv") {
        moments.extend(read_series(&path)?);
    }
    moments.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut canvas = Canvas::watching();
    let mut marks: Vec<Mark> = summary.warnings.iter().map(|text| warning(0.0, text)).collect();
    let mut roofed = false;
    for (layer, name) in [("map", "map.ply"), ("mesh", "mesh.ply"), ("changes", "changes.ply")] {
        let Some(path) = present(name) else { continue };
        let model = CloudOrMesh::read(&path)?;
        roofed |= is_roofed(&model.cloud, &estimate);
        marks.extend(model.draw(&canvas, layer));
    }
    marks.extend(summary.events.iter().map(|it| Mark { seconds: it.time_s, warning: false, text: it.text.clone() }));
    let mut rig = None;
    if !estimate.is_empty() {
        let arrow =
            [(0.3, 0.0), (-0.2, 0.2), (-0.1, 0.0), (-0.2, -0.2), (0.3, 0.0)].map(|(x, y)| Point::new(x, y, 0.05));
        canvas.draw("robot", || Drawing::path(arrow.into()).color(Color::YELLOW).width(3.0).on(ROBOT));
        rig = Some(Rig { base: Anchor::Base(ROBOT), base_from_view: Pose::translation(0.0, 0.0, 0.4) });
    }
    link.publish(Snapshot { marks, rig, ..Snapshot::new(0.0, &mut canvas) });
    replay(moments, canvas, link);

    let settings = present("scene.ron").map(|path| text::read(&path)).transpose()?.unwrap_or_default();
    link.describe(|about| {
        let stages =
            summary.timing.stages.into_iter().map(|(stage, seconds)| (format!("stage time, s: {stage}"), seconds));
        about.metrics =
            summary.metrics.into_iter().map(|(name, value)| (name, value.unwrap_or(f64::NAN))).chain(stages).collect();
        let check = |Expected { wanted, got, passed }| Check { wanted, got, passed: Some(passed) };
        about.checks = summary.expectations.into_iter().map(check).collect();
        about.name = summary.name.unwrap_or(about.name.clone());
        about.outcome = Some(verdict(&summary.outcome, &summary.reason));
        about.settings = settings;
        about.roofed = roofed;
    });
    Ok(())
}

fn replay(moments: Vec<(f64, Moment)>, mut canvas: Canvas, link: &Link) {
    let mut estimated = Trail::of(ROBOT);
    let mut true_one = Trail::of(ROBOT);
    for (seconds, moment) in moments {
        let mut frames = Vec::new();
        match moment {
            Moment::Estimate(pose) => {
                estimated.extend(&canvas, "path/estimate", pose.translation.vector, |part| part.color(Color::ORANGE));
                frames.push((Anchor::Base(ROBOT), pose));
            }
            Moment::Truth(pose) => true_one
                .extend(&canvas, "path/true", pose.translation.vector, |part| part.color(Color::GREEN).width(4.0)),
            Moment::Sample(curve, value) => canvas.scalar(curve, value),
        }
        link.publish(Snapshot { frames, ..Snapshot::new(seconds, &mut canvas) });
    }
}

/// Both paths by seconds into the run, with the truth moved so that they start together.
fn path_moments(estimate: &[StampedPose], truth: &[StampedPose], duration_s: Option<f64>) -> Vec<(f64, Moment)> {
    let Some(first) = estimate.first() else { return Vec::new() };
    let last = estimate.last().unwrap_or(first);
    // A simulation's clock starts at zero. A recording's starts at about its first frame.
    let from_zero = first.stamp >= Stamp(0) && duration_s.is_some_and(|duration_s| last.stamp.seconds() <= duration_s);
    let start = if from_zero { Stamp(0) } else { first.stamp };
    let together = |it: &StampedPose| Some(fossor_core::geometry::pose_at(estimate, it.stamp)? * it.pose.inverse());
    let map_from_world = truth.iter().find_map(together).unwrap_or_default();
    let estimate = estimate.iter().map(|it| (it.stamp.seconds_since(start), Moment::Estimate(it.pose)));
    estimate
        .chain(truth.iter().map(|it| (it.stamp.seconds_since(start), Moment::Truth(map_from_world * it.pose))))
        .collect()
}

fn read_series(path: &Path) -> Result<Vec<(f64, Moment)>> {
    let mut lines = Lines::open(path)?;
    let mut moments = Vec::new();
    let header: Vec<String> =
        if lines.advance()? { lines.line().split(',').map(str::to_owned).collect() } else { Vec::new() };
    while lines.advance()? {
        let cell = |column: &str| {
            let found =
                header.iter().zip(lines.line().split(',')).find(|(name, cell)| *name == column && !cell.is_empty());
            let number = |(_, cell): (_, &str)| {
                cell.parse::<f64>()
                    .ok()
                    .filter(|it| it.is_finite())
                    .ok_or_else(|| lines.error(format!("`{column}` is `{}`, which is no number", text::excerpt(cell))))
            };
            found.map(number).transpose()
        };
        let Some(seconds) = cell("time_s")? else { continue };
        for curve in CURVES {
            if let Some(value) = cell(curve.column)? {
                moments.push((seconds, Moment::Sample(curve.name, value * curve.scale)));
            }
        }
    }
    Ok(moments)
}

/// Whether the map has something overhead along most of the path.
fn is_roofed(map: &Cloud, path: &[StampedPose]) -> bool {
    let is_covered = |it: &StampedPose| {
        let here: Point = (it.pose.translation.vector - map.origin).cast();
        map.points.iter().any(|point| point.z > here.z + 1.0 && (point - here).xy().norm_squared() < 0.25)
    };
    let covered: Vec<bool> = path.iter().step_by(path.len() / 16 + 1).map(is_covered).collect();
    2 * covered.iter().filter(|&&it| it).count() > covered.len()
}
