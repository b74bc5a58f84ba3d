//! The course of a run: its start, each tick, and its end.

use super::{Appointment, Run, State, boundary, outputs, subject_of};
use crate::{Agent, Commands, Inputs, Report};
use fossor_core::prelude::*;
use fossor_playback::RecordedTick;
use fossor_truth::Truth;

impl Run {
    pub(super) fn start_agents(&mut self) {
        let started = self.pipeline.start(&self.robot);
        self.hear_pipeline(started);
        if let Some(driver) = &mut self.driver
            && let Err(error) = driver.start(&self.robot)
        {
            self.shared.ending.fail(error);
        }
    }

    pub(super) fn tick(&mut self) {
        if let Some(limit_s) = self.plan.limits.max_time_s
            && self.clock().elapsed_s() >= limit_s
        {
            self.shared.ending.end(Outcome::OutOfTime, format!("`max_time_s` is {limit_s}"));
        }
        if self.is_over() {
            self.state = State::Drained;
        } else {
            self.fire_events();
        }
        let inputs = self.step_source();
        self.step_agents(&inputs);
        self.record(&inputs);
        self.evaluation.observe(&subject_of(&self.robot, &self.pipeline, &*self.source, &self.shared));
        self.show_to_expectations();
    }

    fn fire_events(&mut self) {
        for Appointment { label, event, .. } in self.agenda.take_due(self.clock().elapsed_s()) {
            let world = if event.changes_the_source() { self.source.world_mut() } else { self.pipeline.world_mut() };
            let fired = event.fire(world);
            self.hear_pipeline(Ok(()));
            match fired {
                Ok(()) => self.shared.journal.event(label),
                Err(error) => self.shared.ending.fail(error.within(label)),
            }
        }
        // An order stops the robot at once.
        if self.driver.is_none() {
            self.commands.velocity = self.pipeline.velocity();
        }
    }

    /// Once the run has ended, the source stands still, and the inputs are empty.
    fn step_source(&mut self) -> Inputs {
        self.source.world_mut().resource_mut::<Truth>().begin_tick();
        let mut inputs = None;
        if !self.is_over() {
            match self.source.step(std::slice::from_ref(&self.commands)) {
                Ok(all) => inputs = all.into_iter().next(),
                Err(error) => self.shared.ending.fail(error),
            }
        }
        let mut inputs = inputs.unwrap_or_else(|| Inputs::new(self.clock(), Vec::new()));
        if let Some(stray) = inputs.deliveries.iter().find(|it| it.measurement.sensor.0 >= self.robot.sensors.len()) {
            let index = stray.measurement.sensor.0;
            self.shared
                .ending
                .fail(Error::input(format!("the source delivered for sensor {index}, which its robot lacks")));
            inputs.deliveries.clear();
        }
        boundary::pass(&mut inputs, &self.robot, self.source.world_mut());
        inputs.is_over = self.is_over();
        self.shared.journal.set_time(inputs.clock.elapsed_s());
        inputs
    }

    fn step_agents(&mut self, inputs: &Inputs) {
        let stepped = self.pipeline.step(inputs.clone());
        self.commands = self.hear_pipeline(stepped).unwrap_or_default();
        let Some(driver) = &mut self.driver else { return };
        let _watch = self.shared.timings.measure("agent");
        self.commands = driver.step(inputs.clone()).unwrap_or_else(|error| {
            self.shared.ending.fail(error);
            Commands::default()
        });
        if let Some((outcome, reason)) = self.commands.outcome.take() {
            self.shared.ending.end(outcome, reason);
        }
    }

    /// Takes over what the pipeline has reported, and its error or its outcome. Nothing flows the other way.
    fn hear_pipeline<T>(&self, result: Result<T>) -> Option<T> {
        let world = self.pipeline.world();
        self.shared.journal.absorb(world.resource());
        self.shared.metrics.copy_from(world.resource());
        self.shared.timings.copy_from(world.resource());
        let value = result.map_err(|error| self.shared.ending.fail(error)).ok();
        if let Some((outcome, reason)) = self.pipeline.outcome() {
            self.shared.ending.end(outcome, reason);
        }
        value
    }

    fn record(&mut self, inputs: &Inputs) {
        let Some(recorder) = &mut self.recorder else { return };
        let _waiting = self.shared.timings.measure("recording");
        let agent = self.pipeline.world();
        let frames = self.recorded_frames.read(agent.resource()).filter(|scan| self.robot.is_main(scan.sensor));
        let estimates: Vec<StampedPose> =
            frames.map(|scan| StampedPose::new(scan.stamp, scan.odom_from_base)).collect();
        let recorded = recorder.record(&RecordedTick {
            now: inputs.clock.now,
            deliveries: &inputs.deliveries,
            truth: self.source.world().resource(),
            estimates: &estimates,
            map_from_odom: agent.resource::<Localisation>().map_from_odom,
            velocity: self.commands.velocity,
        });
        if let Err(error) = recorded {
            self.shared.ending.fail(error);
        }
    }

    fn show_to_expectations(&mut self) {
        let subject = subject_of(&self.robot, &self.pipeline, &*self.source, &self.shared);
        for expectation in &mut self.expectations {
            expectation.watch(&subject, &self.evaluation);
        }
    }

    pub(super) fn conclude(&mut self) -> Result<Report> {
        self.finish_agents();
        self.evaluation.finish(&subject_of(&self.robot, &self.pipeline, &*self.source, &self.shared), &self.output);
        for Appointment { seconds, label, .. } in self.agenda.pending() {
            self.shared.journal.warn(format!("the run ended before {seconds} s, so this never happened: {label}"));
        }
        if let Some(recorder) = self.recorder.take()
            && let Err(error) = self.scene_text().and_then(|scene| recorder.finish(&scene))
        {
            self.shared.ending.fail(error);
        }
        self.show_to_expectations();

        let report = self.report();
        let failure = self.shared.ending.take_failure();
        // What a full disk has cut short does not replace an earlier result.
        let is_cut_short = matches!(failure, Some(Error::Io { .. }));
        if self.output().is_some_and(|folder| !(is_cut_short && folder.join("report.json").exists())) {
            outputs::write(self, &report)?;
        }
        failure.map_or(Ok(report), Err)
    }

    fn finish_agents(&mut self) {
        let finished = self.pipeline.finish();
        self.hear_pipeline(finished);
        if let Some(driver) = &mut self.driver
            && let Err(error) = driver.finish()
        {
            self.shared.ending.fail(error);
        }
    }
}
