use super::*;
use crate::rig::{LabelledScan, Solid, kinect, looking};
use crate::{Approximate, Planes};

const STEPS: usize = 8;

/// A staircase that rises along x from x = 0, with a landing.
fn stair_solids(rise: f32, going: f32) -> Vec<Solid> {
    let step =
        |index: usize| Solid::block([index as f32 * going + 5.0, 0.0, 0.0], [10.0, 1.2, (index + 1) as f32 * rise]);
    (0..STEPS).map(step).chain([Solid::floor()]).collect()
}

fn staircases(shot: &LabelledScan, deduce: bool) -> Vec<Staircase> {
    let view = View::of_camera(&shot.scan);
    StairPlanes { deduce, ..StairPlanes::default() }.find(&view, &Approximate::default().find(&view).unwrap()).unwrap()
}

#[test]
fn steps_are_found_from_below_and_by_deduction_from_above() {
    for ascends in [true, false] {
        let mut seen = 0;
        let mut found = 0;
        for (seed, (rise, going, yaw)) in (1..).zip([(0.17, 0.29, 0.0), (0.14, 0.32, 12.0), (0.2, 0.26, -15.0)]) {
            let camera = if ascends {
                looking([-1.0, 0.0, 0.9], yaw, 15.0)
            } else {
                looking([f64::from(going) * 7.0 + 0.15, 0.0, f64::from(rise) * 8.0 + 1.1], 180.0 + yaw, 60.0)
            };
            let shot = kinect(&stair_solids(rise, going), &camera, 640, seed);
            let staircases = staircases(&shot, true);
            assert!(staircases.iter().all(|staircase| staircase.ascends == ascends));
            for index in 0..STEPS {
                let nosing = Point::new(index as f32 * going, 0.0, (index + 1) as f32 * rise);
                let is_near = (nosing - fossor_core::geometry::position(&camera)).norm() < 2.5;
                if is_near && shot.points_of(index).len() > 2000 {
                    let is_it = |step: &&Stair| (shot.in_world(&step.nosing) - nosing).xz().norm() < 0.08;
                    let step = staircases.iter().flat_map(|staircase| &staircase.steps).find(is_it);
                    seen += 1;
                    found += usize::from(step.is_some_and(|step| (step.rise_m - rise).abs() < 0.015));
                }
            }
            assert!(ascends || self::staircases(&shot, false).is_empty());
        }
        assert!(seen >= 10 && found * 10 >= seen * 9, "{ascends}: {found} of {seen}");
    }
}

#[test]
fn a_ramp_or_a_lone_crate_is_no_staircase() {
    let ramp = Solid::block([1.3, 0.0, 0.6], [3.0, 1.2, 0.05]).turned([0.0, -30.0, 0.0]);
    for thing in [ramp, Solid::block([0.6, 0.0, 0.0], [0.3, 1.0, 0.17])] {
        assert!(
            staircases(&kinect(&[Solid::floor(), thing], &looking([-1.0, 0.0, 0.9], 5.0, 15.0), 640, 1), true)
                .is_empty()
        );
    }
}
