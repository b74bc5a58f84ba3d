use super::*;
use crate::rig::{LabelledScan, Lidar, Solid, hills};
use fossor_core::geometry::pose_from_xyz_rpy;

/// Precision, recall and F1.
fn scores(found: &[bool], truth: impl Iterator<Item = bool>) -> [f32; 3] {
    let pairs: Vec<(bool, bool)> = found.iter().copied().zip(truth).collect();
    let [hit, wrong, missed] =
        [(true, true), (true, false), (false, true)].map(|kind| pairs.iter().filter(|it| **it == kind).count() as f32);
    [hit / (hit + wrong), hit / (hit + missed), 2.0 * hit / (2.0 * hit + wrong + missed)]
}

fn on_first_solid(shot: &LabelledScan, found: &[bool]) -> [f32; 3] {
    scores(found, shot.faces.iter().map(|face| face.0 == 0))
}

/// Cars, walls and posts on ground that rolls by up to 8°.
fn terrain(seed: u64) -> Vec<Solid> {
    let mut random = Random::new(seed);
    let gradient = 8f32.to_radians().tan();
    let thing = |index: usize| {
        let bearing = index as f32 * 0.45;
        let (sine, cosine) = bearing.sin_cos();
        let at = Point::new(cosine, sine, 0.0) * random.between(6.0..25.0) as f32;
        let size = [[4.2, 1.8, 1.9], [6.0, 0.3, 3.5], [0.4, 0.4, 2.5]][index % 3];
        Solid::block([at.x, at.y, hills(gradient, &at) - 0.4], size).turned([0.0, 0.0, random.between(0.0..180.0)])
    };
    [Solid::hills(gradient)].into_iter().chain((0..14).map(thing)).collect()
}

#[test]
fn rolling_terrain_is_followed_where_a_height_or_one_plane_is_not() {
    for seed in 1..=5 {
        let shot = Lidar::dense().scan(&terrain(seed), &Pose::translation(0.0, 0.0, 1.73), seed);
        let view = View::of_lidar(&shot.scan);
        let plane = level::find(&view, 0.5).unwrap();
        let baselines = [plane, crate::PlaneFrame::new(Point::z() * -1.73, Point::z())].map(|frame| {
            on_first_solid(
                &shot,
                &view.points().iter().map(|point| frame.height(point).abs() < 0.2).collect::<Vec<_>>(),
            )[2]
        });
        for found in [Patches::default().find(&view).unwrap(), RangeAngleGround::default().find(&view).unwrap()] {
            let [precision, recall, f1] = on_first_solid(&shot, &found);
            assert!(precision >= 0.95 && recall >= 0.9, "{seed}: {precision} {recall}");
            assert!(baselines.iter().all(|baseline| f1 > baseline + 0.1), "{seed}: {f1} {baselines:?}");
        }
    }
}

#[test]
fn patches_take_a_sensor_that_leans() {
    for [roll, pitch] in [[25.0, 0.0], [-20.0, 30.0], [0.0, -40.0f64]] {
        let sensor = pose_from_xyz_rpy([0.0, 0.0, 1.5], [roll.to_radians(), pitch.to_radians(), 0.3]);
        let shot = Lidar::new(32, [-30.0, 10.0], 900).scan(&terrain(4), &sensor, 1);
        let [precision, recall, _] =
            on_first_solid(&shot, &Patches::default().find(&View::of_lidar(&shot.scan)).unwrap());
        assert!(precision >= 0.97 && recall >= 0.95, "{roll} {pitch}: {precision} {recall}");
    }
}

#[test]
fn patches_do_not_climb_a_rounded_wall() {
    let tunnels = [(Lidar::new(64, [-45.0, 45.0], 1024), 2.5, 2.2, 1.2, 0.05), (Lidar::sparse(), 1.2, 1.0, 0.5, 0.2)];
    for (lidar, radius, depth, height, most) in tunnels {
        let shot = lidar.scan(&[Solid::tunnel(radius, depth)], &Pose::translation(0.0, 0.2, height), 1);
        let view = View::of_lidar(&shot.scan);
        // How many points are called ground although they lie 15 cm up the wall, for each point of the floor.
        let climbed = |found: &[bool]| {
            let up_the_wall =
                view.points().iter().zip(found).filter(|(point, found)| **found && shot.in_world(point).z > 0.15);
            up_the_wall.count() as f32 / shot.faces.iter().filter(|face| face.1 == 1).count() as f32
        };
        let found = Patches::default().find(&view).unwrap();
        let [_, recall, _] = scores(&found, shot.faces.iter().map(|face| face.1 == 1));
        assert!(recall > 0.95 && climbed(&found) < most, "{radius}: {recall} {}", climbed(&found));
        assert!(climbed(&RangeAngleGround::default().find(&view).unwrap()) > 1.0);
    }
}

#[test]
fn a_narrow_gallery_has_a_floor_and_its_roof_is_none() {
    let walls = [-0.75, 0.75].map(|side| Solid::block([0.0, side, 0.0], [60.0, 0.5, 2.0]));
    let solids = [Solid::floor(), walls[0], walls[1], Solid::block([0.0, 0.0, 2.0], [60.0, 3.0, 0.5])];
    let shot = Lidar::sparse().scan(&solids, &pose_from_xyz_rpy([0.0, 0.1, 0.5], [0.03, -0.04, 0.4]), 1);
    let found = Patches::default().find(&View::of_lidar(&shot.scan)).unwrap();
    assert!(on_first_solid(&shot, &found)[1] > 0.93, "{:?}", on_first_solid(&shot, &found));
    let high =
        shot.scan.cloud().points.iter().zip(found).filter(|(point, found)| *found && shot.in_world(point).z > 0.12);
    assert!(high.clone().count() * 50 < shot.points_of(0).len(), "{} {}", high.count(), shot.points_of(0).len());
}
