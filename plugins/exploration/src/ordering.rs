//! An open travelling-salesman tour between a fixed start and a fixed end.

/// The stops from 1 to `count` in a good order. Stop 0 is the start, and `count + 1` the end.
///
/// It starts from the nearest-neighbour order, and applies 2-opt and Or-opt moves for as long as they help.
pub(crate) fn shortest_order(count: usize, cost: impl Fn(usize, usize) -> f32) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count + 2).collect();
    for next in 1..count {
        let nearest =
            (next..=count).min_by(|&a, &b| cost(order[next - 1], order[a]).total_cmp(&cost(order[next - 1], order[b])));
        order.swap(next, nearest.unwrap_or(next));
    }
    let total = |order: &[usize]| order.windows(2).map(|leg| cost(leg[0], leg[1])).sum::<f32>();
    let changes: [fn(&mut [usize]); 5] = [
        <[_]>::reverse,
        |it| it.rotate_left(1),
        |it| it.rotate_right(1),
        |it| it.rotate_left(2),
        |it| it.rotate_right(2),
    ];
    let mut best_cost = total(&order);
    let mut has_improved = true;
    while has_improved {
        has_improved = false;
        for (first, last) in (1..count).flat_map(|first| (first + 1..=count).map(move |last| (first, last))) {
            for change in changes {
                let mut changed = order.clone();
                change(&mut changed[first..=last]);
                if total(&changed) < best_cost - 1e-3 {
                    best_cost = total(&changed);
                    order = changed;
                    has_improved = true;
                }
            }
        }
    }
    order[1..=count].into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_lies_away_from_the_end_comes_first_although_it_is_farther() {
        let places = [0.0f32, 1.0, -3.0, 5.0, 9.0];
        assert_eq!(
            shortest_order(3, |a, b| (places[a] - places[b]).abs() * if a == 0 { 0.99 } else { 1.0 }),
            [2, 1, 3]
        );
    }
}
