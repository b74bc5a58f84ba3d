//! Colour: matt textured surfaces under ambient light and a headlamp, without cast shadows.
//!
//! Colours stay in sRGB throughout, where light counts with its square root.

use super::grain::Grain;
use super::{BAND_ROWS, Camera, Exposure, Imager, pinhole};
use crate::look::{NEUTRAL, ROUNDER, Texture};
use crate::rays::Band;
use crate::scenery::Surface;
use crate::sensors::{Datasheet, Labels, SensorModel};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use std::ops::Range;
use std::sync::Arc;

/// How far colour is seen.
pub(super) const SIGHT_M: f32 = 2000.0;
/// Ambient light comes from all sides, but most from this one.
const SUN: Point = Point::new(0.36, 0.48, 0.8);
const SKY: Point = Point::new(0.76, 0.85, 0.97);
const DUST: Point = Point::new(0.58, 0.54, 0.48);
/// In less ambient light than this, the headlamp comes on by itself.
const DUSK: f32 = 0.2;
/// The most pixels that share a level of their texture, and a stretch of its stains.
const STRETCH: usize = 24;

settings! {
    /// A colour camera.
    pub struct CameraSettings {
        /// Width and height.
        size: [usize; 2] = [640, 480], 8.0..=4096.0;
        /// The angles across and down its view.
        fov_deg: [f64; 2] = [62.0, 48.5], 1.0..=150.0;
        /// Frames a second.
        rate_hz: f64 = 10.0, 0.01..=200.0;
        /// The strength of its lamp, of which 1 lights a gallery. Without it, 1 in a dark site and else 0.
        headlamp: Option<f32> = None, 0.0..=100.0;
        /// The standard deviation of a pixel, of 255.
        color_noise: f32 = 2.0, 0.0..=100.0;
        /// The true labels that it reveals: `Off`, `Objects` or `Faces`.
        labels: Labels = Labels::Off;
    }
}

/// Turns what a camera's pixels see into colours.
pub(super) struct Shader {
    camera: Pinhole,
    headlamp: Option<f32>,
    noise: f32,
    grain: Grain,
}

/// What is known of each pixel of a row before it is lit.
struct Row {
    depths: Vec<f32>,
    texels: Vec<u32>,
    /// What multiplies each channel of the texel, and all of them.
    tints: [Vec<f32>; 3],
    gains: Vec<f32>,
    ambients: Vec<f32>,
    /// The cosine of incidence, times the length of the pixel's ray to a depth of 1.
    slants: Vec<f32>,
}

impl Shader {
    pub fn new(camera: Pinhole, headlamp: Option<f32>, noise: f32, random: &Random) -> Self {
        Self { camera, headlamp, noise, grain: Grain::new(camera.size[0], 1, &random.named("colour")) }
    }

    /// Fills in pixels that show one triangle. `aim` is the first one's ray, and `step` leads to the next.
    fn paint(row: &mut Row, pixels: Range<usize>, surface: &Surface, [aim, step]: [Point; 2], exposure: &Exposure) {
        let (texture, [facing, turning]) =
            (Texture::of(surface.patch.material), [aim, step].map(|it| surface.normal.dot(&it)));
        let eye = surface.texture_place(&exposure.world_from_camera.translation.vector);
        let (ray, sweep) = (surface.texture_step(&aim), surface.texture_step(&step));
        let place = |steps: f32, depth: f32| {
            [eye[0] + (ray[0] + sweep[0] * steps) * depth, eye[1] + (ray[1] + sweep[1] * steps) * depth]
        };
        let (depths, last) = (&row.depths[pixels.clone()], pixels.len() - 1);
        let level = texture.level(depths[last / 2] * (step.norm_squared() / facing.abs().max(0.05)).sqrt());
        let first_stain = texture.stain(place(0.0, depths[0]));
        let staining =
            if last < 4 { 0.0 } else { (texture.stain(place(last as f32, depths[last])) - first_stain) / last as f32 };
        let ambient = exposure.light * (0.7 - 0.35 * facing.signum() * surface.normal.dot(&SUN));
        let (mut steps, [red, green, blue]) = (0.0, &mut row.tints);
        for (pixel, &depth) in pixels.zip(depths) {
            row.texels[pixel] = level.texel(place(steps, depth));
            (row.gains[pixel], row.ambients[pixel]) = (first_stain + staining * steps, ambient);
            row.slants[pixel] = (facing + turning * steps).abs();
            [red[pixel], green[pixel], blue[pixel]] = surface.patch.color.data.0[0];
            steps += 1.0;
        }
    }

