//! The boundary between sources and agents, through the public API.

#[path = "../examples/agent.rs"]
#[expect(dead_code, reason = "the test calls what `main` does")]
mod example;

use crate::support::short_scene;
use fossor::core::TICK;
use fossor::core::config::{Fragment, Registry};
use fossor::core::pipeline::Pipeline;
use fossor::core::sensing::{Delivery, Wheels};
use fossor::prelude::*;
use fossor::simulation::sites::SiteBuilder;
use fossor::simulation::{MountedSensor, SimulatedRobot, Simulator};
use fossor::truth::Truth;
use fossor::{Agent, Commands, FossorPlugins, Inputs, Source};

#[test]
fn the_example_agent_drives_the_robot_while_the_pipeline_maps() -> Result<()> {
    assert!(include_str!("../examples/agent.rs").lines().count() < 40);
    let report = example::wander()?;
    assert!(report.passed() && report.metric("path_m")? > 5.0 && report.metric("ate_m")? < 0.05, "{report:?}");
    assert!(report.methods.contains_key("mapping") && !report.methods.contains_key("follower"));
    Ok(())
}

#[test]
fn stepping_gives_what_running_gives_and_may_stop_early() -> Result<()> {
    let scene = || Scene::parse(&short_scene("events: [At(seconds: 0, event: Steer(speed_m_s: -0.3))],"));
    let mut run = Run::start(scene()?)?;
    while run.step() {}
    assert!(!run.step());
    assert_eq!(run.finish()?.metrics, scene()?.run()?.metrics);
    assert!(run.finish().is_err());

    let mut run = Run::start(scene()?)?;
    for _ in 0..10 {
        assert!(run.step());
    }
    let report = run.finish()?;
    assert_eq!((report.outcome, report.metric("time_s")?), (Outcome::Finished, 0.5));
    Ok(())
}

/// Does what it is told, once a second has passed.
struct Quitter(fn() -> Result<Commands>);

impl Agent for Quitter {
    fn step(&mut self, inputs: Inputs) -> Result<Commands> {
        if inputs.clock.elapsed_s() < 1.0 { Ok(Commands::default()) } else { self.0() }
    }
}

#[test]
fn an_agent_can_end_the_run_and_its_error_does() -> Result<()> {
    let run = |quit| Scene::parse(&short_scene(""))?.with_agent(Quitter(quit)).run();
    let report = run(|| Ok(Commands::end(Outcome::Stuck, "no idea")))?;
    assert_eq!((report.outcome, report.metric("time_s")?, report.passed()), (Outcome::Stuck, 1.0, false));
    assert_eq!(run(|| Err(Error::input("it broke"))).unwrap_err().to_string(), "it broke");
    Ok(())
}

/// Everything that a system can learn of its world, apart from readings.
fn spy(world: &mut World) {
    let types = world.components().iter_registered().map(|info| info.name().to_string());
    let entries = world.resource::<Journal>().entries_from(0).into_iter().map(|entry| entry.text);
    let metrics = world.resource::<Metrics>().all().into_keys();
    let sensors = world.resource::<Robot>().sensors.iter().map(|sensor| format!("{:?}", sensor.kind));
    let loot: Vec<String> = types.chain(entries).chain(metrics).chain(sensors).collect();
    world.resource_mut::<Loot>().0.extend(loot);
    assert!(!world.contains_resource::<Truth>());
}

#[derive(Resource, Default)]
struct Loot(std::collections::BTreeSet<String>);

#[test]
fn a_plugin_cannot_reach_the_truth() -> Result<()> {
    use fossor::core::pipeline::{Finish, Start};
    let plugin = |app: &mut App| {
        app.init_resource::<Loot>()
            .add_systems(Start, spy.ambiguous_with_all())
            .add_systems(Tick, spy.after(Step::Record))
            .add_systems(Finish, spy.ambiguous_with_all());
    };
    let events = "events: [At(seconds: 0, event: Steer(speed_m_s: -0.5)), At(seconds: 0.5, event: Knock)],";
    let scene = Scene::parse(&short_scene(events))?.with_setting("max_time_s", 12).with_plugin(plugin);
    let (report, loot) = scene.run_into(|_| {}, |run| run.world().resource::<Loot>().0.clone())?;
    assert!(report.metric("collisions")? > 0.0 && report.metric("ate_m")? > 0.0);
    assert!(report.events.iter().any(|(_, text)| text.starts_with("Knock")));

    let has = |part: &str| loot.iter().any(|found| found.contains(part));
    assert!(has("fossor_mapping") && has("odometry uses") && has("Lidar"), "the spy is blind: {loot:?}");
    for secret in
        ["fossor_truth", "fossor_simulation", "fossor_evaluation", "Faults", "Knock", "collision", "ate_m", "Given"]
    {
        assert!(!has(secret), "{secret}: {loot:?}");
    }
    Ok(())
}

/// Turns on the spot, and counts its readings.
#[derive(Default)]
struct Spinner {
    readings: usize,
}

impl Agent for Spinner {
    fn step(&mut self, inputs: Inputs) -> Result<Commands> {
        self.readings += inputs.deliveries.len();
        Ok(Commands::drive(Twist::planar(0.0, 0.5)))
    }
}

