use super::*;
use crate::rig::{LabelledScan, Solid, kinect, looking};
use crate::{Approximate, Planes};
use fossor_core::objects::Class;

const RADII: [f32; 4] = [0.034, 0.082, 0.06, 0.1];

/// A table with two cans, two balls and a box.
fn table(seed: u64) -> LabelledScan {
    let mut random = Random::new(seed);
    let mut at = |x: f32, y: f32| [x + random.between(-0.03..0.03) as f32, y + random.between(-0.02..0.02) as f32, 0.0];
    let solids = [
        Solid::cylinder(at(0.65, 0.2), RADII[0], 0.16),
        Solid::cylinder(at(0.95, -0.05), RADII[1], 0.25),
        Solid::ball(at(0.65, -0.2), RADII[2]),
        Solid::ball(at(1.0, 0.35), RADII[3]),
        Solid::block(at(1.0, -0.4), [0.15, 0.2, 0.2]).turned([0.0, 0.0, 20.0]),
        Solid::floor(),
    ];
    kinect(&solids, &looking([0.0, 0.0, 0.5], 0.0, 28.0), 640, seed)
}

/// The shape that has most of a solid's points.
fn shape_of<'a>(shot: &LabelledScan, shapes: &'a [Shape], solid: usize) -> &'a Primitive {
    let held = |shape: &&Shape| shape.members.iter().filter(|&&point| shot.faces[point as usize].0 == solid).count();
    &shapes.iter().max_by_key(held).unwrap().primitive
}

#[test]
fn both_methods_give_each_solid_its_kind_and_radius() {
    let kinds = [Class::Cylinder, Class::Cylinder, Class::Sphere, Class::Sphere, Class::Plane, Class::Plane];
    for shot in (1..=3).map(table) {
        for method in [&mut Regions::default() as &mut dyn Shapes, &mut Ransac::default()] {
            let shapes = method.find(&View::of_camera(&shot.scan), None).unwrap();
            let found = [0, 1, 2, 3, 4, 5].map(|solid| shape_of(&shot, &shapes, solid));
            assert_eq!(found.map(Primitive::class), kinds);
            for (primitive, radius) in found.iter().zip(RADII) {
                assert!((primitive.radius().unwrap() - radius).abs() < (0.05 * radius).min(0.005), "{primitive:?}");
            }
        }
    }
}

#[test]
fn planes_alone_cut_a_pillar_into_strips() {
    let shot = kinect(
        &[Solid::cylinder([1.5, 0.0, 0.0], 0.25, 2.0), Solid::floor()],
        &looking([0.0, 0.0, 1.0], 0.0, 15.0),
        640,
        1,
    );
    let view = View::of_camera(&shot.scan);
    let is_strip = |members: &[u32]| shot.faces[members[members.len() / 2] as usize].0 == 0;
    assert!(Approximate::default().find(&view).unwrap().iter().filter(|plane| is_strip(&plane.members)).count() >= 3);
    let shapes = Regions::default().find(&view, None).unwrap();
    assert!(shot.best_overlap(0, shapes.iter().map(|shape| &shape.members)) > 0.9);
    assert!((shape_of(&shot, &shapes, 0).radius().unwrap() - 0.25).abs() < 0.005);
}

#[test]
fn separate_patches_of_one_plane_merge_only_if_pieces_need_not_be_connected() {
    let slabs = [-0.25, 0.25].map(|side| Solid::block([1.0, side, 0.0], [0.3, 0.3, 0.001]));
    let shot = kinect(&slabs, &looking([0.0, 0.0, 0.8], 0.0, 40.0), 640, 1);
    let count =
        |connected| Ransac { connected, ..Ransac::default() }.find(&View::of_camera(&shot.scan), None).unwrap().len();
    assert_eq!([count(true), count(false)], [2, 1]);
}
