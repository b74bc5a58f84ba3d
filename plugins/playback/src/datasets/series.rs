//! A folder with a file for each frame and no list of them: which files belong together, and when each was taken.

use super::{entries_for, read_times};
use crate::PlaybackSettings;
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_formats::{files, text};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Names of lists of times.
pub(super) const TIME_LISTS: [&str; 2] = ["times.txt", "timestamps.txt"];

/// Frames are of separate recordings if a gap lasts this long, and so many times their median interval.
const MIN_BREAK_S: f64 = 60.0;
const MIN_BREAK_INTERVALS: f64 = 100.0;
/// The same if the clock steps back by this much, and stays there.
const MIN_RESTART_S: f64 = 0.25;
const UNIX_SECONDS_DIGITS: usize = 10;
const NANOSECOND_DIGITS: usize = 9;

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// A file's name without its numbers, which the frames of one recording share.
pub(super) fn pattern(path: &Path) -> String {
    stem(path).chars().filter(|letter| letter.is_alphabetic()).collect()
}

/// What comes before the last number of a file's name, and that number.
fn counter(path: &Path) -> Option<(String, u64)> {
    let stem = stem(path);
    let numbered = stem.trim_end_matches(|letter: char| !letter.is_ascii_digit());
    let prefix = numbered.trim_end_matches(|letter: char| letter.is_ascii_digit());
    Some((prefix.to_owned(), numbered[prefix.len()..].parse().ok()?))
}

fn separate_recordings(evidence: String) -> Error {
    Error::input(format!("it holds separate recordings: {evidence}; give each a folder of its own"))
}

/// Leaves out files that are not named as the rest are, such as a map among its scans, and refuses several series.
pub(super) fn keep_one(paths: &mut Vec<PathBuf>, warnings: &mut Vec<String>) -> Result<()> {
    let mut by_pattern = BTreeMap::<String, Vec<&PathBuf>>::new();
    for path in paths.iter() {
        by_pattern.entry(pattern(path)).or_default().push(path);
    }
    let (series, strays): (Vec<_>, Vec<_>) = by_pattern.into_values().partition(|group| group.len() > 1);
    // Names that are mostly unlike each other, such as hashes, tell nothing.
    if 2 * strays.len() > paths.len() {
        return Ok(());
    }
    if let [one, other, ..] = &series[..] {
        let [one, other] = [one[0], other[0]].map(|path| files::name(path));
        return Err(separate_recordings(format!("one starts with {one}, and another with {other}")));
    }
    let Some(series) = series.first() else { return Ok(()) };
    if let Some(stray) = strays.first() {
        let count = strays.len();
        let name = files::name(stray[0]);
        warnings.push(format!("left out {count} files that are not named as the frames are, such as {name}"));
    }
    *paths = series.iter().map(|&path| path.clone()).collect();
    check_counters(paths)
}

/// Refuses names such as `run1_000`, `run1_001`, `run2_000` and `run2_001`, whose frame number starts again.
fn check_counters(paths: &[PathBuf]) -> Result<()> {
    let Some(counters) = paths.iter().map(|path| counter(path)).collect::<Option<Vec<_>>>() else { return Ok(()) };
    let runs: Vec<_> = counters.chunk_by(|a, b| a.0 == b.0).collect();
    let counts_from_start =
        |run: &&[(String, u64)]| run.len() > 1 && run[0].1 <= 1 && run[1].1 == run[0].1 + 1 && !run[0].0.ends_with('.');
    if runs.len() > 1 && runs.iter().all(counts_from_start) {
        let name = files::name(&paths[runs[0].len()]);
        return Err(separate_recordings(format!("the frames' numbers start again at {name}")));
    }
    Ok(())
}

/// The frames' times, if a list in `folder` or their names give them. Files that are named by their times are put in
/// that order. `rate_hz` overrules the times.
pub(super) fn stamps(folder: &Path, paths: &mut [PathBuf], settings: &PlaybackSettings) -> Result<Option<Vec<Stamp>>> {
    let named = sort_by_named_times(paths);
    if let Some(rate_hz) = settings.rate_hz {
        return Ok(Some(at_rate(paths.len(), rate_hz)));
    }
    let stamps = match TIME_LISTS.iter().find_map(|name| files::find(folder, name)) {
        Some(list) => Some(entries_for(paths, &read_times(&list)?, &list)?),
        None => named,
    };
    if let Some(stamps) = &stamps {
        check_continuity(paths, stamps, settings)?;
    }
    Ok(stamps)
}

