//! A scene with every name looked up and every setting resolved, set up in an `App`.

use super::Scene;
use super::document::VERSION;
use super::heritage::{self, Heritage};
use super::overrides::Override;
use super::pipeline::{self, FOR_REPLAYS, Pipeline};
use super::source::Source;
use bevy_ecs::prelude::{ChildOf, Entity, With, World};
use fossor_core::config::{Choice, Fragment, Registry, patch, to_ron, unknown_name};
use fossor_core::pipeline::{Agenda, Chosen, Lead, check_order};
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use fossor_evaluation::Expectation;
use fossor_truth::TruePath;
use std::path::Path;

/// A simulation would never end by itself, so it gets a time limit.
const SIMULATED_MAX_TIME_S: f64 = 3600.0;

settings! {
    /// The settings at the top of a scene.
    pub(crate) struct Limits {
        /// What all random streams derive from.
        seed: u64 = 1;
        /// The sensor time after which the run ends as `out_of_time`.
        max_time_s: Option<f64> = None, 0.05..=1e7;
    }
}

pub(crate) struct Plan {
    pub name: String,
    pub limits: Limits,
    /// The built-in pipeline that was chosen because the scene names none.
    pub default_pipeline: Option<&'static str>,
    pub methods: Vec<Choice>,
    pub expectations: Vec<(Choice, Box<dyn Expectation>)>,
    pub robot: Entity,
    source: Source,
    events: Vec<(f64, Choice)>,
    setup: Setup,
}

/// Resolves the limits and the source. Returns the settings that belong to neither.
fn resolve_source<'a>(scene: &'a Scene, registry: &Registry) -> Result<(Limits, Source, Vec<&'a Override>)> {
    let mut source = Source::resolve(&scene.file.source, &scene.folder, registry)?;
    let default_time = matches!(source, Source::Simulated(_)).then_some(SIMULATED_MAX_TIME_S);
    let mut limits = Limits { seed: scene.file.seed.unwrap_or(1), max_time_s: scene.file.max_time_s.or(default_time) };
    limits.check().map_err(|error| error.at(scene.place.clone()))?;

    let mut for_stages = Vec::new();
    for setting in &scene.settings {
        let (part, top_level) = (setting.split().0, ["seed", "max_time_s"]);
        let applied = if top_level.contains(&part) {
            patch(&limits, &setting.path, &setting.value).map(|patched| limits = patched)
        } else if source.parts().contains(&part) {
            source.set(setting)
        } else if registry.pipeline_stages().any(|stage| stage == part) {
            for_stages.push(setting);
            Ok(())
        } else {
            let mut valid = [top_level.to_vec(), source.parts()].concat();
            registry.pipeline_stages().for_each(|stage| valid.push(stage));
            Err(unknown_name("name", part, valid))
        };
        applied.map_err(|error| setting.blame(error))?;
    }
    Ok((limits, source, for_stages))
}

pub(super) fn world_mesh(scene: &Scene, registry: &Registry) -> Result<Mesh> {
    let (limits, source, _) = resolve_source(scene, registry)?;
    let site = source.site(&Setup::new(Random::new(limits.seed), Journal::default(), None));
    Ok(site.map_err(|error| error.at(scene.place.clone()))?.into_still_mesh())
}

/// The pipelines that the scene allows, best first, each with its name if it is only a default.
fn pipelines(scene: &Scene, source: &Source, registry: &Registry) -> Result<Vec<(Option<&'static str>, Pipeline)>> {
    let resolve = |field: &Fragment, folder| Pipeline::resolve(field, folder, &scene.methods, registry);
    let defaults: &[_] = match (&scene.pipeline, &scene.file.pipeline, source) {
        (Some(field), ..) => return Ok(vec![(None, resolve(field, Path::new(""))?)]),
        (_, Some(field), _) => return Ok(vec![(None, resolve(field, &scene.folder)?)]),
        _ if source.is_driven() => &["explore", "fly"],
        _ => &FOR_REPLAYS,
    };
    defaults.iter().map(|&name| Ok((Some(name), resolve(&Fragment::named(name), Path::new(""))?))).collect()
}

/// What the robot and its sensors give a pipeline.
fn capabilities(world: &mut World, robot: Entity, source: &Source) -> Vec<Capability> {
    let mut given: Vec<Capability> =
        world.query::<&Sensor>().iter(world).flat_map(|sensor| sensor.kind.gives()).copied().collect();
    given.extend(world.get::<Robot>(robot).and_then(|robot| robot.body).iter().flat_map(Body::gives));
    given.extend(world.get::<TruePath>(robot).map(|_| Capability::GIVEN_POSES));
    given.extend(source.is_driven().then_some(Capability::DRIVE));
    given
}

