//! The cheapest pairing of tracks and objects, by the Hungarian method with shortest augmenting paths.

/// The row that has a column, and at what cost.
#[derive(Clone, Copy)]
struct Holder {
    row: usize,
    cost: f32,
}

/// The last step of an augmenting path.
#[derive(Clone, Copy)]
struct PathStep {
    column: usize,
    /// The reduced cost of the whole path.
    distance: f32,
    /// The step before, as an index into the closed list.
    previous: Option<usize>,
    /// Who gets the column if the path is taken.
    holder: Holder,
}

/// For each row, its column, if it has one. A row lists the columns that it may take, with costs from
/// 0 to 1; to go without costs 1.
pub(super) fn assign(rows: &[Vec<(usize, f32)>], columns: usize) -> Vec<Option<usize>> {
    // Each row has a spare column of its own.
    let choices = |row: usize| rows[row].iter().copied().chain([(columns + row, 1.0)]);
    let mut holders: Vec<Option<Holder>> = vec![None; columns + rows.len()];
    let mut prices = vec![0.0f32; holders.len()];
    for start in 0..rows.len() {
        let first_step = |(column, cost): (usize, f32)| PathStep {
            column,
            distance: cost + prices[column],
            previous: None,
            holder: Holder { row: start, cost },
        };
        let mut open: Vec<PathStep> = choices(start).map(first_step).collect();
        let mut closed: Vec<PathStep> = Vec::new();
        while let Some(nearest) = open.iter().copied().min_by(|a, b| a.distance.total_cmp(&b.distance)) {
            open.retain(|step| step.column != nearest.column);
            closed.push(nearest);
            let Some(Holder { row, cost: held }) = holders[nearest.column] else { break };
            let before = nearest.distance - held - prices[nearest.column];
            for (column, cost) in choices(row) {
                if closed.iter().all(|step| step.column != column) {
                    let distance = before + cost + prices[column];
                    open.push(PathStep {
                        column,
                        distance,
                        previous: Some(closed.len() - 1),
                        holder: Holder { row, cost },
                    });
                }
            }
        }
        let total = closed.last().map_or(0.0, |step| step.distance);
        for step in &closed {
            prices[step.column] += total - step.distance;
        }
        for step in std::iter::successors(closed.last(), |step| step.previous.map(|index| &closed[index])) {
            holders[step.column] = Some(step.holder);
        }
    }
    let mut taken = vec![None; rows.len()];
    for (column, holder) in holders[..columns].iter().enumerate() {
        if let Some(holder) = holder {
            taken[holder.row] = Some(column);
        }
    }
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
