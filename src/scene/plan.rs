//! A scene with every name looked up and every setting resolved.

use super::copies::Copies;
use super::pipeline;
use super::resolved::Resolved;
use super::source::SourcePlan;
use crate::Source;
use crate::run::Appointment;
use fossor_core::config::Choice;
use fossor_core::pipeline::Pipeline;
use fossor_core::prelude::*;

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
    /// The odometries that do not steer, by their labels.
    pub beside: Vec<(String, Choice)>,
    /// The most frames that the run is likely to have.
    pub max_frames: u64,
    pub(super) expectations: Vec<Choice>,
    pub(super) copies: Copies,
    pub(super) source: SourcePlan,
    pub(super) events: Vec<(f64, Choice)>,
    /// What events are built with.
    pub(super) setup: Setup,
}

impl Plan {
    /// The files that its methods name, for a recording to carry.
    pub fn named_files(&self) -> Result<Vec<(String, Vec<u8>)>> {
        self.copies.contents()
    }

    /// Builds an event, checks it against the world that it acts on, and adds it to the resolved scene.
    pub fn add_event(
        &mut self,
        seconds: f64,
        choice: Choice,
        source: &mut dyn Source,
        pipeline: &mut Pipeline,
    ) -> Result<Appointment> {
        if !(0.0..=1e7).contains(&seconds) {
            return Err(
                choice.blame(Error::input(format!("`seconds` is {seconds}, but must be between 0 and 10000000")))
            );
        }
        let event = choice.build::<dyn SceneEvent>(&self.setup.named(&format!("event {}", self.events.len())))?;
        let world = if event.changes_the_source() { source.world_mut() } else { pipeline.world_mut() };
        event.check(world).map_err(|error| choice.blame(error))?;
        let label = choice.to_fragment()?.text().to_owned();
        self.events.push((seconds, choice));
        Ok(Appointment { seconds, label, event })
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
            expectations: self.expectations.iter().map(text).collect::<Result<_>>()?,
        })
    }

    /// A scene that repeats the run, whatever later releases take for defaults.
    pub fn to_ron(&self) -> Result<String> {
        self.resolved()?.to_ron()
    }
}
