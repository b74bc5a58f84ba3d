//! What can go wrong with a simulated robot.

use super::{SimulationEvent, scenery, vehicle};
use crate::physics::Physics;
use crate::scenery::{DustCloud, Scenery};
use crate::sites::find_spawn_pose;
use crate::vehicle::{SlipFault, Vehicles, on_the_floor};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::geometry::{pose_from_xyz_rpy, position, yaw};
use fossor_core::prelude::*;
use fossor_truth::Truth;
use nalgebra::{UnitQuaternion, Vector3};

settings! {
    /// Dust in all the air.
    pub(super) struct Dust {
        /// The mean free path of a ray.
        visibility_m: f32 = 3.0, 0.05..=1e4;
        /// How long it hangs there.
        seconds: f64 = 10.0, 0.001..=1e6;
    }
}

impl SimulationEvent for Dust {
    fn apply(&self, world: &mut World, _: &Random) -> Result<()> {
        let mut scenery = scenery(world)?;
        let until = scenery.now.plus_seconds(self.seconds);
        scenery.dust.push(DustCloud { extinction_per_m: self.visibility_m.recip(), until });
        Ok(())
    }
}

settings! {
    /// A lasting change of a sensor's true extrinsics, along and about the base's axes.
    pub(super) struct Knock {
        /// The sensor's name.
        sensor: String = "lidar".into();
        /// The translation.
        xyz_m: [f64; 3] = [0.0; 3], -10.0..=10.0;
        /// The rotation, as roll, pitch and yaw.
        rpy_deg: [f64; 3] = [0.0, 3.0, 0.0], -180.0..=180.0;
    }
}

impl Knock {
    fn true_mount<'a>(&self, world: &'a mut World) -> Result<&'a mut Pose> {
        let vehicle = vehicle(world)?;
        let sensor = vehicle.describe(Default::default()).find_sensor(&self.sensor)?;
        Ok(&mut vehicle.sensors[sensor.0].true_mount)
    }
}

impl SimulationEvent for Knock {
    fn validate(&self, world: &mut World) -> Result<()> {
        self.true_mount(world).map(drop)
    }

    fn apply(&self, world: &mut World, _: &Random) -> Result<()> {
        let knock = pose_from_xyz_rpy(self.xyz_m, self.rpy_deg.map(f64::to_radians));
        let mount = self.true_mount(world)?;
        *mount = Pose::from_parts(knock.translation * mount.translation, knock.rotation * mount.rotation);
        Ok(())
    }
}

settings! {
    /// Tracks or wheels that spin, as in mud. Encoders go on counting.
    pub(super) struct Slip {
        /// The left side's slip ratio: the fraction of its motion that is lost.
        left: f64 = 0.6, 0.0..=1.0;
        /// The right side's slip ratio.
        right: f64 = 0.6, 0.0..=1.0;
        /// For how long.
        seconds: f64 = 5.0, 0.001..=1e6;
    }
}

impl SimulationEvent for Slip {
    fn apply(&self, world: &mut World, _: &Random) -> Result<()> {
        let until = scenery(world)?.now.plus_seconds(self.seconds);
        vehicle(world)?.slip = SlipFault { ratios: [self.left, self.right], until };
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
        let site = world.resource::<Truth>().site.as_ref();
        let floor = site.map(|site| site.reachable_floor.as_slice()).unwrap_or_default();
        let mut spots: Vec<Point> = (0..600).filter_map(|_| floor.get(random.below(floor.len())).copied()).collect();
        spots.sort_by(|a, b| (b - here).norm().total_cmp(&(a - here).norm()));
        let found = find_spawn_pose(&scenery.fixed.caster, spots.into_iter().take(300));
        found
            .map(|spawn| spawn.pose)
            .ok_or_else(|| Error::input("found no roomy floor to take the robot to; give `to_m`"))
    }
}

impl SimulationEvent for Kidnap {
    fn validate(&self, world: &mut World) -> Result<()> {
        self.destination(world, &Point::zeros(), &mut Random::new(0)).map(drop)
    }

    fn apply(&self, world: &mut World, random: &Random) -> Result<()> {
        let mut random = random.clone();
        let from = vehicle(world)?.state().world_from_base;
        let floor = self.destination(world, &position(&from), &mut random)?;
        let down = crate::Ray { origin: position(&from) + Point::z() * 0.05, direction: -Point::z(), reach: 100.0 };
        let height_m = world.resource::<Scenery>().cast(&[down])[0].map_or(0.0, |hit| f64::from(hit.distance) - 0.05);
        let heading = self.yaw_deg.unwrap_or_else(|| random.between(-180.0..180.0)).to_radians();
        let rotation = UnitQuaternion::new(Vector3::z() * (heading - yaw(&from))) * from.rotation;
        let to = Pose::from_parts((floor.translation.vector + Vector3::z() * height_m).into(), rotation);
        world.resource_scope(|world, mut vehicles: Mut<Vehicles>| {
            vehicles.0[0].teleport(world.get_resource_mut::<Physics>().as_deref_mut(), &(to * from.inverse()));
        });
        Ok(())
    }
}