    pub fn shade(&self, exposure: &Exposure, band: &Band) -> Vec<[u8; 3]> {
        let (&Exposure { rotation, light, dust_per_m, .. }, width) = (exposure, self.camera.size[0]);
        let lamp = 3.5 * self.headlamp.unwrap_or(f32::from(light < DUSK));
        let (step, haze) =
            (rotation.column(0) / self.camera.focal[0] as f32, 255.0 * DUST * (light + 0.3 * lamp).sqrt());
        let across: Vec<f32> = (0..width).map(|column| self.camera.slope(0, column as f32).powi(2)).collect();
        let zeros = || vec![0.0; width];
        let (tints, texels) = ([zeros(), zeros(), zeros()], vec![0; width]);
        let mut row = Row { depths: zeros(), texels, tints, gains: zeros(), ambients: zeros(), slants: zeros() };
        let mut pixels = Vec::with_capacity(band.rows.len() * width);
        for number in band.rows.clone() {
            let ((nearness, ids), down) = (band.row(number), self.camera.slope(1, number as f32));
            row.depths.iter_mut().zip(nearness).for_each(|(depth, nearness)| *depth = nearness.recip());
            row.texels.fill(NEUTRAL as u32 * 0x01_0101);
            (0..3).for_each(|channel| row.tints[channel].fill(SKY[channel]));
            [(&mut row.gains, 1.0), (&mut row.ambients, light), (&mut row.slants, 0.0)]
                .into_iter()
                .for_each(|(it, sky)| it.fill(sky));
            let leftmost = rotation * Point::new(self.camera.slope(0, 0.0), down, 1.0);
            exposure.runs(ids, |run, surface| {
                for first in run.clone().step_by(STRETCH) {
                    let rays = [leftmost + step * first as f32, step];
                    Self::paint(&mut row, first..run.end.min(first + STRETCH), surface, rays, exposure);
                }
            });

            let known = row.depths.iter().zip(&row.ambients).zip(&row.slants).zip(&across);
            for (gain, (((depth, ambient), slant), across)) in row.gains.iter_mut().zip(known) {
                // The lens darkens the corners, and the lamp's beam more so. Highlights are rolled off.
                let squared = 1.0 + across + down * down;
                let lit =
                    (ambient + lamp * slant / (squared * (1.0 + depth * depth * squared))) / (0.5 + 0.5 * squared);
                *gain *= 255.0 / NEUTRAL * (lit / (0.8 + 0.2 * lit)).sqrt();
            }
            for (channel, values) in row.tints.iter_mut().enumerate() {
                for ((value, texel), gain) in values.iter_mut().zip(&row.texels).zip(&row.gains) {
                    *value *= (texel >> (8 * channel) & 255) as i32 as f32 * gain;
                }
                for (value, depth) in values.iter_mut().zip(&row.depths).take_while(|_| dust_per_m > 0.0) {
                    *value = haze[channel] + (*value - haze[channel]) * (-dust_per_m * depth).exp();
                }
                for (value, noise) in
                    values.iter_mut().zip(self.grain.row(&exposure.random.indexed(10 + channel as u64), number))
                {
                    *value = (*value + self.noise * noise).clamp(0.0, 255.0) + ROUNDER;
                }
            }
            let [red, green, blue] = &row.tints;
            pixels.extend(
                red.iter()
                    .zip(green)
                    .zip(blue)
                    .map(|((red, green), blue)| [red, green, blue].map(|it| it.to_bits() as u8)),
            );
        }
        pixels
    }
}

struct ColorImager {
    shader: Shader,
    labels: Labels,
}

impl Datasheet for CameraSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        let shader = Shader::new(pinhole(self.size, self.fov_deg), self.headlamp, self.color_noise, random);
        Camera::boxed(ColorImager { shader, labels: self.labels }, self.rate_hz, random)
    }
}

impl Imager for ColorImager {
    const KIND: SensorKind = SensorKind::Camera;

    fn capture(&self, exposure: &Exposure) -> (Reading, Vec<u32>) {
        let camera = self.shader.camera;
        let bands = exposure.bands(&camera, BAND_ROWS, SIGHT_M, |band| {
            let mut labels = Vec::new();
            band.rows.clone().for_each(|row| exposure.labels(band.row(row).1, self.labels, &mut labels));
            (self.shader.shade(exposure, band), labels)
        });
        let (pixels, labels): (Vec<_>, Vec<_>) = bands.into_iter().unzip();
        (Reading::Image(Arc::new(Image::new(camera.size, pixels.concat(), Some(camera)))), labels.concat())
    }

    fn pixels(&self) -> usize {
        self.shader.camera.size.iter().product()
    }
}
