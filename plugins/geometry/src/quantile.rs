//! Quantiles by rank, without interpolation.

/// The value below which this fraction of the values lies. The median of an even number of values is the upper
/// middle one. `None` if there are no values. NaN sorts beyond infinity.
pub fn quantile<T: Copy + Into<f64>>(values: impl IntoIterator<Item = T>, fraction: f32) -> Option<T> {
    let mut values: Vec<T> = values.into_iter().collect();
    let last = values.len().checked_sub(1)?;
    let rank = ((last as f64 * f64::from(fraction)).round() as usize).min(last);
    Some(*values.select_nth_unstable_by(rank, |&a, &b| a.into().total_cmp(&b.into())).1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_picks_by_rank_and_gives_nothing_of_nothing() {
        let picked = [0.0, 0.5, 0.7, 1.0, 2.0].map(|fraction| quantile([4.0, 1.0, 3.0, 2.0], fraction).unwrap());
        assert_eq!(picked, [1.0, 3.0, 3.0, 4.0, 4.0]);
        assert_eq!(quantile([0f32; 0], 0.5), None);
    }
}
