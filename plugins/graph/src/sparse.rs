//! A symmetric block matrix with one block row for each node, and its Cholesky factor.
//!
//! Nodes are ordered by approximate minimum degree. Doing that on blocks, and laying the matrix out
//! in that order from the start, spares faer a permutation in every step.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use nalgebra::Matrix6;

/// The most entries in a factor: 4 GiB.
const MAX_FACTOR_ENTRIES: usize = 1 << 29;

/// The slot of a link that has no block, because it is a self-loop or one of its nodes is fixed.
const NO_SLOT: usize = usize::MAX;

pub(super) struct BlockMatrix {
    /// Each node's free axes.
    axes: Vec<&'static [usize]>,
    /// Each node's first row.
    first: Vec<usize>,
    /// For each link, where its block begins within a column of the later node.
    slots: Vec<usize>,
    /// The upper triangle, in compressed sparse column form.
    columns: Vec<usize>,
    rows: Vec<usize>,
    values: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

/// The pattern of an upper triangle: for each of `count` columns where its sorted rows begin, and those rows.
fn pattern(count: usize, entries: impl Iterator<Item = [usize; 2]>) -> (Vec<usize>, Vec<usize>) {
    let mut entries: Vec<_> = entries.map(|[a, b]| (a.max(b), a.min(b))).collect();
    entries.sort_unstable();
    entries.dedup();
    let mut columns = vec![0; count + 1];
    for &(column, _) in &entries {
        columns[column + 1] += 1;
    }
    for column in 0..count {
        columns[column + 1] += columns[column];
    }
    (columns, entries.into_iter().map(|(_, row)| row).collect())
}

/// The nodes in approximate minimum degree order, and each node's rank in that order.
fn elimination_order(count: usize, links: impl Iterator<Item = [usize; 2]>) -> Option<(Vec<usize>, Vec<usize>)> {
    let (starts, others) = pattern(count, links);
    let mut order = vec![0; count];
    let mut rank = vec![0; count];
    let mut scratch = MemBuffer::new(amd::order_scratch::<usize>(count, others.len()));
    let blocks = SymbolicSparseColMatRef::new_checked(count, count, &starts, None, &others);
    amd::order(&mut order, &mut rank, blocks, amd::Control::default(), MemStack::new(&mut scratch)).ok()?;
    Some((order, rank))
}

impl BlockMatrix {
    /// A matrix of zeros with a block for each link. `None` if its factor would not fit in memory.
    pub fn new(axes: Vec<&'static [usize]>, links: &[[usize; 2]]) -> Option<Self> {
        let count = axes.len();
        let free_links =
            || links.iter().copied().filter(|&[a, b]| a != b && !axes[a].is_empty() && !axes[b].is_empty());
        let (order, rank) = elimination_order(count, free_links())?;

        let (starts, others) = pattern(count, free_links().map(|link| link.map(|node| rank[node])));
        let mut first = vec![0; count];
        let mut offsets = vec![0; others.len()];
        let mut columns = vec![0];
        let mut rows = Vec::new();
        let mut above = Vec::new();
        for (place, &node) in order.iter().enumerate() {
            first[node] = columns.len() - 1;
            above.clear();
            for entry in starts[place]..starts[place + 1] {
                let other = order[others[entry]];
                offsets[entry] = above.len();
                above.extend(first[other]..first[other] + axes[other].len());
            }
            for axis in 0..axes[node].len() {
                above.push(first[node] + axis);
                rows.extend_from_slice(&above);
                columns.push(rows.len());
            }
        }
        let slot = |&[a, b]: &[usize; 2]| {
            let row = rank[a].min(rank[b]);
            let column = rank[a].max(rank[b]);
            let found = others[starts[column]..starts[column + 1]].binary_search(&row);
            found.map_or(NO_SLOT, |entry| offsets[starts[column] + entry])
        };
        let slots = links.iter().map(slot).collect();

        let size = columns.len() - 1;
        let shape = SymbolicSparseColMatRef::new_checked(size, size, &columns, None, &rows);
        let symbolic = factorize_symbolic_cholesky(shape, Side::Upper, SymmetricOrdering::Identity, Default::default());
        let symbolic = symbolic.ok().filter(|symbolic| symbolic.len_val() <= MAX_FACTOR_ENTRIES)?;
        let scratch = MemBuffer::new(symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()));
        let values = vec![0.0; rows.len()];
        let factor = vec![0.0; symbolic.len_val()];
        Some(Self { axes, first, slots, columns, rows, values, symbolic, factor, scratch })
    }

