//! A sweep as a job array. The nodes must see this program and the output folder under the same paths.

use super::Sweep;
use crate::cli::note;
use crate::cli::options::quoted;
use crate::study::sweep::{Job, done};
use anyhow::{Context, bail, ensure};
use clap::Args;
use fossor_core::disk::{self, Format, Guard, OutputFile};
use fossor_core::pipeline::interrupt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// Holds the script, the id of the latest array, and each shard's output.
pub(super) const FOLDER: &str = "slurm";
const SCRIPT: Format = Format::new("the script of a sweep", |head| head.starts_with(b"#!/bin/sh\nset -e\nexec >"));
const ID: Format = Format::new("the id of an array", |head| Array::parse(&String::from_utf8_lossy(head)).is_some());
/// The queue is asked after a tenth of the time so far, within these limits.
const MIN_POLL: Duration = Duration::from_millis(500);
const MAX_POLL: Duration = Duration::from_secs(30);
/// A busy controller fails to answer now and then.
const MAX_SILENCES: u32 = 5;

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
    /// For a task of the array: do the shard, and leave the table to the command that waits
    #[arg(long, hide = true)]
    pub task: bool,
}

/// A submitted job array.
struct Array {
    id: u64,
    cluster: Option<String>,
}

/// A command of Slurm's. Ctrl-C must not end it half way.
fn slurm(program: &str) -> Command {
    let mut command = Command::new(program);
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    // These would hide jobs from `squeue` and `scancel`.
    for (name, _) in std::env::vars_os() {
        if name.to_str().is_some_and(|name| name.starts_with("SQUEUE_") || name.starts_with("SCANCEL_")) {
            command.env_remove(name);
        }
    }
    command.stdin(Stdio::null());
    command
}

impl Array {
    /// Reads what `sbatch --parsable` prints: `ID` or `ID;CLUSTER`.
    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.lines().last()?.trim().split(';');
        Some(Self { id: parts.next()?.parse().ok()?, cluster: parts.next().map(str::to_owned) })
    }

    fn command(&self, program: &str) -> Command {
        let mut command = slurm(program);
        command.args(self.cluster.iter().map(|cluster| format!("--clusters={cluster}")));
        command
    }

    /// Whether any task is waiting, running or still ending.
    fn is_queued(&self) -> anyhow::Result<bool> {
        let mut squeue = self.command("squeue");
        let output = squeue.args(["--noheader", "--format=%i", &format!("--jobs={}", self.id)]).output();
        let output = output.context("cannot start `squeue`")?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        // That is its answer for a job that ended long ago.
        ensure!(
            output.status.success() || complaint.contains("Invalid job id"),
            "`squeue` failed: {}",
            complaint.trim()
        );
        let id = self.id.to_string();
        Ok(String::from_utf8_lossy(&output.stdout).lines().any(|line| line.trim_start().starts_with(&id)))
    }

    /// Returns when the array has ended, however its tasks did. A signal cancels it.
    fn wait(&self) -> anyhow::Result<()> {
        let started = Instant::now();
        let mut silences = 0;
        loop {
            let next_look = Instant::now() + (started.elapsed() / 10).clamp(MIN_POLL, MAX_POLL);
            while Instant::now() < next_look && !interrupt::is_raised() {
                std::thread::sleep(Duration::from_millis(50));
            }
            if interrupt::is_raised() {
                let status = self.command("scancel").arg(self.id.to_string()).status();
                ensure!(status.is_ok_and(|it| it.success()), "the Slurm array {} could not be cancelled", self.id);
                note(format_args!("cancelled the Slurm array {}", self.id));
                return Ok(());
            }
            match self.is_queued() {
                Ok(false) => return Ok(()),
                Ok(true) => silences = 0,
                Err(_) if silences < MAX_SILENCES => silences += 1,
                Err(error) => bail!("the Slurm array {} may still be running: {error:#}", self.id),
            }
        }
    }
}

