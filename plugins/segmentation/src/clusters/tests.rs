use super::*;
use crate::rig::{Lidar, Solid};
use proptest::prelude::*;

/// The clusters of a ring of rays 0.2° apart, whose second half is `ratio` times as far as its first.
fn count_halves(method: &mut dyn Clusters, range: f32, ratio: f32) -> usize {
    let point = |ray: usize| {
        let bearing_deg = ray as f32 * 0.2;
        let (left, ahead) = bearing_deg.to_radians().sin_cos();
        Point::new(ahead, left, 0.0) * range * if ray < 30 { 1.0 } else { ratio }
    };
    let scan = Scan::new(Cloud::from_points((0..60).map(point).collect()));
    method.find(&View::of_lidar(&scan), &[false; 60]).unwrap().len()
}

#[test]
fn the_angle_splits_at_one_ratio_of_ranges_at_any_distance() {
    let counts = |method: &mut dyn Clusters| {
        [(2.0, 1.019), (2.0, 1.021), (40.0, 1.019), (40.0, 1.021)].map(|it| count_halves(method, it.0, it.1))
    };
    assert_eq!(counts(&mut RangeAngleClusters::default()), [1, 2, 1, 2]);
    for radius_m in [0.04, 0.2, 0.8] {
        assert_ne!(counts(&mut Euclidean { radius_m: Some(radius_m), min_points: None }), [1, 2, 1, 2]);
    }
}

#[test]
fn near_pillars_and_a_far_van_are_found_by_the_angle_and_by_no_one_radius() {
    let pillars = [-0.35, 0.35].map(|side| Solid::block([3.0, side, 0.0], [0.2, 0.4, 2.0]));
    let solids = [Solid::floor(), pillars[0], pillars[1], Solid::block([-25.0, 0.0, 0.0], [2.0, 5.0, 2.6])];
    let shot = Lidar::sparse().scan(&solids, &Pose::translation(0.0, 0.0, 1.0), 1);
    let ground: Vec<bool> = shot.faces.iter().map(|face| face.0 == 0).collect();
    let worst = |method: &mut dyn Clusters| {
        let clusters = method.find(&View::of_lidar(&shot.scan), &ground).unwrap();
        (1..4).map(|solid| shot.best_overlap(solid, &clusters)).fold(1.0, f32::min)
    };
    assert!(worst(&mut RangeAngleClusters::default()) >= 0.8);
    for radius_m in [0.1, 0.25, 0.5, 1.0] {
        assert!(worst(&mut Euclidean { radius_m: Some(radius_m), min_points: None }) < 0.8);
    }
}

proptest! {
    #![proptest_config(fossor_core::seeded_cases!(64))]

    #[test]
    fn cubes_join_what_the_radius_joins_and_nothing_far_apart(raw in prop::collection::vec(prop::array::uniform3(-2.0f32..2.0), 0..150)) {
        let points: Vec<Point> = raw.into_iter().map(Point::from).collect();
        let clusters = euclidean_clusters(&points, &(0..points.len() as u32).collect::<Vec<_>>(), 0.5, 1);
        prop_assert_eq!(clusters.iter().map(Vec::len).sum::<usize>(), points.len());
        for (index, cluster) in clusters.iter().enumerate() {
            let gap = |a: u32, b: &u32| (points[a as usize] - points[*b as usize]).norm();
            prop_assert!(clusters[..index].iter().flatten().all(|&a| cluster.iter().all(|b| gap(a, b) > 0.5)));
            prop_assert!(cluster.len() == 1 || cluster.iter().all(|&a| cluster.iter().any(|b| a != *b && gap(a, b) < 1.0)));
        }
    }
}
