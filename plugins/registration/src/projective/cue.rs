//! One channel of an image, with its gradient.

use fossor_core::geometry::{PointGrid, floor_to_int};

/// Values by pixel. NaN marks what is unknown, and spreads to all that is computed from it.
pub(crate) struct Cue {
    size: [usize; 2],
    wraps: bool,
    /// The value, and its central differences across and down.
    texels: Vec<[f32; 3]>,
}

impl Cue {
    /// The image of these values, one for each pixel of `grid`.
    pub fn new(grid: &PointGrid, values: &[f32]) -> Self {
        let value = |at| grid.at(at).map_or(f32::NAN, |pixel| values[pixel]);
        let texel = |[x, y]: [i32; 2]| {
            let slope = |from, to| (value(to) - value(from)) / 2.0;
            [value([x, y]), slope([x - 1, y], [x + 1, y]), slope([x, y - 1], [x, y + 1])]
        };
        let [width, height] = grid.size.map(|extent| extent as i32);
        let mut texels = Vec::with_capacity(values.len());
        for y in 0..height {
            texels.extend((0..width).map(|x| texel([x, y])));
        }
        Self { size: grid.size, wraps: grid.wraps, texels }
    }

    /// The value and its gradient, interpolated bilinearly; NaN outside the image.
    #[inline(always)]
    pub fn at(&self, [column, row]: [f32; 2]) -> [f32; 3] {
        let [x, y] = [floor_to_int(column), floor_to_int(row)];
        let [width, height] = self.size;
        let left = if self.wraps && x < 0 { width - 1 } else { x as usize };
        let right = if self.wraps && left + 1 == width { 0 } else { left.wrapping_add(1) };
        if left >= width || right >= width || y as usize >= height - 1 {
            return [f32::NAN; 3];
        }
        let top = y as usize * width;
        let across = column - x as f32;
        let down = row - y as f32;
        let a = &self.texels[top + left];
        let b = &self.texels[top + right];
        let c = &self.texels[top + width + left];
        let d = &self.texels[top + width + right];
        let blend = |part: usize| {
            let upper = a[part] + (b[part] - a[part]) * across;
            let lower = c[part] + (d[part] - c[part]) * across;
            upper + (lower - upper) * down
        };
        [blend(0), blend(1), blend(2)]
    }
}
