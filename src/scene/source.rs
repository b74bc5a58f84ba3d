//! A scene's source, with every setting resolved.

use super::document::{Document, VERSION};
use super::overrides::Override;
use super::syntax::{self, RobotFile};
use crate::builtin::ROBOTS;
use bevy_ecs::prelude::{Entity, World};
use fossor_core::config::{Choice, Registry, patch, to_ron, unknown_name};
use fossor_core::prelude::*;
use fossor_playback::{Mount, PlaybackSettings, Recording};
use fossor_simulation::MountedSensor;
use fossor_simulation::bodies::Chassis;
use fossor_simulation::sensors::SensorModel;
use fossor_simulation::sites::{Site, SiteBuilder};
use std::path::{Path, PathBuf};

pub(super) enum Source {
    Simulated { world: Box<Choice>, body: Box<Choice>, sensors: Vec<SensorPlan> },
    Recording { path: PathBuf, settings: Box<PlaybackSettings> },
}

pub(super) struct SensorPlan {
    name: String,
    mount: Mount,
    model: Choice,
}

impl Source {
    pub fn resolve(source: &syntax::Source, folder: &Path, registry: &Registry) -> Result<Self> {
        match source {
            syntax::Source::Simulated { world, robot } => {
                let document = Document::of(&ROBOTS, robot, folder)?;
                let robot: RobotFile = document.parse()?;
                let mut sensors: Vec<SensorPlan> = Vec::new();
                for syntax::SensorEntry { name, mount, model } in robot.sensors {
                    let is_taken = sensors.iter().any(|other| other.name == name)
                        || registry.methods().any(|it| it.stage() == name);
                    if is_taken || name.is_empty() || name.contains('.') {
                        let cause =
                            format!("a sensor cannot be called `{name}`: the name must be its own, and have no dot");
                        return Err(Error::input(cause).at(model.place()));
                    }
                    sensors.push(SensorPlan { name, mount, model: registry.choose(<dyn SensorModel>::NAME, &model)? });
                }
                let world = Box::new(registry.choose(<dyn SiteBuilder>::NAME, world)?);
                Ok(Self::Simulated {
                    world,
                    body: Box::new(registry.choose(<dyn Chassis>::NAME, &robot.body)?),
                    sensors,
                })
            }
            syntax::Source::Recording { path, settings: written } => {
                let mut settings: PlaybackSettings =
                    written.as_ref().map(|it| it.parse()).transpose()?.unwrap_or_default();
                settings.check().map_err(|error| error.at(written.as_ref().and_then(|it| it.place())))?;
                settings.robot = settings.robot.map(|urdf| folder.join(urdf));
                settings.locate_truth(|file| folder.join(file));
                Ok(Self::Recording { path: folder.join(path), settings: Box::new(settings) })
            }
        }
    }

    /// The first words of the `--set` paths that lead into it.
    pub fn parts(&self) -> Vec<&str> {
        match self {
            Self::Simulated { sensors, .. } => {
                ["world", "body"].into_iter().chain(sensors.iter().map(|it| it.name.as_str())).collect()
            }
            Self::Recording { .. } => vec!["source"],
        }
    }

    /// Applies a setting whose path starts with one of [`Self::parts`].
    pub fn set(&mut self, setting: &Override) -> Result<()> {
        let ((part, path), value) = (setting.split(), &setting.value);
        match self {
            Self::Recording { settings, .. } => patch(&**settings, path, value).map(|patched| **settings = patched),
            Self::Simulated { world, .. } if part == "world" => world.set(path, value),
            Self::Simulated { body, .. } if part == "body" => body.set(path, value),
            Self::Simulated { sensors, .. } => {
                let sensor = sensors
                    .iter_mut()
                    .find(|sensor| sensor.name == part)
                    .ok_or_else(|| unknown_name("sensor", part, [""; 0]))?;
                match path.strip_prefix("mount.") {
                    Some(path) => patch(&sensor.mount, path, value).map(|patched| sensor.mount = patched),
                    None => sensor.model.set(path, value),
                }
            }
        }
    }

    /// The simulated site.
    pub fn site(&self, setup: &Setup) -> Result<Site> {
        match self {
            Self::Simulated { world, .. } => {
                let site = world.build::<dyn SiteBuilder>(setup)?.build(&setup.random.named("world"));
                site.map_err(|error| world.blame(error))
            }
            Self::Recording { .. } => Err(Error::input("the scene's source is a recording, which has no true mesh")),
        }
    }

    /// Makes it the source of `world`'s pipeline. Returns the robot, and the recording if it is one.
    pub fn open(&self, world: &mut World, setup: &Setup) -> Result<(Entity, Option<Recording>)> {
        match self {
            Self::Simulated { world: choice, body, sensors } => {
                let mount = |it: &SensorPlan| {
                    let model = it.model.build(&setup.named(&it.name))?;
                    Ok(MountedSensor { name: it.name.clone(), base_from_sensor: it.mount.pose()?, model })
                };
                let sensors = sensors.iter().map(mount).collect::<Result<_>>()?;
                let chassis = body.build(&setup.named("body"))?;
                let robot = fossor_simulation::start(world, self.site(setup)?, chassis, sensors);
                Ok((robot.map_err(|error| choice.blame(error))?, None))
            }
            Self::Recording { path, settings } => {
                let recording = Recording::open(path, settings)?;
                Ok((fossor_playback::play(world, &recording, settings)?, Some(recording)))
            }
        }
    }

    /// How many seconds into its recording it starts.
    pub fn skipped_s(&self) -> f64 {
        if let Self::Recording { settings, .. } = self { settings.from_s.unwrap_or(0.0) } else { 0.0 }
    }

    /// The source as a scene writes it, at the indentation of its `source` field.
    pub fn to_ron(&self) -> Result<String> {
        Ok(match self {
            Self::Simulated { world, body, sensors } => {
                let mut text = format!("Simulated(\n        world: {},\n", world.to_fragment()?.text());
                text += &format!("        robot: Robot(\n            version: {VERSION},\n");
                text += &format!("            body: {},\n            sensors: [\n", body.to_fragment()?.text());
                for SensorPlan { name, mount, model } in sensors {
                    let (name, mount, model) = (to_ron(name, 0)?, to_ron(mount, 0)?, model.to_fragment()?);
                    text +=
                        &format!("                Sensor(name: {name}, mount: {mount}, model: {}),\n", model.text());
                }
                text + "            ],\n        ),\n    )"
            }
            Self::Recording { path, settings } => {
                // Absolute, because the resolved scene is written to another folder.
                let absolute = |path: &PathBuf| std::path::absolute(path).unwrap_or_else(|_| path.clone());
                let mut settings = settings.clone();
                settings.robot = settings.robot.as_ref().map(absolute);
                settings.locate_truth(|file| absolute(&file.to_owned()));
                let path = to_ron(&absolute(path).to_string_lossy(), 0)?;
                format!("Recording(\n        path: {path},\n        settings: {},\n    )", to_ron(&settings, 0)?)
            }
        })
    }
}
