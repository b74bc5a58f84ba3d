//! Snapshots of a running pipeline: what its methods drew, and what every run has in common.

mod attachment;
mod robot;
mod scans;
mod truth;
mod voxel_map;

use crate::{Mark, Snapshot};
use attachment::Attachment;
use bevy::ecs::world::World;
use fossor_core::KeyframeId;
use fossor_core::drawing::Anchor;
use fossor_core::pipeline::EntryKind;
use fossor_core::prelude::*;
use fossor_truth::Truth;
use std::collections::BTreeMap;

/// A run between two ticks.
pub struct Observed<'a> {
    /// The world of the robot's pipeline.
    pub agent: &'a World,
    /// This run's keyframes, oldest first, each where the things that are attached to it are.
    pub keyframes: Vec<(KeyframeId, Keyframe)>,
    /// The ground truth.
    pub truth: &'a Truth,
    /// The run's events and warnings.
    pub journal: &'a Journal,
    /// The run's times.
    pub timings: &'a Timings,
    /// Seconds into the run.
    pub seconds: f64,
}

/// Reads a pipeline between its ticks. It adds no system, so it cannot change a run.
#[derive(Default)]
pub struct Observer {
    robot: robot::RobotLayers,
    truth: truth::GroundTruth,
    scans: scans::Scans,
    journal_read: usize,
    /// When stage times were last plotted, and their sums then.
    timed: Option<(f64, BTreeMap<String, f64>)>,
    untimed: bool,
}

impl Observer {
    /// Switches the pipeline's [`Canvas`] on. Call it before the first tick.
    pub fn attach(world: &mut World) -> Self {
        *world.resource_mut::<Canvas>() = Canvas::watching();
        Self::default()
    }

    /// Leaves out the plot of stage times.
    pub fn without_stage_times(self) -> Self {
        Self { untimed: true, ..self }
    }

    /// What the pipeline's methods have drawn since the last call.
    pub fn take_strokes(agent: &mut World) -> Canvas {
        std::mem::replace(&mut *agent.resource_mut(), Canvas::watching())
    }

    /// What has changed since the last call. Call it after every tick, with the [strokes](Self::take_strokes).
    /// The truth is drawn on those, and so never on a canvas that the pipeline holds.
    pub fn snapshot(&mut self, run: &Observed, mut canvas: Canvas) -> Snapshot {
        let seconds = run.seconds;
        let robot = run.agent.resource::<Robot>();
        let newest = run.keyframes.last().map(|(id, keyframe)| (*id, keyframe.odom_from_keyframe.inverse()));
        let attachment = Attachment { robot: robot.id, keyframe: newest };
        let (mut frames, rig) = self.robot.draw(robot, run.agent.resource(), attachment, &canvas);
        frames.extend(run.keyframes.iter().map(|(id, keyframe)| (Anchor::Keyframe(*id), keyframe.map_from_keyframe)));
        self.scans.draw(run.agent, attachment, &canvas);
        self.truth.draw(run.truth, &canvas);
        if !self.untimed {
            self.plot_stage_times(run.timings, seconds, &canvas);
        }

        let entries = run.journal.entries_from(self.journal_read);
        self.journal_read += entries.len();
        let marks = entries.into_iter().map(|it| Mark {
            seconds: it.seconds,
            warning: it.kind == EntryKind::Warning,
            text: it.text,
        });
        Snapshot { frames, rig: Some(rig), marks: marks.collect(), ..Snapshot::new(seconds, &mut canvas) }
    }

    fn plot_stage_times(&mut self, timings: &Timings, seconds: f64, canvas: &Canvas) {
        let (since_s, before) = self.timed.get_or_insert_with(|| (seconds, timings.all()));
        // Short recordings need a few samples too.
        if seconds - *since_s > (seconds / 10.0).clamp(0.2, 1.0) - 1e-6 {
            let now = timings.all();
            for (stage, spent_s) in &now {
                let fraction = (spent_s - before.get(stage).unwrap_or(&0.0)) / (seconds - *since_s);
                canvas.scalar(&format!("stage time, ms a second/{stage}"), 1000.0 * fraction);
            }
            self.timed = Some((seconds, now));
        }
    }
}
