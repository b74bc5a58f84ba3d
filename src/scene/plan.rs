//! A scene with every name looked up and every setting resolved, set up in an `App`.

use super::copies::Copies;
use super::heritage::{self, Heritage};
use super::overrides::Override;
use super::pipeline::{self, FOR_REPLAYS, Pipeline};
use super::resolved::Resolved;
use super::source::Source;
use super::{Scene, files, programs};
use bevy_ecs::prelude::{ChildOf, Entity, With, World};
use fossor_core::TICK;
use fossor_core::config::{Choice, Fragment, Registry, patch, unknown_name};
use fossor_core::disk::OutputFile;
use fossor_core::pipeline::{Agenda, Beside, Chosen, Lead, check_order};
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;
use fossor_evaluation::Expectation;
use fossor_playback::Recording;
use fossor_registration::odometry::Odometry;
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
    /// The estimators that do not steer, by their labels.
    pub beside: Vec<(String, Choice)>,
    pub expectations: Vec<(Choice, Box<dyn Expectation>)>,
    pub robot: Entity,
    /// The most frames that the run is likely to have.
    pub max_frames: u64,
    copies: Copies,
    source: Source,
    events: Vec<(f64, Choice)>,
    setup: Setup,
}

/// Resolves the limits and the source. Returns the settings that belong to neither.
fn resolve_source<'a>(scene: &'a Scene, registry: &Registry) -> Result<(Limits, Source, Vec<&'a Override>)> {
    let written =
        scene.file.source.as_ref().ok_or_else(|| Error::input("it needs a `source`").at(scene.place.clone()))?;
    let mut source = Source::resolve(written, &scene.source_folder, registry)?;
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
        } else if registry.pipeline_stages().any(|stage| stage == part)
            || scene.file.beside.0.iter().any(|(label, _)| label == part)
        {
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

/// Resolves all that can name a file, by which the guards learn of it.
pub(super) fn note_inputs(scene: &Scene, registry: &Registry) -> Result<()> {
    scene.note_own_files();
    for expectation in &scene.file.expect {
        _ = files::choose(registry, <dyn Expectation>::NAME, expectation);
    }
    let (_, source, stage_settings) = resolve_source(scene, registry)?;
    let mut pipelines = pipelines(scene, &source, registry)?;
    if let Source::Recording { path, settings } = &source {
        let heritage = Heritage::of(scene, &Recording::open(path, settings)?, 0.0, registry);
        pipelines.extend(heritage.ok().flatten().map(|it| (None, it.pipeline)));
    }
    for method in pipelines.iter_mut().flat_map(|(_, pipeline)| pipeline.methods_mut()) {
        let stage = method.stage();
        for setting in stage_settings.iter().filter(|setting| setting.split().0 == stage) {
            _ = setting.apply_to(Some(method));
        }
    }
    Ok(())
}

/// The pipelines that the scene allows, best first, each with its name if it is only a default.
fn pipelines(scene: &Scene, source: &Source, registry: &Registry) -> Result<Vec<(Option<&'static str>, Pipeline)>> {
    let resolve = |field: &Fragment, folder| Pipeline::resolve(field, folder, &scene.methods, registry);
    let defaults: &[_] = match (&scene.pipeline, &scene.file.pipeline, source) {
        (Some(field), ..) => return Ok(vec![(None, resolve(field, Path::new(""))?)]),
        (_, Some(field), _) => return Ok(vec![(None, resolve(field, &scene.pipeline_folder)?)]),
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

/// The estimators that run beside the one that steers.
fn estimators_beside(
    scene: &Scene,
    source: &Source,
    methods: &[Choice],
    available: &[Capability],
    registry: &Registry,
) -> Result<Vec<(String, Choice)>> {
    let choose = |(label, written): &(String, Fragment)| {
        let choice = files::choose(registry, <dyn Odometry>::NAME, written)?;
        let is_plain =
            (1..=60).contains(&label.len()) && label.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it));
        let is_taken = registry.pipeline_stages().any(|it| it == label)
            || [source.parts(), vec!["seed", "max_time_s"]].concat().contains(&label.as_str());
        // Given poses would be there for every estimator to see.
        let lacks =
            choice.method().needs.iter().find(|&need| !available.contains(need) || *need == Capability::GIVEN_POSES);
        let cause = match lacks {
            _ if !is_plain || is_taken => format!(
                "it cannot be labelled {label:?}: a label has letters, digits, `-` and `_`, and names nothing else"
            ),
            _ if methods.iter().all(|it| it.stage() != choice.stage()) => {
                "there is no odometry to run beside".to_owned()
            }
            Some(need) => format!("it needs {need}, which it cannot have beside another"),
            None => return Ok((label.clone(), choice)),
        };
        Err(choice.blame(Error::input(cause)))
    };
    scene.file.beside.0.iter().map(choose).collect()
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
        scene.note_own_files();
        let registry = world.resource::<Registry>().clone();
        let (mut limits, source, stage_settings) = resolve_source(scene, &registry)?;
        let mut pipelines = pipelines(scene, &source, &registry)?;
        let events =
            scene.file.events.iter().map(|at| Ok((at.seconds, registry.choose(<dyn SceneEvent>::NAME, &at.event)?)));
        let events: Vec<(f64, Choice)> = events.collect::<Result<_>>()?;
        let expected = scene.file.expect.iter().map(|it| files::choose(&registry, <dyn Expectation>::NAME, it));
        let expected: Vec<Choice> = expected.collect::<Result<_>>()?;

        let journal = world.resource::<Journal>().clone();
        let (robot, recording) = source.open(world, &Setup::new(Random::new(limits.seed), journal.clone(), None))?;
        let mut recorded_events = Vec::new();
        if let Some(recording) = &recording {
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
        let mut setup = Setup::new(Random::new(limits.seed), journal, body);
        setup.ending = world.resource::<Ending>().clone();
        let available = capabilities(world, robot, &source);
        let (default_pipeline, mut methods) = first_that_fits(&pipelines, &available)?;
        let mut beside = estimators_beside(scene, &source, &methods, &available, &registry)?;
        for setting in stage_settings {
            let labelled = beside.iter_mut().find(|(label, _)| label == setting.split().0).map(|(_, method)| method);
            setting
                .apply_to(labelled.or_else(|| methods.iter_mut().find(|method| method.stage() == setting.split().0)))?;
        }
        if methods.iter().any(|choice| choice.method().needs.contains(&Capability::GIVEN_POSES)) {
            fossor_truth::give_poses(world, robot);
        }
        mark_main_sensor(world);
        let mut copies = Copies::of(recording.as_ref().and_then(|it| it.origin.clone()));
        let mut spawn = |label: Option<&str>, method: &mut Choice| -> Result<bool> {
            let stage = method.stage();
            let is_inherited = |setting: &str| {
                default_pipeline == Some(heritage::NAME)
                    && label.is_none()
                    && scene.methods.iter().all(|(filled, _)| filled != stage)
                    && scene.settings.iter().all(|it| it.split() != (stage, setting))
            };
            let mut own = setup.named(stage);
            own.may_start_programs = programs::settle(scene, label.unwrap_or(stage), method, is_inherited("folder"))?;
            let Some(usable) = copies.settle(method, is_inherited, &setup.journal)? else { return Ok(false) };
            let mut entity = world.spawn((Chosen(method.method().clone()), ChildOf(robot)));
            match label {
                Some(label) => entity.insert(Beside(label.to_owned())),
                None => entity.insert(Lead),
            };
            usable.insert(&own, &mut entity).map(|()| true)
        };
        for mut method in std::mem::take(&mut methods) {
            if spawn(None, &mut method)? {
                methods.push(method);
            }
        }
        for (label, method) in &mut beside {
            spawn(Some(label), method)?;
        }
        check_order(world)?;

        let expectations = expected
            .into_iter()
            .map(|choice| choice.build(&setup).map(|built| (choice, built)))
            .collect::<Result<_>>()?;
        let name = scene.name().to_owned();
        let ticks = (limits.max_time_s.unwrap_or(0.0) / TICK.as_secs_f64()).ceil() as u64;
        let max_frames = recording.as_ref().map_or(ticks, Recording::frames);
        let mut plan = Self {
            name,
            limits,
            default_pipeline,
            methods,
            beside,
            expectations,
            robot,
            max_frames,
            copies,
            source,
            events: Vec::new(),
            setup,
        };
        // What an event did to the simulator or to the robot's driving is in the recording already.
        recorded_events.into_iter().for_each(|(seconds, event)| _ = plan.add_event(world, seconds, event));
        events.into_iter().try_for_each(|(seconds, event)| plan.add_event(world, seconds, event))?;
        Ok(plan)
    }

    /// Starts recording the run.
    pub fn record(&self, world: &mut World, file: &OutputFile) -> Result<()> {
        fossor_playback::record(world, self.robot, file, &self.to_ron()?, &self.copies.contents()?)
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

    /// The scene as it stands.
    pub(super) fn resolved(&self) -> Result<Resolved> {
        let text = |choice: &Choice| choice.to_fragment().map(|it| it.text().to_owned());
        Ok(Resolved {
            name: self.name.clone(),
            limits: self.limits.clone(),
            source: self.source.clone(),
            pipeline: pipeline::to_ron(&self.methods)?,
            beside: self.beside.iter().map(|(label, it)| Ok((label.clone(), text(it)?))).collect::<Result<_>>()?,
            events: self.events.iter().map(|(seconds, it)| Ok((*seconds, text(it)?))).collect::<Result<_>>()?,
            expectations: self.expectations.iter().map(|(it, _)| text(it)).collect::<Result<_>>()?,
        })
    }

    /// A scene that repeats the run, whatever later releases take for defaults.
    pub fn to_ron(&self) -> Result<String> {
        self.resolved()?.to_ron()
    }
}
