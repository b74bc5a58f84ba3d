//! `fossor register`.

use super::options::{Threads, assignment};
use super::{Extension, Status, note, say};
use crate::FossorPlugins;
use bevy_app::App;
use clap::Args;
use fossor_core::config::{Fragment, Registry};
use fossor_core::prelude::*;
use fossor_formats::clouds::{self, TimeRule};
use fossor_formats::poses;
use fossor_registration::align::Alignment;
use fossor_registration::pairwise::Registration;
use nalgebra::SMatrix;
use serde_json::json;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Register {
    /// The cloud that stays where it is: a PCD, PLY, LAS, E57, XYZ or KITTI file
    target: PathBuf,
    /// The cloud that is moved onto it
    source: PathBuf,
    /// One that `fossor methods` lists under `registration`
    #[arg(long, value_name = "M", default_value = "auto")]
    method: String,
    /// A text file with a rough `target_from_source`, as a 4×4 matrix [default: the identity]
    #[arg(long, value_name = "FILE")]
    guess: Option<PathBuf>,
    /// Change a setting of the method, as in `voxel_m=0.25`
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    threads: Threads,
}

fn rows<const N: usize>(matrix: &SMatrix<f64, N, N>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

impl Register {
    fn method(&self, extension: Extension) -> fossor_core::Result<(&'static str, Box<dyn Registration>)> {
        let mut app = App::new();
        app.add_plugins((FossorPlugins, extension));
        let is_bare = !self.method.contains(['(', '"']);
        let written = Fragment::new(if is_bare { format!("{:?}", self.method) } else { self.method.clone() });
        let mut choice = app.world().resource::<Registry>().choose(<dyn Registration>::NAME, &written)?;
        for (path, value) in &self.settings {
            choice
                .set(path.strip_prefix("registration.").unwrap_or(path), value)
                .map_err(|error| choice.blame(error))?;
        }
        Ok((choice.method().name, choice.build(&Setup::new(Random::new(1), Journal::default(), None))?))
    }

    fn print(&self, method: &str, found: &Alignment) -> anyhow::Result<()> {
        let matrix = rows(&found.target_from_source.to_matrix());
        if self.json {
            let weak: Vec<[f64; 6]> = found.degenerate_directions.iter().map(|&motion| motion.into()).collect();
            let result = json!({
                "version": 1,
                "method": method,
                "converged": found.converged,
                "target_from_source": matrix,
                "matched": found.matched,
                "inliers": found.inliers,
                "overlap": found.overlap,
                "conflicts": found.conflicts,
                "rmse_m": found.rmse_m,
                "weak": weak,
                "pivot": <[f64; 3]>::from(found.pivot),
                "information": rows(&found.information),
                "covariance": rows(&found.covariance()),
            });
            return Ok(say(format_args!("{result:#}"))?);
        }
        // With the rest as comments, the output can be read back as a guess.
        for row in matrix {
            say(row.iter().map(|value| format!("{value:17.12}")).collect::<Vec<_>>().join(" "))?;
        }
        let verdict = if found.converged { "converged" } else { "did not converge" };
        let [inliers, overlap] = [found.inliers, found.overlap].map(|fraction| 100.0 * fraction);
        say(format_args!(
            "# {method} {verdict}: {inliers:.0}% inliers at {:.4} m, {overlap:.0}% overlap",
            found.rmse_m
        ))?;
        if !found.converged {
            return Ok(());
        }
        for motion in &found.degenerate_directions {
            let parts: Vec<String> = motion.iter().map(|part| format!("{part:.2}")).collect();
            say(format_args!("# held to the guess (x y z roll pitch yaw): {}", parts.join(" ")))?;
        }
        Ok(())
    }

    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let (name, method) = self.method(extension)?;
        let guess = self.guess.as_deref().map(poses::read_matrix).transpose()?.unwrap_or_default();
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.count()).build()?;
        let read = |path| clouds::read(path, TimeRule::default());
        let (target, source) = pool.join(|| read(&self.target), || read(&self.source));
        let [target, source] = [(target?, &self.target), (source?, &self.source)].map(|(decoded, path)| {
            let mut warnings = decoded.warnings;
            if decoded.cloud.is_empty() {
                warnings.push("it holds no valid points".to_owned());
            }
            for warning in warnings {
                note(format_args!("warning: {}: {warning}", path.display()));
            }
            Scan::new(decoded.cloud)
        });
        let found = pool.install(|| method.register(&target, &source, &guess));
        self.print(if found.method.is_empty() { name } else { found.method }, &found)?;
        Ok(Status::of(found.converged))
    }
}
