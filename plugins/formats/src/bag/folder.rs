//! The files of a bag, and what a ROS 2 bag's `metadata.yaml` adds. That file may be missing, as it
//! is after a crash, so it is used only to notice a missing split and to spare counting rows.

use super::{Topic, is_bag};
use crate::{files, text};
use fossor_core::{Error, Place, Result};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

#[derive(Default)]
pub(super) struct Listing {
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
    topic_counts: BTreeMap<String, u64>,
    file_counts: BTreeMap<String, u64>,
    /// Whether some file's rows were not counted, on this listing's word.
    relied_on: Cell<bool>,
}

impl Listing {
    pub fn of(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            return Ok(Self { files: vec![path.to_owned()], ..Self::default() });
        }
        let mut listing = Self { files: files::list(path)?, ..Self::default() };
        // ROS leaves the inflated copy of a split beside it.
        let all = listing.files.clone();
        let has_inflated_copy =
            |file: &Path| files::extension(file).starts_with("zst") && all.contains(&file.with_extension(""));
        listing.files.retain(|file| is_bag(file) && file.is_file() && !has_inflated_copy(file));
        if listing.files.is_empty() {
            return Err(Error::input("it holds no .db3, .mcap or .bag file").at(Place::file(path)));
        }
        if let Some(metadata) = files::find(path, "metadata.yaml").and_then(|file| text::read(&file).ok()) {
            listing.read_metadata(&metadata);
        }
        Ok(listing)
    }

    /// Reads the few keys that matter from rosbag2's block-style YAML.
    fn read_metadata(&mut self, yaml: &str) {
        let (mut section, mut item) = ("", String::new());
        for line in yaml.lines().map(|line| line.trim().trim_start_matches("- ")) {
            let (key, value) = line.split_once(':').map_or((line, ""), |(key, value)| (key, value.trim()));
            let unquoted = |text: &str| text.trim_matches(['"', '\'']).to_owned();
            match (section, key) {
                (_, "topics_with_message_count" | "relative_file_paths" | "files") => section = key,
                ("topics_with_message_count", "name") => item = unquoted(value),
                ("files", "path") => item = stem(Path::new(&unquoted(value))),
                ("topics_with_message_count" | "files", "message_count") if !item.is_empty() => {
                    let counts = if section == "files" { &mut self.file_counts } else { &mut self.topic_counts };
                    counts.extend(value.parse().map(|count| (std::mem::take(&mut item), count)));
                }
                ("relative_file_paths", _) if is_bag(Path::new(&unquoted(line))) => {
                    let split = stem(Path::new(&unquoted(line)));
                    if !self.files.iter().any(|file| stem(file) == split) && !self.files.is_empty() {
                        self.warnings
                            .push(format!("metadata.yaml lists `{split}`, which is missing; its messages are lost"));
                    }
                }
                _ => {}
            }
        }
    }

    /// Whether the metadata's counts hold for a file that has so many rows.
    pub fn vouches_for(&self, file: &Path, rows: u64) -> bool {
        let sum =
            |counts: &BTreeMap<String, u64>| counts.values().fold(0, |sum: u64, &count| sum.saturating_add(count));
        let total = sum(&self.topic_counts);
        let adds_up = self.file_counts.len() == self.files.len() && sum(&self.file_counts) == total;
        let stated = if self.files.len() == 1 {
            Some(total)
        } else {
            self.file_counts.get(&stem(file)).copied().filter(|_| adds_up)
        };
        let vouches = stated == Some(rows) && self.warnings.is_empty();
        self.relied_on.set(self.relied_on.get() || vouches);
        vouches
    }

    /// Gives topics the metadata's counts, if they were relied on.
    pub fn fill_counts(&self, topics: &mut [Topic]) {
        for topic in topics.iter_mut().filter(|_| self.relied_on.get()) {
            topic.count = self.topic_counts.get(&topic.name).copied().unwrap_or(topic.count);
        }
    }
}

fn stem(file: &Path) -> String {
    files::name(file).trim_end_matches(".zstd").to_owned()
}
