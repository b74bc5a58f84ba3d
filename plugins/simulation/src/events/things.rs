//! Things that appear, move and vanish while a simulation runs.

use super::{SimulationEvent, scenery};
use crate::physics::Physics;
use crate::scenery::{LooseThing, ground_below};
use crate::sites::{Shape, Site, Thing, is_in_rock};
use crate::{Ray, RayCaster, Scenery};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::config::unknown_name;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_truth::Truth;

/// Changes the loose things, and has physics and the ground truth follow.
fn change(world: &mut World, change: impl FnOnce(&mut Scenery) -> Result<()>) -> Result<()> {
    change(&mut *scenery(world)?)?;
    world.resource_scope(|world, scenery: Mut<Scenery>| {
        if let Some(mut physics) = world.get_resource_mut::<Physics>() {
            physics.sync_things(&scenery);
        }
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
    change(world, |scenery| {
        let slot = slot_of(scenery, name)?;
        scenery.loose.remove(slot);
        Ok(())
    })
}

/// Puts a loose thing somewhere else, where it stays.
pub(crate) fn move_thing(world: &mut World, name: &str, world_from_thing: Pose) -> Result<()> {
    change(world, |scenery| {
        let slot = slot_of(scenery, name)?;
        scenery.loose[slot].put(world_from_thing);
        Ok(())
    })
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

impl SimulationEvent for Thing {
    fn validate(&self, world: &mut World) -> Result<()> {
        // Its name may be free by then.
        Self { name: None, ..self.clone() }.alone(&*scenery(world)?, &Random::new(0)).map(drop)
    }

    fn apply(&self, world: &mut World, random: &Random) -> Result<()> {
        change(world, |scenery| {
            let site = self.alone(scenery, random)?;
            scenery.numbering = site.numbering;
            scenery
                .loose
                .extend(site.loose.iter().map(|thing| LooseThing::new(thing, &scenery.fixed.caster, scenery.now)));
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

impl SimulationEvent for Vanish {
    fn apply(&self, world: &mut World, _: &Random) -> Result<()> {
        remove_thing(world, &self.name)
    }
}

settings! {
    /// A heap of rock across a gallery.
    pub(super) struct RoofFall {
        /// The spot on the floor. Without it, one on the path that the robot came along.
        at_m: Option<[f32; 3]> = None, -1e4..=1e4;
        /// That spot's minimum distance from the robot.
        behind_m: f32 = 4.0, 2.0..=1e4;
        /// How high the heap is.
        height_m: f32 = 1.6, 0.2..=20.0;
        /// What `Vanish` calls it.
        name: Option<String> = None;
    }
}

impl SimulationEvent for RoofFall {
    fn validate(&self, world: &mut World) -> Result<()> {
        let site = &scenery(world)?.fixed.caster;
        if let Some(spot) = self.at_m
            && is_in_rock(site, &(Point::from(spot) + Point::z() * 0.5))
        {
            return Err(Error::input(format!("{spot:?} is inside rock, or outside the site")));
        }
        Ok(())
    }

    fn apply(&self, world: &mut World, random: &Random) -> Result<()> {
        let path = world.resource::<Truth>().robots.first().map(|robot| robot.poses()).unwrap_or_default();
        let mut positions = path.iter().rev().map(|it| position(&it.pose));
        let behind = positions.next().and_then(|here| positions.find(|spot| (spot - here).norm() >= self.behind_m));
        let Some(mut spot) = self.at_m.map(Point::from).or(behind) else {
            world
                .resource::<Journal>()
                .warn(format!("the roof did not fall, for the robot had not come {} m", self.behind_m));
            return Ok(());
        };
        let site = &world.resource::<Scenery>().fixed.caster;
        spot.z = ground_below(site, &spot).unwrap_or(spot.z);
        let section = CrossSection::at(site, &spot);
        let heap = Thing {
            shape: Shape::Rubble,
            size_m: Some([1.6 * section.width_m + 1.0, 2.0, self.height_m]),
            at_m: section.centre.into(),
            rpy_deg: [0.0, 0.0, section.yaw_deg],
            name: self.name.clone(),
            ..Thing::default()
        };
        heap.apply(world, random)
    }
}

/// The shortest level line through a spot from one wall of a gallery to the other.
struct CrossSection {
    centre: Point,
    width_m: f32,
    yaw_deg: f32,
}

impl CrossSection {
    fn at(site: &RayCaster, spot: &Point) -> Self {
        /// In half a circle.
        const BEARINGS: usize = 36;
        let yaw_deg = |index: usize| index as f32 * 5.0;
        let outwards = |index: usize| nalgebra::Rotation3::new(Point::z() * yaw_deg(index).to_radians()) * Point::x();
        let ray = |index| Ray { origin: spot + Point::z() * 0.25, direction: outwards(index), reach: 10.0 };
        let hits = site.cast(&(0..2 * BEARINGS).map(ray).collect::<Vec<_>>());
        let range_m = |index: usize| hits[index].map_or(2.0, |hit| hit.distance);
        let width_m = |index: usize| range_m(index) + range_m(index + BEARINGS);
        let across = (0..BEARINGS).min_by(|&a, &b| width_m(a).total_cmp(&width_m(b))).unwrap_or(0);
        let centre = spot + outwards(across) * (range_m(across) - range_m(across + BEARINGS)) / 2.0;
        Self { centre, width_m: width_m(across), yaw_deg: yaw_deg(across) }
    }
}