#[test]
fn two_agents_step_in_one_simulator() -> Result<()> {
    let mut app = App::new();
    app.add_plugins(FossorPlugins);
    let registry = app.world().resource::<Registry>().clone();
    let choose = |stage, text: &str| registry.choose(stage, &Fragment::new(text));
    let setup = Setup::new(Random::new(1), Journal::default(), None);
    let mut robots = Vec::new();
    for (y, sensor) in [(-1.0, "SpinningLidar"), (1.0, "Wheels")] {
        let model = choose("sensor", sensor)?.build(&setup.named(sensor))?;
        let sensors = vec![MountedSensor::new(sensor, Pose::translation(0.0, 0.0, 0.55), model)];
        let mut robot = SimulatedRobot::new(choose("body", "Tracked")?.build(&setup)?, sensors);
        robot.start = Some(Pose::translation(0.0, y, 0.0));
        robots.push(robot);
    }
    let world = choose("world", "Composed(things: [(shape: Room, size_m: (8, 7, 3))])")?;
    let mut simulator = Simulator::new(world.build::<dyn SiteBuilder>(&setup)?.build(&setup.random)?, robots, &setup)?;

    let mut pipeline = Pipeline::new(app);
    let own_setup = pipeline.setup(Random::new(1), None);
    pipeline.fill(&choose("odometry", "ScanToMap")?, &own_setup)?;
    let mut spinner = Spinner::default();
    let mut agents: [&mut dyn Agent; 2] = [&mut pipeline, &mut spinner];
    for (agent, robot) in agents.iter_mut().zip(simulator.robots()) {
        agent.start(&robot)?;
    }
    let mut commands = vec![Commands::default(); 2];
    for _ in 0..60 {
        commands[0].velocity = Twist::planar(0.4, 0.0);
        let inputs = simulator.step(&commands)?;
        commands = agents.iter_mut().zip(inputs).map(|(agent, inputs)| agent.step(inputs)).collect::<Result<_>>()?;
    }

    let truth = simulator.world().resource::<Truth>();
    let [driven, spun] = [0, 1].map(|robot| truth.robots[robot].poses().last().unwrap().pose);
    let estimate = pipeline.world().resource::<Localisation>().map_from_base();
    assert!(
        driven.translation.x > 0.9 && estimate.inv_mul(&driven).translation.vector.norm() < 0.1,
        "{estimate} {driven}"
    );
    assert!((spun.translation.y - 1.0).abs() < 0.1 && spun.rotation.angle() > 0.8, "{spun}");
    assert!((120..=121).contains(&spinner.readings), "only its own wheels, at 40 Hz: {}", spinner.readings);
    assert!(simulator.step(&commands[..1]).is_err());
    Ok(())
}

settings! {
    /// Settings of [`Treadmill`].
    struct TreadmillSettings {
        /// What its wheels say.
        speed_m_s: f64 = 1.0, 0.0..=10.0;
    }
}

/// A source of wheel odometry alone.
struct Treadmill {
    settings: TreadmillSettings,
    clock: Clock,
    world: World,
}

impl Source for Treadmill {
    fn robots(&self) -> Vec<Robot> {
        vec![Robot::new(Pose::identity(), vec![Sensor::new("wheels", SensorKind::Wheels, Pose::identity())])]
    }

    fn clock(&self) -> Clock {
        self.clock
    }

    fn step(&mut self, _: &[Commands]) -> Result<Vec<Inputs>> {
        self.clock.now = self.clock.now + TICK;
        let pose = Pose::translation(self.settings.speed_m_s * self.clock.elapsed_s(), 0.0, 0.0);
        let reading = Reading::Wheels(Wheels { pose, twist: Twist::default() });
        let delivery = Delivery::new(self.clock.now, Measurement::new(SensorId(0), self.clock.now, reading));
        Ok(vec![Inputs::new(self.clock, vec![delivery])])
    }

    fn world(&self) -> &World {
        &self.world
    }

    fn world_mut(&mut self) -> &mut World {
        &mut self.world
    }
}

fn register_treadmill(app: &mut App) {
    app.register_method::<dyn Source, _>(Method::new("treadmill", "Goes straight on."), |settings, _| {
        Ok(Box::new(Treadmill { settings, clock: Clock::default(), world: World::new() }))
    });
}

#[test]
fn a_plugin_brings_a_source_that_takes_settings_and_faults() -> Result<()> {
    let blackout = r#"events: [At(seconds: 1, event: Blackout(sensor: "wheels", seconds: 9))]"#;
    let text = format!("Scene(version: 1, source: Treadmill(speed_m_s: 1), max_time_s: 2, {blackout})");
    let refusal = Scene::parse(&text)?.run().unwrap_err().to_string();
    assert!(refusal.contains("unknown source `Treadmill`") && refusal.contains("Simulated"), "{refusal}");

    let scene = Scene::parse(&text)?.with_plugin(register_treadmill).with_setting("source.speed_m_s", 2);
    let (report, resolved) = scene.run_into(|_| {}, |run| run.scene_text())?;
    assert_eq!(report.metric("frames")?, 20.0);
    assert!((report.metric("path_m")? - 1.9).abs() < 1e-6);
    assert_eq!(Scene::parse(&resolved?)?.with_plugin(register_treadmill).run()?.metrics, report.metrics);
    Ok(())
}
