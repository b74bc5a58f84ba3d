//! No file is lost, and no failure passes.

mod folders;
mod inputs;
mod signals;
mod verdicts;

use crate::support::{Bench, short_scene};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// A robot that drives for two seconds with a coarse lidar, with `more` fields.
fn small_scene(more: &str) -> String {
    let coarse = r#"set: {"lidar.beams": 16, "lidar.columns": 96, "lidar.rate_hz": 5}"#;
    short_scene(&format!("{coarse}, events: [At(seconds: 0, event: Steer(speed_m_s: 0.4))], {more}"))
}

/// The content of each file in or below a path.
fn contents(path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| contents(&entry.unwrap().path())).collect(),
        Err(_) => std::fs::read(path).map(|bytes| (path.to_owned(), bytes)).into_iter().collect(),
    }
}

/// Splits a command line as a shell would.
fn with_words<T>(line: &str, run: impl FnOnce(&[&str]) -> T) -> T {
    run(&shlex::split(line).unwrap().iter().map(String::as_str).collect::<Vec<_>>())
}

impl Bench {
    fn line(&self, line: &str) -> crate::support::Ran {
        with_words(line, |words| self.fossor(words))
    }

    #[track_caller]
    fn exits(&self, line: &str, status: i32) -> crate::support::Ran {
        let ran = self.line(line);
        assert_eq!(ran.status, Some(status), "{line}\n{}\n{}", ran.stdout, ran.stderr);
        ran
    }
}
