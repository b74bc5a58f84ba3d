//! Rigid bodies in rapier. Its vectors are glam's; they are converted here and nowhere else.

use crate::Scenery;
use crate::bodies::{Part, Push};
use crate::sites::append;
use bevy_ecs::prelude::*;
use fossor_core::TICK;
use fossor_core::prelude::*;
use fossor_core::sensing::STANDARD_GRAVITY_M_S2;
use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use rapier3d::prelude as rapier;
use std::time::Duration;

/// Physics runs at 200 Hz.
pub(crate) const STEP: Duration = Duration::from_millis(5);
pub(crate) const STEPS_A_TICK: u128 = TICK.as_nanos() / STEP.as_nanos();
/// How much of the past is kept, for sensors whose readings take time.
pub(crate) const MEMORY_S: f64 = 2.0;

/// How far a body moves before its vicinity is gathered anew, and how much more than that is taken.
const ROAMING_M: f32 = 0.25;
const SPARE_M: f32 = 0.15;

pub(crate) type Handle = rapier::RigidBodyHandle;

/// The site and every body in it. It is missing where scripts move all robots.
#[derive(Resource)]
pub(crate) struct Physics {
    world: rapier::PhysicsWorld,
    /// The body of each loose thing, with the thing's number.
    things: Vec<(u16, Handle)>,
    vicinities: Vec<Vicinity>,
}

/// The part of the site that a body could touch. Rapier gets no more of it, since a copy of a
/// large site would double the memory that it takes.
struct Vicinity {
    body: Handle,
    /// How far the body reaches from its centre of mass.
    radius_m: f32,
    /// Where that was when the triangles were gathered, and their collider.
    centre: Point,
    collider: Option<rapier::ColliderHandle>,
}

fn to_rapier(vector: &Vector3<f64>) -> rapier::Vector {
    rapier::Vector::from_array(vector.cast::<f32>().into())
}

fn from_rapier(vector: rapier::Vector) -> Vector3<f64> {
    Point::from(vector.to_array()).cast()
}

fn pose_to_rapier(pose: &Pose) -> rapier::Pose {
    let rotation = rapier::Rotation::from_array(pose.rotation.coords.cast::<f32>().into());
    rapier::Pose::from_parts(to_rapier(&pose.translation.vector), rotation)
}

/// `None` for a mesh without triangles.
fn collider_of(mesh: Mesh) -> Option<rapier::ColliderBuilder> {
    let vertices = mesh.vertices.iter().map(|vertex| rapier::Vector::from_array((*vertex).into())).collect();
    rapier::ColliderBuilder::trimesh(vertices, mesh.triangles).ok()
}

impl Physics {
    pub fn new() -> Self {
        let mut world = rapier::PhysicsWorld::new();
        world.gravity = to_rapier(&(Vector3::z() * -STANDARD_GRAVITY_M_S2));
        world.integration_parameters.dt = STEP.as_secs_f32();
        world.integration_parameters.num_solver_iterations = 1;
        Self { world, things: Vec::new(), vicinities: Vec::new() }
    }

    pub fn add_body(&mut self, parts: &[Part], pose: &Pose) -> Handle {
        let handle = self.world.insert_body(rapier::RigidBodyBuilder::dynamic().can_sleep(false));
        for part in parts {
            let half = to_rapier(&(part.size / 2.0));
            let collider = rapier::ColliderBuilder::cuboid(half.x, half.y, half.z).translation(to_rapier(&part.centre));
            self.world.insert_collider(collider.mass(part.mass_kg as f32), Some(handle));
        }
        self.put(handle, pose);
        let centre = from_rapier(self.world.bodies[handle].local_center_of_mass());
        let radius_m =
            parts.iter().map(|it| ((it.centre - centre).abs() + it.size / 2.0).norm() as f32).fold(0.0, f32::max);
        self.vicinities.push(Vicinity { body: handle, radius_m, centre: Point::repeat(f32::MAX), collider: None });
        handle
    }

