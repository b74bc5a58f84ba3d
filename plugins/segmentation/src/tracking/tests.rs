use super::*;
use crate::rig::{LabelledScan, Lidar, Solid, kinect, looking};
use crate::{Clusters, Euclidean, Fast, Ground, Patches, Segments, Tabletop, View};
use fossor_core::geometry::{planar_pose, position};
use fossor_core::objects::Class;

/// The ground and the objects of a lidar's scan.
fn segments(shot: &LabelledScan, radius_m: f32) -> Segments {
    let view = View::of_lidar(&shot.scan);
    let ground = Patches::default().find(&view).unwrap();
    let clusters = Euclidean { radius_m: Some(radius_m), min_points: Some(8) }.find(&view, &ground).unwrap();
    let objects = clusters.into_iter().map(|members| Object::new(view.points(), members, &view.up)).collect();
    Segments { ground, objects, ..Segments::default() }
}

/// The track of the object that has most of a solid's points.
fn track_of(shot: &LabelledScan, objects: &[Object], tracks: &[TrackedObject], solid: usize) -> Option<Track> {
    let held = |object: usize| objects[object].members.iter().filter(|&&it| shot.faces[it as usize].0 == solid).count();
    tracks
        .iter()
        .filter(|it| it.object.is_some_and(|it| held(it) > 0))
        .max_by_key(|it| it.object.map(held))
        .map(|it| it.track)
}

/// How often in `runs` `validated` and `kalman` give one identity to a pedestrian who walks behind a
/// panel, and to what comes out on the other side.
fn identities_kept(runs: u64, settings: ValidatedSettings, comes_out: fn([f32; 3]) -> Solid) -> [usize; 2] {
    let lidar = Lidar::new(24, [-16.0, 2.0], 900);
    let mut kept = [0, 0];
    for seed in 1..=runs {
        let mut random = Random::new(seed);
        let [speed, gap, width] = [1.2..1.6, 0.6..0.9, 1.2..1.6].map(|range| random.between(range) as f32);
        let by_distance = Kalman::new(KalmanSettings { patience: 20, ..Default::default() });
        let mut trackers: [Box<dyn Tracker>; 2] = [Box::new(Validated::new(settings.clone())), Box::new(by_distance)];
        let mut identities = [Vec::new(), Vec::new()];
        for frame in 0..32 {
            let at = [8.0 + gap, (frame as f32 - 16.0) * 0.1 * speed, 0.0];
            let walker = if frame < 16 { pedestrian(at) } else { comes_out(at) };
            let solids = [walker, Solid::block([8.0, 0.0, 0.0], [0.05, width, 2.0]), Solid::floor()];
            let shot = lidar.scan(&solids, &Pose::translation(0.0, 0.0, 1.7), seed * 100 + frame);
            let objects = segments(&shot, 0.3).objects;
            for (tracker, identities) in trackers.iter_mut().zip(&mut identities) {
                let tracks = tracker.update(&shot.posed(frame as f64 * 0.1), &objects).unwrap();
                identities.push(track_of(&shot, &objects, &tracks, 0).map_or(0, |track| track.id));
            }
        }

        for (kept, ids) in kept.iter_mut().zip(identities) {
            *kept += usize::from(ids[4] > 0 && ids[4] == ids[31]);
        }
    }
    kept
}

fn pedestrian(at: [f32; 3]) -> Solid {
    Solid::cylinder(at, 0.22, 1.75)
}

#[test]
fn a_pedestrian_keeps_their_identity_behind_a_panel() {
    let kept = identities_kept(20, Default::default(), pedestrian);
    assert!(kept[0] >= 18 && kept[1] >= 18, "{kept:?}");
}

#[test]
fn only_a_strict_match_keeps_a_pedestrian_s_identity_from_a_trolley_that_comes_out_instead() {
    let trolley = |at| Solid::block(at, [0.4, 0.7, 0.5]);
    let strict = ValidatedSettings { min_quality: 0.4, sigma_m: 0.1, ..Default::default() };
    assert_eq!(identities_kept(10, strict.clone(), trolley), [0, 10]);
    assert!(identities_kept(10, strict, pedestrian)[0] >= 9);
    // The manual states this limit of the defaults.
    assert_eq!(identities_kept(10, Default::default(), trolley), [10, 10]);
}

