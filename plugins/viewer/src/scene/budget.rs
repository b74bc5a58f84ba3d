//! Dividing a budget of points among chunks.

/// How many points to draw of each chunk, given its points and its area on the screen.
///
/// All get the same density on the screen, unless they have too few points for it.
pub(super) fn allocate(chunks: &[(usize, f64)], budget: usize) -> Vec<usize> {
    let density = |index: usize| chunks[index].0 as f64 / chunks[index].1;
    let mut sparsest_first: Vec<usize> = (0..chunks.len()).collect();
    sparsest_first.sort_by(|&a, &b| density(a).total_cmp(&density(b)));
    let mut left = budget;
    let mut area_left = chunks.iter().map(|chunk| chunk.1).sum::<f64>();
    let mut counts = vec![0; chunks.len()];
    for index in sparsest_first {
        let (points, area) = chunks[index];
        counts[index] = points.min(left).min((left as f64 * area / area_left.max(area)).ceil() as usize);
        left -= counts[index];
        area_left -= area;
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(256))]

        #[test]
        fn the_budget_is_used_up_but_never_exceeded(chunks in prop::collection::vec((1..65_536usize, 1.0..1e6), 0..200), budget in 0..4_000_000usize) {
            let counts = allocate(&chunks, budget);
            prop_assert!(counts.iter().zip(&chunks).all(|(count, chunk)| *count <= chunk.0));
            prop_assert_eq!(counts.iter().sum::<usize>(), budget.min(chunks.iter().map(|chunk| chunk.0).sum()));
        }
    }

    #[test]
    fn near_chunks_get_more_than_far_ones() {
        assert_eq!(allocate(&[(1000, 900.0), (1000, 100.0), (10, 500.0)], 510), [450, 50, 10]);
    }
}
