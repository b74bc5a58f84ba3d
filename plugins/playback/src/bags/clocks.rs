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
/// Fewer stamps in a row are strays, and no clock.
const MIN_RUN: usize = 3;
/// An offset is taken from so many messages.
const SAMPLES: usize = 25;

/// A message's time in the log, and its stamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Reading {
    pub logged: Stamp,
    pub stamp: Stamp,
}

/// The readings of one clock, in the order of the log.
#[derive(Clone, Debug, Default)]
pub(super) struct Track(pub Vec<Reading>);

/// The nanoseconds to add to a stream's stamps, each from a time of the log on.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Shifts(Vec<(Stamp, i64)>);

/// What time it is at each point of the log.
#[derive(Clone, Debug, Default)]
pub(super) struct Timebase {
    /// Readings of the run's clock. With none it is the log's own.
    table: Vec<Reading>,
    /// Its seconds for one of the log, beyond the table.
    rate: f64,
    /// What was added to the main sensor's stamps.
    pub main_shifts: Shifts,
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The median of times that are too large for an `f64` to hold to the nanosecond.
fn median_ns(values: impl Iterator<Item = i64>) -> Option<i64> {
    let mut values: Vec<i64> = values.collect();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}

fn lag_ns(readings: &[Reading]) -> Option<i64> {
    median_ns(readings.iter().map(|it| it.logged.0.saturating_sub(it.stamp.0)))
}

fn period_s(readings: &[Reading]) -> f64 {
    median(readings.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp))).unwrap_or(0.0).max(0.0)
}

impl Track {
    /// The usual time from a stamp to the log at the start. `None` if no stamp is set.
    pub fn lag_ns(&self) -> Option<i64> {
        lag_ns(&self.0[..self.0.len().min(SAMPLES)])
    }

    /// Whether it lags the log by the same time throughout.
    pub fn is_steady(&self) -> bool {
        let lags: Vec<i64> = self.0.windows(2 * MIN_RUN - 1).filter_map(lag_ns).collect();
        let spread = lags.iter().max().zip(lags.iter().min()).map_or(0, |(most, least)| most.saturating_sub(*least));
        Stamp(spread).seconds() < OTHER_CLOCK_S
    }

    /// Seconds of stamps for one of the log. A log may come in bursts, so it is taken over several messages.
    fn rate(&self) -> f64 {
        let stretches = self.0.windows((self.0.len() / 4).clamp(2, 20)).map(|readings| {
            let [first, last] = [readings[0], readings[readings.len() - 1]];
            last.stamp.seconds_since(first.stamp) / last.logged.seconds_since(first.logged)
        });
        median(stretches.filter(|rate| rate.is_finite() && *rate > 0.0)).unwrap_or(1.0)
    }

    /// Its stretches between jumps, without strays.
    fn runs(&self, rate: f64) -> Vec<Vec<Reading>> {
        let period_s = period_s(&self.0);
        let goes_on = |a: &Reading, b: &Reading| {
            let step_s = b.stamp.seconds_since(a.stamp);
            let expected_s = (rate * b.logged.seconds_since(a.logged)).max(period_s);
            (-OTHER_CLOCK_S..(OTHER_CLOCK_S + 4.0 * expected_s).min(YEAR_S)).contains(&step_s)
        };
        let sound: Vec<Reading> =
            self.0.chunk_by(goes_on).filter(|run| run.len() >= MIN_RUN.min(self.0.len())).flatten().copied().collect();
        sound.chunk_by(goes_on).map(<[Reading]>::to_vec).collect()
    }
}

impl Shifts {
    pub fn constant(nanoseconds: i64) -> Self {
        Self(vec![(Stamp(i64::MIN), nanoseconds)])
    }

