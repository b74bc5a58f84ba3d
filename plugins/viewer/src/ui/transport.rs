//! Play, pause, step and seek: which time is shown, and how far the source has to run for it.

use crate::history::History;

pub(super) const SPEEDS: [f64; 9] = [0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, f64::INFINITY];

/// A source that can seek does so rather than run further than this.
const MAX_CATCH_UP_S: f64 = 1.0;

/// Times that differ by less are the same tick.
const ROUNDING_S: f64 = 1e-7;

pub(super) struct Transport {
    pub playing: bool,
    pub speed: f64,
    /// The time to show, which the source may not have reached yet.
    wanted_s: f64,
    /// Steps forward that wait for the source.
    steps: usize,
    seek_s: Option<f64>,
}

impl Transport {
    pub fn new(speed: f64) -> Self {
        Self { playing: true, speed, wanted_s: 0.0, steps: 0, seek_s: None }
    }

    /// The index of the tick on show.
    fn tick(&self, history: &History) -> usize {
        history.ticks.partition_point(|&tick| tick <= self.wanted_s + ROUNDING_S).saturating_sub(1)
    }

    /// The time on show.
    pub fn seconds(&self, history: &History) -> f64 {
        history.ticks.get(self.tick(history)).copied().unwrap_or(history.start_s)
    }

    pub fn is_at_head(&self, history: &History) -> bool {
        self.tick(history) + 1 >= history.ticks.len()
    }

    pub fn toggle(&mut self, history: &History) {
        if self.playing {
            self.pause(history);
        } else {
            if history.about.complete && self.is_at_head(history) {
                self.go_to(0.0, history);
            }
            self.playing = true;
        }
    }

    fn pause(&mut self, history: &History) {
        self.playing = false;
        self.wanted_s = self.seconds(history);
    }

    pub fn step_forward(&mut self, history: &History) {
        self.pause(history);
        self.steps += 1;
    }

    pub fn step_back(&mut self, history: &History) {
        match self.tick(history).checked_sub(1) {
            Some(before) => self.go_to(history.ticks[before], history),
            None => self.go_to(history.start_s - 2.0 * fossor_core::TICK.as_secs_f64(), history),
        }
    }

    /// Pauses at a time. If that is still to come, the source runs or seeks there.
    pub fn go_to(&mut self, seconds: f64, history: &History) {
        self.playing = false;
        self.steps = 0;
        self.wanted_s = seconds.clamp(0.0, end_s(history));
        let within_reach = history.start_s..=history.head_s().unwrap_or(history.start_s) + MAX_CATCH_UP_S;
        if history.about.seekable && !within_reach.contains(&self.wanted_s) {
            self.seek_s = Some(self.wanted_s);
        }
    }

    /// Pauses so many seconds on or back. Jumps add up, even if the source has not followed yet.
    pub fn jump(&mut self, seconds: f64, history: &History) {
        let from_s = if self.playing { self.seconds(history) } else { self.wanted_s };
        self.go_to(from_s + seconds, history);
    }

    /// Plays on from the newest tick.
    pub fn go_live(&mut self, history: &History) {
        self.playing = true;
        self.wanted_s = self.wanted_s.max(history.head_s().unwrap_or(0.0));
    }

    /// Takes the next faster or slower of [`SPEEDS`].
    pub fn shift_speed(&mut self, by: isize) {
        let index = SPEEDS.partition_point(|&speed| speed < self.speed).saturating_add_signed(by);
        self.speed = SPEEDS[index.min(SPEEDS.len() - 1)];
    }

    /// Lets `wall_s` pass. Returns the time to which the source must run, and where it must first seek to.
    pub fn advance(&mut self, wall_s: f64, history: &History) -> (f64, Option<f64>) {
        let head_s = history.head_s().unwrap_or(history.start_s);
        while self.steps > 0 && !self.is_at_head(history) {
            self.wanted_s = history.ticks[self.tick(history) + 1];
            self.steps -= 1;
        }
        if self.seek_s.is_some() {
            return (self.wanted_s, self.seek_s.take());
        }
        if self.playing {
            // A source that falls behind is not made to catch up later.
            let stride_s = wall_s.max(1e-6) * self.speed;
            self.wanted_s = self.wanted_s.min(head_s + MAX_CATCH_UP_S.min(stride_s + 0.1)) + stride_s;
        }
        // A time that is being sought is not cut back to the end of what was read before.
        if history.about.complete
            && self.wanted_s >= head_s
            && (self.playing || self.steps > 0 || !history.about.seekable)
        {
            self.playing = false;
            self.steps = 0;
            self.wanted_s = head_s;
        }
        // Just far enough for the steps that wait.
        let stepped_s = head_s + self.steps.saturating_sub(1) as f64 * fossor_core::TICK.as_secs_f64() + 1e-6;
        (if self.steps > 0 { stepped_s } else { self.wanted_s - ROUNDING_S }, None)
    }
}

/// The right end of the timeline.
pub(super) fn end_s(history: &History) -> f64 {
    let about = &history.about;
    let promised = if about.seekable || !about.complete { about.duration_s } else { None };
    history.head_s().unwrap_or(0.0).max(promised.unwrap_or(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs `frames` frames of a tenth of a second, with a source that manages `ticks` ticks in each.
    fn watch(transport: &mut Transport, history: &mut History, frames: usize, ticks: usize) -> f64 {
        for _ in 0..frames {
            let (until_s, seek_s) = transport.advance(0.1, history);
            if let Some(seconds) = seek_s {
                history.restart(seconds);
            }
            for _ in 0..ticks {
                if history.head_s().is_none_or(|head_s| head_s < until_s) {
                    history.ticks.push(history.start_s + history.ticks.len() as f64 / 20.0);
                }
            }
        }
        transport.seconds(history)
    }

    #[test]
    fn steps_go_tick_by_tick_through_the_past_and_on_into_the_future() {
        let mut transport = Transport::new(f64::INFINITY);
        let mut history = History::default();
        watch(&mut transport, &mut history, 1, 21);
        transport.toggle(&history);
        assert_eq!(watch(&mut transport, &mut history, 5, 9), 1.0);
        transport.step_back(&history);
        assert_eq!(watch(&mut transport, &mut history, 5, 9), 0.95);
        for _ in 0..4 {
            transport.step_forward(&history);
        }
        assert_eq!((watch(&mut transport, &mut history, 5, 9), history.head_s()), (1.15, Some(1.15)));
    }

    #[test]
    fn play_keeps_its_speed_and_does_not_rush_after_a_slow_stretch() {
        let mut transport = Transport::new(2.0);
        let mut history = History::default();
        assert!((watch(&mut transport, &mut history, 50, 99) - 10.0).abs() < 0.06);
        watch(&mut transport, &mut history, 100, 0);
        assert!(watch(&mut transport, &mut history, 1, 999) < 10.6);
    }

    #[test]
    fn a_source_that_can_seek_jumps_instead_of_running_there() {
        let mut transport = Transport::new(1.0);
        let mut history = History::default();
        history.about.seekable = true;
        history.about.duration_s = Some(3600.0);
        for seconds in [3000.0, 20.0] {
            transport.go_to(seconds, &history);
            assert_eq!((watch(&mut transport, &mut history, 3, 9), history.ticks.len()), (seconds, 1));
        }
    }
}