#[test]
fn driving_cars_are_swept_from_every_scan_and_parked_ones_and_rails_stay() {
    let mut tracker = Validated::new(Default::default());
    let mut labeller = MotionLabeller::default();
    let mut last = Vec::new();
    let mut on_cars = 0;
    let mut swept = 0;
    let mut identities = Vec::new();
    for frame in 0..14 {
        let seconds = frame as f32 * 0.1;
        let car = |x: f32, y: f32| Solid::block([x, y, 0.25], [4.2, 1.8, 1.25]);
        let still =
            [car(12.0, -3.5), car(20.0, -3.5), Solid::block([10.0, 7.0, 0.3], [90.0, 0.1, 0.5]), Solid::floor()];
        let solids = [&[car(12.0 + 13.0 * seconds, 0.0), car(38.0 - 15.0 * seconds, 3.5)][..], &still].concat();
        let shot = Lidar::dense().scan(&solids, &Pose::translation(10.0 * f64::from(seconds), 0.0, 1.73), frame);
        let mut found = segments(&shot, 0.5);
        let posed = shot.posed(seconds.into());
        found.tracks = tracker.update(&posed, &found.objects).unwrap();
        let mut labels = found.labels(shot.faces.len());
        swept += labeller
            .label_moving(&posed, &found.objects, &found.tracks, &mut labels)
            .iter()
            .map(|it| it.points.len())
            .sum::<usize>();
        assert!(labels.iter().zip(&shot.faces).all(|(label, face)| label.class != Class::Moving || face.0 < 2));
        swept += labels.iter().filter(|label| label.class == Class::Moving).count();
        on_cars += shot.faces.iter().filter(|face| face.0 < 2).count();
        last = [0, 1].map(|solid| track_of(&shot, &found.objects, &found.tracks, solid).unwrap()).into();
        identities.push([last[0].id, last[1].id]);
    }
    assert!(identities.iter().all(|ids| *ids == identities[0]), "{identities:?}");
    assert!((last[0].velocity.x - 13.0).abs() < 0.7 && (last[1].velocity.x + 15.0).abs() < 0.7, "{last:?}");
    assert!((0.97..1.01).contains(&(swept as f32 / on_cars as f32)), "{swept} of {on_cars}");
}

#[test]
fn kalman_holds_objects_through_abrupt_turns_only_with_odometry_and_halves_their_jitter() {
    let solids = [-0.15, 0.0, 0.15].map(|side| Solid::block([1.0, side, 0.0], [0.06, 0.06, 0.15]));
    let solids = [&solids[..], &[Solid::block([1.0, 0.0, -0.1], [0.9, 1.2, 0.1])]].concat();
    let mut trackers = [0; 2].map(|_| Kalman::new(Default::default()));
    let mut random = Random::new(1);
    let mut identities = [Vec::new(), Vec::new()];
    let mut places = Vec::new();
    for frame in 0..45 {
        let base = planar_pose(0.004 * frame as f64, 0.0, if frame / 8 % 2 == 0 { -0.07 } else { 0.07 });
        let shot = kinect(&solids, &(base * looking([0.0, 0.0, 0.6], 0.0, 30.0)), 160, frame);
        let objects = Fast::default().find(&View::of_camera(&shot.scan)).unwrap().remove(0).objects;
        let jitter = Pose::translation(random.normal(0.01), random.normal(0.01), 0.0);
        for (index, pose) in
            [jitter * shot.world_from_sensor, looking([0.0, 0.0, 0.6], 0.0, 30.0)].into_iter().enumerate()
        {
            let posed = PosedScan { odom_from_base: pose, ..shot.posed(frame as f64 / 30.0) };
            let tracks = trackers[index].update(&posed, &objects).unwrap();
            let track = track_of(&shot, &objects, &tracks, 1).unwrap();
            identities[index].push(track.id);
            if index == 0 && frame >= 15 {
                places.push([position(&track.odom_from_box).y, jitter.translation.y as f32]);
            }
        }
    }
    assert_eq!(identities.map(|ids| ids.iter().all(|id| *id == ids[0])), [true, false]);
    let [filtered, raw] = [0, 1].map(|side| places.iter().map(|it| it[side].powi(2)).sum::<f32>().sqrt());
    assert!(filtered < 0.5 * raw, "{filtered} {raw}");
}
