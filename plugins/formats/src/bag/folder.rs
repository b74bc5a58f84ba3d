//! The files of a bag, and what a ROS 2 bag's `metadata.yaml` adds. That file may be missing, as it
//! is after a crash, so it is used only to notice a missing split and to avoid counting rows.

use super::{Topic, is_bag};
use crate::{files, yaml};
use fossor_files::{Error, Place, Result, disk};
use serde::Deserialize;
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
struct Metadata {
    rosbag2_bagfile_information: BagInformation,
}

/// The keys that matter here. Early versions of rosbag2 lack `files`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct BagInformation {
    relative_file_paths: Vec<PathBuf>,
    topics_with_message_count: Vec<TopicInformation>,
    files: Vec<FileInformation>,
}

#[derive(Deserialize)]
struct TopicInformation {
    topic_metadata: TopicMetadata,
    message_count: u64,
}

#[derive(Deserialize)]
struct TopicMetadata {
    name: String,
}

#[derive(Deserialize)]
struct FileInformation {
    path: PathBuf,
    message_count: u64,
}

#[derive(Default)]
pub(super) struct Listing {
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
    topic_counts: BTreeMap<String, u64>,
    file_counts: BTreeMap<String, u64>,
    /// Whether the metadata's counts were used in place of counting some file's rows.
    counts_used: Cell<bool>,
}

impl Listing {
    pub fn of(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            disk::note(path);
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
        files::note_series(&listing.files);
        disk::note_series(path, "mcap");
        if let Some(file) = files::find(path, "metadata.yaml") {
            match yaml::read::<Metadata>(&file) {
                Ok(metadata) => listing.add_metadata(metadata.rosbag2_bagfile_information),
                Err(error) => listing.warnings.push(format!("{error}; the bag is read without this file")),
            }
        }
        Ok(listing)
    }

    fn add_metadata(&mut self, bag: BagInformation) {
        for topic in bag.topics_with_message_count {
            self.topic_counts.insert(topic.topic_metadata.name, topic.message_count);
        }
        for file in bag.files {
            self.file_counts.insert(stem(&file.path), file.message_count);
        }
        let present: BTreeSet<String> = self.files.iter().map(|file| stem(file)).collect();
        for split in bag.relative_file_paths.iter().map(|file| stem(file)) {
            if !present.contains(&split) {
                self.warnings.push(format!("metadata.yaml lists `{split}`, which is missing; its messages are lost"));
            }
        }
    }

    /// Whether the metadata's counts are consistent with a file that has `rows` rows.
    pub fn has_valid_counts(&self, file: &Path, rows: u64) -> bool {
        let sum =
            |counts: &BTreeMap<String, u64>| counts.values().fold(0, |sum: u64, &count| sum.saturating_add(count));
        let total = sum(&self.topic_counts);
        let adds_up = self.file_counts.len() == self.files.len() && sum(&self.file_counts) == total;
        let stated = if self.files.len() == 1 {
            Some(total)
        } else if adds_up {
            self.file_counts.get(&stem(file)).copied()
        } else {
            None
        };
        let is_valid = stated == Some(rows) && self.warnings.is_empty();
        self.counts_used.set(self.counts_used.get() || is_valid);
        is_valid
    }

    /// Gives topics the metadata's counts, if rows were not counted.
    pub fn fill_counts(&self, topics: &mut [Topic]) {
        if !self.counts_used.get() {
            return;
        }
        for topic in topics {
            topic.count = self.topic_counts.get(&topic.name).copied().unwrap_or(topic.count);
        }
    }
}

fn stem(file: &Path) -> String {
    files::name(file).trim_end_matches(".zstd").to_owned()
}
