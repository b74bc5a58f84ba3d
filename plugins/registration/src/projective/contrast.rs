//! Brightness as something to align by.

use super::Picture;
use fossor_core::geometry::Integral;

/// The surroundings reach this share of the image's width to each side.
const SURROUNDINGS: f32 = 0.06;
/// Added to their brightness, so that noise in the dark does not count as contrast.
const DARK: f32 = 0.05;
/// No edge of contrast counts as stronger.
const STRONGEST: f32 = 0.2;
/// What the edges at steps and beside them start from: the benefit of the doubt, where no step is in view.
const BENEFIT: [f32; 2] = [0.7, 0.5];

impl Picture {
    /// Divides brightness by that of the surroundings, which neither a change of exposure nor a
    /// moving headlamp alters much.
    pub fn keep_contrast(&mut self) {
        let ([width, _], shades) = (self.grid.size, &mut self.shades);
        let known = |[x, y]: [usize; 2]| {
            Some(shades[y * width + x]).filter(|it| !it.is_nan()).map_or([0.0; 2], |it| [it.into(), 1.0])
        };
        let (sums, reach) =
            (Integral::new(self.grid.size, self.grid.wraps, known), (width as f32 * SURROUNDINGS) as i32 + 1);
        for (row, shades) in (0..).zip(shades.chunks_mut(width)) {
            for (column, shade) in (0..).zip(shades) {
                let [sum, count] = sums.around([column, row], [reach; 2]);
                *shade = 0.5 * (*shade + DARK) * count as f32 / (sum as f32 + DARK * count as f32);
            }
        }
    }

    /// The root mean square of the change from one pixel to the next.
    pub fn texture(&self) -> f32 {
        let squares =
            self.shades.windows(2).step_by(3).map(|pair| (pair[1] - pair[0]).powi(2)).filter(|it| !it.is_nan());
        let (sum, count) = squares.fold((0.0, 1.0), |(sum, count), square| (sum + square, count + 1.0));
        f32::sqrt(sum / count)
    }

    /// How many times stronger the edges of contrast are at steps in depth than three pixels beside
    /// them. It is about 1 if colour and depth were not registered to each other.
    pub fn edge_agreement(&self) -> f32 {
        let ([width, height], mut at, mut beside) = (self.grid.size, BENEFIT[0], BENEFIT[1]);
        let depth = |pixel: isize| self.grid.points[pixel as usize].z;
        for pixel in (5..height.saturating_sub(5))
            .flat_map(|y| (5..width.saturating_sub(5)).map(move |x| (y * width + x) as isize))
        {
            for step in [1, -1, width as isize, -(width as isize)].into_iter().filter(|_| depth(pixel) > 0.0) {
                // The pixels on the step itself, and in its shadow, have no depth.
                let next = (1..=3).map(|ahead| depth(pixel + ahead * step)).find(|&it| it > 0.0);
                if next.is_some_and(|next| next > 1.1 * depth(pixel)) {
                    let shade = |ahead: isize| self.shades[(pixel + ahead * step) as usize];
                    let edge = |ahead: isize| (shade(ahead + 1) - shade(ahead - 1)).abs().min(STRONGEST);
                    (at, beside) = (at + edge(1), beside + (edge(-2) + edge(4)) / 2.0);
                }
            }
        }
        at / beside
    }
}
