//! `fossor shrink`.

use super::options::{Changes, Threads, assignment, folder_for, load_scene, quoted};
use super::{Extension, Status, note, say, signals};
use crate::{Scene, study};
use anyhow::{Context, bail, ensure};
use clap::Args;
use fossor_core::disk::{self, Guard};
use fossor_formats::signatures::SCENE;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub(super) struct Shrink {
    /// A built-in scene, or a scene file
    scene: PathBuf,
    /// The seed with which it fails [default: the scene's, or 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Where to write the small scene [default: NAME-shrunk.ron]
    #[arg(long, value_name = "FILE.ron")]
    out: Option<PathBuf>,
    /// Keep only scenes that pass with this setting or method, so that the fault stays their cause
    #[arg(long, value_name = "PATH=VALUE", value_parser = assignment)]
    passes_with: Vec<(String, String)>,
    /// Stop after so many runs
    #[arg(long, value_name = "N", default_value_t = study::Shrink::default().max_runs)]
    max_runs: usize,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    threads: Threads,
}

impl Shrink {
    fn load(&self, extension: Extension) -> crate::Result<Scene> {
        Ok(self.changes.apply(load_scene(&self.scene, self.seed)?, extension))
    }

    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let scene = self.load(extension)?;
        let file =
            self.out.clone().unwrap_or_else(|| folder_for(Path::new(""), &format!("{}-shrunk.ron", scene.name())));
        ensure!(self.out.is_some() || !file.exists(), "{} exists already; choose a name with --out", file.display());
        if disk::resolve(&file).exists() {
            self.load(extension)?.note_inputs();
        }
        let out = guard.file(&file, SCENE)?;
        signals::catch();

        let mut shrink =
            study::Shrink { cure: None, max_runs: self.max_runs, threads: self.threads.count(), extension };
        for (path, value) in &self.passes_with {
            shrink.cure.get_or_insert_default().vary(path, value);
        }
        let Some(shrunk) = shrink.run(scene.with_guard(guard), &mut |step| note(step))? else {
            let seed = self.seed.map(|seed| format!(" with seed {seed}")).unwrap_or_default();
            bail!("{} does not fail{seed}; --expect adds an expectation", self.scene.display())
        };
        let text = shrunk.text_for(&file).context("the small scene cannot be written")?;
        out.write(|out| out.write_all(text.as_bytes()))?;
        say(format_args!(
            "after {} runs, it misses `{}` in {:.1} s instead of {:.1} s",
            shrunk.runs, shrunk.wanted, shrunk.seconds, shrunk.original.timing.sensor_s
        ))?;
        let has_program = shrunk.original.methods.values().any(|method| method == fossor_external::NAME);
        let permission = if has_program { " --allow-programs" } else { "" };
        say(format_args!("repeat with: fossor test {}{permission}", quoted(&file.display().to_string())))?;
        Ok(Status::of_many(true))
    }
}
