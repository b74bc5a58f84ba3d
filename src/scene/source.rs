//! A scene's source, with every setting resolved.

use super::overrides::Override;
use super::simulated::Simulated;
use super::syntax;
use bevy_ecs::prelude::{Entity, World};
use fossor_core::config::{Registry, patch, to_ron};
use fossor_core::prelude::*;
use fossor_playback::{PlaybackSettings, Recording};
use fossor_simulation::sites::Site;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub(super) enum Source {
    Simulated(Box<Simulated>),
    Recording { path: PathBuf, settings: Box<PlaybackSettings> },
}

impl Source {
    pub fn resolve(source: &syntax::Source, folder: &Path, registry: &Registry) -> Result<Self> {
        match source {
            syntax::Source::Simulated { world, robot, motion } => {
                Ok(Self::Simulated(Box::new(Simulated::resolve([world, robot], motion.as_ref(), folder, registry)?)))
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
        if let Self::Simulated(simulated) = self { simulated.parts() } else { vec!["source"] }
    }

    /// Applies a setting whose path starts with one of [`Self::parts`].
    pub fn set(&mut self, setting: &Override) -> Result<()> {
        match self {
            Self::Simulated(simulated) => simulated.set(setting),
            Self::Recording { settings, .. } => {
                patch(&**settings, setting.split().1, &setting.value).map(|patched| **settings = patched)
            }
        }
    }

    /// The settings of its world, if it is simulated.
    pub fn world_settings(&self) -> Option<serde_json::Value> {
        if let Self::Simulated(simulated) = self { simulated.world.settings().ok() } else { None }
    }

    pub fn set_world(&mut self, name: &str, value: &str) -> Result<()> {
        if let Self::Simulated(simulated) = self { simulated.world.set(name, value) } else { Ok(()) }
    }

    /// The simulated site.
    pub fn site(&self, setup: &Setup) -> Result<Site> {
        match self {
            Self::Simulated(simulated) => simulated.site(setup),
            Self::Recording { .. } => Err(Error::input("the scene's source is a recording, which has no true mesh")),
        }
    }

    /// Whether its robot obeys the pipeline, rather than a script or the past.
    pub fn is_driven(&self) -> bool {
        matches!(self, Self::Simulated(simulated) if simulated.is_driven())
    }

    /// Makes it the source of `world`'s pipeline. Returns the robot, and the recording if it is one.
    pub fn open(&self, world: &mut World, setup: &Setup) -> Result<(Entity, Option<Recording>)> {
        match self {
            Self::Simulated(simulated) => Ok((simulated.open(world, setup)?, None)),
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
        let (path, settings) = match self {
            Self::Simulated(simulated) => return simulated.to_ron(),
            Self::Recording { path, settings } => (path, settings),
        };
        // Absolute, because the resolved scene is written to another folder.
        let absolute = |path: &PathBuf| std::path::absolute(path).unwrap_or_else(|_| path.clone());
        let mut settings = settings.clone();
        settings.robot = settings.robot.as_ref().map(absolute);
        settings.locate_truth(|file| absolute(&file.to_owned()));
        let path = to_ron(&absolute(path).to_string_lossy(), 0)?;
        Ok(format!("Recording(\n        path: {path},\n        settings: {},\n    )", to_ron(&settings, 0)?))
    }
}
