//! Named numbers that any system can add to. They are shared through `Res`, so writing one never
//! forces an order on two systems.

use super::lock;
use bevy_ecs::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// The run's metrics. A name carries its unit, as `path_m` does. Clones write to the same metrics.
#[derive(Resource, Clone, Debug, Default)]
pub struct Metrics(Arc<Mutex<BTreeMap<String, f64>>>);

impl Metrics {
    /// Sets a metric.
    pub fn set(&self, name: &str, value: f64) {
        lock(&self.0).insert(name.to_owned(), value);
    }

    /// Adds to a metric that starts at zero.
    pub fn add(&self, name: &str, amount: f64) {
        *lock(&self.0).entry(name.to_owned()).or_default() += amount;
    }

    /// A metric's value so far.
    pub fn get(&self, name: &str) -> Option<f64> {
        lock(&self.0).get(name).copied()
    }

    /// Sets every metric that `other` has.
    pub fn copy_from(&self, other: &Self) {
        let mut own = lock(&self.0);
        for (name, &value) in lock(&other.0).iter() {
            if let Some(known) = own.get_mut(name) {
                *known = value;
            } else {
                own.insert(name.clone(), value);
            }
        }
    }

    /// Every metric, by name.
    pub fn all(&self) -> BTreeMap<String, f64> {
        lock(&self.0).clone()
    }
}

/// Wall time spent in each stage. Nothing but reports may read it.
#[derive(Resource, Clone, Debug, Default)]
pub struct Timings(Metrics);

impl Timings {
    /// Charges `stage` with the time until the returned value is dropped.
    pub fn measure<'a>(&'a self, stage: &'a str) -> Stopwatch<'a> {
        Stopwatch { timings: self, stage, started: Instant::now() }
    }

    /// Takes the times of every stage that `other` has measured.
    pub fn copy_from(&self, other: &Self) {
        self.0.copy_from(&other.0);
    }

    /// Seconds by stage.
    pub fn all(&self) -> BTreeMap<String, f64> {
        self.0.all()
    }
}

/// A running measurement of [`Timings`].
#[must_use = "it measures until it is dropped"]
pub struct Stopwatch<'a> {
    timings: &'a Timings,
    stage: &'a str,
    started: Instant,
}

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        self.timings.0.add(self.stage, self.started.elapsed().as_secs_f64());
    }
}
