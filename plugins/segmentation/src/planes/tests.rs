use super::*;
use crate::rig::{LabelledScan, Solid, kinect, looking};
use fossor_evaluation::segments::Hoover;

/// A corner of a room with a table, crates, and a row of slabs in one plane.
fn room(seed: u64) -> LabelledScan {
    let mut random = Random::new(seed);
    let mut solids = vec![
        Solid::floor(),
        Solid::block([3.5, 0.0, 0.0], [0.2, 8.0, 3.0]),
        Solid::block([2.0, 1.7, 0.0], [6.0, 0.2, 3.0]),
        Solid::block([2.0, -0.7, 0.0], [0.8, 0.9, 0.7]).turned([0.0, 0.0, random.between(10.0..40.0)]),
        Solid::block([2.0, -0.7, 0.7], [0.25, 0.3, 0.2]).turned([0.0, 0.0, random.between(0.0..90.0)]),
        Solid::block([2.6, 0.9, 0.0], [0.5, 0.6, 0.6]).turned([0.0, 0.0, random.between(20.0..70.0)]),
    ];
    solids.extend([-0.1, 0.3, 0.7].map(|side| Solid::block([1.6, side, 0.0], [0.3, 0.25, 0.2])));
    kinect(&solids, &looking([0.0, 0.0, 1.4], random.between(-5.0..10.0), 28.0), 640, seed)
}

fn counts(shot: &LabelledScan, planes: &[Plane]) -> Hoover {
    let mut found = vec![None; shot.faces.len()];
    for (index, plane) in (0..).zip(planes) {
        for &member in &plane.members {
            found[member as usize] = Some(index);
        }
    }
    let truth = shot.faces.iter().map(|&(solid, face)| Some(solid as u32 * 8 + u32::from(face)));
    Hoover::of(truth.zip(found).map(Into::into), 200)
}

#[test]
fn growing_finds_most_planes_of_a_room_and_keeps_coplanar_slabs_apart() {
    let shots: Vec<LabelledScan> = (1..=4).map(room).collect();
    let fraction = |method: &mut dyn Planes| {
        let all: Vec<Hoover> =
            shots.iter().map(|shot| counts(shot, &method.find(&View::of_camera(&shot.scan)).unwrap())).collect();
        all.iter().map(|it| it.correct).sum::<usize>() as f32 / all.iter().map(Hoover::regions).sum::<usize>() as f32
    };
    let fractions = [
        fraction(&mut Approximate::default()),
        fraction(&mut Probabilistic::default()),
        fraction(&mut NormalSpace::default()),
    ];
    assert!(fractions[0] >= 0.8 && fractions[1] >= 0.8 && fractions[2] <= fractions[0] - 0.15, "{fractions:?}");
}

#[test]
fn normal_space_keeps_a_divided_wall_whole_and_needs_distances_to_part_floor_and_table() {
    let solids = [
        Solid::floor(),
        Solid::block([3.0, 0.0, 0.0], [0.2, 8.0, 3.0]),
        Solid::block([1.6, -0.5, 0.68], [0.7, 0.8, 0.02]),
        Solid::cylinder([2.5, 0.3, 0.0], 0.15, 3.0),
    ];
    let shot = kinect(&solids, &looking([0.0, 0.0, 1.4], 0.0, 25.0), 640, 1);
    let overlaps = |method: &mut dyn Planes| {
        let planes = method.find(&View::of_camera(&shot.scan)).unwrap();
        [0, 1, 2].map(|solid| shot.best_overlap(solid, planes.iter().map(|plane| &plane.members)))
    };
    assert!(
        overlaps(&mut NormalSpace::default()).iter().all(|&it| it > 0.85),
        "{:?}",
        overlaps(&mut NormalSpace::default())
    );
    assert!(overlaps(&mut NormalSpace { bin_share: 1000.0, ..NormalSpace::default() })[2] < 0.5);
    assert!(overlaps(&mut Approximate::default())[1] < 0.7);
}

#[test]
fn a_plane_has_its_place_and_its_area_in_an_image_or_a_bare_cloud() {
    let shot = kinect(&[Solid::block([1.2, 0.0, 0.0], [0.6, 0.8, 0.01])], &looking([0.0, 0.0, 1.0], 0.0, 40.0), 320, 1);
    // Seen from one side, in another frame, the points hide each other.
    let far_off = shot.scan.cloud().points.iter().map(|point| shot.in_world(point) + Point::new(20.0, 0.0, -0.05));
    let bare = Scan::new(Cloud::from_points(far_off.collect()));
    for (view, up) in [(View::of_camera(&shot.scan), shot.up()), (View::of_lidar(&bare), Point::z())] {
        let plane = &Approximate::default().find(&view).unwrap()[0];
        assert!(plane.frame.normal.dot(&up) > 0.9999 && plane.rms_m < 0.005, "{}", plane.rms_m);
        assert!((plane.area_m2() - 0.48).abs() < 0.05, "{}", plane.area_m2());
        assert!((2..40).contains(&plane.mesh().triangles.len()));
    }
}
