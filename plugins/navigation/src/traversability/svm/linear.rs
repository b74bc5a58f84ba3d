//! A linear support vector machine, fitted by dual coordinate descent (Hsieh et al., 2008).

use super::pattern::{FEATURES, Features};
use fossor_core::prelude::*;
use fossor_formats::models::TrainedModel;
use serde::{Deserialize, Serialize};

/// The soft-margin parameter C.
const COST: f32 = 1.0;
const EPOCHS: usize = 60;

/// Ground is where the weighted features and the bias add up to more than zero.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Linear {
    weights: Vec<f32>,
    bias: f32,
}

impl TrainedModel for Linear {
    const METHOD: &'static str = "svm";

    fn check(&self) -> Result<()> {
        let is_valid =
            self.weights.len() == FEATURES && self.weights.iter().chain([&self.bias]).all(|it| it.is_finite());
        if !is_valid {
            return Err(Error::input(format!("it needs {FEATURES} finite `weights` and a finite `bias`")));
        }
        Ok(())
    }
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Linear {
    /// Fits the first `used` features, once each is standardised.
    pub fn fit(examples: &[(Features, bool)], used: usize) -> Self {
        let mean_of = |value: &dyn Fn(&Features) -> f32| {
            examples.iter().map(|it| value(&it.0)).sum::<f32>() / examples.len() as f32
        };
        let means: Features = std::array::from_fn(|at| mean_of(&|it| it[at]));
        let scales: Features = std::array::from_fn(|at| {
            f32::from(at < used) / mean_of(&|it| (it[at] - means[at]).powi(2)).sqrt().max(1e-6)
        });
        let signed = |(features, is_ground): &(Features, bool)| -> [f32; FEATURES + 1] {
            let sign = if *is_ground { 1.0 } else { -1.0 };
            std::array::from_fn(|at| sign * features.get(at).map_or(1.0, |value| (value - means[at]) * scales[at]))
        };
        let rows: Vec<_> = examples.iter().map(signed).collect();
        let mut duals = vec![0.0; rows.len()];
        let mut weights = [0.0; FEATURES + 1];
        let mut random = Random::new(1);
        // The last step's weights jump about, so those of the last epoch are averaged.
        let mut mean = weights;
        for step in 0..EPOCHS * rows.len() {
            let index = random.below(rows.len());
            let row = &rows[index];
            let before = duals[index];
            duals[index] = (before + (1.0 - dot(&weights, row)) / dot(row, row)).clamp(0.0, COST);
            let change = duals[index] - before;
            for (weight, value) in weights.iter_mut().zip(row) {
                *weight += change * value;
            }
            if step >= (EPOCHS - 1) * rows.len() {
                for (mean, weight) in mean.iter_mut().zip(weights) {
                    *mean += weight / rows.len() as f32;
                }
            }
        }
        let weights: Vec<f32> = mean.iter().zip(scales).map(|(weight, scale)| weight * scale).collect();
        Self { bias: mean[FEATURES] - dot(&weights, &means), weights }
    }

    pub fn is_ground(&self, features: &Features) -> bool {
        dot(&self.weights, features) + self.bias > 0.0
    }
}
