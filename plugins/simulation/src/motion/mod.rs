//! Scripted motion, for scenes that test perception alone. It replaces a body's drive and physics.

mod recorded;
mod script;
mod waypoints;

pub use recorded::RecordedMotion;
pub use script::Script;
pub use waypoints::{Tour, Waypoint, Waypoints};

use crate::RayCaster;
use crate::sites::Site;
use bevy_app::App;
use fossor_core::prelude::*;

/// A kind of scripted motion that scenes can name.
pub trait Motion: Send + Sync + 'static {
    /// The poses of the base in `site`, whose mesh `rays` indexes.
    fn script(&self, site: &Site, rays: &RayCaster) -> Result<Script>;
}

impl Stage for dyn Motion {
    const NAME: &'static str = "motion";
}

pub(crate) fn register(app: &mut App) {
    fn add<T: Settings + Motion>(app: &mut App, name: &'static str, about: &'static str) {
        app.register_method::<dyn Motion, T>(Method::new(name, about), |motion, _| Ok(Box::new(motion)));
    }
    app.register_kind::<dyn Motion>();
    add::<Waypoints>(app, "waypoints", "Smoothly through a list of poses.");
    add::<Tour>(app, "tour", "The site's own walk: in a catacomb, along every gallery and back.");
    add::<RecordedMotion>(app, "trajectory", "Along the poses in a TUM or CSV file.");
}
