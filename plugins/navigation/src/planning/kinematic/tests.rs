//! The four searches in a maze of dead ends, and on two floors.

use super::*;
use crate::planning::tightest_radius_m;
use crate::{Evidence, TerrainMap};
use fossor_core::geometry::{Cell, planar_pose};

fn car() -> Body {
    Body::new([0.6, 0.45, 0.6], 1.0, 2.0).with_locomotion(Locomotion::Steered { min_radius_m: 0.5 / RADIUS_MARGIN })
}

/// Each letter is 0.5 m wide. The straight way from the start to the goal ends in two pockets.
fn maze() -> TerrainMap {
    let plan = [
        "................................",
        "................................",
        "................................",
        "................................",
        "................................",
        "......#######..........#........",
        "............#..........#........",
        "............#.....######........",
        "............#..........#........",
        "............#..........#........",
        "............#..........#........",
        "............#..........#........",
        "............#..........#........",
        "......#######..........#........",
        ".......................#........",
        ".......................#........",
        ".......................#........",
        ".......................#........",
    ];
    let fine = |row: &&str| vec![row.chars().flat_map(|letter| [letter; 5]).collect::<String>(); 5];
    TerrainMap::sketch(0.1, &plan.iter().flat_map(fine).collect::<Vec<_>>())
}

/// The mean expansions to the first path, its mean length, and that of the best.
fn study(seeds: u64, planner: impl Fn(Random) -> Kinematic) -> [f64; 3] {
    let terrain = maze();
    let request = Request {
        heading: Some(0.5),
        ..Request::new(&terrain, planar_pose(1.0, 4.0, 0.0), Point::new(14.0, 2.0, 0.0))
    };
    let run = |seed| {
        let mut planner = planner(Random::new(seed));
        let problem = Problem::new(&request, &car(), planner.radius_m).unwrap();
        let tree = planner.search(&problem);
        let path = tree.path(&problem).expect("a path");
        let first = tree.first.unwrap();
        let points: Vec<Point> = path.iter().map(|state| problem.position(state)).collect();
        let end = path.last().unwrap().pose;
        let steps = points.windows(2).map(|it| f64::from((it[1] - it[0]).norm()));
        assert!((end.at - problem::planar(&request.goal)).norm() < 0.01 && (end.heading - 0.5).abs() < 0.017);
        assert!(tightest_radius_m(&points) > 0.49 && steps.clone().all(|step| step < 0.051));
        assert!(path.iter().all(|state| terrain.grid()[state.surface].data.clearance_m() > 0.28));
        nalgebra::Vector3::new(first.expansions as f64, first.length_m, steps.sum())
    };
    ((1..=seeds).map(run).sum::<nalgebra::Vector3<f64>>() / seeds as f64).into()
}

#[test]
fn hra_finds_shorter_paths_than_rrt_and_its_second_variant_finds_them_sooner() {
    let hra = |variant, seeds| {
        study(seeds, |random| Kinematic::hra(HraSettings { variant, ..Default::default() }, &car(), random))
    };
    let second = hra(2, 20);
    let first = hra(1, 2);
    let rrt = study(20, |random| Kinematic::rrt(RrtSettings::default(), &car(), random));
    let star = study(20, |random| Kinematic::rrt_star(RrtSettings::default(), &car(), random));
    let lattice = study(1, |_| Kinematic::lattice(LatticeSettings::default(), &car()));
    let summary =
        format!("HRA*2 {second:.1?}, HRA*1 {first:.1?}, RRT {rrt:.1?}, RRT* {star:.1?}, lattice {lattice:.1?}");
    assert!(
        second[0] < first[0] * 2.0 / 3.0 && second[1] < 0.9 * rrt[1] && second[2] < 1.1 * star[2].min(lattice[2]),
        "{summary}"
    );
}

#[test]
fn rewiring_happens_and_leaves_no_node_cheaper_than_its_parent() {
    let terrain = maze();
    let request = Request::new(&terrain, planar_pose(1.0, 4.0, 0.0), Point::new(14.0, 2.0, 0.0));
    let mut planner = Kinematic::hra(HraSettings::default(), &car(), Random::new(1));
    let tree = planner.search(&Problem::new(&request, &car(), 0.5).unwrap());
    assert!(tree.rewirings > 0);
    assert!(tree.nodes.iter().all(|node| node.children.iter().all(|&child| tree.nodes[child].cost > node.cost)));
}

#[test]
fn a_path_to_a_bridge_takes_the_ramp_although_the_floor_beneath_is_nearer() {
    // A deck that climbs along x, from a floor that goes on beneath it.
    let deck_z = |x: f32| ((x - 3.0) * 0.2).min(1.6);
    let mut terrain = TerrainMap::new(0.1);
    for (x, y) in (0..150).flat_map(|x| (0..60).map(move |y| (x, y))) {
        let point = Cell { x, y }.centre(0.1, 0.0);
        let deck = (point.x > 3.0 && point.y > 3.0).then(|| deck_z(point.x));
        let floors = deck.into_iter().chain(deck.is_none_or(|z| z > 1.0).then_some(0.0));
        let is_kerb = deck.is_some() && y == 30;
        terrain.fuse(floors.map(|z| Evidence {
            position: point + Point::z() * z,
            log_odds: if is_kerb && (z > 0.0) { 2.0 } else { -2.0 },
        }));
    }
    let request = Request::new(&terrain, planar_pose(12.0, 1.5, 1.5), Point::new(13.0, 4.5, 1.6));
    let planners = [
        Kinematic::hra(HraSettings::default(), &car(), Random::new(1)),
        Kinematic::lattice(LatticeSettings::default(), &car()),
        Kinematic::rrt(RrtSettings::default(), &car(), Random::new(1)),
        Kinematic::rrt_star(RrtSettings::default(), &car(), Random::new(1)),
    ];
    for mut planner in planners {
        let path = planner.plan(&request).unwrap().expect("a path");
        assert!(path.iter().any(|point| point.x < 3.0) && (path[path.len() - 1] - request.goal).norm() < 0.01);
        assert!(path.iter().all(|point| point.z == 0.0 || (point.z - deck_z(point.x)).abs() < 0.05));
        assert!(path.windows(2).all(|step| (step[1].z - step[0].z).abs() < 0.05));
    }
}
