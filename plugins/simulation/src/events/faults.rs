//! What can go wrong with a simulated robot.

use super::{Happening, robot, scenery};
use crate::Scenery;
use crate::physics::Physics;
use crate::plugin::TrueMount;
use crate::sites::roomiest;
use crate::vehicle::{Vehicle, on_the_floor};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::geometry::{pose_from_xyz_rpy, position, yaw};
use fossor_core::prelude::*;
use fossor_truth::TrueSite;
use nalgebra::{UnitQuaternion, Vector3};

settings! {
    /// Dust in all the air.
    pub(super) struct Dust {
        /// How far a ray gets on average.
        visibility_m: f32 = 3.0, 0.05..=1e4;
        /// How long it hangs there.
        seconds: f64 = 10.0, 0.001..=1e6;
    }
}

impl Happening for Dust {
    fn happen(&self, world: &mut World, _: &Random) -> Result<()> {
        let mut scenery = scenery(world)?;
        let until = scenery.now.plus_seconds(self.seconds);
        scenery.dust.push((self.visibility_m.recip(), until));
        Ok(())
    }
}

settings! {
    /// A lasting change of a sensor's true mount, along and about the base's axes.
    pub(super) struct Knock {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// How far it is shifted.
        xyz_m: [f64; 3] = [0.0; 3], -10.0..=10.0;
        /// How far it is turned.
        rpy_deg: [f64; 3] = [0.0, 3.0, 0.0], -180.0..=180.0;
    }
}

impl Happening for Knock {
    fn foresee(&self, world: &mut World) -> Result<()> {
        Sensor::find(world, &self.sensor).map(drop)
    }

    fn happen(&self, world: &mut World, _: &Random) -> Result<()> {
        let (sensor, knock) =
            (Sensor::find(world, &self.sensor)?, pose_from_xyz_rpy(self.xyz_m, self.rpy_deg.map(f64::to_radians)));
        let mut mount = world.get_mut::<TrueMount>(sensor).ok_or_else(|| Error::input("that sensor has no mount"))?;
        mount.0 = Pose::from_parts(knock.translation * mount.0.translation, knock.rotation * mount.0.rotation);
        Ok(())
    }
}

settings! {
    /// Tracks or wheels that spin, as in mud. Encoders go on counting.
    pub(super) struct Slip {
        /// The share of the left side's motion that is wasted.
        left: f64 = 0.6, 0.0..=1.0;
        /// That of the right side's.
        right: f64 = 0.6, 0.0..=1.0;
        /// For how long.
        seconds: f64 = 5.0, 0.001..=1e6;
    }
}

impl Happening for Slip {
    fn happen(&self, world: &mut World, _: &Random) -> Result<()> {
        let slip = ([self.left, self.right], scenery(world)?.now.plus_seconds(self.seconds));
        world.query::<&mut Vehicle>().iter_mut(world).for_each(|mut vehicle| vehicle.slip = slip);
        Ok(())
    }
}

settings! {
    /// A robot that is carried off in an instant.
    pub(super) struct Kidnap {
        /// The spot on the floor. Without it, a seeded one that is among the farthest that it could drive to.
        to_m: Option<[f64; 3]> = None, -1e4..=1e4;
        /// Its heading there. Without it, a seeded one.
        yaw_deg: Option<f64> = None, -360.0..=360.0;
    }
}

impl Kidnap {
    /// The spot on the floor to which a robot is taken from `here`.
    fn destination(&self, world: &World, here: &Point, random: &mut Random) -> Result<Pose> {
        let scenery = world.resource::<Scenery>();
        if let Some(spot) = self.to_m {
            return on_the_floor(scenery, &pose_from_xyz_rpy(spot, [0.0; 3]));
        }
        let floor = &world.resource::<TrueSite>().reachable_floor;
        let mut spots: Vec<Point> = (0..600).filter_map(|_| floor.get(random.below(floor.len())).copied()).collect();
        spots.sort_by(|a, b| (b - here).norm().total_cmp(&(a - here).norm()));
        let found = roomiest(&scenery.fixed.caster, spots.into_iter().take(300));
        found
            .map(|(pose, _)| pose)
            .ok_or_else(|| Error::input("found no roomy floor to take the robot to; give `to_m`"))
    }
}

impl Happening for Kidnap {
    fn foresee(&self, world: &mut World) -> Result<()> {
        self.destination(world, &Point::zeros(), &mut Random::new(0)).map(drop)
    }

    fn happen(&self, world: &mut World, random: &Random) -> Result<()> {
        let (robot, mut random) = (robot(world)?, random.clone());
        let Some(mut vehicle) = world.entity_mut(robot).take::<Vehicle>() else { return Ok(()) };
        let from = vehicle.state().world_from_base;
        let shift = self.destination(world, &position(&from), &mut random).map(|to| {
            let down = crate::Ray { origin: position(&from) + Point::z() * 0.05, direction: -Point::z(), reach: 100.0 };
            let height_m =
                world.resource::<Scenery>().cast(&[down])[0].map_or(0.0, |hit| f64::from(hit.distance) - 0.05);
            let heading = self.yaw_deg.unwrap_or_else(|| random.between(-180.0..180.0)).to_radians();
            let turn = UnitQuaternion::new(Vector3::z() * (heading - yaw(&from)));
            Pose::from_parts((to.translation.vector + Vector3::z() * height_m).into(), turn * from.rotation)
                * from.inverse()
        });
        let shifted = shift.map(|shift| vehicle.shift(world.get_resource_mut::<Physics>().as_deref_mut(), &shift));
        world.entity_mut(robot).insert(vehicle);
        shifted
    }
}
