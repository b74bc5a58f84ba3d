//! Rigid bodies in rapier. Its vectors are glam's; they are converted here and nowhere else.

use crate::bodies::{BodyState, Chassis};
use crate::{Ray, RayCaster};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::TICK;
use fossor_core::prelude::*;
use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use rapier3d::prelude as rapier;
use std::time::Duration;

/// In m/s².
pub(crate) const GRAVITY: f64 = 9.80665;
/// Physics runs at 200 Hz.
pub(crate) const STEP: Duration = Duration::from_millis(5);
pub(crate) const STEPS_A_TICK: u128 = TICK.as_nanos() / STEP.as_nanos();
/// How much of a body's past is kept for sensors whose readings take time.
pub(crate) const MEMORY_S: f64 = 2.0;

const SETTLING_STEPS: usize = 300;
/// Contacts closer together than this are one collision.
const COLLISION_GAP_S: f64 = 0.5;
/// A body that leans further, or drops faster, has crashed.
const TIPPED_DEG: f64 = 50.0;
const FALLING_M_S: f64 = 2.5;

/// The site and every body in it.
#[derive(Resource)]
pub(crate) struct Physics {
    world: rapier::PhysicsWorld,
    pub site: RayCaster,
}

/// The simulated side of a robot.
#[derive(Component)]
pub(crate) struct Vehicle {
    chassis: Box<dyn Chassis>,
    handle: rapier::RigidBodyHandle,
    last_contact: Option<Stamp>,
    /// Its state at every step of at least the last [`MEMORY_S`], oldest first. Never empty.
    pub history: Vec<BodyState>,
    pub collisions: usize,
}

fn to_rapier(vector: &Vector3<f64>) -> rapier::Vector {
    rapier::Vector::from_array(vector.cast::<f32>().into())
}

fn from_rapier(vector: rapier::Vector) -> Vector3<f64> {
    Point::from(vector.to_array()).cast()
}

impl Physics {
    pub fn new(mesh: &Mesh) -> Result<Self> {
        let solid = || {
            let vertices = mesh.vertices.iter().map(|vertex| rapier::Vector::from_array((*vertex).into())).collect();
            rapier::ColliderBuilder::trimesh(vertices, mesh.triangles.clone())
        };
        let (solid, site) = rayon::join(solid, || RayCaster::new(mesh));
        let mut world = rapier::PhysicsWorld::new();
        world.gravity = to_rapier(&(Vector3::z() * -GRAVITY));
        world.integration_parameters.dt = STEP.as_secs_f32();
        world.integration_parameters.num_solver_iterations = 1;
        world.insert_collider(
            solid.map_err(|cause| Error::input(format!("the site's mesh is unusable: {cause}")))?,
            None,
        );
        Ok(Self { world, site })
    }

    /// Puts a body on the floor near `start` and lets it come to rest, which it does at time zero.
    pub fn put_down(&mut self, chassis: Box<dyn Chassis>, start: &Pose) -> Result<Vehicle> {
        let no_room =
            |why| Error::input(format!("the robot cannot start at {:.2?}: {why}", start.translation.vector.as_slice()));
        let above = start.translation.vector + Vector3::z() * 0.3;
        let floor = self.site.cast(&[Ray { origin: above.cast(), direction: -Point::z(), reach: 0.8 }])[0];
        let floor =
            floor.filter(|hit| hit.normal.z > 0.0).ok_or_else(|| no_room("it is inside rock, or above no floor"))?;

        let body = rapier::RigidBodyBuilder::dynamic()
            .translation(to_rapier(&(above - Vector3::z() * f64::from(floor.distance))))
            .rotation(to_rapier(&start.rotation.scaled_axis()));
        let handle = self.world.insert_body(body.can_sleep(false));
        for part in chassis.parts() {
            let half = to_rapier(&(part.size / 2.0));
            let collider = rapier::ColliderBuilder::cuboid(half.x, half.y, half.z).translation(to_rapier(&part.centre));
            self.world.insert_collider(collider.mass(part.mass_kg as f32), Some(handle));
        }

        let mut vehicle = Vehicle { chassis, handle, last_contact: None, history: Vec::new(), collisions: 0 };
        let mut now = Stamp(0) - STEP * SETTLING_STEPS as u32;
        self.observe(&mut vehicle, now);
        for _ in 0..SETTLING_STEPS {
            now = now + STEP;
            self.drive(&mut vehicle, &Twist::default());
            self.step();
            self.observe(&mut vehicle, now);
        }
        if vehicle.collisions > 0 || vehicle.crash().is_some() {
            return Err(no_room("its body does not fit there"));
        }
        Ok(vehicle)
    }

    /// Applies a vehicle's drive for the coming step.
    pub fn drive(&mut self, vehicle: &mut Vehicle, command: &Twist) {
        let state = *vehicle.state();
        let (position, rotation) = (state.world_from_base.translation.vector, state.world_from_base.rotation);
        let body = &mut self.world.bodies[vehicle.handle];
        body.reset_forces(false);
        body.reset_torques(false);
        for push in vehicle.chassis.drive(&state, command, &self.site, STEP.as_secs_f64()) {
            body.add_force_at_point(
                to_rapier(&(rotation * push.force)),
                to_rapier(&(position + rotation * push.at)),
                true,
            );
        }
    }

    pub fn step(&mut self) {
        self.world.step();
    }

    /// Notes where the last step left a vehicle, and whether it hit anything.
    pub fn observe(&self, vehicle: &mut Vehicle, stamp: Stamp) {
        let body = &self.world.bodies[vehicle.handle];
        let rotation = UnitQuaternion::new_normalize(Quaternion::from(body.rotation().to_array().map(f64::from)));
        let in_base = |vector| rotation.inverse_transform_vector(&from_rapier(vector));
        if vehicle.history.first().is_some_and(|oldest| stamp.seconds_since(oldest.stamp) > 2.0 * MEMORY_S) {
            vehicle.history.retain(|state| stamp.seconds_since(state.stamp) <= MEMORY_S);
        }
        vehicle.history.push(BodyState {
            stamp,
            world_from_base: Pose::from_parts(from_rapier(body.translation()).into(), rotation),
            twist: Twist {
                linear: in_base(body.velocity_at_point(body.translation())),
                angular: in_base(body.angvel()),
            },
            wheel_twist: vehicle.chassis.wheel_twist(),
        });

        let mut contacts = body.colliders().iter().flat_map(|&part| self.world.contact_pairs_with(part));
        if contacts.any(|pair| pair.total_impulse_magnitude() > 0.0) {
            let previous = vehicle.last_contact.replace(stamp);
            vehicle.collisions += usize::from(previous.is_none_or(|last| stamp.seconds_since(last) > COLLISION_GAP_S));
        }
    }
}

impl Vehicle {
    pub fn state(&self) -> &BodyState {
        &self.history[self.history.len() - 1]
    }

    /// What has gone wrong beyond repair, if anything.
    pub fn crash(&self) -> Option<&'static str> {
        let state = self.state();
        if state.velocity_at(&Vector3::zeros()).z < -FALLING_M_S {
            return Some("the robot fell");
        }
        let upright = (state.world_from_base.rotation * Vector3::z()).z;
        (upright < TIPPED_DEG.to_radians().cos()).then_some("the robot tipped over")
    }
}
