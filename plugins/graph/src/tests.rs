//! The solver on noisy laps of a helix or a circle.

use super::*;
use fossor_geometry::{Random, pose_from_xyz_rpy};
use nalgebra::{Matrix3, Matrix6, Vector3, Vector6};
use proptest::prelude::*;

const SIGMA_M: f64 = 0.02;
const SIGMA_RAD: f64 = 0.005;
const LAP: usize = 40;

fn noise(random: &mut Random, sigma_m: f64, sigma_rad: f64, freedom: Freedom) -> Pose {
    let mut draws = [0.0; 6];
    for &axis in freedom.axes() {
        draws[axis] = random.normal(if axis < 3 { sigma_m } else { sigma_rad });
    }
    Pose::new(Vector3::from_row_slice(&draws[..3]), Vector3::from_row_slice(&draws[3..]))
}

/// The true poses, and a graph whose nodes all stand at the first.
fn laps(seed: u64, freedom: Freedom) -> (Vec<Pose>, Graph) {
    let mut random = Random::new(seed);
    let mut graph = Graph::default();
    let climb = f64::from(u8::from(freedom == Freedom::Spatial));
    let pose = |step: usize| {
        let angle = step as f64 / LAP as f64 * std::f64::consts::TAU;
        pose_from_xyz_rpy(
            [8.0 * angle.cos(), 8.0 * angle.sin(), 0.1 * climb * angle],
            [climb * angle.sin(), 0.0, angle],
        )
    };
    let truth: Vec<Pose> = (0..4 * LAP).map(pose).collect();
    for b in 0..truth.len() {
        graph.add_node(truth[0], freedom);
        for a in [1, LAP].into_iter().filter_map(|back| b.checked_sub(back)) {
            let measured = truth[a].inv_mul(&truth[b]) * noise(&mut random, SIGMA_M, SIGMA_RAD, freedom);
            graph.edges.push(Edge::between([a, b], measured, information_of(SIGMA_M, SIGMA_RAD)));
        }
    }
    (truth, graph)
}

fn max_error_m(graph: &Graph, poses: impl IntoIterator<Item = Pose>) -> f64 {
    graph.nodes.iter().zip(poses).map(|(node, pose)| difference(&node.pose, &pose).xyz().norm()).fold(0.0, f64::max)
}

fn freedoms() -> impl Strategy<Value = Freedom> {
    prop::sample::select(vec![Freedom::Spatial, Freedom::Planar])
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(12))]

    #[test]
    fn without_an_initial_estimate_it_finds_the_optimum_near_the_ground_truth(seed: u64, freedom in freedoms()) {
        let (truth, mut graph) = laps(seed, freedom);
        let mut from_truth = graph.clone();
        for (node, pose) in from_truth.nodes.iter_mut().zip(&truth) {
            node.pose = *pose;
        }
        graph.initialise();
        let solution = graph.optimize(20);
        prop_assert!(solution.converged && solution.iterations <= 6);
        prop_assert!((solution.cost / from_truth.optimize(20).cost - 1.0).abs() < 1e-6);
        let degrees_of_freedom = (3 * LAP * freedom.axes().len()) as f64;
        prop_assert!((2.0 * solution.cost / degrees_of_freedom - 1.0).abs() < 0.3);
    }

    #[test]
    fn false_loops_are_removed_whatever_the_stated_scale(seed: u64, freedom in freedoms(), power in -2..=2) {
        let (_, mut clean) = laps(seed, freedom);
        let mut graph = clean.clone();
        let mut random = Random::new(seed).named("false");
        let information = information_of(SIGMA_M, SIGMA_RAD);
        for _ in 0..20 {
            let a = random.below(150);
            let nodes = [a, a + 2 + random.below(158 - a)];
            graph.edges.push(Edge::between(nodes, noise(&mut random, 3.0, 1.0, freedom), information));
        }
        // Three more that confirm each other, as in a gallery that looks like another.
        graph.edges.extend((0..3).map(|step| Edge::between([5 + step, 60 + step], Pose::identity(), information)));
        for edge in &mut graph.edges {
            if let Constraint::Pose { information, .. } = &mut edge.constraint {
                *information *= 100f64.powi(power);
            }
        }
        let mut plain = graph.clone();
        let outliers = clean.edges.len()..graph.edges.len();
        for graph in [&mut clean, &mut plain] {
            graph.initialise();
            graph.optimize(20);
        }
        prop_assert_eq!(graph.optimize_robustly().1, outliers.collect::<Vec<_>>());
        prop_assert!(max_error_m(&graph, clean.nodes.iter().map(|node| node.pose)) < 1e-3);
        prop_assert!(max_error_m(&plain, clean.nodes.iter().map(|node| node.pose)) > 1.0);
    }
}

