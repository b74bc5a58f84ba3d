//! Examples of the ground that a robot has driven on and of all that it has seen, and the classifier fitted to them.
//!
//! The process is evaluated once, on a table. Unlike in the thesis, ground that is smoother and flatter than
//! traversable ground is traversable too. Otherwise a lidar's far floor is refused, because noise along
//! a grazing ray roughens it less than that which the robot has driven on.

use super::processes::{Input, classify, regress};
use super::surface::Features;
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_formats::models::TrainedModel;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// This many examples of each kind are kept.
const MAX_EXAMPLES: usize = 2000;
/// The classifier accepts this fraction of the driven ground.
const RECALL: f32 = 0.99;
/// A feature is measured in standard deviations of the driven ground, or in these if they are larger.
const MIN_ROUGHNESS_SCALE_M: f32 = 0.004;
const MIN_SLOPE_SCALE_DEG: f32 = 3.0;
/// The table has this many steps a side, and reaches this many standard deviations beyond the driven ground.
const STEPS: usize = 24;
const TABLE_MARGIN: f32 = 2.0;
/// Classification takes this many driven examples, and this many unlabelled ones for each.
const POSITIVES: usize = 40;
const UNLABELLED_PER_POSITIVE: usize = 7;
/// Regression takes one example for each square of this side.
const THINNING: f64 = 0.25;

/// Examples, each a roughness in metres and a slope in degrees.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Examples {
    driven: Vec<Features>,
    seen: Vec<Features>,
    /// How many of each were offered.
    #[serde(skip)]
    driven_count: usize,
    #[serde(skip)]
    seen_count: usize,
}

impl TrainedModel for Examples {
    const METHOD: &'static str = "gp";

    fn check(&self) -> Result<()> {
        let is_valid = |list: &Vec<Features>| {
            (1..=MAX_EXAMPLES).contains(&list.len()) && list.iter().flatten().all(|value| (0.0..=180.0).contains(value))
        };
        if !is_valid(&self.driven) || !is_valid(&self.seen) {
            return Err(Error::input(format!(
                "`driven` and `seen` each need 1 to {MAX_EXAMPLES} pairs of numbers from 0 to 180"
            )));
        }
        Ok(())
    }
}

/// Which features are those of traversable ground.
pub(super) struct Classifier {
    limits: Features,
    scores: Vec<f64>,
    threshold: f64,
}

impl Classifier {
    fn score(&self, features: &Features) -> f64 {
        let [x, y] = [0, 1].map(|axis| f64::from(features[axis] / self.limits[axis]) * (STEPS - 1) as f64);
        if x.max(y) >= (STEPS - 1) as f64 {
            return f64::MIN;
        }
        let along = |row: usize| {
            self.scores[row * STEPS + x as usize] * (1.0 - x.fract())
                + self.scores[row * STEPS + x as usize + 1] * x.fract()
        };
        along(y as usize) * (1.0 - y.fract()) + along(y as usize + 1) * y.fract()
    }

    pub fn accepts(&self, features: &Features) -> bool {
        // The margin lets in all of a plateau whose own height is the threshold.
        self.score(features) >= self.threshold - 0.02 * self.threshold.abs()
    }
}

impl Examples {
    pub fn driven(&self) -> usize {
        self.driven_count.max(self.driven.len())
    }

    /// Keeps a uniform sample of all that it is given, by reservoir sampling.
    pub fn add(&mut self, features: Features, is_driven: bool, random: &mut Random) {
        let list = if is_driven { &mut self.driven } else { &mut self.seen };
        let count = if is_driven { &mut self.driven_count } else { &mut self.seen_count };
        *count = 1 + list.len().max(*count);
        let rounded = [(features[0] * 1e4).round() / 1e4, (features[1] * 10.0).round() / 10.0];
        if list.len() < MAX_EXAMPLES {
            list.push(rounded);
        } else if let Some(slot) = list.get_mut(random.below(*count)) {
            *slot = rounded;
        }
    }

    /// `None` until something has been driven on.
    pub fn fit(&self, classifies: bool) -> Option<Classifier> {
        if self.driven.is_empty() || self.seen.is_empty() {
            return None;
        }
        let upper = |axis: usize, fraction| quantile(self.driven.iter().map(|it| it[axis]), fraction).unwrap_or(0.0);
        let deviation = |axis| (upper(axis, 0.84) - upper(axis, 0.16)) / 2.0;
        let scales = [deviation(0).max(MIN_ROUGHNESS_SCALE_M), deviation(1).max(MIN_SLOPE_SCALE_DEG)];
        let tops = [0, 1].map(|axis| upper(axis, RECALL));
        let limits = [0, 1].map(|axis| tops[axis] + TABLE_MARGIN * scales[axis]);
        let entry = |at: usize| {
            let features = [(at % STEPS) as f32 * limits[0], (at / STEPS) as f32 * limits[1]];
            normalise(&features.map(|it| it / (STEPS - 1) as f32), &scales)
        };
        let table: Vec<Input> = (0..STEPS * STEPS).map(entry).collect();
        let mut scores = if classifies {
            self.classification_scores(&table, &scales)
        } else {
            self.regression_scores(&table, &scales, &tops)
        };
        make_monotonic(&mut scores);
        let mut classifier = Classifier { limits, scores, threshold: 0.0 };
        classifier.threshold = self.threshold(&classifier);
        Some(classifier)
    }

    fn classification_scores(&self, table: &[Input], scales: &Features) -> Vec<f64> {
        let mut random = Random::new(1);
        let period = UNLABELLED_PER_POSITIVE + 1;
        let labels: Vec<bool> = (0..POSITIVES * period).map(|at| at % period == 0).collect();
        let mut draw = |list: &[Features]| normalise(&list[random.below(list.len())], scales);
        let inputs: Vec<Input> =
            labels.iter().map(|&is_driven| draw(if is_driven { &self.driven } else { &self.seen })).collect();
        classify(&inputs, &labels, table)
    }

    /// Driven examples beyond `tops` are outliers.
    fn regression_scores(&self, table: &[Input], scales: &Features, tops: &Features) -> Vec<f64> {
        let inliers = self.driven.iter().filter(|features| features[0] <= tops[0] && features[1] <= tops[1]);
        let thinned: BTreeMap<[i64; 2], Input> = inliers
            .map(|features| normalise(features, scales))
            .map(|input| ([input.x, input.y].map(|it| (it / THINNING) as i64), input))
            .collect();
        regress(&thinned.into_values().collect::<Vec<_>>(), table)
    }

    /// The score that the fraction [`RECALL`] of the driven examples reaches.
    fn threshold(&self, classifier: &Classifier) -> f64 {
        let mut scores: Vec<f64> =
            self.driven.iter().map(|it| classifier.score(it)).filter(|&it| it > f64::MIN).collect();
        scores.sort_by(f64::total_cmp);
        // Rounded down, so that no less than that fraction is accepted.
        let rejected = (scores.len().saturating_sub(1) as f32 * (1.0 - RECALL)) as usize;
        scores.get(rejected).copied().unwrap_or(f64::MAX)
    }
}

fn normalise(features: &Features, scales: &Features) -> Input {
    Input::new((features[0] / scales[0]).into(), (features[1] / scales[1]).into())
}

/// Raises each score of the table to those of rougher and of steeper ground.
fn make_monotonic(scores: &mut [f64]) {
    for at in (0..scores.len()).rev() {
        if at % STEPS + 1 < STEPS {
            scores[at] = scores[at].max(scores[at + 1]);
        }
        if let Some(&steeper) = scores.get(at + STEPS) {
            scores[at] = scores[at].max(steeper);
        }
    }
}
