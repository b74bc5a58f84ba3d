//! One run of a sweep, in a process of its own.

use crate::cli::run::{BEGUN, INPUTS};
use crate::study::sweep::{Job, Ran};
use crate::{Error, Result};
use fossor_core::disk::ReadFiles;
use fossor_core::pipeline::interrupt;
use fossor_evaluation::study::Row;
use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// The most of an error that goes into the table.
const REASON_CHARS: usize = 600;
/// A signal is looked for this often.
const POLL: Duration = Duration::from_millis(50);

/// Why a run died, without what differs from one time to the next.
fn cause_of_death(output: &Output) -> String {
    let said = String::from_utf8_lossy(&output.stderr);
    let error = said.rsplit_once("\nerror: ").map(|(_, error)| error).or(said.strip_prefix("error: "));
    let cause = if let Some(error) = error
        && output.status.code() == Some(2)
    {
        error.trim().to_owned()
    } else if let Some((_, place)) = said.split_once(" panicked at ") {
        format!("panicked at {}", place.lines().take(2).collect::<Vec<_>>().join(" "))
    } else {
        output.status.to_string()
    };
    let length = cause.chars().count();
    if length <= REASON_CHARS {
        return cause;
    }
    let head: String = cause.chars().take(REASON_CHARS / 2).collect();
    let tail: String = cause.chars().skip(length - REASON_CHARS / 2).collect();
    format!("{head} … {tail}")
}

/// Waits for a run, and passes on a signal that only the sweep has got. The run ends when its input does.
fn wait(mut child: Child) -> std::io::Result<Output> {
    let mut lifeline = child.stdin.take();
    let (is_running, has_ended) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while has_ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                if let Some(signal) = interrupt::signal()
                    && let Some(lifeline) = &mut lifeline
                {
                    _ = lifeline.write_all(&[signal]);
                }
            }
        });
        let output = child.wait_with_output();
        drop(is_running);
        output
    })
}

/// `None` if it was interrupted.
pub(super) fn run(binary: &Path, job: &Job, threads: usize) -> Result<Option<Ran>> {
    let mut command = Command::new(binary);
    command
        .args(&job.arguments)
        .args(["--with-parent", "--threads", &threads.to_string()])
        .arg(format!("--out={}", job.folder.display()));
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let output = spawned.and_then(wait).map_err(|cause| Error::io(binary, cause))?;
    let status = output.status.code();
    if status.is_some_and(|code| code > 128) || interrupt::is_raised() && status != Some(0) {
        return Ok(None);
    }
    let reported = if matches!(status, Some(0 | 1)) { Row::read(&job.folder.join("report.json")).ok() } else { None };
    let row = reported.unwrap_or_else(|| Row::without_report(job.seed, cause_of_death(&output)));
    let said = String::from_utf8_lossy(&output.stdout);
    let inputs =
        said.lines().last().and_then(|line| serde_json::from_str::<ReadFiles>(line.strip_prefix(INPUTS)?).ok());
    let has_begun = status != Some(2) || said.starts_with(BEGUN);
    Ok(Some(Ran { row, has_begun, inputs, stderr: output.stderr }))
}
