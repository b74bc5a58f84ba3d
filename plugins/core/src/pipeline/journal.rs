//! Warnings and events, dated in sensor time.

use super::lock;
use bevy_ecs::prelude::*;
use rustc_hash::FxHashSet;
use std::sync::{Arc, Mutex};

/// What a run has to tell its user. Clones write to the same journal.
///
/// Write to it from the pipeline's own thread only, or the order of entries will not be reproducible.
#[derive(Resource, Clone, Debug, Default)]
pub struct Journal(Arc<Mutex<JournalState>>);

#[derive(Debug, Default)]
struct JournalState {
    seconds: f64,
    entries: Vec<Entry>,
    warned: FxHashSet<String>,
}

/// One line of the [`Journal`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// Seconds into the run.
    pub seconds: f64,
    /// Whether it is a warning.
    pub kind: EntryKind,
    /// What happened.
    pub text: String,
}

/// The kinds of [`Entry`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKind {
    /// Something was lost, guessed or repaired.
    Warning,
    /// A mark on the timeline.
    Event,
}

impl Journal {
    /// Reports something lost, guessed or repaired. The same text is kept only once.
    pub fn warn(&self, text: impl Into<String>) {
        let text = text.into();
        if lock(&self.0).warned.insert(text.clone()) {
            self.write(EntryKind::Warning, text);
        }
    }

    /// Marks the timeline.
    pub fn event(&self, text: impl Into<String>) {
        self.write(EntryKind::Event, text.into());
    }

    /// The entries after the first `skip`.
    pub fn entries_from(&self, skip: usize) -> Vec<Entry> {
        lock(&self.0).entries.iter().skip(skip).cloned().collect()
    }

    /// The seconds into the run with which an entry is dated now.
    pub fn seconds(&self) -> f64 {
        lock(&self.0).seconds
    }

    /// Takes over the entries of another journal, with their dates.
    pub fn absorb(&self, other: &Self) {
        let entries = std::mem::take(&mut lock(&other.0).entries);
        let mut state = lock(&self.0);
        for entry in entries {
            if entry.kind != EntryKind::Warning || state.warned.insert(entry.text.clone()) {
                state.entries.push(entry);
            }
        }
    }

    /// Dates the entries from now on.
    pub fn set_time(&self, seconds: f64) {
        lock(&self.0).seconds = seconds;
    }

    fn write(&self, kind: EntryKind, text: String) {
        let mut state = lock(&self.0);
        let seconds = state.seconds;
        state.entries.push(Entry { seconds, kind, text });
    }
}
