//! The options that several commands share.

use super::Extension;
use crate::Scene;
use clap::Args;
use std::ops::Range;
use std::path::{Path, PathBuf};

const MOST_SEEDS: u64 = 1_000_000;

/// Changes to a scene.
#[derive(Args, Clone, Default)]
pub(super) struct Changes {
    /// A built-in pipeline, or a pipeline file
    #[arg(long, value_name = "P")]
    pipeline: Option<String>,
    /// Fill a stage with a method, or empty it with `none`
    #[arg(long = "use", value_name = "STAGE=METHOD", value_parser = assignment)]
    methods: Vec<(String, String)>,
    /// Change a setting, as in `odometry.cell_m=0.2`, `lidar.max_range_m=10` or `max_time_s=60`
    #[arg(long = "set", value_name = "PATH=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// Run one more odometry on the same messages, which does not steer
    #[arg(long, value_name = "[LABEL=]METHOD")]
    beside: Vec<String>,
    /// Add an expectation, as in 'AtMost("ate_m", 0.1)'
    #[arg(long, value_name = "RON")]
    expect: Vec<String>,
    /// Let scenes, pipelines and recordings start the programs of their `external` methods
    #[arg(long)]
    allow_programs: bool,
}

pub(super) fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("it needs an `=`")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

pub(super) fn seeds(text: &str) -> Result<Range<u64>, String> {
    let (from, to) = text.split_once("..").ok_or("write it as A..B, such as 1..21")?;
    let number = |text: &str| text.trim().parse::<u64>().map_err(|cause| format!("`{text}`: {cause}"));
    let range = match to.strip_prefix('=') {
        Some(last) => number(from)?..number(last)?.saturating_add(1),
        None => number(from)?..number(to)?,
    };
    match range.end.saturating_sub(range.start) {
        0 => Err("it holds no seed: A..B leaves out B".into()),
        1..=MOST_SEEDS => Ok(range),
        _ => Err(format!("it holds more than {MOST_SEEDS} seeds")),
    }
}

impl Changes {
    pub fn apply(&self, scene: Scene, extension: Extension) -> Scene {
        let scene = self.pipeline.iter().fold(scene.with_plugin(extension), |scene, name| scene.with_pipeline(name));
        let scene = self.methods.iter().fold(scene, |scene, (stage, method)| scene.with_method(stage, method));
        let scene = self.beside.iter().fold(scene, |scene, text| {
            let labelled = text.split_once('=').filter(|(label, _)| !label.contains('('));
            let (label, method) = labelled.unwrap_or((text.split('(').next().unwrap_or_default(), text));
            scene.with_odometry_beside(label, method)
        });
        let scene = self.expect.iter().fold(scene, |scene, expectation| scene.expecting(expectation));
        let scene = if self.allow_programs { scene.allowing_programs() } else { scene };
        self.settings.iter().fold(scene, |scene, (path, value)| scene.with_setting(path, value))
    }

    pub fn allowing_programs() -> Self {
        Self { allow_programs: true, ..Self::default() }
    }

    /// Changes the pipeline, a stage or a setting, as its path tells.
    pub fn vary(&mut self, path: &str, value: &str) {
        match path {
            "pipeline" => self.pipeline = Some(value.into()),
            _ if path.contains('.') || path == "max_time_s" => self.settings.push((path.into(), value.into())),
            _ => self.methods.push((path.into(), value.into())),
        }
    }

    /// The changes as a command line gives them.
    pub fn arguments(&self) -> Vec<String> {
        let assigned =
            |pairs: &[(String, String)]| pairs.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let options = [
            ("--pipeline", self.pipeline.iter().cloned().collect()),
            ("--use", assigned(&self.methods)),
            ("--beside", self.beside.clone()),
            ("--set", assigned(&self.settings)),
            ("--expect", self.expect.clone()),
        ];
        let words = options
            .into_iter()
            .flat_map(|(flag, values)| values.into_iter().flat_map(move |value| [flag.to_owned(), value]));
        words.chain(self.allow_programs.then(|| "--allow-programs".to_owned())).collect()
    }

    /// The shell command that runs `scene` with these changes.
    pub fn command(&self, scene: &Path, seed: u64) -> String {
        command_line(&run_arguments(&scene.to_string_lossy(), seed, &self.arguments()))
    }
}

/// The arguments of `fossor` that run a scene.
pub(super) fn run_arguments(scene: &str, seed: u64, changes: &[String]) -> Vec<String> {
    let scene = if scene.starts_with('-') { format!("./{scene}") } else { scene.to_owned() };
    [&["run".into(), scene, "--seed".into(), seed.to_string()], changes].concat()
}

/// The shell command with these arguments.
pub(super) fn command_line(arguments: &[String]) -> String {
    arguments.iter().fold("fossor".to_owned(), |line, word| line + " " + &quoted(word))
}

/// One word for a POSIX shell.
pub(super) fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-+=./:,".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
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
    parent.join(Some(safe.trim_matches('.')).filter(|safe| !safe.is_empty()).unwrap_or("run"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_in_commands_and_paths() {
        let changes = Changes { settings: vec![("world.size_m".into(), "(1, 2, 3)".into())], ..Changes::default() };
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
