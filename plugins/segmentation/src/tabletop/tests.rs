use super::*;
use crate::rig::{LabelledScan, Solid, kinect, looking, time_of_flight};
use fossor_core::geometry::position;

/// Four objects on a table that stands against a larger wall, and a post beside the table.
fn kitchen() -> Vec<Solid> {
    vec![
        Solid::block([0.95, 0.1, 0.7], [0.08, 0.14, 0.2]).turned([0.0, 0.0, 30.0]),
        Solid::cylinder([0.9, -0.1, 0.7], 0.04, 0.16),
        Solid::cylinder([0.9, -0.205, 0.7], 0.035, 0.14),
        Solid::ball([1.1, 0.27, 0.7], 0.06),
        Solid::block([1.0, 0.0, 0.67], [0.6, 0.8, 0.03]),
        Solid::block([1.4, 0.0, 0.0], [0.2, 6.0, 3.0]),
        Solid::block([1.1, -0.52, 0.0], [0.06, 0.06, 0.9]),
        Solid::floor(),
    ]
}

fn table(shot: &LabelledScan, supports: Vec<Support>) -> Support {
    let table = supports.into_iter().next().expect("a support");
    assert!(
        (shot.in_world(&table.plane.frame.centre).z - 0.7).abs() < 0.005
            && table.plane.frame.normal.dot(&shot.up()) > 0.999
    );
    table
}

#[test]
fn fast_finds_each_object_whole_with_or_without_gravity() {
    for (seed, down_deg) in [(1, 15.0), (2, 35.0)] {
        let shot = kinect(&kitchen(), &looking([0.0, 0.0, 1.2], 3.0, down_deg), 640, seed);
        let view = View::of_camera(&shot.scan);
        for view in [view, view.with_gravity(shot.up())] {
            let objects = table(&shot, Fast::default().find(&view).unwrap()).objects;
            let overlaps = [0, 1, 2, 3].map(|solid| shot.best_overlap(solid, objects.iter().map(|it| &it.members)));
            assert!(objects.len() == 4 && overlaps.iter().all(|&it| it >= 0.9), "{} {overlaps:?}", objects.len());
            let block = objects.iter().find(|it| shot.faces[it.members[0] as usize].0 == 0).unwrap().bounds;
            assert!((block.size - Point::new(0.14, 0.08, 0.2)).amax() < 0.02, "{block:?}");
            assert!((shot.in_world(&position(&block.pose)) - Point::new(0.95, 0.1, 0.8)).norm() < 0.01);
        }
    }
}

#[test]
fn an_open_box_is_one_object_and_two_like_blocks_in_a_row_are_two() {
    let wall = |x: f32, y: f32, size: [f32; 2]| Solid::block([1.0 + x, y, 0.7], [size[0], size[1], 0.1]);
    // The side walls stop short of the near one, as if the camera had missed their thin edges.
    let open = [
        wall(-0.1, 0.0, [0.005, 0.2]),
        wall(0.1, 0.0, [0.005, 0.2]),
        wall(0.02, 0.1, [0.16, 0.005]),
        wall(0.02, -0.1, [0.16, 0.005]),
    ];
    let blocks = [wall(-0.06, 0.0, [0.08, 0.2]), wall(0.06, 0.0, [0.08, 0.2])];
    for (things, count) in [(&open[..], 1), (&blocks, 2)] {
        let shot = kinect(&[things, &kitchen()[4..5]].concat(), &looking([0.2, 0.0, 1.2], 0.0, 32.0), 640, 1);
        assert_eq!(table(&shot, Fast::default().find(&View::of_camera(&shot.scan)).unwrap()).objects.len(), count);
    }
}

#[test]
fn tof_takes_the_table_where_a_free_search_takes_the_wall() {
    let (shot, _) = time_of_flight(&kitchen(), &looking([0.0, 0.0, 1.15], 0.0, 12.0), 1);
    let view = View::of_camera(&shot.scan);
    for view in [view, view.with_gravity(shot.up())] {
        let objects = table(&shot, Tof::default().find(&view).unwrap()).objects;
        let overlaps = [0, 1, 2].map(|solid| shot.best_overlap(solid, objects.iter().map(|it| &it.members)));
        assert!(overlaps.iter().all(|&it| it >= 0.7), "{overlaps:?}");
    }
    let free = Tof { max_tilt_deg: 180.0, ..Tof::default() }.find(&view.with_gravity(shot.up())).unwrap();
    assert!(free[0].plane.frame.normal.dot(&shot.up()).abs() < 0.1);
}

#[test]
fn a_corridor_of_twelve_metres_is_unwrapped() {
    let sides = [-1.2, 1.2].map(|side| Solid::block([5.0, side, 0.0], [20.0, 0.2, 3.0]));
    let ends = [Solid::block([5.0, 0.0, 2.5], [20.0, 3.0, 0.2]), Solid::block([12.1, 0.0, 0.0], [0.2, 3.0, 3.0])];
    let things = [Solid::block([3.0, 0.5, 0.0], [0.4, 0.4, 1.0]), Solid::cylinder([8.0, -0.5, 0.0], 0.25, 1.8)];
    let solids = [&[Solid::floor()][..], &sides, &ends, &things].concat();
    let (shot, ranges) = time_of_flight(&solids, &looking([0.0, 0.0, 1.0], 4.0, 3.0), 1);
    let right = |cloud: &Cloud, beyond: f32| {
        let far = cloud.points.iter().zip(&ranges).filter(|(_, range)| **range > beyond);
        far.clone().filter(|(point, range)| (point.norm() - **range).abs() < 2.5).count() as f32 / far.count() as f32
    };
    let cloud = unwrap::unwrapped(shot.scan.cloud(), 5.0).unwrap();
    assert!(right(&cloud, 0.0) >= 0.95 && right(&cloud, 5.1) >= 0.9);
    assert!(right(shot.scan.cloud(), 5.1) < 0.01);
    assert!(unwrap::unwrapped(&cloud, 5.0).is_none());
}
