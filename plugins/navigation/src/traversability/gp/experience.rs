//! What a robot has driven on and what else it has seen, and the rule that follows from that.
//!
//! The process is evaluated once, on a table. Ours is that ground which is smoother and flatter than
//! traversable ground is traversable too. Without it a lidar's far floor is refused, because noise along
//! a grazing ray roughens it less than that which the robot has driven on.

use super::processes::{Input, classify, regress};
use super::relief::Features;
use fossor_core::prelude::*;
use fossor_core::quantile;
use fossor_formats::models::Model;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// So many examples of each kind are kept.
const KEPT: usize = 2000;
/// The rule takes this share of the driven ground for traversable.
const RETAINED: f32 = 0.99;
/// A feature is measured in deviations of the driven ground, or in these if they are larger.
const LEAST_SCALES: Features = [0.004, 3.0];
/// The table has so many steps a side, and reaches so many deviations beyond the driven ground.
const STEPS: usize = 24;
const BEYOND: f32 = 2.0;
/// Classification takes so many driven examples, and so many others for each.
const POSITIVES: usize = 40;
const OTHERS: usize = 7;
/// Regression takes one example for each square of this side.
const THINNING: f64 = 0.25;

/// Examples, each a roughness in metres and a slope in degrees.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Experience {
    driven: Vec<Features>,
    seen: Vec<Features>,
    /// How many of each there were.
    #[serde(skip)]
    counts: [usize; 2],
}

impl Model for Experience {
    const METHOD: &'static str = "gp";

    fn check(&self) -> Result<()> {
        let is_sound = |list: &Vec<Features>| {
            (1..=KEPT).contains(&list.len()) && list.iter().flatten().all(|value| (0.0..=180.0).contains(value))
        };
        let cause =
            || Error::input(format!("`driven` and `seen` each need 1 to {KEPT} pairs of numbers from 0 to 180"));
        (is_sound(&self.driven) && is_sound(&self.seen)).then_some(()).ok_or_else(cause)
    }
}

/// Which features are those of traversable ground.
pub(super) struct Rule {
    limits: Features,
    scores: Vec<f64>,
    threshold: f64,
}

impl Rule {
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

    pub fn admits(&self, features: &Features) -> bool {
        // The margin lets in all of a plateau whose own height is the threshold.
        self.score(features) >= self.threshold - 0.02 * self.threshold.abs()
    }
}

impl Experience {
    pub fn driven(&self) -> usize {
        self.counts[1].max(self.driven.len())
    }

    /// Keeps an even sample of all that it is given.
    pub fn add(&mut self, features: Features, is_driven: bool, random: &mut Random) {
        let (list, count) =
            (if is_driven { &mut self.driven } else { &mut self.seen }, &mut self.counts[usize::from(is_driven)]);
        *count = 1 + list.len().max(*count);
        let rounded = [(features[0] * 1e4).round() / 1e4, (features[1] * 10.0).round() / 10.0];
        if list.len() < KEPT {
            list.push(rounded);
        } else if let Some(slot) = list.get_mut(random.below(*count)) {
            *slot = rounded;
        }
    }

    /// `None` until something has been driven on.
    pub fn rule(&self, classifies: bool) -> Option<Rule> {
        self.driven.first().and(self.seen.first())?;
        let upper = |axis: usize, share| quantile(self.driven.iter().map(|it| it[axis]), share).unwrap_or(0.0);
        let scales = [0, 1].map(|axis| ((upper(axis, 0.84) - upper(axis, 0.16)) / 2.0).max(LEAST_SCALES[axis]));
        let (input, tops) = (
            |it: &Features| Input::new((it[0] / scales[0]).into(), (it[1] / scales[1]).into()),
            [0, 1].map(|axis| upper(axis, RETAINED)),
        );
        let limits = [0, 1].map(|axis| tops[axis] + BEYOND * scales[axis]);
        let entry = |at: usize| {
            input(&[(at % STEPS) as f32 * limits[0], (at / STEPS) as f32 * limits[1]].map(|it| it / (STEPS - 1) as f32))
        };
        let table: Vec<Input> = (0..STEPS * STEPS).map(entry).collect();
        let mut scores = if classifies {
            let mut random = Random::new(1);
            let labels: Vec<bool> = (0..POSITIVES * (OTHERS + 1)).map(|at| at % (OTHERS + 1) == 0).collect();
            let mut draw = |list: &[Features]| input(&list[random.below(list.len())]);
            let inputs: Vec<Input> =
                labels.iter().map(|&is_driven| draw(if is_driven { &self.driven } else { &self.seen })).collect();
            classify(&inputs, &labels, &table)
        } else {
            let usual = self.driven.iter().filter(|it| it[0] <= tops[0] && it[1] <= tops[1]).map(input);
            let thinned: BTreeMap<[i64; 2], Input> =
                usual.map(|it| ([it.x, it.y].map(|it| (it / THINNING) as i64), it)).collect();
            regress(&thinned.into_values().collect::<Vec<_>>(), &table)
        };
        for at in (0..scores.len()).rev() {
            let harder = [(at % STEPS + 1 < STEPS).then_some(at + 1), Some(at + STEPS)];
            scores[at] = harder
                .into_iter()
                .flatten()
                .filter_map(|other| scores.get(other))
                .fold(scores[at], |best, &it| best.max(it));
        }
        let mut rule = Rule { limits, scores, threshold: 0.0 };
        let mut scores: Vec<f64> = self.driven.iter().map(|it| rule.score(it)).filter(|&it| it > f64::MIN).collect();
        scores.sort_by(f64::total_cmp);
        // Rounded down, so that no less than that share is retained.
        let refused = (scores.len().saturating_sub(1) as f32 * (1.0 - RETAINED)) as usize;
        rule.threshold = scores.get(refused).copied().unwrap_or(f64::MAX);
        Some(rule)
    }
}