impl Sweep {
    /// Users' text stands only in quoted words, and never in a line that Slurm reads.
    fn script(&self, shards: usize) -> anyhow::Result<String> {
        let mut words = vec![std::env::current_exe()?.display().to_string(), "sweep".into(), "--task".into()];
        if self.reuse_external {
            words.push("--reuse-external".into());
        }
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
            "#!/bin/sh\nset -e\nexec >>{logs}/\"$SLURM_ARRAY_TASK_ID.log\" 2>&1\ncd {here}\nexec {} {shard}{scene}\n",
            command.join(" ")
        ))
    }

    fn id_file(&self) -> PathBuf {
        self.out.join(FOLDER).join("array.txt")
    }

    /// The array that was last submitted for this folder, if it has not ended.
    fn queued_array(&self) -> anyhow::Result<Option<Array>> {
        let text = std::fs::read_to_string(self.id_file()).unwrap_or_default();
        let Some(array) = Array::parse(&text) else { return Ok(None) };
        let is_queued = array.is_queued().with_context(|| {
            format!(
                "the Slurm array {} may be writing this folder; if not, delete {}",
                array.id,
                self.id_file().display()
            )
        })?;
        Ok(is_queued.then_some(array))
    }

    /// Waits for an array that has outlived the command which submitted it.
    pub(super) fn await_earlier_array(&self) -> anyhow::Result<()> {
        if let Some(array) = self.queued_array()? {
            note(format_args!("waiting for the Slurm array {}, which is still working in this folder", array.id));
            array.wait()?;
        }
        Ok(())
    }

    fn submit(&self, shards: usize, guard: &Guard) -> anyhow::Result<(Array, OutputFile)> {
        let script = guard.file(&std::path::absolute(self.out.join(FOLDER).join("job.sh"))?, SCRIPT)?;
        let id_file = guard.file(&self.id_file(), ID)?;
        let text = self.script(shards)?;
        script.write(|out| out.write_all(text.as_bytes()))?;
        let mut sbatch = slurm("sbatch");
        sbatch.args(["--parsable", "--job-name=fossor", "--output=/dev/null", &format!("--array=1-{shards}")]);
        // `--quiet` would suppress the id, which is all that `sbatch` prints and is not passed on.
        let is_quiet = |option: &str| option == "-Q" || option.len() >= 4 && "--quiet".starts_with(option);
        sbatch.args(self.cluster.sbatch.iter().filter(|option| !is_quiet(option)));
        let output = sbatch.arg(script.path()).stderr(Stdio::inherit()).output().context("cannot start `sbatch`")?;
        let array = Array::parse(&String::from_utf8_lossy(&output.stdout));
        let array = array.with_context(|| format!("`sbatch` refused the job ({})", output.status))?;
        id_file.write(|out| out.write_all(&output.stdout))?;
        Ok((array, id_file))
    }

    /// Submits the jobs, and returns when their array has ended or been cancelled.
    pub(super) fn run_array(&self, due: &[&Job], guard: &Guard) -> anyhow::Result<()> {
        let folder = self.out.join(FOLDER);
        if due.is_empty() {
            return Ok(());
        }
        ensure!(!interrupt::is_raised(), "the sweep was interrupted before it submitted its runs");
        std::fs::create_dir_all(&folder).with_context(|| folder.display().to_string())?;
        let lock = disk::lock_folder(&folder);
        if let Some(array) = self.queued_array()? {
            bail!("another command has just submitted the Slurm array {} for {}", array.id, self.out.display());
        }
        for job in due {
            done::forget(job, guard)?;
        }
        let shards = due.len().min(self.cluster.shards as usize);
        let (array, id_file) = self.submit(shards, guard)?;
        drop(lock);
        note(format_args!("submitted {} runs in {shards} tasks, as the Slurm array {}", due.len(), array.id));
        array.wait()?;
        // The folder may be collected where there is no Slurm. Cancelled tasks are still writing their reports.
        if !interrupt::is_raised() {
            id_file.write(|_| Ok(()))?;
        }
        Ok(())
    }
}
