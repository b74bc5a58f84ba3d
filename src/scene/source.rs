//! A scene's source, with every setting resolved.

use super::overrides::Override;
use super::simulated::Simulated;
use super::{files, syntax};
use crate::Source;
use fossor_core::config::{Choice, Fragment, Registry, patch, to_ron, unknown_name};
use fossor_core::prelude::*;
use fossor_playback::{PlaybackSettings, Player, Recording};
use fossor_simulation::sites::Site;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub(super) enum SourcePlan {
    Simulated(Box<Simulated>),
    Recording {
        path: PathBuf,
        settings: Box<PlaybackSettings>,
    },
    /// One that a plugin has registered.
    Registered(Choice),
}

fn choose_registered(written: &Fragment, folder: &Path, registry: &Registry) -> Result<Choice> {
    let (name, _) = written.split();
    let registered: Vec<String> = registry.methods_of(<dyn Source>::NAME).map(Choice::identifier).collect();
    if written.as_string().is_none() && !registered.contains(&name) {
        let valid = syntax::BUILT_IN_SOURCES.iter().copied().chain(registered.iter().map(String::as_str));
        return Err(unknown_name("source", &name, valid).at(written.place()));
    }
    let mut choice = registry.choose(<dyn Source>::NAME, written)?;
    files::locate(&mut choice, folder)?;
    Ok(choice)
}

impl SourcePlan {
    pub fn resolve(source: &syntax::Source, folder: &Path, registry: &Registry) -> Result<Self> {
        match source {
            syntax::Source::Registered(written) => Ok(Self::Registered(choose_registered(written, folder, registry)?)),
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
            Self::Registered(choice) => {
                choice.set(setting.split().1, &setting.value)?;
                files::locate(choice, files::folder_of(setting.place.as_ref()))
            }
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
            Self::Registered(choice) => Err(choice.blame(Error::input("it has no true mesh"))),
        }
    }

    /// Whether its robot is known to obey commands, rather than a script or the past.
    pub fn is_driven(&self) -> bool {
        matches!(self, Self::Simulated(simulated) if simulated.is_driven())
    }

    /// Returns the source, and the recording if it is one.
    pub fn open(&self, setup: &Setup) -> Result<(Box<dyn Source>, Option<Recording>)> {
        match self {
            Self::Simulated(simulated) => Ok((Box::new(simulated.open(setup)?), None)),
            Self::Recording { path, settings } => {
                let recording = Recording::open(path, settings)?;
                Ok((Box::new(Player::new(&recording, settings, setup)?), Some(recording)))
            }
            Self::Registered(choice) => Ok((choice.build(&setup.named(<dyn Source>::NAME))?, None)),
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
            Self::Registered(choice) => return Ok(choice.to_fragment()?.text().to_owned()),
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