pub(super) fn at_rate(frames: usize, rate_hz: f64) -> Vec<Stamp> {
    (0..frames).map(|frame| Stamp::from_seconds(frame as f64 / rate_hz)).collect()
}

/// Refuses times that start again, or that have a long gap within what is to be played.
fn check_continuity(paths: &[PathBuf], stamps: &[Stamp], settings: &PlaybackSettings) -> Result<()> {
    let intervals_s: Vec<f64> = stamps.windows(2).map(|pair| pair[1].seconds_since(pair[0])).collect();
    // Of an even number, the lower of the middle two.
    let Some(median_s) = quantile(intervals_s.iter().copied(), 0.49) else { return Ok(()) };
    for (before, &interval_s) in intervals_s.iter().enumerate() {
        let name = || files::name(&paths[before + 1]);
        let stays_behind = before > 0 && stamps.get(before + 2).is_some_and(|next| *next < stamps[before - 1]);
        if interval_s < -MIN_RESTART_S && stays_behind {
            return Err(separate_recordings(format!("the times start again at {}", name())));
        }
        let [end_s, start_s] = [before, before + 1].map(|frame| stamps[frame].seconds_since(stamps[0]));
        let is_played = settings.from_s.unwrap_or(0.0) <= end_s && settings.to_s.is_none_or(|to_s| to_s > start_s);
        if is_played && interval_s > MIN_BREAK_S.max(MIN_BREAK_INTERVALS * median_s) {
            let middle_s = (end_s + start_s) / 2.0;
            return Err(Error::input(format!(
                "it holds separate recordings: {interval_s:.0} s pass before {}. Choose one with `--to {middle_s:.0}` \
                 or `--from {middle_s:.0}`, or join them with `--set source.rate_hz=`",
                name()
            )));
        }
    }
    Ok(())
}

/// If all files are named by Unix times, puts them in that order and returns the times.
pub(super) fn sort_by_named_times(paths: &mut [PathBuf]) -> Option<Vec<Stamp>> {
    let numbers: Vec<_> = paths.iter().map(|path| time_digits(&stem(path))).collect::<Option<_>>()?;
    let width = unpadded_width(numbers.iter().map(|(_, fraction)| fraction.as_str()));
    let mut timed = Vec::new();
    for ((whole, fraction), path) in numbers.iter().zip(paths.iter()) {
        let readings =
            ["", "e-3", "e-6", "e-9"].map(|scale| text::parse_seconds(&format!("{whole}.{fraction:0>width$}{scale}")));
        // Between 2001 and 2100.
        let stamp = readings.into_iter().flatten().find(|stamp| (1e9..4.1e9).contains(&stamp.seconds()))?;
        timed.push((stamp, path.clone()));
    }
    timed.sort_by_key(|(stamp, _)| *stamp);
    let (stamps, sorted): (Vec<_>, Vec<_>) = timed.into_iter().unzip();
    paths.clone_from_slice(&sorted);
    Some(stamps)
}

/// The first number of a name that is long enough for a Unix time, and the one that follows it, if that is seconds.
fn time_digits(stem: &str) -> Option<(String, String)> {
    let mut parts = stem.split(|letter: char| !letter.is_ascii_digit());
    let whole = parts.find(|part| part.len() >= UNIX_SECONDS_DIGITS)?;
    let fraction = if whole.len() == UNIX_SECONDS_DIGITS { parts.next() } else { None };
    Some((whole.to_owned(), fraction.unwrap_or("").to_owned()))
}

/// The digits to which fractions of a second must be padded: nine if they are a stamp's nanoseconds, printed as a
/// plain number, and none if they are decimals. Those have leading zeros, or one width, or no more digits than a
/// double gives a Unix time.
fn unpadded_width<'a>(fractions: impl Iterator<Item = &'a str> + Clone) -> usize {
    let has_leading_zero = fractions.clone().any(|digits| digits.len() > 1 && digits.starts_with('0'));
    let longest = fractions.map(str::len).max().unwrap_or(0);
    if !has_leading_zero && longest > 7 { NANOSECOND_DIGITS } else { 0 }
}
