//! A sweep as a job array. The nodes must see this program and the output folder under the same paths.

use super::Sweep;
use crate::cli::note;
use crate::cli::options::quoted;
use anyhow::{Context, ensure};
use clap::Args;
use fossor_formats::atomic;
use std::process::{Command, Stdio};

/// Holds the script, and each shard's output.
pub(super) const FOLDER: &str = "slurm";

#[derive(Args)]
pub(super) struct Cluster {
    /// Submit the runs to Slurm as a job array, wait, and collect them
    #[arg(long)]
    pub slurm: bool,
    /// The most tasks in that array
    #[arg(long, value_name = "N", default_value_t = 100, requires = "slurm", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    shards: u32,
    /// An option for `sbatch`, as in --sbatch=--partition=short
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true)]
    sbatch: Vec<String>,
}

impl Sweep {
    /// Users' text stands only in quoted words, and never in a line that Slurm reads.
    fn script(&self, shards: usize) -> anyhow::Result<String> {
        let mut words = vec![std::env::current_exe()?.display().to_string(), "sweep".into()];
        words.extend([format!("--seeds={:?}", self.seeds), format!("--out={}", self.out.display())]);
        words.extend(self.vary.iter().map(|it| format!("--vary={}={}", it.path, it.values.join(","))));
        words.extend(self.changes.arguments());
        let command: Vec<String> = words.iter().map(|word| quoted(word)).collect();
        let scene =
            self.scene.iter().map(|scene| format!(" -- {}", quoted(&scene.display().to_string()))).collect::<String>();
        let [here, logs] = [std::env::current_dir()?, std::path::absolute(self.out.join(FOLDER))?]
            .map(|it| quoted(&it.display().to_string()));
        let shard = format!("--shard \"$SLURM_ARRAY_TASK_ID/{shards}\" --threads \"${{SLURM_CPUS_PER_TASK:-1}}\"");
        Ok(format!(
            "#!/bin/sh\nset -e\nexec >{logs}/\"$SLURM_ARRAY_TASK_ID.log\" 2>&1\ncd {here}\nexec {} {shard}{scene}\n",
            command.join(" ")
        ))
    }

    /// Returns when the array has ended, however its tasks did.
    pub(super) fn submit(&self, runs: usize) -> anyhow::Result<()> {
        let (shards, file) =
            (runs.min(self.cluster.shards as usize), std::path::absolute(self.out.join(FOLDER).join("job.sh"))?);
        let script = self.script(shards)?;
        atomic::write(&file, |out| out.write_all(script.as_bytes()))?;
        note(format_args!("submitting {runs} runs in {shards} tasks"));
        let mut sbatch = Command::new("sbatch");
        sbatch.args([
            "--wait",
            "--parsable",
            "--job-name=fossor",
            "--output=/dev/null",
            &format!("--array=1-{shards}"),
        ]);
        let output = sbatch
            .args(&self.cluster.sbatch)
            .arg(file)
            .stderr(Stdio::inherit())
            .output()
            .context("cannot start `sbatch`")?;
        ensure!(output.stdout.first().is_some_and(u8::is_ascii_digit), "`sbatch` refused the job ({})", output.status);
        Ok(())
    }
}
