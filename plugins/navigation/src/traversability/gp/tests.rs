//! A robot that drives along x, over ground whose points have 1 cm of noise.

use super::*;
use crate::{Ground, TerrainMap};
use fossor_core::geometry::pose_from_xyz_rpy;

fn body() -> Body {
    Body::new([0.8, 0.55, 0.7], 1.0, 1.0)
}

/// A ramp of 20° that climbs along x between two places.
fn ramp(x: f32, [from, to]: [f32; 2]) -> f32 {
    (x.clamp(from, to) - from) * 20f32.to_radians().tan()
}

/// Drives 12 m along y = 0. `height` gives `None` where nothing is seen. There is a wall along y = -3.
fn drive(classifies: bool, borders: bool, height: impl Fn(f32, f32) -> Option<f32>) -> TerrainMap {
    let settings = GpSettings { borders, range_m: 5.0, ..GpSettings::default() };
    let mut method = Gp { classifies, ..Gp::regression(settings, &body()).unwrap() };
    let mut map = TerrainMap::new(method.cell_m());
    let mut random = Random::new(1);
    for step in 0..30 {
        let x = step as f32 * 0.4;
        let [z, ahead] = [x, x + 0.01].map(|x| height(x, 0.0).unwrap());
        let base = pose_from_xyz_rpy([x.into(), 0.0, z.into()], [0.0, f64::from((z - ahead) / 0.01).atan(), 0.0]);
        let mut point = |_| {
            let x = x + random.between(-5.0..5.0) as f32;
            let y = random.between(-4.0..5.0) as f32;
            let point = Point::new(x, y.max(-3.0), height(x, y.max(-3.0))? + (-3.0 - y).max(0.0));
            Some(point + Point::from_fn(|_, _| random.normal(0.01) as f32))
        };
        let points: Vec<Point> = (0..20_000).filter_map(&mut point).collect();
        map.fuse(method.assess(&View::new(&points, base, step == 0)).unwrap());
    }
    map
}

/// The fraction of a rectangle that is traversable.
fn fraction(map: &TerrainMap, [x, y]: [[f32; 2]; 2], height: impl Fn(f32, f32) -> Option<f32>) -> f32 {
    let points = (0..900)
        .map(|at| (x[0] + (x[1] - x[0]) * (at % 30) as f32 / 29.0, y[0] + (y[1] - y[0]) * (at / 30) as f32 / 29.0));
    let is_traversable =
        |&(x, y): &(f32, f32)| map.ground_at(&Point::new(x, y, height(x, y).unwrap_or(0.0))) == Ground::Traversable;
    points.filter(is_traversable).count() as f32 / 900.0
}

#[test]
fn a_ramp_reads_its_slope_and_a_ceiling_is_upside_down() {
    let mut surface = SurfaceVoxels::new(0.15);
    let mut random = Random::new(1);
    let points = (0..40_000).map(|_| [(); 3].map(|()| random.between(0.0..3.0) as f32));
    let touched =
        surface.add(points.map(|[x, y, noise]| Point::new(x, y, ramp(x, [0.0, 3.0]) + (noise - 1.5) * 0.0115)));
    let mean_deg = |sensor: Point| {
        let slopes: Vec<f32> =
            touched.iter().filter_map(|&voxel| Some(surface.sample(voxel, &sensor)?.features[1])).collect();
        slopes.iter().sum::<f32>() / slopes.len() as f32
    };
    assert!((mean_deg(Point::z() * 5.0) - 20.0).abs() < 1.0 && (mean_deg(Point::z() * -5.0) - 160.0).abs() < 2.0);
}

#[test]
fn a_ramp_is_traversable_only_to_a_robot_that_has_driven_one_like_it() {
    for classifies in [false, true] {
        let fractions = [true, false].map(|has_driven_one| {
            // The other ramp rises to the left of the last metres of the drive.
            let height = |x: f32, y: f32| Some(f32::from(has_driven_one) * ramp(x, [2.0, 5.0]) + ramp(y, [1.5, 3.5]));
            let map = drive(classifies, true, height);
            [[[9.5, 12.0], [1.9, 3.1]], [[0.0, 12.0], [-2.4, 1.0]], [[0.0, 12.0], [-3.03, -2.97]]]
                .map(|part| fraction(&map, part, height))
        });
        let [[taught, floor, wall], [untaught, flat_floor, flat_wall]] = fractions;
        assert!(
            taught >= 0.9 && untaught <= 0.1 && floor.min(flat_floor) >= 0.98 && wall.max(flat_wall) <= 0.05,
            "{classifies}: {fractions:?}"
        );
    }
}

#[test]
fn only_the_border_test_keeps_traversable_cells_from_overhanging_a_pit() {
    let height = |x: f32, y: f32| (!(4.0..7.0).contains(&x) || !(1.0..3.1).contains(&y)).then_some(0.0);
    let [with, without] = [true, false].map(|borders| {
        let map = drive(false, borders, height);
        [[[4.3, 6.7], [1.0, 1.04]], [[0.0, 3.6], [-2.0, 3.0]]].map(|part| fraction(&map, part, height))
    });
    assert!(with[0] <= 0.1 && with[1] >= 0.97 && without[0] > 0.5, "{with:?} {without:?}");
}
