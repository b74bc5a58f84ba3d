//! Snapshots of a running pipeline: what its methods drew, and what every run has in common.

mod robots;
mod scans;
mod survey;

use crate::{Mark, Snapshot};
use bevy::ecs::prelude::*;
use fossor_core::drawing::Anchor;
use fossor_core::pipeline::EntryKind;
use fossor_core::prelude::*;
use std::collections::BTreeMap;

/// Reads a pipeline between its ticks. It adds no system and no entity, so it cannot change a run.
#[derive(Default)]
pub struct Observer {
    robots: robots::Robots,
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

    /// What has changed since the last call. Call it after every tick.
    pub fn snapshot(&mut self, world: &mut World) -> Snapshot {
        let seconds = world.resource::<Clock>().elapsed_s();
        let keyframes: Vec<_> = (world.query::<(Entity, &Keyframe, &ChildOf)>().iter(world))
            .map(|(entity, keyframe, robot)| (entity, *keyframe, robot.parent()))
            .collect();
        let hooks = Hooks(keyframes);
        let (mut frames, rig) = self.robots.draw(world, &hooks);
        frames
            .extend(hooks.0.iter().map(|(entity, keyframe, _)| (Anchor::Entity(*entity), keyframe.map_from_keyframe)));
        self.scans.draw(world, &hooks);
        if !self.untimed {
            self.plot_stage_times(world, seconds);
        }

        let entries = world.resource::<Journal>().entries_from(self.journal_read);
        self.journal_read += entries.len();
        let marks = entries.into_iter().map(|it| Mark {
            seconds: it.seconds,
            warning: it.kind == EntryKind::Warning,
            text: it.text,
        });
        Snapshot { frames, rig, marks: marks.collect(), ..Snapshot::new(seconds, &mut world.resource_mut()) }
    }

    fn plot_stage_times(&mut self, world: &World, seconds: f64) {
        let (since_s, before) = self.timed.get_or_insert_with(|| (seconds, world.resource::<Timings>().all()));
        // Short recordings need a few samples too.
        if seconds - *since_s > (seconds / 10.0).clamp(0.2, 1.0) - 1e-6 {
            let now = world.resource::<Timings>().all();
            for (stage, spent_s) in &now {
                let share = (spent_s - before.get(stage).unwrap_or(&0.0)) / (seconds - *since_s);
                world.resource::<Canvas>().scalar(&format!("stage time, ms a second/{stage}"), 1000.0 * share);
            }
            self.timed = Some((seconds, now));
        }
    }
}

/// Every keyframe, with its robot.
struct Hooks(Vec<(Entity, Keyframe, Entity)>);

/// Where things that are given in a robot's `odom` frame hang, so that they follow later corrections.
#[derive(Clone, Copy, PartialEq)]
struct Hook {
    robot: Entity,
    /// With `keyframe_from_odom`.
    keyframe: Option<(Entity, Pose)>,
}

impl Hooks {
    fn newest(&self, robot: Entity) -> Hook {
        let newest = self.0.iter().filter(|(.., of)| *of == robot).max_by_key(|(_, keyframe, _)| keyframe.stamp);
        Hook { robot, keyframe: newest.map(|(entity, keyframe, _)| (*entity, keyframe.odom_from_keyframe.inverse())) }
    }
}

impl Hook {
    fn hang(&self, drawing: Drawing) -> Drawing {
        match self.keyframe {
            Some((keyframe, keyframe_from_odom)) => drawing.at(keyframe_from_odom).on(keyframe),
            None => drawing.in_odom(self.robot),
        }
    }
}