    /// A stamp of a message that was logged at this time, on the run's clock.
    pub fn apply(&self, logged: Stamp, stamp: Stamp) -> Stamp {
        let next = self.0.partition_point(|(from, _)| *from <= logged);
        Stamp(stamp.0.saturating_add(self.0.get(next.saturating_sub(1)).map_or(0, |(_, shift_ns)| *shift_ns)))
    }

    /// The first shift that is not zero, in seconds.
    pub fn offset_s(&self) -> Option<f64> {
        self.0.iter().find(|(_, shift_ns)| *shift_ns != 0).map(|(_, shift_ns)| Stamp(*shift_ns).seconds())
    }

    /// When the stream's clock first jumps, in the log, and by how many seconds.
    pub fn jump(&self) -> Option<(Stamp, f64)> {
        let pair = self.0.windows(2).find(|pair| pair[0].1 != pair[1].1)?;
        Some((pair[1].0, Stamp(pair[0].1.saturating_sub(pair[1].1)).seconds()))
    }

    /// One that has been met before is taken for any that is near it, so that streams of one clock move alike.
    fn nearest(&self, shift_ns: i64, tolerance_s: f64) -> i64 {
        let mut known = self.0.iter().map(|(_, known)| *known).chain([0]);
        known.find(|known| Stamp(shift_ns.saturating_sub(*known)).seconds().abs() <= tolerance_s).unwrap_or(shift_ns)
    }
}

