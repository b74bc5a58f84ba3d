//! Puts the log and every stream on the main sensor's clock.
//!
//! In most bags each stream lags the log by a steady time. In a simulator's bag that was logged on the wall clock the
//! lag grows, and when a clock is set it jumps. Then the main sensor's stamps, joined up at their jumps, say what time
//! it is at each point of the log.

use fossor_core::{Stamp, quantile};

/// Stamps that differ by more from what the main sensor's clock says are on another clock.
pub(super) const OTHER_CLOCK_S: f64 = 1.0;
/// No recording pauses for so long, so a clock has been set.
pub(super) const YEAR_S: f64 = 3.15e7;
/// A clock that stands before this time, in 2001, has not been set.
const SET_CLOCK: Stamp = Stamp(1_000_000_000_000_000_000);
/// Fewer stamps in a row are outliers, not a clock.
const MIN_RUN_LENGTH: usize = 3;
/// An offset is taken from so many messages.
const OFFSET_SAMPLES: usize = 25;

/// A message's time in the log, and its stamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ClockSample {
    pub logged: Stamp,
    pub stamp: Stamp,
}

/// The samples of one clock, in the order of the log.
#[derive(Clone, Debug, Default)]
pub(super) struct ClockTrack(pub Vec<ClockSample>);

/// The nanoseconds to add to a stream's stamps, each from a time of the log on.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct ClockOffsets(Vec<OffsetStep>);

#[derive(Clone, Copy, Debug, PartialEq)]
struct OffsetStep {
    /// The log time from which it applies.
    from: Stamp,
    offset_ns: i64,
}

/// What time it is at each point of the log.
#[derive(Clone, Debug, Default)]
pub(super) struct Timebase {
    /// Samples of the run's clock. With none it is the log's own.
    table: Vec<ClockSample>,
    /// Its seconds for one of the log, beyond the table.
    rate: f64,
    /// What was added to the main sensor's stamps.
    pub main_offsets: ClockOffsets,
}

/// The median of times that are too large for an `f64` to hold to the nanosecond.
fn median_ns(values: impl Iterator<Item = i64>) -> Option<i64> {
    let mut values: Vec<i64> = values.collect();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}

fn lag_ns(samples: &[ClockSample]) -> Option<i64> {
    median_ns(samples.iter().map(|it| it.logged.0.saturating_sub(it.stamp.0)))
}

fn period_s(samples: &[ClockSample]) -> f64 {
    let intervals_s = samples.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp));
    quantile(intervals_s, 0.5).unwrap_or(0.0).max(0.0)
}

impl ClockTrack {
    /// The median time from a stamp to the log at the start. `None` if no stamp is set.
    pub fn lag_ns(&self) -> Option<i64> {
        lag_ns(&self.0[..self.0.len().min(OFFSET_SAMPLES)])
    }

    /// Whether it lags the log by the same time throughout.
    pub fn is_steady(&self) -> bool {
        let lags: Vec<i64> = self.0.windows(2 * MIN_RUN_LENGTH - 1).filter_map(lag_ns).collect();
        let max_ns = lags.iter().copied().max().unwrap_or(0);
        let min_ns = lags.iter().copied().min().unwrap_or(0);
        Stamp(max_ns.saturating_sub(min_ns)).seconds() < OTHER_CLOCK_S
    }

    /// Seconds of stamps for one of the log. A log may come in bursts, so it is taken over several messages.
    fn rate(&self) -> f64 {
        let stretches = self.0.windows((self.0.len() / 4).clamp(2, 20)).map(|samples| {
            let first = samples[0];
            let last = samples[samples.len() - 1];
            last.stamp.seconds_since(first.stamp) / last.logged.seconds_since(first.logged)
        });
        quantile(stretches.filter(|rate| rate.is_finite() && *rate > 0.0), 0.5).unwrap_or(1.0)
    }

    /// Its stretches between jumps, without outliers.
    fn runs(&self, rate: f64) -> Vec<Vec<ClockSample>> {
        let period_s = period_s(&self.0);
        let is_continuous = |a: &ClockSample, b: &ClockSample| {
            let step_s = b.stamp.seconds_since(a.stamp);
            let expected_s = (rate * b.logged.seconds_since(a.logged)).max(period_s);
            (-OTHER_CLOCK_S..(OTHER_CLOCK_S + 4.0 * expected_s).min(YEAR_S)).contains(&step_s)
        };
        let inliers: Vec<ClockSample> = self
            .0
            .chunk_by(is_continuous)
            .filter(|run| run.len() >= MIN_RUN_LENGTH.min(self.0.len()))
            .flatten()
            .copied()
            .collect();
        inliers.chunk_by(is_continuous).map(<[ClockSample]>::to_vec).collect()
    }
}

