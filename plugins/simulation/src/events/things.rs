//! Things that appear, move and vanish while a simulation runs.

use super::{Happening, scenery};
use crate::physics::Physics;
use crate::scenery::{Presence, ground_below};
use crate::sites::{Shape, Site, Thing, is_in_rock};
use crate::{Ray, Scenery};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::config::unknown_name;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_truth::Truth;

/// Changes the loose things, and has physics and the truth follow.
fn change(world: &mut World, change: impl FnOnce(&mut Scenery) -> Result<()>) -> Result<()> {
    change(&mut *scenery(world)?)?;
    world.resource_scope(|world, scenery: Mut<Scenery>| {
        world.get_resource_mut::<Physics>().iter_mut().for_each(|physics| physics.admit(&scenery));
        world.resource_mut::<Truth>().things = scenery.true_things();
    });
    Ok(())
}

fn slot_of(scenery: &Scenery, name: &str) -> Result<usize> {
    let names = || scenery.loose.iter().map(|thing| &thing.name);
    names().position(|other| other == name).ok_or_else(|| unknown_name("thing", name, names()))
}

/// Takes a loose thing out of the running simulation.
pub(crate) fn remove_thing(world: &mut World, name: &str) -> Result<()> {
    change(world, |scenery| slot_of(scenery, name).map(|slot| drop(scenery.loose.remove(slot))))
}

/// Puts a loose thing somewhere else, where it stays.
pub(crate) fn move_thing(world: &mut World, name: &str, world_from_thing: Pose) -> Result<()> {
    change(world, |scenery| slot_of(scenery, name).map(|slot| scenery.loose[slot].put(world_from_thing)))
}

impl Thing {
    /// An empty site with this thing loose in it, numbered after those of `scenery`.
    fn alone(&self, scenery: &Scenery, random: &Random) -> Result<Site> {
        let mut site = Site { numbering: scenery.numbering, ..Site::new(Mesh::default(), Pose::identity()) };
        let name = self.name.clone().unwrap_or_else(|| format!("thing-{}", scenery.numbering.next_thing()));
        site.add(&Self { name: Some(name), ..self.clone() }, random)?;
        match site.loose.iter().find(|thing| slot_of(scenery, &thing.name).is_ok()) {
            Some(thing) => Err(Error::input(format!("there is a thing called `{}` already", thing.name))),
            None => Ok(site),
        }
    }
}

impl Happening for Thing {
    fn foresee(&self, world: &mut World) -> Result<()> {
        // Its name may be free by then.
        Self { name: None, ..self.clone() }.alone(&*scenery(world)?, &Random::new(0)).map(drop)
    }

    fn happen(&self, world: &mut World, random: &Random) -> Result<()> {
        change(world, |scenery| {
            let site = self.alone(scenery, random)?;
            scenery.numbering = site.numbering;
            scenery
                .loose
                .extend(site.loose.iter().map(|thing| Presence::new(thing, &scenery.fixed.caster, scenery.now)));
            Ok(())
        })
    }
}

settings! {
    /// A thing that is taken away.
    pub(super) struct Vanish {
        /// Its name.
        name: String = String::new();
    }
}

impl Happening for Vanish {
    fn happen(&self, world: &mut World, _: &Random) -> Result<()> {
        remove_thing(world, &self.name)
    }
}

settings! {
    /// A heap of rock across a gallery.
    pub(super) struct RoofFall {
        /// The spot on the floor. Without it, one on the way that the robot came.
        at_m: Option<[f32; 3]> = None, -1e4..=1e4;
        /// How far from the robot that spot is at least.
        behind_m: f32 = 4.0, 2.0..=1e4;
        /// How high the heap is.
        height_m: f32 = 1.6, 0.2..=20.0;
        /// What `Vanish` calls it.
        name: Option<String> = None;
    }
}

impl Happening for RoofFall {
    fn foresee(&self, world: &mut World) -> Result<()> {
        let site = &scenery(world)?.fixed.caster;
        match self.at_m.filter(|&spot| is_in_rock(site, &(Point::from(spot) + Point::z() * 0.5))) {
            Some(spot) => Err(Error::input(format!("{spot:?} is inside rock, or outside the site"))),
            None => Ok(()),
        }
    }

    fn happen(&self, world: &mut World, random: &Random) -> Result<()> {
        const BEARINGS: usize = 36;
        let path = world.resource::<Truth>().robots.first().map(|robot| robot.poses()).unwrap_or_default();
        let mut way = path.iter().rev().map(|it| position(&it.pose));
        let behind = way.next().and_then(|here| way.find(|spot| (spot - here).norm() >= self.behind_m));
        let Some(mut spot) = self.at_m.map(Point::from).or(behind) else {
            world
                .resource::<Journal>()
                .warn(format!("the roof did not fall, for the robot had not come {} m", self.behind_m));
            return Ok(());
        };
        let site = &world.resource::<Scenery>().fixed.caster;
        spot.z = ground_below(site, &spot).unwrap_or(spot.z);
        // The gallery's width is the shortest line between two walls.
        let outwards =
            |index: usize| nalgebra::Rotation3::new(Point::z() * (index as f32 * 5.0).to_radians()) * Point::x();
        let ray = |index| Ray { origin: spot + Point::z() * 0.25, direction: outwards(index), reach: 10.0 };
        let hits = site.cast(&(0..2 * BEARINGS).map(ray).collect::<Vec<_>>());
        let sides = |index: usize| [index, index + BEARINGS].map(|it| hits[it].map_or(2.0, |hit| hit.distance));
        let across = (0..BEARINGS)
            .min_by(|&a, &b| (sides(a)[0] + sides(a)[1]).total_cmp(&(sides(b)[0] + sides(b)[1])))
            .unwrap_or(0);
        let [ahead, astern] = sides(across);
        let heap = Thing {
            shape: Shape::Rubble,
            size_m: Some([1.6 * (ahead + astern) + 1.0, 2.0, self.height_m]),
            at_m: (spot + outwards(across) * (ahead - astern) / 2.0).into(),
            rpy_deg: [0.0, 0.0, across as f32 * 5.0],
            name: self.name.clone(),
            ..Thing::default()
        };
        heap.happen(world, random)
    }
}