#[test]
fn marginals_match_the_spread_of_many_runs() {
    let squared = |seed| {
        let (truth, mut graph) = laps(seed, Freedom::Spatial);
        graph.initialise();
        graph.optimize(10);
        let error = difference(&graph.relative([30, 130]), &truth[30].inv_mul(&truth[130]));
        error.dot(&(graph.marginals().unwrap().between([30, 130]).try_inverse().unwrap() * error))
    };
    let mean = (0..60).map(squared).sum::<f64>() / 60.0;
    assert!((4.8..7.2).contains(&mean), "{mean}");
}

#[test]
fn separate_components_isolated_nodes_and_unconstrained_directions_stay_where_they_are() {
    let mut graph = Graph::default();
    for x in 0..5 {
        graph.add_node(Pose::translation(f64::from(x), 0.0, 0.0), Freedom::Spatial);
    }
    let mut only_y = Matrix6::zeros();
    only_y.m22 = 1.0;
    graph.edges.push(Edge::between([0, 1], Pose::translation(7.0, 2.0, 0.0), only_y));
    graph.edges.push(Edge::between([2, 3], Pose::translation(0.0, 0.0, 1.0), Matrix6::identity()));
    assert!(graph.optimize(20).converged);
    let places = [[0.0, 0.0, 0.0], [1.0, 2.0, 0.0], [2.0, 0.0, 0.0], [2.0, 0.0, 1.0], [4.0, 0.0, 0.0]];
    assert!(max_error_m(&graph, places.map(Pose::from)) < 1e-6);
}

#[test]
fn a_point_seen_twice_ties_two_poses() {
    let mut graph = Graph::default();
    let [a, b] = [(); 2].map(|()| graph.add_node(Pose::identity(), Freedom::Spatial));
    let point = graph.add_node(Pose::identity(), Freedom::Point);
    graph.edges.push(Edge::between([a, b], Pose::translation(1.3, 0.0, 0.0), information_of(1.0, 1e-3)));
    for (pose, x) in [(a, 5.0), (b, 4.0)] {
        let pair = Correspondence::of_points(Vector3::new(x, 1.0, 0.0), Vector3::zeros(), Matrix3::identity() * 1e4);
        graph.edges.push(Edge::of_pairs([pose, point], vec![pair]));
    }
    graph.initialise();
    graph.optimize(20);
    assert!(max_error_m(&graph, [[0.0; 3], [1.0, 0.0, 0.0], [5.0, 1.0, 0.0]].map(Pose::from)) < 1e-3);
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(64))]

    #[test]
    fn a_quaternion_edge_s_gradient_is_the_slope_of_the_cost(root in prop::array::uniform6(-2.0..2.0), rpy in prop::array::uniform3(-3.0..3.0)) {
        let information = Matrix6::identity() + Vector6::from(root) * Vector6::from(root).transpose();
        let constraint = Constraint::QuaternionPose { a_from_b: pose_from_xyz_rpy([0.0; 3], [0.3, 0.2, 0.1]), information };
        let relative = pose_from_xyz_rpy([1.0, 2.0, 3.0], rpy);
        let gradient = constraint.linearise(&relative, Kernel::Squared).gradient;
        for axis in 0..6 {
            let cost = |step: f64| {
                let motion = Vector6::ith(axis, step);
                constraint.cost(&(relative * Pose::new(motion.xyz(), motion.fixed_rows::<3>(3).into())), Kernel::Squared)
            };
            prop_assert!(((cost(1e-6) - cost(-1e-6)) / 4e-6 - gradient[axis]).abs() < 1e-5);
        }
    }
}
