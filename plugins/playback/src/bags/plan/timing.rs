//! Which clock each topic is on.

use super::Planner;
use crate::StreamKind;
use crate::bags::clocks::{OTHER_CLOCK_S, Shifts, Timebase, Track};
use crate::bags::poses::is_tf;
use crate::bags::probe::Probe;
use crate::bags::routes::{Role, Route};
use crate::bags::survey::is_static;
use crate::choice::stated_offset_s;
use fossor_core::prelude::*;
use std::collections::BTreeMap;

/// A run whose clock keeps within this fraction of the log's pace is in real time.
const REAL_TIME: f64 = 0.02;

impl Planner<'_> {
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
        let heads: Vec<&Track> = self.survey.samples.iter().map(|sample| &sample.track).collect();
        self.probe = Probe::of(&self.plan.bag, &self.plan.decoding, &wanted, &heads)?;

        let whole = self.probe.tracks.get(&(main, String::new())).filter(|_| !self.probe.is_steady);
        let lag_ns = self.survey.samples[main].track.lag_ns();
        self.reference = lag_ns.map(|lag_ns| (main, lag_ns));
        let Some(timebase) = whole.and_then(Timebase::following) else {
            self.probe.is_steady = true;
            self.plan.timebase = Timebase::steady(lag_ns.unwrap_or(0));
            return Ok(());
        };
        if (timebase.rate() - 1.0).abs() > REAL_TIME {
            let rate = timebase.rate();
            self.warnings.push(format!(
                "the stamps run at {rate:.2} times the pace of the log, as a simulator's do; the replay follows them"
            ));
        }
        self.plan.timebase = timebase;
        Ok(())
    }

    /// What puts the stamps of a topic, or of one of its edges, on the run's clock.
    fn shifts(&mut self, topic: usize, child: &str) -> Shifts {
        let stream = &self.streams[topic];
        let stated_ns = stated_offset_s(stream, self.settings).map(|seconds| Stamp::from_seconds(seconds).0);
        if let Some(manifest) = self.manifest {
            return Shifts::constant(stated_ns.unwrap_or(0).saturating_sub(manifest.epoch_ns));
        }
        let (None, Some((main, main_lag_ns))) = (stated_ns, self.reference) else {
            return Shifts::constant(stated_ns.unwrap_or(0));
        };
        let track = self.probe.tracks.get(&(topic, child.to_owned()));
        let shifts = if self.probe.is_steady {
            let lag_ns = self.survey.samples[topic].track.lag_ns().or_else(|| track?.lag_ns());
            let offset_ns = lag_ns.map_or(0, |lag_ns| lag_ns.saturating_sub(main_lag_ns));
            Shifts::constant(if Stamp(offset_ns).seconds().abs() > OTHER_CLOCK_S { offset_ns } else { 0 })
        } else if topic == main {
            self.plan.timebase.main_shifts.clone()
        } else {
            track.map(|track| self.plan.timebase.shifts_of(track)).unwrap_or_default()
        };
        let (name, main) = (&stream.name, &self.streams[main].name);
        if let Some((logged, seconds)) = shifts.jump() {
            let at_s =
                self.plan.timebase.delivery(logged).seconds_since(self.plan.timebase.delivery(self.plan.bag.span[0]));
            self.warnings.push(format!(
                "the clock of `{name}` jumps by {seconds:+.0} s, {at_s:.1} s in; its stamps are joined up"
            ));
        } else if let Some(seconds) = shifts.offset_s() {
            self.warnings.push(format!(
                "`{name}` is on another clock than `{main}`: an offset of {seconds:+.3} s is added to its stamps, \
                 going by when they were logged; set it with `--set 'source.time_offsets_s={{\"{name}\":SECONDS}}'`"
            ));
        }
        shifts
    }

    /// Has a topic read, with its stamps moved onto the run's clock.
    pub(super) fn route(&mut self, topic: usize, role: Role) {
        let is_stamped = self.survey.samples[topic].track.lag_ns().is_some() || self.manifest.is_some();
        if !is_stamped {
            self.warnings
                .push(format!("`{}` has no stamps, so the times of the log are used", self.streams[topic].name));
        }
        self.streams[topic].used = true;
        self.plan.routes[topic] = Some(Route { role, shifts: self.shifts(topic, ""), is_stamped });
    }

    /// Has `/tf` read, for the edges that lead to these frames.
    pub(super) fn route_tf(&mut self, children: &[String]) {
        for topic in self.tf_topics() {
            let mut by_child = match self.plan.routes[topic].take() {
                Some(Route { role: Role::Transforms(by_child), .. }) => by_child,
                _ => BTreeMap::new(),
            };
            for child in children {
                if !by_child.contains_key(child) {
                    by_child.insert(child.clone(), self.shifts(topic, child));
                }
            }
            self.streams[topic].used = self.streams[topic].count > 0 && !children.is_empty();
            let shifts = Shifts::constant(self.manifest.map_or(0, |manifest| manifest.epoch_ns.saturating_neg()));
            self.plan.routes[topic] = Some(Route { role: Role::Transforms(by_child), shifts, is_stamped: true });
        }
    }
}
