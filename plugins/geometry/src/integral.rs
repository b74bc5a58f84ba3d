//! Summed-area tables: the sum over any rectangle of an image from four lookups.

/// The running sums of `N` channels. They are `f64`, as small windows are differences of large sums.
#[derive(Clone, Debug)]
pub struct Integral<const N: usize> {
    size: [usize; 2],
    wraps: bool,
    /// With a first row and column of zeros.
    sums: Vec<[f64; N]>,
}

impl<const N: usize> Integral<N> {
    /// The table of an image that has `value` at each column and row. If it `wraps`, its last column
    /// lies next to its first.
    pub fn new(size: [usize; 2], wraps: bool, value: impl Fn([usize; 2]) -> [f64; N]) -> Self {
        let stride = size[0] + 1;
        let mut sums = vec![[0.0; N]; stride * (size[1] + 1)];
        for row in 0..size[1] {
            let (above, here) = sums[row * stride..].split_at_mut(stride);
            let mut running = [0.0; N];
            for (column, (above, here)) in above[1..].iter().zip(&mut here[1..]).enumerate() {
                for (sum, value) in running.iter_mut().zip(value([column, row])) {
                    *sum += value;
                }
                *here = std::array::from_fn(|channel| above[channel] + running[channel]);
            }
        }
        Self { size, wraps, sums }
    }

    /// The sum from the `first` column and row to the `last`, both included, as far as the image goes.
    #[inline]
    pub fn sum(&self, first: [i32; 2], last: [i32; 2]) -> [f64; N] {
        let [width, height] = self.size.map(|extent| extent as i32);
        let [top, bottom] = [first[1], last[1] + 1].map(|row| row.clamp(0, height) as usize * (self.size[0] + 1));
        let span = |from: i32, to: i32| -> [f64; N] {
            let [left, right] = [from, to + 1].map(|column| column.clamp(0, width) as usize);
            let [a, b, c, d] = [bottom + right, bottom + left, top + right, top + left].map(|at| &self.sums[at]);
            std::array::from_fn(|channel| (a[channel] - b[channel]) - (c[channel] - d[channel]))
        };
        let mut sum = span(first[0], last[0]);
        if self.wraps && (first[0] < 0 || last[0] >= width) {
            let wrap = if first[0] < 0 { width } else { -width };
            for (sum, wrapped) in sum.iter_mut().zip(span(first[0] + wrap, last[0] + wrap)) {
                *sum += wrapped;
            }
        }
        sum
    }

    /// The sum over the pixels up to `across` columns and `down` rows from a centre.
    #[inline]
    pub fn around(&self, [column, row]: [i32; 2], [across, down]: [i32; 2]) -> [f64; N] {
        self.sum([column - across, row - down], [column + across, row + down])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(128))]

        #[test]
        fn a_window_s_sum_is_that_of_its_pixels(column in 0..9, row in 0..5, across in 0..4, down in 0..7, wraps: bool) {
            let value = |[column, row]: [usize; 2]| [(column * column + 17 * row) as f64];
            let columns = (column - across..=column + across).map(|it: i32| if wraps { it.rem_euclid(9) } else { it });
            let pixels = columns.flat_map(|x| (row - down..=row + down).map(move |y: i32| [x as usize, y as usize]));
            let direct: f64 = pixels.filter(|&[x, y]| x < 9 && y < 5).map(|at| value(at)[0]).sum();
            prop_assert_eq!(Integral::new([9, 5], wraps, value).around([column, row], [across, down]), [direct]);
        }
    }
}
