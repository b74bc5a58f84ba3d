//! Values that change with time, kept so that any earlier state can be shown again.

use std::collections::BTreeMap;

/// The newest stretch of time is not thinned, so that stepping back from the present stays exact.
const FRESH_S: f64 = 1.0;
const MIN_RESOLUTION_S: f64 = 0.2;

/// Something whose memory is counted.
pub(crate) trait HeapSize {
    /// Bytes on the heap.
    fn bytes(&self) -> usize;
}

/// Memory that can be given up at the price of a coarser past.
pub(crate) trait Past {
    /// The bytes of all versions that have been replaced.
    fn past_bytes(&self) -> usize;

    /// Frees at least a quarter of them, and returns the spacing in seconds of those that remain.
    fn thin(&mut self, now_s: f64) -> f64;
}

/// For each key, its versions by the time from which they hold. `None` is a removal.
pub(crate) struct Versioned<K, T> {
    versions: BTreeMap<K, Vec<(f64, Option<T>)>>,
    past_bytes: usize,
    resolution_s: f64,
}

impl<K, T> Default for Versioned<K, T> {
    fn default() -> Self {
        Self { versions: BTreeMap::new(), past_bytes: 0, resolution_s: MIN_RESOLUTION_S }
    }
}

fn version_bytes<T: HeapSize>(version: &(f64, Option<T>)) -> usize {
    size_of_val(version) + version.1.as_ref().map_or(0, T::bytes)
}

fn version_at<T>(versions: &[(f64, Option<T>)], seconds: f64) -> Option<&T> {
    versions[..versions.partition_point(|version| version.0 <= seconds)].last()?.1.as_ref()
}

impl<K: Ord + Copy, T: HeapSize> Versioned<K, T> {
    /// Sets or removes a value from `seconds` on. Calls come in the order of time.
    pub fn set(&mut self, key: K, seconds: f64, value: Option<T>) {
        if value.is_none() && self.get(key, seconds).is_none() {
            return;
        }
        let versions = self.versions.entry(key).or_default();
        if versions.pop_if(|last| last.0 >= seconds).is_none() {
            self.past_bytes += versions.last().map_or(0, version_bytes);
        }
        versions.push((seconds, value));
    }

    /// Removes every value from `seconds` on.
    pub fn clear(&mut self, seconds: f64) {
        for key in self.versions.keys().copied().collect::<Vec<_>>() {
            self.set(key, seconds, None);
        }
    }

    pub fn get(&self, key: K, seconds: f64) -> Option<&T> {
        version_at(self.versions.get(&key)?, seconds)
    }

    pub fn values_at(&self, seconds: f64) -> impl Iterator<Item = &T> {
        self.versions.values().filter_map(move |versions| version_at(versions, seconds))
    }
}

impl<K: Ord, T: HeapSize> Past for Versioned<K, T> {
    fn past_bytes(&self) -> usize {
        self.past_bytes
    }

    /// Keeps the last version in each span of `resolution_s`, so that nothing is ever shown before its time.
    fn thin(&mut self, now_s: f64) -> f64 {
        let allowed = self.past_bytes / 4 * 3;
        loop {
            let resolution_s = self.resolution_s;
            let exhausted = self.resolution_s > 2.0 * now_s;
            let span = |seconds: f64| (seconds / resolution_s).floor();
            self.past_bytes = 0;
            for versions in self.versions.values_mut() {
                let mut ends = versions.iter().skip(1).map(|version| version.0).collect::<Vec<_>>().into_iter();
                versions.retain(|version| {
                    let Some(end) = ends.next() else { return true };
                    let kept = !exhausted && (end > now_s - FRESH_S || span(end) != span(version.0));
                    self.past_bytes += if kept { version_bytes(version) } else { 0 };
                    kept
                });
            }
            if self.past_bytes <= allowed {
                return resolution_s;
            }
            self.resolution_s *= 2.0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    impl HeapSize for usize {
        fn bytes(&self) -> usize {
            1000
        }
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn the_past_is_exact_until_thinned_and_never_early(edits in prop::collection::vec((0..3u8, any::<bool>()), 1..200)) {
            let mut versioned = Versioned::default();
            let mut state = [None; 3];
            let mut states = Vec::new();
            let seconds = |tick: usize| tick as f64 / 20.0;
            for (tick, &(key, present)) in edits.iter().enumerate() {
                state[usize::from(key)] = present.then_some(tick);
                versioned.set(key, seconds(tick), present.then_some(tick));
                states.push(state);
            }
            let shown = |versioned: &Versioned<u8, usize>, tick| [0, 1, 2].map(|key| versioned.get(key, seconds(tick)).copied());
            prop_assert!((0..edits.len()).all(|tick| shown(&versioned, tick) == states[tick]));
            while let before @ 1.. = versioned.past_bytes() {
                versioned.thin(seconds(edits.len()));
                prop_assert!(versioned.past_bytes() * 4 <= before * 3);
                prop_assert_eq!(shown(&versioned, edits.len()), state);
                prop_assert!((0..edits.len()).all(|tick| shown(&versioned, tick).iter().flatten().all(|&made| made <= tick)));
            }
        }
    }
}