impl ClockOffsets {
    pub fn constant(nanoseconds: i64) -> Self {
        Self(vec![OffsetStep { from: Stamp(i64::MIN), offset_ns: nanoseconds }])
    }

    /// A stamp of a message that was logged at this time, on the run's clock.
    pub fn apply(&self, logged: Stamp, stamp: Stamp) -> Stamp {
        let next = self.0.partition_point(|step| step.from <= logged);
        Stamp(stamp.0.saturating_add(self.0.get(next.saturating_sub(1)).map_or(0, |step| step.offset_ns)))
    }

    /// The first offset that is not zero, in seconds.
    pub fn offset_s(&self) -> Option<f64> {
        self.0.iter().find(|step| step.offset_ns != 0).map(|step| Stamp(step.offset_ns).seconds())
    }

    /// When the stream's clock first jumps, in the log, and by how many seconds.
    pub fn jump(&self) -> Option<(Stamp, f64)> {
        let pair = self.0.windows(2).find(|pair| pair[0].offset_ns != pair[1].offset_ns)?;
        Some((pair[1].from, Stamp(pair[0].offset_ns.saturating_sub(pair[1].offset_ns)).seconds()))
    }

    /// Snaps an offset to a known one within the tolerance, so that streams of one clock get the same.
    fn nearest(&self, offset_ns: i64, tolerance_s: f64) -> i64 {
        let mut known = self.0.iter().map(|step| step.offset_ns).chain([0]);
        known.find(|known| Stamp(offset_ns.saturating_sub(*known)).seconds().abs() <= tolerance_s).unwrap_or(offset_ns)
    }
}

/// The time of `table` at `at`, in the direction that `axes` gives as from and to.
fn look_up(table: &[ClockSample], at: Stamp, axes: fn(&ClockSample) -> [Stamp; 2], rate: f64) -> Stamp {
    let next = table.partition_point(|it| axes(it)[0] <= at);
    let Some([from, to]) = table.get(next.saturating_sub(1)).map(axes) else { return at };
    let following = if next > 0 { table.get(next) } else { None };
    let Some([next_from, next_to]) = following.map(axes) else {
        let beyond_s = at.seconds_since(from);
        return if rate == 1.0 && table.len() == 1 {
            Stamp(at.0.saturating_add(to.0.saturating_sub(from.0)))
        } else if at == Stamp(i64::MAX) {
            at
        } else if beyond_s.abs() > YEAR_S {
            to
        } else {
            to.plus_seconds(rate * beyond_s)
        };
    };
    to.plus_seconds(next_to.seconds_since(to) * at.seconds_since(from) / next_from.seconds_since(from))
}

impl Timebase {
    /// The timebase of a log which is steadily ahead of the main sensor's stamps. A lag of under a second is latency.
    pub fn steady(lag_ns: i64) -> Self {
        let ahead_ns = if Stamp(lag_ns).seconds().abs() > OTHER_CLOCK_S { lag_ns } else { 0 };
        Self { table: vec![ClockSample { logged: Stamp(ahead_ns), stamp: Stamp(0) }], rate: 1.0, ..Self::default() }
    }

    /// The timebase that follows all stamps of the main sensor.
    pub fn following(main: &ClockTrack) -> Option<Self> {
        let rate = main.rate();
        let runs = main.runs(rate);
        let mut offsets = ClockOffsets::constant(0);
        for pair in runs.windows(2) {
            let last = pair[0][pair[0].len() - 1];
            let first = pair[1][0];
            let pause_s = first.logged.seconds_since(last.logged);
            let gap_s = if pause_s > YEAR_S { period_s(&pair[0]) } else { rate * pause_s };
            let due = offsets.apply(last.logged, last.stamp).plus_seconds(gap_s.max(period_s(&pair[0])));
            let offset_ns = offsets.nearest(due.0.saturating_sub(first.stamp.0), OTHER_CLOCK_S);
            offsets.0.push(OffsetStep { from: first.logged, offset_ns });
        }
        // The run that keeps its stamps is the longest of those on a clock that has been set.
        let kept = (0..runs.len()).max_by_key(|&run| (runs[run][0].stamp >= SET_CLOCK, runs[run].len()))?;
        let kept_ns = offsets.0[kept].offset_ns;
        for step in &mut offsets.0 {
            step.offset_ns = step.offset_ns.saturating_sub(kept_ns);
        }
        let mut table: Vec<ClockSample> = Vec::new();
        for sample in runs.iter().flatten() {
            let stamp = offsets.apply(sample.logged, sample.stamp);
            if table.last().is_none_or(|last| last.stamp < stamp) {
                table.pop_if(|last| last.logged == sample.logged);
                table.push(ClockSample { logged: sample.logged, stamp });
            }
        }
        Some(Self { table, rate, main_offsets: offsets })
    }

