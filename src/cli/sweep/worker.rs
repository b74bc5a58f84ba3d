//! One run of a sweep, and the note in its folder that says that it is done.

use super::jobs::Job;
use crate::cli::progress::is_interrupted;
use anyhow::Context;
use fossor_evaluation::study::Row;
use fossor_formats::atomic;
use serde::{Deserialize, Serialize};
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Output, Stdio};

const NOTE: &str = "row.json";
const VERSION: u32 = 1;
/// The most of an error that goes into the table.
const REASON_CHARS: usize = 600;

#[derive(Serialize, Deserialize)]
struct Note {
    version: u32,
    key: u32,
    row: Row,
}

pub(super) struct Ran {
    pub row: Row,
    /// False if its input was refused.
    pub has_begun: bool,
}

/// The job's row, if it is done.
pub(super) fn recall(job: &Job) -> Option<Row> {
    let Note { version, key, mut row } = serde_json::from_slice(&std::fs::read(job.folder.join(NOTE)).ok()?).ok()?;
    (row.values, row.folder, row.command) = (job.values.clone(), job.name.clone(), job.command());
    ((version, key, row.seed) == (VERSION, job.key, job.seed)).then_some(row)
}

pub(super) fn forget(job: &Job) -> anyhow::Result<()> {
    match std::fs::remove_file(job.folder.join(NOTE)) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => {
            Err(cause).with_context(|| job.folder.display().to_string())
        }
        _ => Ok(()),
    }
}

/// Why a run died, without what differs from one time to the next.
fn cause_of_death(output: &Output) -> String {
    let said = String::from_utf8_lossy(&output.stderr);
    let cause = match (
        said.rsplit_once("\nerror: ").map(|it| it.1).or(said.strip_prefix("error: ")),
        said.split_once(" panicked at "),
    ) {
        (Some(error), _) if output.status.code() == Some(2) => error.trim().to_owned(),
        (_, Some((_, place))) => format!("panicked at {}", place.lines().take(2).collect::<Vec<_>>().join(" ")),
        _ => output.status.to_string(),
    };
    let length = cause.chars().count();
    match length > REASON_CHARS {
        true => cause
            .chars()
            .take(REASON_CHARS / 2)
            .chain(" … ".chars())
            .chain(cause.chars().skip(length - REASON_CHARS / 2))
            .collect(),
        false => cause,
    }
}

/// `None` if it was interrupted.
pub(super) fn run(binary: &Path, job: &Job, threads: usize) -> anyhow::Result<Option<Ran>> {
    forget(job)?;
    // What a killed run had begun to write.
    let drafts = job
        .folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .filter(|it| it.file_name().to_string_lossy().starts_with(".part-"));
    drafts.for_each(|draft| _ = std::fs::remove_dir_all(draft.path()));

    let (mut command, report) = (Command::new(binary), job.folder.join("report.json"));
    command
        .args(&job.arguments)
        .args(["--with-parent", "--threads", &threads.to_string()])
        .arg(format!("--out={}", job.folder.display()));
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.with_context(|| format!("cannot start {}", binary.display()))?;
    let _lifeline = child.stdin.take();
    let output = child.wait_with_output()?;
    let mut row = match output.status.code() {
        Some(0 | 1) => Row::read(&report).ok(),
        _ => None,
    }
    .unwrap_or_else(|| {
        let mut row = Row::default();
        (row.seed, row.outcome, row.reason) = (job.seed, Row::ERROR.into(), cause_of_death(&output));
        row
    });
    if is_interrupted() || row.outcome == "interrupted" {
        return Ok(None);
    }
    row.folder.clone_from(&job.name);
    if row.outcome == Row::ERROR {
        atomic::write(&job.folder.join("stderr.txt"), |out| out.write_all(&output.stderr))?;
    }
    let note = Note { version: VERSION, key: job.key, row };
    atomic::write(&job.folder.join(NOTE), |out| Ok(serde_json::to_writer(out, &note)?))?;
    Ok(Some(Ran {
        row: note.row,
        has_begun: output.status.code() != Some(2) || output.stdout.starts_with(crate::cli::run::BEGUN.as_bytes()),
    }))
}
