//! Which clock each topic is on.

use super::{MainClock, ReadPlanner};
use crate::StreamKind;
use crate::bags::clocks::{ClockOffsets, ClockTrack, OTHER_CLOCK_S, Timebase};
use crate::bags::poses::is_tf;
use crate::bags::preview::is_static;
use crate::bags::probe::BagProbe;
use crate::bags::routes::{TopicRole, TopicRoute};
use crate::choice::stated_offset_s;
use fossor_core::prelude::*;
use std::collections::BTreeMap;

/// A run whose clock keeps within this fraction of the log's pace is in real time.
const REAL_TIME_TOLERANCE: f64 = 0.02;

impl ReadPlanner<'_> {
    /// The topics of `/tf` that belong to the robot.
    pub(super) fn tf_topics(&self) -> Vec<usize> {
        let topics = &self.plan.bag.topics;
        (0..topics.len())
            .filter(|&it| is_tf(&topics[it]) && !is_static(&topics[it]) && !self.is_of_another_tree(it))
            .collect()
    }

    /// Finds the run's clock, which is the main sensor's.
    pub(super) fn find_timebase(&mut self, chosen: &[usize], main: Option<usize>) -> Result<()> {
        if let Some(manifest) = self.manifest {
            self.plan.timebase = Timebase::steady(manifest.epoch_ns);
            return Ok(());
        }
        let Some(main) = main else { return Ok(()) };
        let tf = self.tf_topics();
        let is_wanted = |topic: usize| {
            chosen.contains(&topic) || tf.contains(&topic) || self.streams[topic].kind == StreamKind::Poses
        };
        let wanted: Vec<bool> = (0..self.streams.len()).map(is_wanted).collect();
        let heads: Vec<&ClockTrack> = self.preview.topics.iter().map(|sample| &sample.track).collect();
        self.probe = BagProbe::of(&self.plan.bag, &self.plan.decoding, &wanted, &heads)?;

        let whole = if self.probe.is_steady { None } else { self.probe.tracks.get(&(main, String::new())) };
        let lag_ns = self.preview.topics[main].track.lag_ns();
        self.main_clock = lag_ns.map(|lag_ns| MainClock { topic: main, lag_ns });
        let Some(timebase) = whole.and_then(Timebase::following) else {
            self.probe.is_steady = true;
            self.plan.timebase = Timebase::steady(lag_ns.unwrap_or(0));
            return Ok(());
        };
        if (timebase.rate() - 1.0).abs() > REAL_TIME_TOLERANCE {
            let rate = timebase.rate();
            self.warnings.push(format!(
                "the stamps run at {rate:.2} times the pace of the log, as a simulator's do; the replay follows them"
            ));
        }
        self.plan.timebase = timebase;
        Ok(())
    }

    /// The offsets that put the stamps of a topic, or of one of its edges, on the run's clock.
    fn offsets(&mut self, topic: usize, child: &str) -> ClockOffsets {
        let stream = &self.streams[topic];
        let stated_ns = stated_offset_s(stream, self.settings).map(|seconds| Stamp::from_seconds(seconds).0);
        if let Some(manifest) = self.manifest {
            return ClockOffsets::constant(stated_ns.unwrap_or(0).saturating_sub(manifest.epoch_ns));
        }
        if let Some(stated_ns) = stated_ns {
            return ClockOffsets::constant(stated_ns);
        }
        let Some(MainClock { topic: main, lag_ns: main_lag_ns }) = self.main_clock else {
            return ClockOffsets::constant(0);
        };
        let track = self.probe.tracks.get(&(topic, child.to_owned()));
        let offsets = if self.probe.is_steady {
            let lag_ns = self.preview.topics[topic].track.lag_ns().or_else(|| track?.lag_ns());
            let offset_ns = lag_ns.map_or(0, |lag_ns| lag_ns.saturating_sub(main_lag_ns));
            ClockOffsets::constant(if Stamp(offset_ns).seconds().abs() > OTHER_CLOCK_S { offset_ns } else { 0 })
        } else if topic == main {
            self.plan.timebase.main_offsets.clone()
        } else {
            track.map(|track| self.plan.timebase.offsets_of(track)).unwrap_or_default()
        };
        let name = &stream.name;
        let main = &self.streams[main].name;
        if let Some((logged, seconds)) = offsets.jump() {
            let at_s =
                self.plan.timebase.delivery(logged).seconds_since(self.plan.timebase.delivery(self.plan.bag.span[0]));
            self.warnings.push(format!(
                "the clock of `{name}` jumps by {seconds:+.0} s, {at_s:.1} s in; its stamps are joined up"
            ));
        } else if let Some(seconds) = offsets.offset_s() {
            self.warnings.push(format!(
                "`{name}` is on another clock than `{main}`: an offset of {seconds:+.3} s is added to its stamps, \
                 going by when they were logged; set it with `--set 'source.time_offsets_s={{\"{name}\":SECONDS}}'`"
            ));
        }
        offsets
    }

    /// Routes a topic, with its stamps moved onto the run's clock.
    pub(super) fn route(&mut self, topic: usize, role: TopicRole) {
        let is_stamped = self.preview.topics[topic].track.lag_ns().is_some() || self.manifest.is_some();
        if !is_stamped {
            self.warnings
                .push(format!("`{}` has no stamps, so the times of the log are used", self.streams[topic].name));
        }
        self.streams[topic].used = true;
        self.plan.routes[topic] = Some(TopicRoute { role, offsets: self.offsets(topic, ""), is_stamped });
    }

    /// Routes `/tf`, for the edges that lead to these frames.
    pub(super) fn route_tf(&mut self, children: &[String]) {
        for topic in self.tf_topics() {
            let mut by_child = match self.plan.routes[topic].take() {
                Some(TopicRoute { role: TopicRole::Transforms(by_child), .. }) => by_child,
                _ => BTreeMap::new(),
            };
            for child in children {
                if !by_child.contains_key(child) {
                    by_child.insert(child.clone(), self.offsets(topic, child));
                }
            }
            self.streams[topic].used = self.streams[topic].count > 0 && !children.is_empty();
            let offsets =
                ClockOffsets::constant(self.manifest.map_or(0, |manifest| manifest.epoch_ns.saturating_neg()));
            self.plan.routes[topic] =
                Some(TopicRoute { role: TopicRole::Transforms(by_child), offsets, is_stamped: true });
        }
    }
}
