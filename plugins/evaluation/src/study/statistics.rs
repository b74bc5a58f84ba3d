//! Means, quantiles, confidence intervals and paired significance tests.

use std::f64::consts::PI;

/// The mean; NaN if there are no values.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Linearly interpolated quantiles, unlike those of [`fossor_core::quantile()`]. `None` if there are no values.
pub fn quantiles<const N: usize>(mut values: Vec<f64>, fractions: [f64; N]) -> Option<[f64; N]> {
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)? as f64;
    Some(fractions.map(|fraction| fraction * last).map(|at| {
        let below = values[at as usize];
        let above = values[at.ceil() as usize];
        below + (above - below) * at.fract()
    }))
}

/// The 95% confidence interval of a rate of success (Wilson, 1927).
pub fn confidence_interval(successes: usize, trials: usize) -> [f64; 2] {
    let z_squared = 1.959964f64.powi(2);
    let successes = successes as f64;
    let trials = trials as f64;
    let half_width = (z_squared * (successes * (trials - successes) / trials + z_squared / 4.0)).sqrt();
    [-half_width, half_width].map(|side| ((successes + z_squared / 2.0 + side) / (trials + z_squared)).clamp(0.0, 1.0))
}

/// The one-sided p-value of the sign test on paired differences. It is robust to outliers.
pub fn sign_test(differences: &[f64]) -> f64 {
    let rises = differences.iter().filter(|&&it| it > 0.0).count();
    let falls = differences.iter().filter(|&&it| it < 0.0).count();
    let trials = (rises + falls) as f64;
    // In logarithms, since a half to the power of a large sweep is no `f64`.
    let mut log_term = -trials * 2f64.ln();
    let mut p_value = 0.0;
    for rare in 0..=rises.min(falls) {
        p_value += log_term.exp();
        log_term += ((trials - rare as f64) / (rare as f64 + 1.0)).ln();
    }
    p_value.min(1.0)
}

/// The one-sided p-value of Student's t-test on paired differences, in the direction of their mean.
/// One difference says nothing about noise, and counts as certain.
pub fn t_test(differences: &[f64]) -> f64 {
    let mean_difference = mean(differences);
    let degrees_of_freedom = differences.len().saturating_sub(1);
    let sum_of_squares: f64 = differences.iter().map(|it| (it - mean_difference).powi(2)).sum();
    if mean_difference == 0.0 {
        return 0.5;
    }
    // The series of Abramowitz and Stegun, 26.7.3 and 26.7.4.
    let angle = (mean_difference.abs() * (differences.len() as f64).sqrt()).atan2(sum_of_squares.sqrt());
    let (sin, cos) = angle.sin_cos();
    let mut term = if degrees_of_freedom % 2 == 1 { cos } else { 1.0 };
    let mut sum = 0.0;
    for power in (degrees_of_freedom % 2..degrees_of_freedom.saturating_sub(1)).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    match degrees_of_freedom {
        0 => 0.0,
        odd if odd % 2 == 1 => 0.5 - (angle + sin * sum) / PI,
        _ => 0.5 - sin * sum / 2.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_figures_are_those_of_the_tables() {
        let [low, high] = confidence_interval(19, 20);
        assert!((low - 0.7639).abs() < 1e-4 && (high - 0.9911).abs() < 1e-4);
        // The one-sided 2.5% points of t.
        for (count, t) in [(2, 12.706), (3, 4.303), (6, 2.571), (21, 2.086)] {
            let spread: Vec<f64> = (0..count).map(|it| f64::from(it) - f64::from(count - 1) / 2.0).collect();
            let error = (spread.iter().map(|it| it * it).sum::<f64>() / f64::from(count * (count - 1))).sqrt();
            let p_value = t_test(&spread.iter().map(|it| it - t * error).collect::<Vec<_>>());
            assert!((p_value - 0.025).abs() < 1e-4, "{count}: {p_value}");
        }
        let two_of_ten = [-1e9, -1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
        assert!((sign_test(&two_of_ten) - 56.0 / 1024.0).abs() < 1e-12);
        assert_eq!(quantiles(vec![4.0, 1.0, 2.0, 3.0], [0.0, 0.5, 1.0]), Some([1.0, 2.5, 4.0]));
    }
}
