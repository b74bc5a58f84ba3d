//! Scene events that only a simulation has: faults of the robot, and changes of the site.

mod faults;
mod things;

pub(crate) use things::{move_thing, remove_thing};

use crate::Scenery;
use crate::vehicle::{Vehicle, Vehicles};
use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::prelude::*;

/// Settings that do something to the simulation.
trait SimulationEvent: Settings {
    /// Refuses what could never happen.
    fn validate(&self, _world: &mut World) -> Result<()> {
        Ok(())
    }

    fn apply(&self, world: &mut World, random: &Random) -> Result<()>;
}

struct SeededEvent<T> {
    settings: T,
    random: Random,
}

impl<T: SimulationEvent> SceneEvent for SeededEvent<T> {
    fn check(&self, world: &mut World) -> Result<()> {
        scenery(world)?;
        self.settings.validate(world)
    }

    fn fire(&self, world: &mut World) -> Result<()> {
        self.settings.apply(world, &self.random)
    }

    fn changes_the_source(&self) -> bool {
        true
    }
}

fn scenery(world: &mut World) -> Result<Mut<'_, Scenery>> {
    world.get_resource_mut().ok_or_else(|| Error::input("it needs a simulated source"))
}

/// The robot that events apply to.
fn vehicle(world: &mut World) -> Result<&mut Vehicle> {
    world.resource_mut::<Vehicles>().into_inner().0.first_mut().ok_or_else(|| Error::input("there is no robot"))
}

pub(crate) fn register(app: &mut App) {
    fn add<T: SimulationEvent>(app: &mut App, name: &'static str, about: &'static str) {
        app.register_method::<dyn SceneEvent, T>(Method::new(name, about), |settings, setup| {
            Ok(Box::new(SeededEvent { settings, random: setup.random.clone() }))
        });
    }
    add::<faults::Dust>(app, "dust", "Dust shortens the range of lidars and cameras, and gives false returns.");
    add::<faults::Knock>(app, "knock", "A sensor's extrinsics change, and the robot is not told.");
    add::<faults::Slip>(app, "slip", "Tracks or wheels slip.");
    add::<faults::Kidnap>(app, "kidnap", "The robot is teleported, and no sensor measures the jump.");
    add::<crate::sites::Thing>(app, "appear", "A thing appears in the site, and may move.");
    add::<things::Vanish>(app, "vanish", "A thing is taken away.");
    add::<things::RoofFall>(app, "roof-fall", "Rubble blocks a gallery.");
}
