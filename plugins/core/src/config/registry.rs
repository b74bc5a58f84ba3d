//! Methods by stage and name. A user's crate registers one exactly as ours do.

use super::names::identifier;
use super::{Capability, Choice, Fragment, Method, Settings, Setup, Stage, unknown_name};
use crate::Result;
use bevy_app::App;
use bevy_ecs::prelude::*;

/// Every method that the plugins have registered, with its default settings.
#[derive(Resource, Clone, Default)]
pub struct Registry {
    slots: Vec<Slot>,
    methods: Vec<Choice>,
}

#[derive(Clone)]
struct Slot {
    name: &'static str,
    in_pipeline: bool,
    needs: Vec<Capability>,
    gives: Vec<Capability>,
}

impl Registry {
    /// The stages that a pipeline can fill, in the order in which they were registered.
    pub fn pipeline_stages(&self) -> impl Iterator<Item = &'static str> + '_ {
        self.slots.iter().filter(|slot| slot.in_pipeline).map(|slot| slot.name)
    }

    /// Every method with its defaults: those of pipeline stages first, then worlds, events and so on.
    pub fn methods(&self) -> impl Iterator<Item = &Choice> {
        let slots = move |in_pipeline| self.slots.iter().filter(move |slot| slot.in_pipeline == in_pipeline);
        slots(true).chain(slots(false)).flat_map(|slot| self.methods_of(slot.name))
    }

    fn methods_of<'a>(&'a self, stage: &'a str) -> impl Iterator<Item = &'a Choice> {
        self.methods.iter().filter(move |choice| choice.stage() == stage)
    }

    /// Looks up the method of `stage` written as `"name"`, `Name` or `Name(settings)`.
    pub fn choose(&self, stage: &str, fragment: &Fragment) -> Result<Choice> {
        let (name, settings) = fragment.split();
        let is_named = |choice: &&Choice| identifier(choice.method().name) == identifier(&name);
        let Some(defaults) = self.methods_of(stage).find(is_named) else {
            let quoted = fragment.as_string().is_some();
            let spell = |name: &str| if quoted { name.to_owned() } else { identifier(name) };
            let valid = self.methods_of(stage).map(|choice| spell(choice.method().name));
            let typed = if name.is_empty() { fragment.text() } else { &name };
            return Err(unknown_name(stage, typed, valid).at(fragment.place()));
        };
        defaults.with_settings(settings.as_ref(), fragment.place())
    }
}

/// Registration, from a plugin's `build`.
pub trait RegisterMethod {
    /// Declares a stage of the pipeline, with what all of its methods need and give.
    fn register_stage<S: Stage + ?Sized>(&mut self, needs: &[Capability], gives: &[Capability]) -> &mut Self;

    /// Declares a kind of thing that scenes name outside the pipeline, such as worlds or events.
    fn register_kind<S: Stage + ?Sized>(&mut self) -> &mut Self;

    /// Registers a method of `S` with settings `T`. It replaces an earlier one of the same name.
    ///
    /// # Panics
    /// If the plugin that declares `S` has not been added yet.
    fn register_method<S: Stage + ?Sized, T: Settings>(
        &mut self,
        method: Method,
        build: fn(T, &Setup) -> Result<Box<S>>,
    ) -> &mut Self;
}

impl RegisterMethod for App {
    fn register_stage<S: Stage + ?Sized>(&mut self, needs: &[Capability], gives: &[Capability]) -> &mut Self {
        let slot = Slot { name: S::NAME, in_pipeline: true, needs: needs.into(), gives: gives.into() };
        self.world_mut().get_resource_or_init::<Registry>().slots.push(slot);
        self
    }

    fn register_kind<S: Stage + ?Sized>(&mut self) -> &mut Self {
        let slot = Slot { name: S::NAME, in_pipeline: false, needs: Vec::new(), gives: Vec::new() };
        self.world_mut().get_resource_or_init::<Registry>().slots.push(slot);
        self
    }

    fn register_method<S: Stage + ?Sized, T: Settings>(
        &mut self,
        method: Method,
        build: fn(T, &Setup) -> Result<Box<S>>,
    ) -> &mut Self {
        let mut registry = self.world_mut().get_resource_or_init::<Registry>();
        let Some(slot) = registry.slots.iter().find(|slot| slot.name == S::NAME) else {
            panic!("add the plugin that declares `{}` before the one with `{}`", S::NAME, method.name);
        };
        let method = method.needs(&slot.needs).gives(&slot.gives);
        registry.methods.retain(|other| (other.stage(), other.method().name) != (S::NAME, method.name));
        registry.methods.push(Choice::new(method, build));
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::CorePlugin;

    fn choose(text: &str) -> Result<String> {
        let mut app = App::new();
        app.add_plugins(CorePlugin);
        let choice = app.world().resource::<Registry>().choose("event", &Fragment::new(text))?;
        Ok(choice.to_fragment()?.text().to_owned())
    }

    #[test]
    fn every_spelling_resolves_to_all_settings() {
        let resolved = r#"Blackout(sensor: "lidar", seconds: 1.0)"#;
        for text in [r#""blackout""#, "Blackout", "Blackout()", "Blackout(seconds: 1)", resolved] {
            assert_eq!(choose(text).unwrap(), resolved);
        }
    }

    #[test]
    fn misspelt_methods_and_absurd_settings_are_refused() {
        assert!(choose("Blakout()").unwrap_err().to_string().contains("did you mean `Blackout`?"));
        assert!(choose("Blackout(seconds: NaN)").unwrap_err().to_string().contains("`seconds` is NaN"));
    }
}
