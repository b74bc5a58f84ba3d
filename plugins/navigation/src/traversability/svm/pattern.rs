//! A pixel's features: how the ranges in a 5 × 5 pattern around it differ from its own.

use fossor_core::geometry::RangeImage;

/// The pixel's inverse range, the 24 differences, and their magnitudes. A linear classifier needs those
/// to see that the walls to the left and to the right are alike.
pub(super) const FEATURES: usize = 49;
pub(super) type Features = [f32; FEATURES];

/// The pattern's pixels are about this angle apart.
const SPACING_RAD: f32 = 0.025;

pub(super) struct Pattern<'a> {
    image: &'a RangeImage,
    size: [i32; 2],
    steps: [i32; 2],
    wraps: bool,
}

impl<'a> Pattern<'a> {
    pub fn new(image: &'a RangeImage) -> Self {
        let [x, y] = image.size().map(|it| (it / 2) as f32);
        let step = |next| {
            (SPACING_RAD / (image.lens.ray([x, y]) - image.lens.ray(next)).norm()).round().clamp(1.0, 64.0) as i32
        };
        Self {
            image,
            size: image.size().map(|it| it as i32),
            steps: [[x - 1.0, y], [x, y - 1.0]].map(step),
            wraps: image.lens.wraps(),
        }
    }

    /// The pixels that are worth classifying: in a dense image, not all.
    pub fn pixels(&self) -> impl Iterator<Item = usize> + use<> {
        let [width, height] = self.image.size();
        let [across, down] = self.steps.map(|step| (step as usize / 3).max(1));
        (0..height)
            .step_by(down)
            .flat_map(move |row| (0..width).step_by(across).map(move |column| row * width + column))
    }

    pub fn features(&self, pixel: usize) -> Features {
        let [width, height] = self.size;
        let range = self.image.ranges[pixel];
        let range_at = |[dx, dy]: [i32; 2]| {
            let x = pixel as i32 % width + dx * self.steps[0];
            let y = pixel as i32 / width + dy * self.steps[1];
            let x = if self.wraps { x.rem_euclid(width) } else { x };
            let is_inside = (0..width).contains(&x) && (0..height).contains(&y);
            is_inside.then(|| self.image.ranges[(y * width + x) as usize]).filter(|&range| range > 0.0)
        };
        let mut features = [range.recip(); FEATURES];
        for (index, place) in (0..25).filter(|&place| place != 12).enumerate() {
            let [dx, dy] = [place % 5 - 2, place / 5 - 2];
            // On a plane, inverse ranges differ equally to opposite sides, so one side stands in for the other.
            let mirrored = || range_at([-dx, -dy]).map(|other| 1.0 - range / other);
            let difference =
                range_at([dx, dy]).map(|other| range / other - 1.0).or_else(mirrored).unwrap_or(0.0).clamp(-0.5, 0.5);
            features[1 + index] = difference;
            features[25 + index] = difference.abs();
        }
        features
    }
}
