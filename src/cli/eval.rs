//! `fossor eval`.

use super::{Status, note, say};
use anyhow::{Context, ensure};
use clap::Args;
use fossor_evaluation::trajectory::{Errors, Pair, pair_by_time};
use fossor_playback::read_poses;
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Eval {
    /// The estimated trajectory: a TUM, KITTI or EuRoC file, or a bag
    estimate: PathBuf,
    /// The true one
    truth: PathBuf,
    /// The estimate's topic in its bag, or its TF pair as PARENT:CHILD
    #[arg(long, value_name = "TOPIC")]
    estimate_topic: Option<String>,
    /// The same for the truth
    #[arg(long, value_name = "TOPIC")]
    truth_topic: Option<String>,
    /// Poses whose stamps differ by more are not compared
    #[arg(long, value_name = "S", default_value_t = 0.01)]
    max_gap: f64,
    /// How many poses a relative error spans
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    rpe_frames: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Eval {
    fn pairs(&self) -> anyhow::Result<Vec<Pair>> {
        let estimate = read_poses(&self.estimate, self.estimate_topic.as_deref(), "estimate")?;
        let truth = read_poses(&self.truth, self.truth_topic.as_deref(), "truth")?;
        estimate.warnings.iter().chain(&truth.warnings).for_each(|warning| note(format_args!("warning: {warning}")));
        let (names, counts) =
            ([&self.estimate, &self.truth].map(|path| path.display()), [&estimate, &truth].map(|it| it.poses.len()));
        if !estimate.timed || !truth.timed {
            let [estimated, true_] = counts;
            ensure!(
                estimated == true_,
                "poses without times are paired by line, but {} has {estimated} and {} has {true_}",
                names[0],
                names[1]
            );
            return Ok(estimate
                .poses
                .iter()
                .zip(&truth.poses)
                .map(|(estimate, truth)| [estimate.pose, truth.pose])
                .collect());
        }
        let pairs = pair_by_time(&estimate.poses, &truth.poses, self.max_gap);
        let [from, truth_from] =
            [&estimate, &truth].map(|it| it.poses.first().map(|pose| pose.stamp).unwrap_or_default());
        ensure!(
            !pairs.is_empty(),
            "no stamp of {} (from {from}) is within {} s of one of {} (from {truth_from}); see --max-gap",
            names[0],
            self.max_gap,
            names[1]
        );
        Ok(pairs)
    }

    pub fn execute(self) -> anyhow::Result<Status> {
        let errors = Errors::of(&self.pairs()?, self.rpe_frames as usize);
        let errors =
            errors.with_context(|| format!("{}: its positions are too large to compare", self.estimate.display()))?;
        let figures = serde_json::to_value(errors)?;
        if self.json {
            say(format_args!("{figures:#}"))?;
        } else {
            for (name, value) in figures.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
                let decimals = if value.is_f64() { 6 } else { 0 };
                say(format_args!("{name:<12}{:.decimals$}", value.as_f64().unwrap_or_default()))?;
            }
        }
        Ok(Status::Done)
    }
}
