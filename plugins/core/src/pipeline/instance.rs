//! Running methods as entities.

use crate::config::{Method, Stage};
use bevy_ecs::prelude::*;
use std::ops::{Deref, DerefMut};

/// A method that fills stage `S`. Its entity is a child of the robot that it works for.
#[derive(Component)]
pub struct Instance<S: Stage + ?Sized>(pub Box<S>);

/// What the method of an [`Instance`] declares about itself.
#[derive(Component, Clone, Debug)]
pub struct Chosen(pub Method);

/// Marks the instance whose results the robot acts on, where several fill one stage.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Lead;

/// The label of an instance that runs beside the [`Lead`], and is only judged.
#[derive(Component, Clone, Debug)]
pub struct Beside(pub String);

impl<S: Stage + ?Sized> Deref for Instance<S> {
    type Target = S;
    fn deref(&self) -> &S {
        &self.0
    }
}

impl<S: Stage + ?Sized> DerefMut for Instance<S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.0
    }
}
