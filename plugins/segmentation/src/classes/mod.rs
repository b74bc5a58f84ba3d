//! The `classes` stage: groups of objects that look alike, found without being told what they are.

mod spectral;
#[cfg(test)]
mod tests;

pub use spectral::{Spectral, SpectralSettings};

use crate::{Object, View};
use bevy_app::App;
use fossor_core::prelude::*;

/// An object in a run: its scan's number, and its instance in that scan's labels.
pub type Sighting = (usize, u16);

/// A method of the `classes` stage.
pub trait Classes: Send + Sync + 'static {
    /// Sees an object. One that is tracked is shown only once, when its track is confirmed.
    fn observe(&mut self, view: &View, object: &Object, sighting: Sighting);

    /// When the run ends: the objects that it kept, each with its class, counted from 0.
    fn conclude(&mut self) -> Vec<(Sighting, usize)>;
}

impl Stage for dyn Classes {
    const NAME: &'static str = "classes";
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Classes>(&[crate::OBJECTS], &[]).register_method::<dyn Classes, _>(
        Method::new("spectral", "Aligns every pair of objects, and clusters the matrix of their match quality."),
        |settings, setup| Ok(Box::new(Spectral::new(settings, setup.random.clone()))),
    );
}
