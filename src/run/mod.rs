//! One run of a scene, tick by tick.

mod outputs;
mod targets;

pub(crate) use outputs::ALWAYS_WRITTEN;
pub(crate) use targets::{Folder, Recorded, Targets};

use crate::scene::{Draft, Plan};
use crate::{Report, Scene};
use bevy_app::App;
use bevy_ecs::prelude::{Children, Entity, World};
use fossor_core::config::{Fragment, Registry};
use fossor_core::disk::Output;
use fossor_core::pipeline::{Agenda, Lead};
use fossor_core::prelude::*;
use fossor_registration::Trail;
use std::path::Path;
use std::time::Instant;

/// A scene while it runs. [`Scene::run_watched`] lends it out between ticks.
pub struct Run {
    app: App,
    plan: Plan,
    /// Why the default output folder was not taken.
    collision: Option<Error>,
    started: Instant,
}

impl Run {
    pub(crate) fn start(mut scene: Scene) -> Result<Self> {
        let started = Instant::now();
        let guard = scene.targets.guard.clone().unwrap_or_default();
        let mut app = scene.app();
        let plan = Plan::set_up(&scene, app.world_mut())?;
        // A folder that cannot be written should cost a second, not the whole run.
        let collision = scene.targets.open(&guard, &plan, app.world_mut())?;
        Ok(Self { app, plan, collision, started })
    }

    /// The output folder.
    pub fn output(&self) -> Option<&Path> {
        self.world().resource::<Output>().path()
    }

    /// Where the output goes and why, if it has moved from the default folder.
    pub(crate) fn notice_of_move(&self) -> Option<String> {
        Some(format!("the output goes to {}, because of {}", self.output()?.display(), self.collision.as_ref()?))
    }

    /// The pipeline's entities and resources.
    pub fn world(&self) -> &World {
        self.app.world()
    }

    /// The same, to query or change them. `scene.ron` knows nothing of such changes.
    pub fn world_mut(&mut self) -> &mut World {
        self.app.world_mut()
    }

    /// The robot.
    pub fn robot(&self) -> Entity {
        self.plan.robot
    }

    /// The built-in pipeline that was taken because the scene names none.
    pub fn default_pipeline(&self) -> Option<&'static str> {
        self.plan.default_pipeline
    }

    /// Fires an event, written as in a scene, before the next tick, and adds it to `scene.ron`.
    pub fn inject(&mut self, event: &str) -> Result<()> {
        let world = self.app.world_mut();
        let choice = world.resource::<Registry>().choose(<dyn SceneEvent>::NAME, &Fragment::new(event))?;
        self.plan.add_event(world, world.resource::<Clock>().elapsed_s(), choice)
    }

    /// Ends the run as `interrupted`. What there is still gets written.
    pub fn interrupt(&self) {
        self.world().resource::<Ending>().interrupt();
    }

    /// The text of a scene that repeats this run, with every setting resolved.
    pub fn scene_text(&self) -> Result<String> {
        self.plan.to_ron()
    }

    /// The report as it stands. Most metrics are only measured when the run ends.
    pub fn report(&self) -> Report {
        let mut report = Report::of(self.world());
        (report.name, report.seed) = (self.plan.name.clone(), self.plan.limits.seed);
        report.methods =
            self.plan.methods.iter().map(|it| (it.stage().to_owned(), it.method().name.to_owned())).collect();
        report.methods.extend(self.plan.beside.iter().map(|(label, it)| (label.clone(), it.method().name.to_owned())));
        let children = self.world().get::<Children>(self.robot()).into_iter().flatten();
        let chosen = children
            .filter(|&&child| self.world().get::<Lead>(child).is_some())
            .filter_map(|&child| self.world().get::<Trail>(child)?.choice())
            .next();
        report.methods.extend(chosen.map(|name| ("odometry.chosen".to_owned(), name.to_owned())));
        report.timing.wall_s = self.started.elapsed().as_secs_f64();
        report.expectations =
            self.plan.expectations.iter().map(|(_, expectation)| expectation.judge(&report)).collect();
        report
    }

    /// Runs one tick. Returns false after the last, which only drains what was waiting.
    pub(crate) fn tick(&mut self) -> bool {
        let (ending, elapsed_s) = (self.world().resource::<Ending>(), self.world().resource::<Clock>().elapsed_s());
        if let Some(limit_s) = self.plan.limits.max_time_s.filter(|&limit_s| elapsed_s >= limit_s) {
            ending.end(Outcome::OutOfTime, format!("`max_time_s` is {limit_s}"));
        }
        let is_last = ending.is_over();
        self.app.update();
        self.show_to_expectations();
        !is_last
    }

    fn show_to_expectations(&mut self) {
        self.plan
            .expectations
            .iter_mut()
            .for_each(|(_, expectation)| expectation.watch(self.app.world(), self.plan.robot));
    }

    pub(crate) fn draft(&self) -> Result<Draft> {
        Draft::of(&self.plan)
    }

    pub(crate) fn finish(&mut self) -> Result<Report> {
        let world = self.app.world_mut();
        world.run_schedule(Finish);
        for (seconds, label) in world.resource::<Agenda>().pending() {
            world
                .resource::<Journal>()
                .warn(format!("the run ended before {seconds} s, so this never happened: {label}"));
        }
        let recorded =
            self.plan.to_ron().and_then(|scene| fossor_playback::finish_recording(self.app.world_mut(), &scene));
        if let Err(error) = recorded {
            self.world().resource::<Ending>().fail(error);
        }
        self.show_to_expectations();
        let report = self.report();
        let failure = self.world().resource::<Ending>().take_failure();
        // What a full disk has cut short does not replace an earlier result.
        let is_cut_short = matches!(failure, Some(Error::Io { .. }));
        if self.output().is_some_and(|folder| !(is_cut_short && folder.join("report.json").exists())) {
            outputs::write(self, &report)?;
        }
        failure.map_or(Ok(report), Err)
    }
}
