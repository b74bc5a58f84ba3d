//! Pose graphs, loops and maps, from the command line.

use crate::support::{Bench, real_data};
use serde_json::Value;

fn figures(bench: &Bench, arguments: &[&str]) -> Value {
    serde_json::from_str(&bench.succeed(&[arguments, &["--json"]].concat())).unwrap()
}

#[test]
fn a_graph_without_vertices_is_solved_and_written_with_them() {
    let bench = Bench::new();
    let side = |from| format!("EDGE_SE2 {from} {} 2 0 1.5707963267948966 1 0 0 1 0 1\n", (from + 1) % 4);
    bench.write("square.g2o", &(0..4).map(side).collect::<String>());
    assert!(figures(&bench, &["optimize", "square.g2o", "--out", "solved.g2o"])["cost"].as_f64().unwrap() < 1e-12);
    let solved = bench.text("solved.g2o");
    let corner = solved.lines().find_map(|line| line.strip_prefix("VERTEX_SE2 2 ")).unwrap().split(' ');
    assert!(corner.take(2).all(|metres| (metres.parse::<f64>().unwrap() - 2.0).abs() < 1e-6));
    assert!(solved.ends_with(&bench.text("square.g2o")));
    bench.write("bad.g2o", "VERTEX_SE2 0 0 0 0\nEDGE_SE2 0 1 nan 0 0 1 0 0 1 0 1\n");
    bench.refuse(&["optimize", "bad.g2o", "--out", "solved.g2o"], &["bad.g2o:2", "`nan`"]);
    assert_eq!(bench.text("solved.g2o"), solved);
}

#[test]
#[ignore = "needs FOSSOR_DATA"]
fn public_graphs_reach_gtsam_s_cost_and_lose_no_edge_to_the_robust_option() {
    for (name, cost) in [("intel", 22.502), ("parking-garage", 0.6342), ("sphere2500", 675.70)] {
        let graph = real_data(&format!("pose-graphs/{name}.g2o"));
        let found = figures(&Bench::new(), &["optimize", &graph, "--robust", "--out", "out.g2o"]);
        assert!(found["cost"].as_f64().unwrap() <= 1.001 * cost && found["rejected"] == 0, "{name}: {found}");
    }
}
