//! Sites: the rock around the robot, as one closed mesh.
//!
//! Every built-in site is an [`Excavation`]: galleries, chambers and pits cut from solid rock,
//! turned into a signed distance field and meshed by marching cubes.

mod catacomb;
mod cubes;
mod excavation;
mod mesher;
mod noise;
mod shapes;
mod simple;

pub use catacomb::Catacomb;
pub use excavation::{Block, Excavation, Gallery};
pub use simple::{Corridor, Room};

use bevy_app::App;
use fossor_core::prelude::*;

/// A site, ready to be driven in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// All that stands still.
    pub mesh: Mesh,
    /// Where the robot is put down. It settles onto the floor that is within half a metre of this.
    pub start: Pose,
}

impl Site {
    /// A mesh with a start pose.
    pub fn new(mesh: Mesh, start: Pose) -> Self {
        Self { mesh, start }
    }
}

/// A kind of world that scenes can name.
pub trait SiteBuilder: Send + Sync + 'static {
    /// The site that this stream of random numbers gives.
    fn build(&self, random: &Random) -> Result<Site>;
}

impl Stage for dyn SiteBuilder {
    const NAME: &'static str = "world";
}

pub(crate) fn register(app: &mut App) {
    fn add<T: Settings + SiteBuilder>(app: &mut App, name: &'static str, about: &'static str) {
        app.register_method::<dyn SiteBuilder, T>(Method::new(name, about), |site, _| Ok(Box::new(site)));
    }
    app.register_kind::<dyn SiteBuilder>();
    add::<Catacomb>(app, "catacomb", "Seeded hewn galleries with niches, chambers, loops, rubble, a pit and a crawl.");
    add::<Corridor>(app, "corridor", "One straight, flat and smooth gallery.");
    add::<Room>(app, "room", "One smooth room with a pillar and a few crates.");
    add::<Excavation>(app, "excavation", "Galleries, chambers, pits and blocks, laid out by hand.");
}
