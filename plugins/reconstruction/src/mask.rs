//! Sets of pixels.

use fossor_core::geometry::flood;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;

/// Some pixels of an image.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Mask {
    /// Width and height.
    pub size: [usize; 2],
    /// Whether each pixel belongs to it, row by row.
    pub pixels: Vec<bool>,
}

impl Mask {
    /// The pixels for whose index `holds` is true.
    pub fn of(size: [usize; 2], holds: impl FnMut(usize) -> bool) -> Self {
        Self { size, pixels: (0..size[0] * size[1]).map(holds).collect() }
    }

    /// The pixels of an organised cloud's marked points.
    pub(crate) fn of_points(cloud: &Cloud, marked: &[bool]) -> Self {
        let mut mask = Self::of(cloud.shape.map(|extent| extent as usize), |_| false);
        for (point, &is_marked) in marked.iter().enumerate() {
            mask.pixels[cloud.input_index(point)] = is_marked;
        }
        mask
    }

    /// The indices of its pixels.
    pub fn indices(&self) -> impl Iterator<Item = usize> + '_ {
        self.pixels.iter().enumerate().filter_map(|(pixel, &holds)| holds.then_some(pixel))
    }

    /// The same region in an image of another size.
    pub fn resized(&self, size: [usize; 2]) -> Self {
        let nearest = |axis: usize, at: usize| (2 * at + 1) * self.size[axis] / (2 * size[axis]);
        let columns: Vec<usize> = (0..size[0]).map(|column| nearest(0, column)).collect();
        let mut pixels = Vec::with_capacity(size[0] * size[1]);
        for row in (0..size[1]).map(|row| &self.pixels[nearest(1, row) * self.size[0]..]) {
            pixels.extend(columns.iter().map(|&column| row[column]));
        }
        Self { size, pixels }
    }

    /// Spreads one value to all pixels within a square.
    fn spread(mut self, value: bool, radius: usize) -> Self {
        let [width, height] = self.size;
        for (lines, line_step, length, step) in [(height, width, width, 1), (width, 1, height, width)] {
            let before = self.pixels.clone();
            for first in (0..lines).map(|line| line * line_step) {
                let mut done = 0;
                for at in (0..length).filter(|at| before[first + at * step] == value) {
                    let end = (at + radius + 1).min(length);
                    for it in done.max(at.saturating_sub(radius))..end {
                        self.pixels[first + it * step] = value;
                    }
                    done = end;
                }
            }
        }
        self
    }

    /// With all pixels that are at most `radius` rows and columns from it.
    pub fn dilated(self, radius: usize) -> Self {
        self.spread(true, radius)
    }

    /// Without the pixels that are at most `radius` rows and columns from one outside it.
    pub fn eroded(self, radius: usize) -> Self {
        self.spread(false, radius)
    }

    /// With the pixels of another mask of its size.
    pub(crate) fn united(mut self, other: &Self) -> Self {
        for (own, other) in self.pixels.iter_mut().zip(&other.pixels) {
            *own |= other;
        }
        self
    }

    fn neighbours([width, height]: [usize; 2], pixel: usize) -> impl Iterator<Item = usize> {
        let column = pixel % width;
        let row = pixel / width;
        let sides = [
            (column > 0, -1),
            (column + 1 < width, 1),
            (row > 0, -(width as isize)),
            (row + 1 < height, width as isize),
        ];
        sides.into_iter().filter(|side| side.0).map(move |(_, step)| pixel.wrapping_add_signed(step))
    }

    /// The pixels of each connected component.
    pub(crate) fn connected_components(mut self) -> Vec<Vec<usize>> {
        let size = self.size;
        let seeds = self.indices().collect::<Vec<_>>();
        let component =
            |seed| flood([seed], |it| Self::neighbours(size, it), |it| std::mem::take(&mut self.pixels[it]));
        seeds.into_iter().map(component).filter(|component| !component.is_empty()).collect()
    }

    /// Floods over the surfaces that it lies on: into the pixels that it `may_enter`, while depths differ by
    /// less than the fraction `step` from one to the next, and up to `reach_m` from where it began.
    pub(crate) fn flooded(
        &self,
        frame: &DepthFrame,
        step: f32,
        reach_m: f32,
        may_enter: impl Fn(usize) -> bool,
    ) -> Self {
        let mut reached = Self::of(self.size, |_| false);
        let depths = &frame.depths;
        let may_enter = &may_enter;
        let at = |pixel| crate::frames::point(frame, pixel);
        let onwards = |(pixel, seed): (usize, usize)| {
            let joins = move |&next: &usize| {
                (depths[next] - depths[pixel]).abs() < step * depths[pixel]
                    && may_enter(next)
                    && (at(next) - at(seed)).norm() < reach_m
            };
            Self::neighbours(self.size, pixel).filter(joins).map(move |next| (next, seed))
        };
        let seeds = self.indices().map(|pixel| (pixel, pixel));
        flood(seeds, onwards, |(pixel, _)| !std::mem::replace(&mut reached.pixels[pixel], true));
        reached
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn dilation_and_erosion_are_those_of_a_square(pixels in prop::collection::vec(prop::bool::weighted(0.1), 88), radius in 0..4usize) {
            let is_near = |a: usize, b: usize| (a % 11).abs_diff(b % 11).max((a / 11).abs_diff(b / 11)) <= radius;
            let mask = Mask::of([11, 8], |it| pixels[it]);
            let inverse = Mask::of([11, 8], |it| !pixels[it]);
            let wanted = Mask::of([11, 8], |a| mask.indices().any(|b| is_near(a, b)));
            prop_assert_eq!(mask.clone().connected_components().concat().len(), mask.indices().count());
            prop_assert_eq!(&mask.resized([33, 16]).resized([11, 8]), &mask);
            prop_assert_eq!(inverse.eroded(radius), Mask::of([11, 8], |it| !wanted.pixels[it]));
            prop_assert_eq!(mask.dilated(radius), wanted);
        }
    }
}