    /// Seconds of the run for one of the log.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// A time of the log on the run's clock.
    pub fn delivery(&self, logged: Stamp) -> Stamp {
        look_up(&self.table, logged, |it| [it.logged, it.stamp], self.rate)
    }

    /// The inverse of [`Self::delivery`].
    pub fn logged(&self, delivery: Stamp) -> Stamp {
        look_up(&self.table, delivery, |it| [it.stamp, it.logged], self.rate.recip())
    }

    /// The offsets that put a stream on the run's clock. Each stretch is measured at its start, before a backlog can
    /// build up.
    pub fn offsets_of(&self, track: &ClockTrack) -> ClockOffsets {
        let span = self.table.first().map(|first| first.logged..=self.table[self.table.len() - 1].logged);
        let mut offsets = ClockOffsets::default();
        for run in track.runs(self.rate) {
            let inside: Vec<&ClockSample> =
                run.iter().filter(|it| span.as_ref().is_some_and(|span| span.contains(&it.logged))).collect();
            let used = if inside.is_empty() { run.iter().collect() } else { inside };
            let differences =
                used.iter().take(OFFSET_SAMPLES).map(|it| self.delivery(it.logged).0.saturating_sub(it.stamp.0));
            let offset_ns =
                self.main_offsets.nearest(median_ns(differences).unwrap_or(0), OTHER_CLOCK_S * self.rate.max(1.0));
            offsets.0.push(OffsetStep { from: run[0].logged, offset_ns });
        }
        offsets
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const UNIX_S: f64 = 1.7e9;

    /// Ten seconds at a rate, with the log's and the stamps' times for each true one.
    fn track(rate_hz: u32, logged: impl Fn(f64) -> f64, stamp: impl Fn(f64) -> f64) -> ClockTrack {
        let times = (0..10 * rate_hz).map(|step| f64::from(step) / f64::from(rate_hz));
        ClockTrack(
            times
                .map(|at| ClockSample {
                    logged: Stamp::from_seconds(logged(at)),
                    stamp: Stamp::from_seconds(stamp(at)),
                })
                .collect(),
        )
    }

    /// How far a track's shifted stamps are from their true times since `start_s`.
    fn error_s(track: &ClockTrack, offsets: &ClockOffsets, start_s: f64) -> f64 {
        let step_s = 10.0 / track.0.len() as f64;
        let errors = track.0.iter().zip(0..).map(|(it, step)| {
            (offsets.apply(it.logged, it.stamp).seconds_since(Stamp::from_seconds(start_s)) - f64::from(step) * step_s)
                .abs()
        });
        errors.fold(0.0, f64::max)
    }

    proptest! {
            #![proptest_config(fossor_core::seeded_cases!(40))]

            #[test]
            fn a_simulator_s_streams_have_no_offset_at_any_real_time_factor(factor in 0.02..20.0, pause_s in 0.0..30.0) {
                let logged = |at: f64| UNIX_S + at / factor + if at > 4.0 { pause_s } else { 0.0 };
                let timebase = Timebase::following(&track(10, logged, |at| 100.0 + at)).unwrap();
                prop_assert_eq!(timebase.offsets_of(&track(200, logged, |at| 100.0 + at)).offset_s(), None);
                let late = ClockTrack(track(50, logged, |at| 100.0 + at).0.split_off(400));
                prop_assert_eq!(timebase.offsets_of(&late).offset_s(), None);
                let at = Stamp::from_seconds(107.25);
                prop_assert!(timebase.delivery(timebase.logged(at)).seconds_since(at).abs() < 1e-6);
            }

            #[test]
            fn a_clock_that_is_set_on_the_way_is_joined_up(when_s in 1.0..9.0, log_steps: bool, imu_steps: bool) {
                let clock = |steps: bool| move |at: f64| if steps && at < when_s { 60.0 + at } else { UNIX_S + at };
                let main = track(10, clock(log_steps), clock(true));
                let timebase = Timebase::following(&main).unwrap();
    let imu = track(200, clock(log_steps), clock(imu_steps));
                prop_assert!(error_s(&main, &timebase.main_offsets, UNIX_S) < 1e-5);
                prop_assert!(error_s(&imu, &timebase.offsets_of(&imu), UNIX_S) < 1e-5);
            }
        }

    #[test]
    fn an_outlier_stamp_is_no_jump() {
        let main = track(10, |at| UNIX_S + at, |at| UNIX_S + at + if at == 3.0 { 3600.0 } else { 0.0 });
        assert!(main.is_steady() && Timebase::following(&main).unwrap().main_offsets.jump().is_none());
    }
}