    /// Puts a body somewhere else, moving as it did in its own frame.
    pub fn put(&mut self, handle: Handle, pose: &Pose) {
        let (body, pose) = (&mut self.world.bodies[handle], pose_to_rapier(pose));
        let turn = pose.rotation * body.rotation().inverse();
        body.set_linvel(turn * body.linvel(), true);
        body.set_angvel(turn * body.angvel(), true);
        body.set_position(pose, true);
    }

    /// Gives each loose thing a body, and takes away those of things that have gone.
    pub fn admit(&mut self, scenery: &Scenery) {
        let has_gone =
            |(instance, _): &mut (u16, Handle)| scenery.loose.iter().all(|thing| thing.instance != *instance);
        self.things.extract_if(.., has_gone).for_each(|(_, handle)| _ = self.world.remove_body(handle));
        for thing in &scenery.loose {
            let known = self.things.iter().find(|(instance, _)| *instance == thing.instance).map(|(_, handle)| *handle);
            let handle = known.unwrap_or_else(|| {
                let (handle, mut mesh) =
                    (self.world.insert_body(rapier::RigidBodyBuilder::kinematic_position_based()), Mesh::default());
                thing.pieces.iter().for_each(|piece| append(&mut mesh, piece, &Pose::identity()));
                collider_of(mesh)
                    .into_iter()
                    .for_each(|collider| _ = self.world.insert_collider(collider, Some(handle)));
                self.things.push((thing.instance, handle));
                handle
            });
            self.world.bodies[handle].set_position(pose_to_rapier(&thing.pose_at(scenery.now)), true);
        }
    }

    /// Sets the forces on a body for the coming step.
    pub fn apply(&mut self, handle: Handle, world_from_base: &Pose, pushes: &[Push]) {
        let (position, rotation) = (world_from_base.translation.vector, world_from_base.rotation);
        let body = &mut self.world.bodies[handle];
        body.reset_forces(false);
        body.reset_torques(false);
        for push in pushes {
            body.add_force_at_point(
                to_rapier(&(rotation * push.force)),
                to_rapier(&(position + rotation * push.at)),
                true,
            );
        }
    }

    /// Steps to `stamp`, with the loose things following their ways.
    pub fn step(&mut self, scenery: &Scenery, stamp: Stamp) {
        // Things keep their order, here and in the scenery.
        for (thing, (_, handle)) in scenery.loose.iter().zip(&self.things).filter(|(thing, _)| thing.has_way()) {
            self.world.bodies[*handle].set_next_kinematic_position(pose_to_rapier(&thing.pose_at(stamp)));
        }
        for Vicinity { body, radius_m, centre, collider } in &mut self.vicinities {
            let here: Point = from_rapier(self.world.bodies[*body].center_of_mass()).cast();
            if (here - *centre).amax() > ROAMING_M {
                let reach = Point::repeat(*radius_m + ROAMING_M + SPARE_M);
                let triangles = collider_of(scenery.fixed.caster.triangles_in(&(here - reach), &(here + reach)));
                collider.iter().for_each(|&old| _ = self.world.remove_collider(old));
                (*centre, *collider) = (here, triangles.map(|it| self.world.insert_collider(it, None)));
            }
        }
        self.world.step();
    }

    /// Where a body is, and how it moves in its own frame.
    pub fn motion_of(&self, handle: Handle) -> (Pose, Twist) {
        let body = &self.world.bodies[handle];
        let rotation = UnitQuaternion::new_normalize(Quaternion::from(body.rotation().to_array().map(f64::from)));
        let in_base = |vector| rotation.inverse_transform_vector(&from_rapier(vector));
        let twist =
            Twist { linear: in_base(body.velocity_at_point(body.translation())), angular: in_base(body.angvel()) };
        (Pose::from_parts(from_rapier(body.translation()).into(), rotation), twist)
    }

    /// Whether anything pressed on a body in the last step.
    pub fn is_touched(&self, handle: Handle) -> bool {
        let mut contacts =
            self.world.bodies[handle].colliders().iter().flat_map(|&part| self.world.contact_pairs_with(part));
        contacts.any(|pair| pair.total_impulse_magnitude() > 0.0)
    }
}
