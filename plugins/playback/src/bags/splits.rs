//! Opens a bag, and checks that the files in a folder are the splits of one recording.

use super::preview::is_static;
use fossor_core::prelude::*;
use fossor_formats::bag::{Bag, Split};
use fossor_formats::files;
use std::path::Path;
use std::sync::Arc;

/// A recorder goes from one split to the next within this time, or within so many of its usual pauses.
const MAX_GAP_S: f64 = 2.0;
const MAX_GAP_PAUSES: f64 = 20.0;
/// Late messages make splits overlap, by at most this fraction of the shorter.
const MAX_OVERLAP: f64 = 0.25;

fn length_s(split: &Split) -> f64 {
    split.span[1].seconds_since(split.span[0])
}

/// Why `later` cannot follow `earlier`, if it cannot.
fn break_between(earlier: &Split, later: &Split) -> Option<String> {
    let gap_s = later.span[0].seconds_since(earlier.span[1]);
    let pause_s = |split: &Split| length_s(split) / split.count.saturating_sub(1).max(1) as f64;
    if gap_s > MAX_GAP_S.max(MAX_GAP_PAUSES * pause_s(earlier).max(pause_s(later))) {
        return Some(format!("are {gap_s:.1} s apart"));
    }
    (-gap_s > MAX_OVERLAP * length_s(earlier).min(length_s(later)) && length_s(later) > 0.0)
        .then(|| "cover the same time".to_owned())
}

/// Opens a bag, or the splits of one in a folder.
pub(super) fn open_bag(path: &Path) -> Result<Arc<Bag>> {
    let bag = Bag::open(path)?;
    if path.is_dir() && files::find(path, "metadata.yaml").is_none() {
        check(&bag)?;
    }
    Ok(Arc::new(bag))
}

/// Refuses files whose names or times are not those of splits. Files without a topic in common were recorded side
/// by side.
fn check(bag: &Bag) -> Result<()> {
    let names: Vec<String> = bag.splits.iter().map(|split| files::name(&split.path)).collect();
    let family =
        |name: &String| name.replace(|letter: char| letter.is_ascii_digit(), "").split('.').next().map(str::to_owned);
    if names.iter().any(|name| family(name) != family(&names[0])) {
        let listed = names.join(", ");
        return Err(Error::input(format!(
            "it holds bags that are not named as splits of one; name one of them: {listed}"
        )));
    }
    let is_stream = |topic: &&usize| !is_static(&bag.topics[**topic]);
    for (index, later) in bag.splits.iter().enumerate() {
        let shares_a_topic =
            |earlier: &Split| earlier.topics.iter().filter(is_stream).any(|it| later.topics.contains(it));
        if let Some(before) = bag.splits[..index].iter().rposition(shares_a_topic)
            && let Some(cause) = break_between(&bag.splits[before], later)
        {
            let one = &names[before];
            let other = &names[index];
            return Err(Error::input(format!(
                "it holds separate recordings: {one} and {other} {cause}; name one of them"
            )));
        }
    }
    Ok(())
}
