//! One grip in rapier: approach, close, lift and hold.
//!
//! The palm is kinematic. Each finger slides on it and is pulled shut by a spring, so the
//! grip's force is limited, and only friction holds what it takes.

use fossor_core::geometry::{position, transformed};
use fossor_core::objects::Grip;
use fossor_core::prelude::*;
use fossor_truth::TrueThing;
use nalgebra::{Quaternion, UnitQuaternion};
use rapier3d::prelude as rapier;

const STEP_S: f32 = 0.004;
/// When closing, lifting and holding end.
const CLOSE_END_S: f32 = 0.3;
const LIFT_END_S: f32 = 0.8;
const HOLD_END_S: f32 = 1.0;
const LIFT_M: f32 = 0.15;
/// Each finger presses with so many newtons, and a little more on what is wide.
const FORCE_N: f32 = 30.0;
const STIFFNESS_N_M: f32 = 400.0;
const FRICTION: f32 = 0.7;
const DENSITY_KG_M3: f32 = 900.0;
/// Only what is this near takes part.
pub(super) const REACH_M: f32 = 0.6;

/// What a grip did to the things, by their indices.
pub(super) struct Effects {
    pub lifted: Vec<usize>,
    pub pushed: Vec<(usize, Pose)>,
}

fn vector(point: Point) -> rapier::Vector {
    rapier::Vector::from_array(point.into())
}

fn to_rapier(pose: &Pose) -> rapier::Pose {
    rapier::Pose::new(vector(position(pose)), vector(pose.rotation.scaled_axis().cast()))
}

fn from_rapier(body: &rapier::RigidBody) -> Pose {
    let rotation = UnitQuaternion::new_normalize(Quaternion::from(body.rotation().to_array().map(f64::from)));
    Pose::from_parts(Point::from(body.translation().to_array()).cast::<f64>().into(), rotation)
}

/// The site and the things near `centre`, with each thing's index and body.
fn build_world(
    site: &Mesh,
    things: &[TrueThing],
    centre: Point,
) -> (rapier::PhysicsWorld, Vec<(usize, rapier::RigidBodyHandle)>) {
    let mut world = rapier::PhysicsWorld::new();
    world.gravity = vector(Point::z() * -9.80665);
    world.integration_parameters.dt = STEP_S;
    // Tolerances are made for things of a metre.
    world.integration_parameters.length_unit = 0.2;
    world.integration_parameters.contact_recycling = false;
    let is_near = |corners: &[Point], margin: f32| {
        let [low, high] =
            corners.iter().fold([Point::repeat(f32::MAX), Point::repeat(f32::MIN)], |[low, high], corner| {
                [low.inf(corner), high.sup(corner)]
            });
        low.add_scalar(-margin) <= centre && centre <= high.add_scalar(margin)
    };
    let vertices: Vec<_> = site.corners().flatten().map(vector).collect();
    let triangles = (0..vertices.len() as u32 / 3).map(|index| [3 * index, 3 * index + 1, 3 * index + 2]).collect();
    if let Ok(collider) = rapier::ColliderBuilder::trimesh(vertices, triangles) {
        world.insert_collider(collider.friction(FRICTION), None);
    }
    let mut bodies = Vec::new();
    for (index, TrueThing { pieces, world_from_thing, .. }) in things.iter().enumerate() {
        let corners: Vec<Point> =
            pieces.iter().flat_map(|piece| transformed(world_from_thing, &piece.vertices)).collect();
        if !is_near(&corners, REACH_M) {
            continue;
        }
        // What is far from the fingers only stands in the way.
        let body = if is_near(&corners, REACH_M / 4.0) {
            rapier::RigidBodyBuilder::dynamic()
        } else {
            rapier::RigidBodyBuilder::fixed()
        };
        let body = world.insert_body(body.pose(to_rapier(world_from_thing)));
        let hull = |piece: &Mesh| {
            rapier::ColliderBuilder::convex_hull(&piece.vertices.iter().copied().map(vector).collect::<Vec<_>>())
        };
        for collider in pieces.iter().filter_map(hull) {
            world.insert_collider(collider.density(DENSITY_KG_M3).friction(FRICTION), Some(body));
        }
        bodies.push((index, body));
    }
    (world, bodies)
}

/// Plays a grip at this pose, on the fixed triangles around it. `None` if the gripper would touch something
/// before it closes.
pub(super) fn play(site: &Mesh, things: &[TrueThing], world_from_gripper: &Pose, grip: &Grip) -> Option<Effects> {
    let (mut world, bodies) = build_world(site, things, position(world_from_gripper));
    world.step();
    if approach_collides(&world, world_from_gripper, grip) {
        return None;
    }
    let palm = add_gripper(&mut world, world_from_gripper, grip);
    for step in 0..(HOLD_END_S / STEP_S) as usize {
        let fraction = ((step as f32 * STEP_S - CLOSE_END_S) / (LIFT_END_S - CLOSE_END_S)).clamp(0.0, 1.0);
        let rise = Point::z() * LIFT_M * fraction * fraction * (3.0 - 2.0 * fraction);
        world.bodies[palm].set_next_kinematic_translation(vector(position(world_from_gripper) + rise));
        world.step();
    }
    Some(effects_on(things, bodies, &world))
}

