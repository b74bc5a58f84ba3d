//! The `classes` stage: groups of objects that look alike, found without being told what they are.

mod spectral;
#[cfg(test)]
mod tests;

pub use spectral::{Spectral, SpectralSettings};

use crate::{Object, View};
use bevy_app::App;
use fossor_core::prelude::*;

/// Identifies one object of one scan in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectKey {
    /// The scan's number.
    pub frame: usize,
    /// The object's instance in that scan's labels.
    pub instance: u16,
}

/// A method of the `classes` stage.
pub trait Classes: Send + Sync + 'static {
    /// Observes an object. One that is tracked is shown only once, when its track is confirmed.
    fn observe(&mut self, view: &View, object: &Object, key: ObjectKey) -> Result<()>;

    /// When the run ends: the objects that it kept, each with its class, counted from 0.
    fn conclude(&mut self) -> Result<Vec<(ObjectKey, usize)>>;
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
