//! Methods by stage and name. A user's crate registers one exactly as ours do.

use super::choice::{Insert, identifier, insert_instance, insert_option};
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
    /// `None` outside the pipeline.
    insert: Option<Insert>,
    needs: Vec<Capability>,
    gives: Vec<Capability>,
}

impl Registry {
    /// The stages that a pipeline can fill, in the order in which they were registered.
    pub fn pipeline_stages(&self) -> impl Iterator<Item = &'static str> + '_ {
        self.slots.iter().filter(|slot| slot.insert.is_some()).map(|slot| slot.name)
    }

    /// Every method with its defaults: those of pipeline stages first, then worlds, events and so on.
    pub fn methods(&self) -> impl Iterator<Item = &Choice> {
        let slots = move |in_pipeline| self.slots.iter().filter(move |slot| slot.insert.is_some() == in_pipeline);
        slots(true).chain(slots(false)).flat_map(|slot| self.methods_of(slot.name))
    }

    fn slot_for(&self, stage: &str, method: &Method) -> &Slot {
        let slot = self.slots.iter().find(|slot| slot.name == stage);
        slot.unwrap_or_else(|| panic!("add the plugin that declares `{stage}` before the one with `{}`", method.name))
    }

    fn add(&mut self, choice: Choice) {
        self.methods.retain(|other| other.stage() != choice.stage() || other.method().name != choice.method().name);
        self.methods.push(choice);
    }

    /// The methods of one stage, with their defaults.
    pub fn methods_of<'a>(&'a self, stage: &'a str) -> impl Iterator<Item = &'a Choice> {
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

    /// Declares a part of the pipeline that has no alternatives. A scene switches it on by `name` and the method's
    /// name, as it fills a stage, and the pipeline then has the resource `O`.
    fn register_option<O: Resource, T: Settings>(
        &mut self,
        name: &'static str,
        method: Method,
        build: fn(T, &Setup) -> Result<O>,
    ) -> &mut Self;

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
        let slot = Slot { name: S::NAME, insert: Some(insert_instance::<S>), needs: needs.into(), gives: gives.into() };
        registry(self).slots.push(slot);
        self
    }

    fn register_option<O: Resource, T: Settings>(
        &mut self,
        name: &'static str,
        method: Method,
        build: fn(T, &Setup) -> Result<O>,
    ) -> &mut Self {
        let insert: Option<Insert> = Some(insert_option::<O>);
        let registry = registry(self);
        registry.slots.push(Slot { name, insert, needs: Vec::new(), gives: Vec::new() });
        registry.add(Choice::new(name, method, insert, build));
        self
    }

    fn register_kind<S: Stage + ?Sized>(&mut self) -> &mut Self {
        registry(self).slots.push(Slot { name: S::NAME, insert: None, needs: Vec::new(), gives: Vec::new() });
        self
    }

    fn register_method<S: Stage + ?Sized, T: Settings>(
        &mut self,
        method: Method,
        build: fn(T, &Setup) -> Result<Box<S>>,
    ) -> &mut Self {
        let registry = registry(self);
        let slot = registry.slot_for(S::NAME, &method);
        let method = method.needs(&slot.needs).gives(&slot.gives);
        registry.add(Choice::new(S::NAME, method, slot.insert, build));
        self
    }
}

fn registry(app: &mut App) -> &mut Registry {
    app.world_mut().get_resource_or_init::<Registry>().into_inner()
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
