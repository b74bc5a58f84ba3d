//! A camera around a round tower, 8 m high and 8 m across.

use super::*;
use fossor_core::Locomotion;
use fossor_mapping::Keyframes;
use fossor_navigation::TerrainMap;
use fossor_navigation::volume::VolumeMap;

fn outwards(degrees: f32) -> Point {
    Point::new(degrees.to_radians().cos(), degrees.to_radians().sin(), 0.0)
}

/// All of it has been seen. The half towards `side` along x was only seen from pairs of places 5 cm apart.
fn volume(side: f32) -> Volume {
    let mut map = VolumeMap::new(0.5, 1000.0, Some([Point::new(-4.0, -4.0, 0.0), Point::new(4.0, 4.0, 8.0)]));
    for point in (0..256).map(|at| Point::new((at % 16) as f32 / 2.0 - 3.75, (at / 16) as f32 / 2.0 - 3.75, 0.0)) {
        map.add(&(point + Point::z() * 9.0), [], (point.norm() > 3.6).then_some(point));
    }
    for degrees in (0..36).map(|step| step as f32 * 10.0 + 5.0) {
        let strip = (0..33 * 8)
            .map(|at| outwards(degrees - 4.9 + (at % 8) as f32 * 1.4) * 3.9 + Point::z() * ((at / 8) as f32 * 0.245));
        for up_m in [0.0, if outwards(degrees).x * side > 0.0 { 0.05 } else { 8.0 }] {
            map.add(&(outwards(degrees) * 8.0 + Point::z() * up_m), strip.clone(), []);
        }
    }
    for corner in (0..256).map(|at| Point::new((at % 16) as f32 / 2.0 - 3.75, (at / 16) as f32 / 2.0 - 3.75, 7.9)) {
        for y in [-9.0, 9.0] {
            map.add(&Point::new(0.0, y, 16.0), [corner], []);
        }
    }
    let rays =
        (0..400).map(|at| Point::new(1.0, (at % 20) as f32 / 10.0 - 0.95, (at / 20) as f32 / 10.0 - 0.95).normalize());
    Volume::new(map, rays.collect(), 20.0)
}

/// The goal of a robot above the tower, whose home is 12 m along y.
fn goal(volume: &Volume, settings: NextBestViewSettings, seed: u64, endurance: Option<Endurance>) -> Option<Point> {
    let body = Body::new([0.5, 0.5, 0.25], 2.0, 1.0).with_locomotion(Locomotion::Flying { max_climb_m_s: 1.0 });
    let terrain = TerrainMap::new(1.0);
    let keyframes = Keyframes::default();
    let mut input = ExplorationInput::new(&terrain, &keyframes, Pose::translation(0.0, 8.0, 5.0), Progress::Idle);
    input.volume = Some(volume);
    input.endurance = endurance;
    input.home = Point::y() * 12.0;
    NextBestView::new(settings, &body, Random::new(seed)).choose(&input).unwrap().map(|goal| keyframes.locate(&goal.at))
}

#[test]
fn the_half_that_was_seen_from_short_baselines_is_chosen_only_if_uncertainty_counts() {
    let volumes = [1.0, -1.0].map(|side| (side, volume(side)));
    let [with, without] = [true, false].map(|refine| {
        let settings =
            NextBestViewSettings { distance_cost: 0.0, turn_cost: 0.0, candidates: 40, refine, ..Default::default() };
        let is_right = |seed: u64| {
            goal(&volumes[seed as usize % 2].1, settings.clone(), seed, None)
                .is_some_and(|it| it.x * volumes[seed as usize % 2].0 > 0.0)
        };
        (1..=20).filter(|&seed| is_right(seed)).count()
    });
    assert!(with >= 18 && without <= 14, "{with} {without}");
}

#[test]
fn a_low_battery_draws_goals_home_and_its_weights_are_never_negative() {
    let volume = volume(1.0);
    let from_home_m = |elapsed_s| {
        let goal = |seed| goal(&volume, Default::default(), seed, Some(Endurance::new(elapsed_s, 100.0, 30.0)));
        (1..=6).map(|seed| goal(seed).map_or(0.0, |it| (it - Point::y() * 12.0).norm())).sum::<f32>() / 6.0
    };
    assert!(from_home_m(95.0) < 0.7 * from_home_m(10.0), "{} {}", from_home_m(95.0), from_home_m(10.0));
    assert_eq!(ReturnWeights::of(Endurance::new(60.0, 100.0, 30.0)), Some(ReturnWeights::EARLY));
    assert_eq!(ReturnWeights::of(Endurance::new(50.0, 100.0, 30.0)), None);
}
