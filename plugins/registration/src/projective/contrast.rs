//! Local contrast: intensity normalised by its neighbourhood, for photometric alignment.

use super::PointImage;
use fossor_core::geometry::Integral;

/// The radius of the neighbourhood, as a fraction of the image's width.
const NEIGHBOURHOOD_RADIUS: f32 = 0.06;
/// Is added to intensities, so that noise in the dark does not count as contrast.
const DARK_OFFSET: f32 = 0.05;
/// Contrast edges are clamped to this strength.
const MAX_EDGE_STRENGTH: f32 = 0.2;
/// The initial sums of edge strength at depth discontinuities and beside them. Their ratio presumes registered colour
/// where no discontinuity is in view.
const PRIOR_AT_DISCONTINUITY: f32 = 0.7;
const PRIOR_BESIDE_DISCONTINUITY: f32 = 0.5;

impl PointImage {
    /// Divides intensity by its local mean. Neither a change of exposure nor a moving headlamp alters that ratio much.
    pub fn normalise_contrast(&mut self) {
        let [width, _] = self.grid.size;
        let value_and_count = |[x, y]: [usize; 2]| {
            let intensity = self.intensities[y * width + x];
            if intensity.is_nan() { [0.0; 2] } else { [intensity.into(), 1.0] }
        };
        let sums = Integral::new(self.grid.size, self.grid.wraps, value_and_count);
        let radius_px = (width as f32 * NEIGHBOURHOOD_RADIUS) as i32 + 1;
        for (row, intensities) in (0..).zip(self.intensities.chunks_mut(width)) {
            for (column, intensity) in (0..).zip(intensities) {
                let [sum, count] = sums.around([column, row], [radius_px; 2]);
                *intensity =
                    0.5 * (*intensity + DARK_OFFSET) * count as f32 / (sum as f32 + DARK_OFFSET * count as f32);
            }
        }
    }

    /// The root mean square of the change from one pixel to the next.
    pub fn texture(&self) -> f32 {
        let squares =
            self.intensities.windows(2).step_by(3).map(|pair| (pair[1] - pair[0]).powi(2)).filter(|it| !it.is_nan());
        let (sum, count) = squares.fold((0.0, 1.0), |(sum, count), square| (sum + square, count + 1.0));
        f32::sqrt(sum / count)
    }

    /// How many times stronger contrast edges are at depth discontinuities than three pixels beside them. It is
    /// about 1 if colour and depth were not registered to each other.
    pub fn edge_agreement(&self) -> f32 {
        let [width, height] = self.grid.size;
        let mut at = PRIOR_AT_DISCONTINUITY;
        let mut beside = PRIOR_BESIDE_DISCONTINUITY;
        let depth = |pixel: isize| self.grid.points[pixel as usize].z;
        let inner_pixels = (5..height.saturating_sub(5))
            .flat_map(|y| (5..width.saturating_sub(5)).map(move |x| (y * width + x) as isize));
        for pixel in inner_pixels.filter(|&pixel| depth(pixel) > 0.0) {
            for step in [1, -1, width as isize, -(width as isize)] {
                // The pixels on the discontinuity itself, and in its shadow, have no depth.
                let next = (1..=3).map(|ahead| depth(pixel + ahead * step)).find(|&it| it > 0.0);
                if next.is_some_and(|next| next > 1.1 * depth(pixel)) {
                    let intensity = |ahead: isize| self.intensities[(pixel + ahead * step) as usize];
                    let edge =
                        |ahead: isize| (intensity(ahead + 1) - intensity(ahead - 1)).abs().min(MAX_EDGE_STRENGTH);
                    at += edge(1);
                    beside += (edge(-2) + edge(4)) / 2.0;
                }
            }
        }
        at / beside
    }
}
