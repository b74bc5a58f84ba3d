//! The methods that fill stages.

use crate::config::{Method, Stage};
use bevy_ecs::prelude::*;
use std::ops::{Deref, DerefMut};

/// The method that fills stage `S`. The resource is missing where the stage is empty.
#[derive(Resource)]
pub struct Instance<S: Stage + ?Sized> {
    /// What it declares about itself.
    pub declared: Method,
    /// The method.
    pub method: Box<S>,
}

/// The run condition of systems that need stage `S` to be filled.
pub fn has<S: Stage + ?Sized>(instance: Option<Res<Instance<S>>>) -> bool {
    instance.is_some()
}

impl<S: Stage + ?Sized> Deref for Instance<S> {
    type Target = S;
    fn deref(&self) -> &S {
        &self.method
    }
}

impl<S: Stage + ?Sized> DerefMut for Instance<S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.method
    }
}
