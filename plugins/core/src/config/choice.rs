//! A method together with settings for it.

use super::names::identifier;
use super::{Fragment, Method, Settings, Setup, Stage, patch, to_ron};
use crate::pipeline::Instance;
use crate::{Error, Place, Result};
use bevy_ecs::prelude::*;
use std::any::Any;
use std::sync::Arc;

/// A registered method with checked settings, ready to be built.
#[derive(Clone)]
pub struct Choice {
    stage: &'static str,
    method: Method,
    place: Option<Place>,
    recipe: Arc<dyn Recipe>,
}

/// Settings and a constructor, with their types erased.
trait Recipe: Send + Sync {
    fn parse(&self, settings: &Fragment) -> Result<Arc<dyn Recipe>>;
    fn patch(&self, path: &str, value: &str) -> Result<Arc<dyn Recipe>>;
    fn ron(&self) -> Result<String>;
    fn json(&self) -> Result<serde_json::Value>;
    fn docs(&self) -> &'static [(&'static str, &'static str)];
    /// Returns a `Box<S>`.
    fn build(&self, setup: &Setup) -> Result<Box<dyn Any>>;
    fn insert(&self, setup: &Setup, entity: &mut EntityWorldMut) -> Result<()>;
}

struct Typed<S: ?Sized, T> {
    settings: T,
    build: fn(T, &Setup) -> Result<Box<S>>,
}

impl<S: Stage + ?Sized, T: Settings> Recipe for Typed<S, T> {
    fn parse(&self, settings: &Fragment) -> Result<Arc<dyn Recipe>> {
        let settings: T = settings.parse()?;
        settings.check()?;
        Ok(Arc::new(Self { settings, build: self.build }))
    }

    fn patch(&self, path: &str, value: &str) -> Result<Arc<dyn Recipe>> {
        Ok(Arc::new(Self { settings: patch(&self.settings, path, value)?, build: self.build }))
    }

    fn ron(&self) -> Result<String> {
        to_ron(&self.settings, 0)
    }

    fn json(&self) -> Result<serde_json::Value> {
        // By way of text, which prints an `f32` 0.1 as 0.1.
        serde_json::to_string(&self.settings).and_then(|text| serde_json::from_str(&text)).map_err(Error::input)
    }

    fn docs(&self) -> &'static [(&'static str, &'static str)] {
        T::DOCS
    }

    fn build(&self, setup: &Setup) -> Result<Box<dyn Any>> {
        Ok(Box::new((self.build)(self.settings.clone(), setup)?))
    }

    fn insert(&self, setup: &Setup, entity: &mut EntityWorldMut) -> Result<()> {
        entity.insert(Instance((self.build)(self.settings.clone(), setup)?));
        Ok(())
    }
}

impl Choice {
    pub(super) fn new<S: Stage + ?Sized, T: Settings>(method: Method, build: fn(T, &Setup) -> Result<Box<S>>) -> Self {
        Self { stage: S::NAME, method, place: None, recipe: Arc::new(Typed { settings: T::default(), build }) }
    }

    pub(super) fn with_settings(&self, settings: Option<&Fragment>, place: Option<Place>) -> Result<Self> {
        let mut choice = Self { place, ..self.clone() };
        if let Some(settings) = settings {
            choice.recipe = self.recipe.parse(settings).map_err(|error| choice.blame(error))?;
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

    /// Sets one setting, as `--set` does.
    pub fn set(&mut self, path: &str, value: &str) -> Result<()> {
        self.recipe = self.recipe.patch(path, value)?;
        Ok(())
    }

    /// The method with every setting, as a scene writes it.
    pub fn to_fragment(&self) -> Result<Fragment> {
        let settings = self.recipe.ron()?;
        Ok(Fragment::new(identifier(self.method.name) + if settings == "()" { "" } else { &settings }))
    }

    /// The settings as JSON.
    pub fn settings(&self) -> Result<serde_json::Value> {
        self.recipe.json()
    }

    /// Each setting's name and description.
    pub fn docs(&self) -> &'static [(&'static str, &'static str)] {
        self.recipe.docs()
    }

    /// Builds the method.
    pub fn build<S: Stage + ?Sized>(&self, setup: &Setup) -> Result<Box<S>> {
        let built = self.recipe.build(setup).map_err(|error| self.blame(error))?;
        let wrong_stage = |_| self.blame(Error::input(format!("it is no {}", S::NAME)));
        built.downcast::<Box<S>>().map(|method| *method).map_err(wrong_stage)
    }

    /// Builds the method as the [`Instance`] component of `entity`.
    pub fn insert(&self, setup: &Setup, entity: &mut EntityWorldMut) -> Result<()> {
        self.recipe.insert(setup, entity).map_err(|error| self.blame(error))
    }
}
