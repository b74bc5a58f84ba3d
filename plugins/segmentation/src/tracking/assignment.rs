//! The cheapest pairing of tracks and objects, by the Hungarian method with shortest augmenting paths.

/// For each row, its column, if it has one. A row lists the columns that it may take, with costs from
/// 0 to 1; to go without costs 1.
pub(super) fn assign(rows: &[Vec<(usize, f32)>], columns: usize) -> Vec<Option<usize>> {
    // Each row has a spare column of its own.
    let choices = |row: usize| rows[row].iter().copied().chain([(columns + row, 1.0)]);
    let mut holders: Vec<Option<(usize, f32)>> = vec![None; columns + rows.len()];
    let mut prices = vec![0.0f32; holders.len()];
    for start in 0..rows.len() {
        // A column, the cost of the way to it, and that way's last step: the entry before, and the row and its cost.
        type Reach = (usize, f32, Option<usize>, (usize, f32));
        let mut open: Vec<Reach> =
            choices(start).map(|(to, cost)| (to, cost + prices[to], None, (start, cost))).collect();
        let mut closed: Vec<Reach> = Vec::new();
        while let Some(nearest) = open.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1)) {
            let (column, so_far, ..) = nearest;
            open.retain(|reach| reach.0 != column);
            closed.push(nearest);
            let Some((row, held)) = holders[column] else { break };
            let onward = choices(row).filter(|(to, _)| closed.iter().all(|reach| reach.0 != *to));
            let before = so_far - held - prices[column];
            open.extend(onward.map(|(to, cost)| (to, before + cost + prices[to], Some(closed.len() - 1), (row, cost))));
        }
        let total = closed.last().map_or(0.0, |reach| reach.1);
        closed.iter().for_each(|&(column, so_far, ..)| prices[column] += total - so_far);
        for (column, _, _, holder) in std::iter::successors(closed.last(), |reach| reach.2.map(|entry| &closed[entry]))
        {
            holders[*column] = Some(*holder);
        }
    }
    let mut taken = vec![None; rows.len()];
    holders[..columns]
        .iter()
        .enumerate()
        .for_each(|(column, holder)| holder.iter().for_each(|it| taken[it.0] = Some(column)));
    taken
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn cheapest(rows: &[Vec<(usize, f32)>], used: u32) -> f32 {
        let Some((first, rest)) = rows.split_first() else { return 0.0 };
        let free = first.iter().filter(|(column, _)| used >> column & 1 == 0);
        free.map(|(column, cost)| cost + cheapest(rest, used | 1 << column)).fold(1.0 + cheapest(rest, used), f32::min)
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(256))]

        #[test]
        fn no_pairing_is_cheaper(rows in prop::collection::vec(prop::collection::btree_map(0..5usize, 0.0f32..1.0, 0..5), 0..6)) {
            let lists: Vec<Vec<_>> = rows.iter().map(|row| row.clone().into_iter().collect()).collect();
            let taken = assign(&lists, 5);
            let cost: f32 = rows.iter().zip(&taken).map(|(row, column)| column.map_or(1.0, |it| row[&it])).sum();
            prop_assert!((cost - cheapest(&lists, 0)).abs() < 1e-4);
        }
    }
}