fn pose_at_offset(world_from_gripper: &Pose, offset: Point) -> rapier::Pose {
    to_rapier(&(world_from_gripper * nalgebra::Translation3::from(offset.cast())))
}

fn cuboid(size: Point) -> rapier::ColliderBuilder {
    rapier::ColliderBuilder::cuboid(size.x / 2.0, size.y / 2.0, size.z / 2.0)
}

/// Whether the volume that the open gripper sweeps on its approach holds anything.
fn approach_collides(world: &rapier::PhysicsWorld, world_from_gripper: &Pose, grip: &Grip) -> bool {
    let approach = Point::x() * grip.standoff_m;
    Grip::boxes(grip.opening_m).into_iter().any(|(centre, size)| {
        let swept = cuboid(size + approach).build();
        let pose = pose_at_offset(world_from_gripper, centre - approach / 2.0);
        world.intersect_shape(pose, swept.shape(), rapier::QueryFilter::default()).next().is_some()
    })
}

/// Adds the palm and the two sprung fingers, and returns the palm.
fn add_gripper(world: &mut rapier::PhysicsWorld, world_from_gripper: &Pose, grip: &Grip) -> rapier::RigidBodyHandle {
    let at = |offset: Point| pose_at_offset(world_from_gripper, offset);
    let [fingers @ .., (palm_centre, palm_size)] = Grip::boxes(grip.opening_m);
    let palm = world.insert_body(rapier::RigidBodyBuilder::kinematic_position_based().pose(at(Point::zeros())));
    world.insert_collider(cuboid(palm_size).translation(vector(palm_centre)), Some(palm));
    for (centre, size) in fingers {
        let finger = world.insert_body(rapier::RigidBodyBuilder::dynamic().pose(at(centre)).can_sleep(false));
        world.insert_collider(cuboid(size).mass(1.0).friction(FRICTION), Some(finger));
        let travel = grip.opening_m / 2.0;
        let slide = rapier::PrismaticJointBuilder::new(vector(Point::y() * -centre.y.signum()))
            .local_anchor1(vector(centre))
            .contacts_enabled(false)
            .limits([0.0, travel])
            .motor_model(rapier::MotorModel::ForceBased)
            .motor_position(travel + FORCE_N / STIFFNESS_N_M, STIFFNESS_N_M, 150.0);
        world.insert_impulse_joint(palm, finger, slide);
    }
    palm
}

/// Compares where the things' bodies ended with where they began.
fn effects_on(
    things: &[TrueThing],
    bodies: Vec<(usize, rapier::RigidBodyHandle)>,
    world: &rapier::PhysicsWorld,
) -> Effects {
    let mut effects = Effects { lifted: Vec::new(), pushed: Vec::new() };
    for (thing, body) in bodies {
        let before = things[thing].world_from_thing;
        let after = from_rapier(&world.bodies[body]);
        let motion = before.inv_mul(&after);
        if after.translation.z - before.translation.z > f64::from(LIFT_M) * 0.7 {
            effects.lifted.push(thing);
        } else if motion.translation.vector.norm() > 0.002 || motion.rotation.angle() > 0.02 {
            effects.pushed.push((thing, after));
        }
    }
    effects
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sites::Shape;
    use fossor_core::geometry::pose_from_xyz_rpy;

    /// Grips a block of this size from above, with the fingertips at `tip`.
    fn grip(size: [f32; 3], tip: [f64; 3], opening_m: f32) -> Option<Effects> {
        let mut table = Shape::Box.pieces(Point::new(2.0, 2.0, 0.1)).remove(0);
        for vertex in &mut table.vertices {
            vertex.z -= 0.1;
        }
        let block = TrueThing::new("part".into(), 1, Shape::Box.pieces(size.into()).into(), Pose::identity(), false);
        let pose = pose_from_xyz_rpy(tip, [0.0, std::f64::consts::FRAC_PI_2, 0.0]);
        play(&table, &[block], &pose, &Grip { base_from_gripper: pose, opening_m, standoff_m: 0.1 })
    }

    #[test]
    fn only_what_lies_between_the_fingers_and_is_light_enough_is_lifted() {
        let lifted = |size, tip, opening_m| grip(size, tip, opening_m).map(|effects| effects.lifted.len());
        assert_eq!(lifted([0.1, 0.05, 0.06], [0.0, 0.005, 0.02], 0.08), Some(1));
        assert_eq!(lifted([0.1, 0.05, 0.06], [0.0, 0.0, 0.07], 0.08), Some(0));
        assert_eq!(lifted([0.1, 0.05, 0.06], [0.0, 0.03, 0.02], 0.08), None);
        assert_eq!(lifted([0.1, 0.05, 0.06], [0.0, 0.0, -0.01], 0.08), None);
        assert_eq!(lifted([0.6, 0.07, 0.4], [0.0, 0.0, 0.35], 0.1), Some(0));
    }
}