/// The time of `table` at `at`, in the direction that `axes` gives as from and to.
fn look_up(table: &[Reading], at: Stamp, axes: fn(&Reading) -> [Stamp; 2], rate: f64) -> Stamp {
    let next = table.partition_point(|it| axes(it)[0] <= at);
    let Some([from, to]) = table.get(next.saturating_sub(1)).map(axes) else { return at };
    let Some([next_from, next_to]) = table.get(next).filter(|_| next > 0).map(axes) else {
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
    /// That of a log which is steadily ahead of the main sensor's stamps. A lag of under a second is latency.
    pub fn steady(lag_ns: i64) -> Self {
        let ahead_ns = if Stamp(lag_ns).seconds().abs() > OTHER_CLOCK_S { lag_ns } else { 0 };
        Self { table: vec![Reading { logged: Stamp(ahead_ns), stamp: Stamp(0) }], rate: 1.0, ..Self::default() }
    }

    /// That which follows all stamps of the main sensor.
    pub fn following(main: &Track) -> Option<Self> {
        let rate = main.rate();
        let runs = main.runs(rate);
        let mut shifts = Shifts::constant(0);
        for pair in runs.windows(2) {
            let [last, first] = [pair[0][pair[0].len() - 1], pair[1][0]];
            let pause_s = first.logged.seconds_since(last.logged);
            let gap_s = if pause_s > YEAR_S { period_s(&pair[0]) } else { rate * pause_s };
            let due = shifts.apply(last.logged, last.stamp).plus_seconds(gap_s.max(period_s(&pair[0])));
            let shift_ns = shifts.nearest(due.0.saturating_sub(first.stamp.0), OTHER_CLOCK_S);
            shifts.0.push((first.logged, shift_ns));
        }
        // The run that keeps its stamps is the longest of those on a clock that has been set.
        let kept = (0..runs.len()).max_by_key(|&run| (runs[run][0].stamp >= SET_CLOCK, runs[run].len()))?;
        let kept_ns = shifts.0[kept].1;
        shifts.0.iter_mut().for_each(|(_, shift_ns)| *shift_ns = shift_ns.saturating_sub(kept_ns));
        let mut table: Vec<Reading> = Vec::new();
        for reading in runs.iter().flatten() {
            let stamp = shifts.apply(reading.logged, reading.stamp);
            if table.last().is_none_or(|last| last.stamp < stamp) {
                table.pop_if(|last| last.logged == reading.logged);
                table.push(Reading { logged: reading.logged, stamp });
            }
        }
        Some(Self { table, rate, main_shifts: shifts })
    }

    /// Seconds of the run for one of the log.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// A time of the log on the run's clock.
    pub fn delivery(&self, logged: Stamp) -> Stamp {
        look_up(&self.table, logged, |it| [it.logged, it.stamp], self.rate)
    }

    /// The reverse.
    pub fn logged(&self, delivery: Stamp) -> Stamp {
        look_up(&self.table, delivery, |it| [it.stamp, it.logged], self.rate.recip())
    }

    /// What puts a stream on the run's clock. Each stretch is judged at its start, before a backlog can build up.
    pub fn shifts_of(&self, track: &Track) -> Shifts {
        let span = self.table.first().zip(self.table.last()).map(|(first, last)| first.logged..=last.logged);
        let mut shifts = Shifts::default();
        for run in track.runs(self.rate) {
            let inside: Vec<&Reading> =
                run.iter().filter(|it| span.as_ref().is_some_and(|span| span.contains(&it.logged))).collect();
            let judged = if inside.is_empty() { run.iter().collect() } else { inside };
            let offsets = judged.iter().take(SAMPLES).map(|it| self.delivery(it.logged).0.saturating_sub(it.stamp.0));
            let shift_ns =
                self.main_shifts.nearest(median_ns(offsets).unwrap_or(0), OTHER_CLOCK_S * self.rate.max(1.0));
            shifts.0.push((run[0].logged, shift_ns));
        }
        shifts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const UNIX_S: f64 = 1.7e9;

    /// Ten seconds at a rate, with the log's and the stamps' times for each true one.
    fn track(rate_hz: u32, logged: impl Fn(f64) -> f64, stamp: impl Fn(f64) -> f64) -> Track {
        let times = (0..10 * rate_hz).map(|step| f64::from(step) / f64::from(rate_hz));
        Track(
            times
                .map(|at| Reading { logged: Stamp::from_seconds(logged(at)), stamp: Stamp::from_seconds(stamp(at)) })
                .collect(),
        )
    }

    /// How far a track's shifted stamps are from their true times since `start_s`.
    fn error_s(track: &Track, shifts: &Shifts, start_s: f64) -> f64 {
        let step_s = 10.0 / track.0.len() as f64;
        let errors = track.0.iter().zip(0..).map(|(it, step)| {
            (shifts.apply(it.logged, it.stamp).seconds_since(Stamp::from_seconds(start_s)) - f64::from(step) * step_s)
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
            prop_assert_eq!(timebase.shifts_of(&track(200, logged, |at| 100.0 + at)).offset_s(), None);
            let late = Track(track(50, logged, |at| 100.0 + at).0.split_off(400));
            prop_assert_eq!(timebase.shifts_of(&late).offset_s(), None);
            let at = Stamp::from_seconds(107.25);
            prop_assert!(timebase.delivery(timebase.logged(at)).seconds_since(at).abs() < 1e-6);
        }

        #[test]
        fn a_clock_that_is_set_on_the_way_is_joined_up(when_s in 1.0..9.0, log_steps: bool, imu_steps: bool) {
            let clock = |steps: bool| move |at: f64| if steps && at < when_s { 60.0 + at } else { UNIX_S + at };
            let main = track(10, clock(log_steps), clock(true));
            let (timebase, imu) = (Timebase::following(&main).unwrap(), track(200, clock(log_steps), clock(imu_steps)));
            prop_assert!(error_s(&main, &timebase.main_shifts, UNIX_S) < 1e-5);
            prop_assert!(error_s(&imu, &timebase.shifts_of(&imu), UNIX_S) < 1e-5);
        }
    }

    #[test]
    fn a_stray_stamp_is_no_jump() {
        let main = track(10, |at| UNIX_S + at, |at| UNIX_S + at + if at == 3.0 { 3600.0 } else { 0.0 });
        assert!(main.is_steady() && Timebase::following(&main).unwrap().main_shifts.jump().is_none());
    }
}
