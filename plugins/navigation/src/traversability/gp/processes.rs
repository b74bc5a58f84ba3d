//! Gaussian processes over two features (Rasmussen and Williams, 2006): regression, and classification
//! by expectation propagation.

use nalgebra::{DMatrix, DVector, Vector2};
use std::f64::consts::{SQRT_2, TAU};

pub(super) type Input = Vector2<f64>;

const NOISE: f64 = 0.1;
const EP_PASSES: usize = 3;
/// The arcsine kernel's amplitude, and the weight variances among which it is chosen, on this many examples.
const AMPLITUDE: f64 = 9.0;
const VARIANCES: [f64; 3] = [0.03, 0.3, 3.0];
const TRIAL_EXAMPLES: usize = 96;

fn gram(a: &[Input], b: &[Input], kernel: impl Fn(&Input, &Input) -> f64) -> DMatrix<f64> {
    DMatrix::from_fn(a.len(), b.len(), |row, column| kernel(&a[row], &b[column]))
}

/// The mean at each query of a process that is 1 at the examples, and 0 far from them.
///
/// The thesis's arcsine kernel hardly decays when all targets are equal, so this one is a squared exponential.
pub(super) fn regress(examples: &[Input], queries: &[Input]) -> Vec<f64> {
    let kernel = |a: &Input, b: &Input| (-0.5 * (a - b).norm_squared()).exp();
    let noisy = gram(examples, examples, kernel) + DMatrix::identity(examples.len(), examples.len()) * NOISE * NOISE;
    let ones = DVector::repeat(examples.len(), 1.0);
    let weights = noisy.cholesky().map_or(&ones * 0.0, |factor| factor.solve(&ones));
    (gram(queries, examples, kernel) * weights).data.into()
}

fn arcsine(variance: f64) -> impl Fn(&Input, &Input) -> f64 + Copy {
    let product = move |a: &Input, b: &Input| 2.0 * (1.0 + variance * a.dot(b));
    move |a, b| AMPLITUDE * (product(a, b) / ((1.0 + product(a, a)) * (1.0 + product(b, b))).sqrt()).asin()
}

fn probit(value: f64) -> f64 {
    0.5 * libm::erfc(-value / SQRT_2)
}

/// The Gaussian approximation of a posterior under probit likelihoods.
struct Posterior {
    covariance: DMatrix<f64>,
    /// The site parameters: each example's precision, and that times its mean.
    precisions: DVector<f64>,
    natural_means: DVector<f64>,
    /// The log-probability of each label under all the others, summed.
    log_likelihood: f64,
}

impl Posterior {
    fn of(inputs: &[Input], labels: &[bool], variance: f64) -> Self {
        let zeros = DVector::zeros(inputs.len());
        let mut posterior = Self {
            covariance: gram(inputs, inputs, arcsine(variance)),
            precisions: zeros.clone(),
            natural_means: zeros,
            log_likelihood: 0.0,
        };
        for _ in 0..EP_PASSES {
            posterior.log_likelihood = labels
                .iter()
                .enumerate()
                .map(|(index, &label)| posterior.refine(index, if label { 1.0 } else { -1.0 }))
                .sum();
        }
        posterior
    }

    /// Matches the moments at one example, and returns its label's log-probability under the others.
    fn refine(&mut self, index: usize, sign: f64) -> f64 {
        let column = self.covariance.column(index).clone_owned();
        let precision = (column[index].recip() - self.precisions[index]).max(1e-9);
        let natural_mean = column.dot(&self.natural_means) / column[index] - self.natural_means[index];
        let variance = precision.recip();
        let mean = natural_mean / precision;
        let margin = (sign * mean / (1.0 + variance).sqrt()).max(-30.0);
        let ratio = (-0.5 * margin * margin).exp() / TAU.sqrt() / probit(margin);
        let matched_mean = mean + sign * variance * ratio / (1.0 + variance).sqrt();
        let matched_variance = variance - variance * variance * ratio * (margin + ratio) / (1.0 + variance);
        let change = matched_variance.recip() - precision - self.precisions[index];
        self.precisions[index] += change;
        self.natural_means[index] = matched_mean / matched_variance - natural_mean;
        self.covariance.ger(-change / (1.0 + change * column[index]), &column, &column, 1.0);
        probit(margin).ln()
    }
}

/// The probability at each query that its label is true. The examples must be in mixed order.
pub(super) fn classify(inputs: &[Input], labels: &[bool], queries: &[Input]) -> Vec<f64> {
    let few = inputs.len().min(TRIAL_EXAMPLES);
    let trials =
        VARIANCES.map(|variance| (Posterior::of(&inputs[..few], &labels[..few], variance).log_likelihood, variance));
    let variance = trials.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
    let Posterior { covariance, precisions, natural_means, .. } = Posterior::of(inputs, labels, variance);
    let cross_covariance = gram(inputs, queries, arcsine(variance));
    let means = cross_covariance.tr_mul(&(&natural_means - precisions.component_mul(&(&covariance * &natural_means))));
    let weighted =
        DMatrix::from_fn(inputs.len(), queries.len(), |row, column| precisions[row] * cross_covariance[(row, column)]);
    let kept = &cross_covariance - covariance * &weighted;
    let probability = |(index, query): (usize, &Input)| {
        let latent_variance = arcsine(variance)(query, query) - weighted.column(index).dot(&kept.column(index));
        probit(means[index] / (1.0 + latent_variance.max(0.0)).sqrt())
    };
    queries.iter().enumerate().map(probability).collect()
}
