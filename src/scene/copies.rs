//! The files that a pipeline names travel in its recording, so that the replay is the same on any machine.

use super::files;
use fossor_core::config::Choice;
use fossor_core::prelude::*;
use fossor_formats::limits;
use fossor_mapping::Atlas;
use fossor_playback::Origin;
use fossor_reconstruction::changes::Changes;
use std::io::Write;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// A larger file is not copied.
const MAX_BYTES: u64 = 256 << 20;

/// The files of a run's methods.
#[derive(Default)]
pub(super) struct Copies {
    /// The run that made the recording which is replayed.
    origin: Option<Origin>,
    /// Each path in the scene that a recording should hold, with the file that is read for it.
    used: Vec<(String, PathBuf)>,
    unpacked: Vec<NamedTempFile>,
}

impl Copies {
    pub fn of(origin: Option<Origin>) -> Self {
        Self { origin, ..Self::default() }
    }

    /// The recording's copy as a file, unless the one at `path` is the same.
    fn unpack(&mut self, path: &str) -> Result<Option<PathBuf>> {
        let Some(content) = self.origin.as_ref().map_or(Ok(None), |origin| origin.file(path))? else { return Ok(None) };
        let local = Atlas::file_in(Path::new(path));
        if local.metadata().is_ok_and(|found| found.is_file() && found.len() == content.len() as u64)
            && fossor_formats::files::read(&local, limits::CHUNK).is_ok_and(|there| there == content)
        {
            return Ok(None);
        }
        let failed = |cause| Error::io(std::env::temp_dir(), cause);
        let mut copy =
            NamedTempFile::with_suffix(format!(".{}", fossor_formats::files::extension(&local))).map_err(failed)?;
        copy.write_all(&content).map_err(failed)?;
        let copy_path = copy.path().to_owned();
        self.unpacked.push(copy);
        Ok(Some(copy_path))
    }

    /// The method as it is to be built, or `None` if it has to be left out.
    ///
    /// A copy stands in for a file that is absent, and for any that the replay takes over from the recording. If
    /// such a file has no copy either, `choice` does without it.
    pub fn settle(
        &mut self,
        choice: &mut Choice,
        is_inherited: impl Fn(&str) -> bool,
        journal: &Journal,
    ) -> Result<Option<Choice>> {
        let mut built = choice.clone();
        for (name, path) in files::named_by(choice)? {
            let stage = choice.stage();
            let mut file = Atlas::file_in(Path::new(&path));
            let is_present = if stage == <dyn Changes>::NAME { Path::new(&path).exists() } else { file.exists() };
            if (is_inherited(name) || !is_present)
                && let Some(copy) = self.unpack(&path)?
            {
                files::set_path(&mut built, name, &copy)?;
                file = copy;
            } else if is_inherited(name) && !is_present {
                let cause = format!("{path} is absent, and the recording has no copy of it");
                if name == "file" {
                    journal.warn(format!("{cause}, so the replay has no `{stage}` stage, and may differ from its run"));
                    return Ok(None);
                }
                journal.warn(format!("{cause}, so the replay has no `{stage}.{name}`, and may differ from its run"));
                choice.set(name, "None")?;
                built.set(name, "None")?;
                continue;
            }
            // The earlier survey that `changes` compares with has no part in the estimate.
            if stage != <dyn Changes>::NAME {
                self.used.push((path, file));
            }
        }
        Ok(Some(built))
    }

    /// What a recording of this run holds.
    pub fn contents(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let mut contents = Vec::new();
        for (path, file) in &self.used {
            if file.metadata().is_ok_and(|found| found.is_file() && found.len() <= MAX_BYTES) {
                contents.push((path.clone(), fossor_formats::files::read(file, limits::CHUNK)?));
            }
        }
        Ok(contents)
    }
}
