//! `.fossor.json`: what Fossor has written into a folder, with checksums, so that a file which somebody has
//! changed or put there can be told apart.

use super::{Checksum, OutputFile, legacy};
use crate::Result;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path};

pub(super) const NAME: &str = ".fossor.json";
const VERSION: u32 = 1;

/// The kind of command that writes a folder. It removes what its own kind has left there, and nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Writer {
    /// A run of a scene.
    Run,
    /// `fossor sweep`.
    Sweep,
    /// `fossor export`.
    Export,
    /// `fossor refine`.
    Refine,
    /// `fossor changes`.
    Changes,
}

/// What a file was written with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ManifestEntry {
    pub writer: Writer,
    checksum: Checksum,
    /// False if the checksum covers only its start.
    is_whole: bool,
}

impl ManifestEntry {
    /// The entry for a file, or for its first `head_bytes`.
    pub fn of(file: &Path, writer: Writer, head_bytes: Option<u64>) -> io::Result<Self> {
        let checksum = Checksum::of(File::open(file)?.take(head_bytes.unwrap_or(u64::MAX)))?;
        Ok(Self { writer, checksum, is_whole: head_bytes.is_none() })
    }

    pub fn describes(&self, file: &Path) -> bool {
        let is_long_enough =
            |bytes| if self.is_whole { bytes == self.checksum.bytes } else { bytes >= self.checksum.bytes };
        file.metadata().is_ok_and(|found| found.is_file() && is_long_enough(found.len()))
            && Self::of(file, self.writer, Some(self.checksum.bytes)).is_ok_and(|it| it.checksum == self.checksum)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    version: u32,
    /// While a file is being replaced it has two entries, so that a kill leaves it known either way.
    pub files: BTreeMap<String, Vec<ManifestEntry>>,
}

/// Whether a name stays inside its folder.
pub(super) fn is_inside(name: &str) -> bool {
    !name.is_empty() && Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
}

impl Manifest {
    /// `None` if a file of its name is there that is no manifest of this version.
    pub fn read(folder: &Path) -> Option<Self> {
        let path = folder.join(NAME);
        if !path.exists() {
            return Some(Self { version: VERSION, files: legacy::files(folder) });
        }
        let mut manifest: Self = legacy::read_json(&path)?;
        manifest.files.retain(|name, _| is_inside(name));
        (manifest.version == VERSION).then_some(manifest)
    }

    /// A folder that holds nothing of Fossor's gets no manifest.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(NAME);
        if self.files.is_empty() {
            return super::destination::remove(&path);
        }
        OutputFile { path, rules: None }.write(|out| Ok(serde_json::to_writer(out, self)?))
    }

    /// Whether the file of this name in `folder` is as Fossor wrote it.
    pub fn is_unchanged(&self, folder: &Path, name: &str) -> bool {
        self.files.get(name).is_some_and(|entries| entries.iter().any(|entry| entry.describes(&folder.join(name))))
    }

    /// The files that a kind of command has written.
    pub fn names_of(&self, writer: Writer) -> Vec<String> {
        let own = self.files.iter().filter(|(_, entries)| entries.iter().any(|entry| entry.writer == writer));
        own.map(|(name, _)| name.clone()).collect()
    }
}
