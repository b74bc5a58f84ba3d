//! The little statistics that a study needs.

use std::f64::consts::PI;

/// The mean; NaN of nothing.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The values that these shares lie below, interpolated. `None` of nothing.
pub fn quantiles<const N: usize>(mut values: Vec<f64>, shares: [f64; N]) -> Option<[f64; N]> {
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)? as f64;
    Some(shares.map(|share| share * last).map(|at| {
        let (below, above) = (values[at as usize], values[at.ceil() as usize]);
        below + (above - below) * at.fract()
    }))
}

/// The 95% confidence interval of a rate of success (Wilson, 1927).
pub fn confidence_interval(successes: usize, trials: usize) -> [f64; 2] {
    let (squared, successes, trials) = (1.959964f64.powi(2), successes as f64, trials as f64);
    let half = (squared * (successes * (trials - successes) / trials + squared / 4.0)).sqrt();
    [-half, half].map(|side| ((successes + squared / 2.0 + side) / (trials + squared)).clamp(0.0, 1.0))
}

/// The one-sided p-value of the sign test on paired differences. No outlier sways it.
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
    let (centre, freedom) = (mean(differences), differences.len().saturating_sub(1));
    let squares: f64 = differences.iter().map(|it| (it - centre).powi(2)).sum();
    if centre == 0.0 {
        return 0.5;
    }
    // The series of Abramowitz and Stegun, 26.7.3 and 26.7.4.
    let angle = (centre.abs() * (differences.len() as f64).sqrt()).atan2(squares.sqrt());
    let (sin, cos) = angle.sin_cos();
    let (mut term, mut sum) = (if freedom % 2 == 1 { cos } else { 1.0 }, 0.0);
    for power in (freedom % 2..freedom.saturating_sub(1)).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    match freedom {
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