    /// The number of unknowns.
    pub fn size(&self) -> usize {
        self.columns.len() - 1
    }

    /// A node's rows, each with its axis.
    pub fn rows_of(&self, node: usize) -> impl Iterator<Item = (usize, usize)> + use<> {
        (self.first[node]..).zip(self.axes[node].iter().copied())
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// Adds to the block of one node.
    pub fn add_diagonal_block(&mut self, node: usize, block: &Matrix6<f64>) {
        let axes = self.axes[node];
        for (index, &column_axis) in axes.iter().enumerate() {
            let start = self.columns[self.first[node] + index + 1] - index - 1;
            for (sum, &row_axis) in self.values[start..=start + index].iter_mut().zip(axes) {
                *sum += block[(row_axis, column_axis)];
            }
        }
    }

    /// Adds to the block of link number `link`, whose rows are `a`'s and whose columns are `b`'s.
    pub fn add_off_diagonal_block(&mut self, link: usize, [a, b]: [usize; 2], block: &Matrix6<f64>) {
        if self.slots[link] == NO_SLOT {
            return;
        }
        let (earlier, later, block) =
            if self.first[a] < self.first[b] { (a, b, *block) } else { (b, a, block.transpose()) };
        for (column, column_axis) in self.rows_of(later) {
            let sums = self.values[self.columns[column] + self.slots[link]..].iter_mut();
            for (sum, &row_axis) in sums.zip(self.axes[earlier]) {
                *sum += block[(row_axis, column_axis)];
            }
        }
    }

    /// Factorises the matrix with its diagonal scaled by `1 + damping`. False if it is not positive definite.
    pub fn factorise(&mut self, damping: f64) -> bool {
        let diagonal: Vec<f64> = self.columns[1..].iter().map(|end| self.values[end - 1]).collect();
        // An axis that no edge constrains gets a pivot, and with no gradient it stays where it is.
        let damped = diagonal.iter().map(|&value| if value > 0.0 { value * (1.0 + damping) } else { 1.0 });
        self.set_diagonal(damped);
        let size = self.size();
        let shape = SymbolicSparseColMatRef::new_checked(size, size, &self.columns, None, &self.rows);
        let matrix = SparseColMatRef::new(shape, &self.values);
        let stack = MemStack::new(&mut self.scratch);
        let regularisation = Default::default();
        let parameters = Default::default();
        let is_positive_definite = self
            .symbolic
            .factorize_numeric_llt(&mut self.factor, matrix, Side::Upper, regularisation, Par::Seq, stack, parameters)
            .is_ok();
        self.set_diagonal(diagonal);
        is_positive_definite
    }

    fn set_diagonal(&mut self, diagonal: impl IntoIterator<Item = f64>) {
        for (end, value) in self.columns[1..].iter().zip(diagonal) {
            self.values[end - 1] = value;
        }
    }

    /// Replaces right-hand sides, one after the other in `rhs`, by their solutions.
    pub fn solve(&self, rhs: &mut [f64]) {
        let Some(count) = rhs.len().checked_div(self.size()) else { return };
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(count, Par::Seq));
        let rhs = MatMut::from_column_major_slice_mut(rhs, self.size(), count);
        let factor = LltRef::new(&self.symbolic, &self.factor);
        factor.solve_in_place_with_conj(Conj::No, rhs, Par::Seq, MemStack::new(&mut scratch));
    }
}
