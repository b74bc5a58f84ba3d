//! Images, ready to be shown.

use super::versioned::HeapSize;
use crate::scene::{fresh_id, ramp, robust_range};
use bevy_egui::egui::{Color32, ColorImage};
use fossor_core::drawing::{Picture, Pixels};
use std::sync::Arc;

pub(crate) struct Bitmap {
    pub id: u64,
    /// Width and height, neither of them zero.
    pub size: [usize; 2],
    pixels: Pixels,
}

impl Bitmap {
    /// `None` for a picture without a whole row.
    pub fn new(picture: Picture) -> Option<Self> {
        let size = [picture.width, picture.height()];
        (size[1] > 0).then(|| Self { id: fresh_id(), size, pixels: picture.pixels })
    }

    /// The image in colour, with rows and columns left out until neither side exceeds `longest`.
    pub fn colored(&self, longest: usize) -> ColorImage {
        let [across, down] = self.size.map(|side| (0..side).step_by(side.div_ceil(longest)));
        let size = [across.len(), down.len()];
        let kept = down.flat_map(|row| across.clone().map(move |column| row * self.size[0] + column));
        let opaque = |[red, green, blue]: [u8; 3]| Color32::from_rgb(red, green, blue);
        let pixels = match &self.pixels {
            Pixels::Colors(colors) => kept.map(|index| opaque(colors[index])).collect(),
            Pixels::Values(values) => {
                let [low, high] = robust_range(values.iter().step_by((values.len() / 2048) | 1).map(|&it| it.into()));
                let shades: [_; 256] = std::array::from_fn(|shade| opaque(ramp(shade as f32 / 255.0)));
                let shade = |value: f32| shades[usize::from(((f64::from(value) - low) / (high - low) * 255.0) as u8)];
                kept.map(|index| if values[index].is_finite() { shade(values[index]) } else { Color32::BLACK })
                    .collect()
            }
        };
        ColorImage::new(size, pixels)
    }

    /// The pixel at these fractions of the width and height, in words.
    pub fn describe(&self, fractions: [f32; 2]) -> String {
        let [column, row] =
            [0, 1].map(|axis| ((fractions[axis] * self.size[axis] as f32) as usize).min(self.size[axis] - 1));
        let index = row * self.size[0] + column;
        let value = match &self.pixels {
            Pixels::Colors(colors) => format!("{:?}", colors[index]),
            Pixels::Values(values) if values[index].is_finite() => format!("{:.3}", values[index]),
            Pixels::Values(_) => "no value".into(),
        };
        format!("column {column}, row {row}: {value}")
    }
}

impl HeapSize for Arc<Bitmap> {
    fn bytes(&self) -> usize {
        match &self.pixels {
            Pixels::Colors(colors) => size_of_val(&colors[..]),
            Pixels::Values(values) => size_of_val(&values[..]),
        }
    }
}
