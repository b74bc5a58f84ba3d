//! `fossor optimize`.

use super::{Status, note, say_figures_as};
use anyhow::ensure;
use clap::Args;
use fossor_core::disk::Guard;
use fossor_formats::{g2o, signatures};
use fossor_mapping::g2o::{Convention, to_graph};
use serde_json::json;
use std::path::PathBuf;
use std::time::Instant;

#[derive(Args)]
pub(super) struct Optimize {
    /// A g2o file of poses and points, in the plane or in space. It needs no vertex lines
    graph: PathBuf,
    /// Where to write the optimised graph, which may be the file that is read
    #[arg(long, value_name = "FILE.g2o")]
    out: PathBuf,
    /// Find false loop edges and leave them out. The scale of the errors is estimated, not trusted
    #[arg(long)]
    robust: bool,
    /// Read the information of 3D rotations as GTSAM does, for the rotation vector: four times g2o's weight
    #[arg(long)]
    gtsam: bool,
    /// The maximum number of iterations
    #[arg(long, value_name = "N", default_value_t = 200, conflicts_with = "robust")]
    iterations: u16,
    /// Print JSON, which also names the edges that were left out
    #[arg(long)]
    json: bool,
}

impl Optimize {
    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        let mut file = g2o::read(&self.graph)?;
        guard.allow_rewriting(&self.graph);
        let out = guard.file(&self.out, signatures::G2O)?;
        let convention = if self.gtsam { Convention::Gtsam } else { Convention::G2o };
        let mut graph = to_graph(&file, convention);
        let initial_cost = graph.cost();
        let started = Instant::now();
        let (solution, rejected) = if self.robust {
            graph.optimize_robustly()
        } else {
            graph.initialise();
            (graph.optimize(self.iterations.into()), Vec::new())
        };
        let solve_s = started.elapsed().as_secs_f64();
        let name = self.graph.display();
        ensure!(solution.cost.is_finite(), "{name}: its numbers are too large to optimise");
        let has_tried = solution.converged || solution.iterations > 0 || self.iterations == 0;
        ensure!(has_tried, "{name}: its factor would take more than 4 GiB; for false loop edges, see --robust");
        if !solution.converged {
            note(format_args!("warning: {name}: no minimum was reached in {} steps", solution.iterations));
        }

        for (vertex, node) in file.vertices.iter_mut().zip(&graph.nodes) {
            vertex.pose = node.pose;
        }
        let ids = |&edge: &usize| file.edges[edge].vertices.map(|vertex| file.vertices[vertex].id);
        let mut figures = json!({
            "vertices": file.vertices.len(),
            "edges": file.edges.len(),
            "rejected": rejected.len(),
            "initial_cost": initial_cost,
            "cost": solution.cost,
            "chi2": 2.0 * solution.cost,
            "iterations": solution.iterations,
            "solve_s": solve_s,
        });
        if self.json {
            figures["converged"] = json!(solution.converged);
            figures["rejected_edges"] = json!(rejected.iter().map(ids).collect::<Vec<_>>());
        }
        let mut indices = 0..;
        file.edges.retain(|_| indices.next().is_some_and(|edge| rejected.binary_search(&edge).is_err()));
        out.write(|out| g2o::write(out, &file))?;
        say_figures_as(&figures, self.json)?;
        Ok(Status::Done)
    }
}
