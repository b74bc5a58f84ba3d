//! The pipeline as an [`Agent`].

use super::schedule::{Arrivals, check_order};
use super::{Ending, Finish, Journal, Metrics, Outcome, OutputFolder, PlanFiles, PlannedFiles, Start, Timings};
use crate::agent::{Agent, Commands, Inputs};
use crate::config::{Choice, Setup};
use crate::disk::{Output, Planned};
use crate::objects::Grip;
use crate::{Body, Drive, Localisation, Random, Result, Robot, Twist};
use bevy_app::{App, SubApp};
use bevy_ecs::prelude::{Messages, World};

/// The algorithms of one robot, in a world of their own. Nothing enters it but the [`Robot`], the [`Inputs`] and
/// the scene's orders, so no system in it can see the ground truth.
pub struct Pipeline(SubApp);

impl Pipeline {
    /// A pipeline with no stage filled, from an `App` that has all its plugins.
    pub fn new(mut app: App) -> Self {
        app.finish();
        app.cleanup();
        Self(std::mem::take(app.main_mut()))
    }

    /// Its resources and messages.
    pub fn world(&self) -> &World {
        self.0.world()
    }

    /// The same, to change them.
    pub fn world_mut(&mut self) -> &mut World {
        self.0.world_mut()
    }

    /// What its methods are built with.
    pub fn setup(&self, random: Random, body: Option<Body>) -> Setup {
        let mut setup = Setup::new(random, self.world().resource::<Journal>().clone(), body);
        setup.ending = self.world().resource::<Ending>().clone();
        setup.metrics = self.world().resource::<Metrics>().clone();
        setup.timings = self.world().resource::<Timings>().clone();
        setup
    }

    /// Builds a method, and fills its stage with it.
    pub fn fill(&mut self, choice: &Choice, setup: &Setup) -> Result<()> {
        choice.insert(setup, self.world_mut())
    }

    /// Refuses a pipeline in which two systems touch the same data in no stated order.
    pub fn check_order(&mut self) -> Result<()> {
        check_order(self.world_mut())
    }

    /// Adds the files that its stages are going to write.
    pub fn plan_files(&mut self, planned: Planned) -> Planned {
        let world = self.world_mut();
        world.insert_resource(PlannedFiles(planned));
        world.run_schedule(PlanFiles);
        world.remove_resource::<PlannedFiles>().map(|planned| planned.0).unwrap_or_default()
    }

    /// Lets its stages write to a folder. Call it before [`Agent::start`].
    pub fn set_output(&mut self, output: Output) {
        self.world_mut().insert_resource(OutputFolder(output));
    }

    /// The velocity that it asks for now. An order can change it between ticks.
    pub fn velocity(&self) -> Twist {
        self.world().resource::<Drive>().0
    }

    /// How it has ended the run, if it has.
    pub fn outcome(&self) -> Option<(Outcome, String)> {
        self.world().resource::<Ending>().outcome().map(|(outcome, reason)| (outcome, reason.to_owned()))
    }

    fn take_failure(&self) -> Result<()> {
        self.world().resource::<Ending>().take_failure().map_or(Ok(()), Err)
    }
}

impl Agent for Pipeline {
    fn start(&mut self, robot: &Robot) -> Result<()> {
        let world = self.world_mut();
        world.insert_resource(robot.clone());
        world.insert_resource(Localisation { odom_from_base: robot.start, ..Localisation::default() });
        world.run_schedule(Start);
        self.take_failure()
    }

    fn step(&mut self, inputs: Inputs) -> Result<Commands> {
        let world = self.world_mut();
        if inputs.is_over {
            world.resource::<Ending>().end(Outcome::Finished, "the run has ended");
        }
        world.insert_resource(inputs.clock);
        world.insert_resource(Arrivals(inputs.deliveries));
        self.0.update();
        self.take_failure()?;
        let grips = self.world_mut().resource_mut::<Messages<Grip>>().drain().collect();
        Ok(Commands { velocity: self.velocity(), grips, outcome: self.outcome() })
    }

    fn finish(&mut self) -> Result<()> {
        self.world_mut().run_schedule(Finish);
        self.take_failure()
    }
}
