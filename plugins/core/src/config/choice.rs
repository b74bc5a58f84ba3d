//! A method together with settings for it.

use super::{Fragment, Method, Settings, Setup, Stage, patch, to_ron};
use crate::pipeline::Instance;
use crate::{Error, Place, Result};
use bevy_ecs::prelude::*;
use std::any::Any;
use std::sync::Arc;

/// `scan-to-map` as RON writes it: `ScanToMap`.
pub(super) fn identifier(name: &str) -> String {
    let capitalised = |word: &str| {
        let mut letters = word.chars();
        letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect::<String>()
    };
    name.split('-').map(capitalised).collect()
}

/// A registered method with checked settings, ready to be built.
#[derive(Clone)]
pub struct Choice {
    stage: &'static str,
    method: Method,
    place: Option<Place>,
    factory: Arc<dyn Factory>,
    /// `None` for what is no part of a pipeline, such as a world or an event.
    insert: Option<Insert>,
}

/// Settings and a constructor, with their types erased.
trait Factory: Send + Sync {
    fn parse(&self, settings: &Fragment) -> Result<Arc<dyn Factory>>;
    fn patch(&self, path: &str, value: &str) -> Result<Arc<dyn Factory>>;
    fn settings(&self) -> &dyn erased_serde::Serialize;
    fn docs(&self) -> &'static [(&'static str, &'static str)];
    fn build(&self, setup: &Setup) -> Result<Box<dyn Any>>;
}

/// Puts what a factory has built into a pipeline's world.
pub(super) type Insert = fn(Box<dyn Any>, Method, &mut World);

struct TypedFactory<T, Built> {
    settings: T,
    build: fn(T, &Setup) -> Result<Built>,
}

impl<T: Settings, Built: 'static> Factory for TypedFactory<T, Built> {
    fn parse(&self, settings: &Fragment) -> Result<Arc<dyn Factory>> {
        let settings: T = settings.parse()?;
        settings.check()?;
        Ok(Arc::new(Self { settings, build: self.build }))
    }

    fn patch(&self, path: &str, value: &str) -> Result<Arc<dyn Factory>> {
        Ok(Arc::new(Self { settings: patch(&self.settings, path, value)?, build: self.build }))
    }

    fn settings(&self) -> &dyn erased_serde::Serialize {
        &self.settings
    }

    fn docs(&self) -> &'static [(&'static str, &'static str)] {
        T::DOCS
    }

    fn build(&self, setup: &Setup) -> Result<Box<dyn Any>> {
        Ok(Box::new((self.build)(self.settings.clone(), setup)?))
    }
}

pub(super) fn insert_instance<S: Stage + ?Sized>(built: Box<dyn Any>, declared: Method, world: &mut World) {
    let method = *built.downcast::<Box<S>>().expect("a factory builds its own stage");
    world.insert_resource(Instance { declared, method });
}

pub(super) fn insert_option<O: Resource>(built: Box<dyn Any>, _: Method, world: &mut World) {
    world.insert_resource(*built.downcast::<O>().expect("a factory builds its own option"));
}

impl Choice {
    pub(super) fn new<T: Settings, Built: 'static>(
        stage: &'static str,
        method: Method,
        insert: Option<Insert>,
        build: fn(T, &Setup) -> Result<Built>,
    ) -> Self {
        Self { stage, method, place: None, factory: Arc::new(TypedFactory { settings: T::default(), build }), insert }
    }

    pub(super) fn with_settings(&self, settings: Option<&Fragment>, place: Option<Place>) -> Result<Self> {
        let mut choice = Self { place, ..self.clone() };
        if let Some(settings) = settings {
            choice.factory = self.factory.parse(settings).map_err(|error| choice.blame(error))?;
        }
        Ok(choice)
    }

    /// Names the method and its place in an error that it caused.
    pub fn blame(&self, error: Error) -> Error {
        error.within(format_args!("{} `{}`", self.stage, self.method.name)).at(self.place.clone())
    }

    /// Where it was written, if in a file.
    pub fn place(&self) -> Option<Place> {
        self.place.clone()
    }

    /// The stage that it fills.
    pub fn stage(&self) -> &'static str {
        self.stage
    }

    /// What the method declares.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The method's name as RON writes it.
    pub fn identifier(&self) -> String {
        identifier(self.method.name)
    }

    /// Sets one setting, as `--set` does.
    pub fn set(&mut self, path: &str, value: &str) -> Result<()> {
        self.factory = self.factory.patch(path, value)?;
        Ok(())
    }

    /// The method with every setting, as a scene writes it.
    pub fn to_fragment(&self) -> Result<Fragment> {
        let settings = to_ron(self.factory.settings(), 0)?;
        Ok(Fragment::new(self.identifier() + if settings == "()" { "" } else { &settings }))
    }

    /// The settings as JSON.
    pub fn settings(&self) -> Result<serde_json::Value> {
        // By way of text, which prints an `f32` 0.1 as 0.1.
        let text = serde_json::to_string(self.factory.settings()).map_err(Error::input)?;
        serde_json::from_str(&text).map_err(Error::input)
    }

    /// Each setting's name and description.
    pub fn docs(&self) -> &'static [(&'static str, &'static str)] {
        self.factory.docs()
    }

    /// Builds the method.
    pub fn build<S: Stage + ?Sized>(&self, setup: &Setup) -> Result<Box<S>> {
        let built = self.factory.build(setup).map_err(|error| self.blame(error))?;
        let wrong_stage = |_| self.blame(Error::input(format!("it is no {}", S::NAME)));
        built.downcast::<Box<S>>().map(|method| *method).map_err(wrong_stage)
    }

    /// Builds the method as a resource of a pipeline's world: the [`Instance`] of its stage, or its option.
    pub(crate) fn insert(&self, setup: &Setup, world: &mut World) -> Result<()> {
        let built = self.factory.build(setup).map_err(|error| self.blame(error))?;
        let insert = self.insert.ok_or_else(|| self.blame(Error::input("it is no part of a pipeline")))?;
        insert(built, self.method.clone(), world);
        Ok(())
    }
}