/// The methods of the first pipeline whose needs are met, or else what the first lacks.
fn first_that_fits(
    pipelines: &[(Option<&'static str>, Pipeline)],
    available: &[Capability],
) -> Result<(Option<&'static str>, Vec<Choice>)> {
    let attempts = pipelines.iter().map(|(name, pipeline)| Ok((*name, pipeline.choose(available)?)));
    attempts.reduce(|first, next| first.or_else(|error| next.or(Err(error)))).unwrap_or(Ok((None, Vec::new())))
}

fn mark_main_sensor(world: &mut World) {
    if world.query_filtered::<(), With<MainSensor>>().iter(world).next().is_none() {
        let best = world
            .query::<(Entity, &Sensor)>()
            .iter(world)
            .map(|(entity, sensor)| (sensor.kind, entity.index(), entity))
            .min();
        best.inspect(|&(.., sensor)| _ = world.entity_mut(sensor).insert(MainSensor));
    }
}

impl Plan {
    /// Resolves `scene`, opens its source and spawns its methods.
    pub fn set_up(scene: &Scene, world: &mut World) -> Result<Self> {
        let registry = world.resource::<Registry>().clone();
        let (mut limits, source, stage_settings) = resolve_source(scene, &registry)?;
        let mut pipelines = pipelines(scene, &source, &registry)?;
        let events =
            scene.file.events.iter().map(|at| Ok((at.seconds, registry.choose(<dyn SceneEvent>::NAME, &at.event)?)));
        let events: Vec<(f64, Choice)> = events.collect::<Result<_>>()?;
        let expected = scene.file.expect.iter().map(|it| registry.choose(<dyn Expectation>::NAME, it));
        let expected: Vec<Choice> = expected.collect::<Result<_>>()?;

        let journal = world.resource::<Journal>().clone();
        let (robot, recording) = source.open(world, &Setup::new(Random::new(limits.seed), journal.clone(), None))?;
        let mut recorded_events = Vec::new();
        if let Some(recording) = &recording {
            scene.recording.iter().try_for_each(|file| recording.protect_from(file))?;
            match Heritage::of(scene, recording, source.skipped_s(), &registry) {
                Ok(Some(Heritage { seed, pipeline, events })) => {
                    let is_seeded = scene.file.seed.is_some() || scene.settings.iter().any(|it| it.path == "seed");
                    limits.seed = seed.filter(|_| !is_seeded).unwrap_or(limits.seed);
                    (pipelines, recorded_events) = (vec![(Some(heritage::NAME), pipeline)], events);
                }
                Ok(None) => {}
                Err(error) => journal.warn(format!("the pipeline that made the recording cannot be used: {error}")),
            }
        }
        let body = world.get::<Robot>(robot).and_then(|robot| robot.body);
        let setup = Setup::new(Random::new(limits.seed), journal, body);

        let (default_pipeline, mut methods) = first_that_fits(&pipelines, &capabilities(world, robot, &source))?;
        stage_settings.into_iter().try_for_each(|setting| setting.apply_to_stage(&mut methods))?;
        if methods.iter().any(|choice| choice.method().needs.contains(&Capability::GIVEN_POSES)) {
            fossor_truth::give_poses(world, robot);
        }
        mark_main_sensor(world);
        for method in &methods {
            let mut entity = world.spawn((Lead, Chosen(method.method().clone()), ChildOf(robot)));
            method.insert(&setup.named(method.stage()), &mut entity)?;
        }
        check_order(world)?;

        let expectations = expected
            .into_iter()
            .map(|choice| choice.build(&setup).map(|built| (choice, built)))
            .collect::<Result<_>>()?;
        let name = scene.name().to_owned();
        let mut plan =
            Self { name, limits, default_pipeline, methods, expectations, robot, source, events: Vec::new(), setup };
        // What an event did to the simulator or to the robot's driving is in the recording already.
        recorded_events.into_iter().for_each(|(seconds, event)| _ = plan.add_event(world, seconds, event));
        events.into_iter().try_for_each(|(seconds, event)| plan.add_event(world, seconds, event))?;
        scene.recording.iter().try_for_each(|file| fossor_playback::record(world, robot, file, &plan.to_ron()?))?;
        Ok(plan)
    }

    /// Puts an event on the agenda, and into the resolved scene.
    pub fn add_event(&mut self, world: &mut World, seconds: f64, choice: Choice) -> Result<()> {
        if !(0.0..=1e7).contains(&seconds) {
            return Err(
                choice.blame(Error::input(format!("`seconds` is {seconds}, but must be between 0 and 10000000")))
            );
        }
        let event = choice.build::<dyn SceneEvent>(&self.setup.named(&format!("event {}", self.events.len())))?;
        event.check(world).map_err(|error| choice.blame(error))?;
        world.resource_mut::<Agenda>().add(seconds, choice.to_fragment()?.text().to_owned(), event);
        self.events.push((seconds, choice));
        Ok(())
    }

    /// A scene that repeats the run, whatever later releases take for defaults.
    pub fn to_ron(&self) -> Result<String> {
        let event = |(seconds, event): &(f64, Choice)| {
            Ok(format!("        At(seconds: {seconds:?}, event: {}),\n", event.to_fragment()?.text()))
        };
        let expectation = |(choice, _): &(Choice, _)| Ok(format!("        {},\n", choice.to_fragment()?.text()));
        let fields = [
            ("version", VERSION.to_string()),
            ("name", to_ron(&self.name, 0)?),
            ("seed", self.limits.seed.to_string()),
            ("max_time_s", to_ron(&self.limits.max_time_s, 0)?),
            ("source", self.source.to_ron()?),
            ("pipeline", pipeline::to_ron(&self.methods)?),
            ("events", format!("[\n{}    ]", self.events.iter().map(event).collect::<Result<String>>()?)),
            ("expect", format!("[\n{}    ]", self.expectations.iter().map(expectation).collect::<Result<String>>()?)),
        ];
        Ok(format!("Scene(\n{})\n", fields.map(|(name, value)| format!("    {name}: {value},\n")).concat()))
    }
}
