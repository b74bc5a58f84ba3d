//! The options that several commands share.

use crate::Scene;
pub(super) use crate::study::command::quoted;
pub(super) use crate::study::{Changes, assignment};
use clap::Args;
use std::ops::Range;
use std::path::{Path, PathBuf};

const MAX_SEEDS: u64 = 1_000_000;

pub(super) fn seeds(text: &str) -> Result<Range<u64>, String> {
    let (from, to) = text.split_once("..").ok_or("write it as A..B, such as 1..21")?;
    let number = |text: &str| text.trim().parse::<u64>().map_err(|cause| format!("`{text}`: {cause}"));
    let range = match to.strip_prefix('=') {
        Some(last) => number(from)?..number(last)?.saturating_add(1),
        None => number(from)?..number(to)?,
    };
    match range.end.saturating_sub(range.start) {
        0 => Err("it holds no seed: A..B leaves out B".into()),
        1..=MAX_SEEDS => Ok(range),
        _ => Err(format!("it holds more than {MAX_SEEDS} seeds")),
    }
}

/// A scene with the seed of `--seed`, if that is given.
pub(super) fn load_scene(name: &Path, seed: Option<u64>) -> crate::Result<Scene> {
    let scene = Scene::load(name)?;
    Ok(if let Some(seed) = seed { scene.with_seed(seed) } else { scene })
}

/// The number of threads.
#[derive(Args, Clone, Copy)]
pub(super) struct Threads {
    /// How many threads to use; the results do not depend on it [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl Threads {
    pub fn count(self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from)
    }
}

/// A folder in `parent` that is named after a scene, whatever the scene calls itself.
pub(super) fn folder_for(parent: &Path, name: &str) -> PathBuf {
    let safe: String =
        name.chars().take(60).map(|c| if c.is_alphanumeric() || "-_.".contains(c) { c } else { '_' }).collect();
    let safe = safe.trim_matches('.');
    parent.join(if safe.is_empty() { "run" } else { safe })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_in_commands_and_paths() {
        let mut changes = Changes::default();
        changes.vary("world.size_m", "(1, 2, 3)");
        assert_eq!(
            changes.command(Path::new("it's $x.ron"), 4),
            r"fossor run 'it'\''s $x.ron' --seed 4 --set 'world.size_m=(1, 2, 3)'"
        );
        assert_eq!(
            ["../../etc", "..", ""].map(|name| folder_for(Path::new("out"), name)),
            ["out/_.._etc", "out/run", "out/run"].map(PathBuf::from)
        );
    }
}
