//! Colour: matt textured surfaces under ambient light and a headlamp, without cast shadows.

use super::grain::Grain;
use super::{BAND_ROWS, Camera, Exposure, Imager, pinhole};
use crate::look::{GAMMA, Texture};
use crate::rays::Band;
use crate::sensors::{Datasheet, Labels, SensorModel};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use std::sync::Arc;

/// How far colour is seen.
pub(super) const SIGHT_M: f32 = 2000.0;
/// Ambient light comes from all sides, but most from this one.
const SUN: Point = Point::new(0.36, 0.48, 0.8);
const SKY: Point = Point::new(0.55, 0.7, 0.95);
const DUST: Point = Point::new(0.3, 0.26, 0.2);
/// In less ambient light than this, the headlamp comes on by itself.
const DUSK: f32 = 0.2;
/// The response is tabulated in so many steps, up to this much light.
const RESPONSE_STEPS: usize = 8192;
const BRIGHTEST: f32 = 2.0;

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
    /// From light to sRGB, with highlights rolled off.
    response: Vec<f32>,
}

impl Shader {
    pub fn new(camera: Pinhole, headlamp: Option<f32>, noise: f32, random: &Random) -> Self {
        let response = |step: usize| {
            let light = BRIGHTEST * step as f32 / RESPONSE_STEPS as f32;
            255.0 * (light / (1.0 + light.powi(4)).powf(0.25)).powf(GAMMA.recip())
        };
        let grain = Grain::new(camera.size[0], 1, &random.named("colour"));
        Self { camera, headlamp, noise, grain, response: (0..RESPONSE_STEPS).map(response).collect() }
    }

    pub fn shade(&self, exposure: &Exposure, band: &Band) -> Vec<[u8; 3]> {
        let Exposure { rotation, light, dust_per_m, .. } = *exposure;
        let (origin, width) = (exposure.world_from_camera.translation.vector, self.camera.size[0]);
        let lamp = 3.5 * self.headlamp.unwrap_or(f32::from(light < DUSK));
        let (pixel_rad, haze) = (self.camera.focal[0].recip() as f32, DUST * (light + 0.3 * lamp));
        let (mut pixels, mut lights) = (Vec::with_capacity(band.rows.len() * width), vec![Point::zeros(); width]);
        for row in band.rows.clone() {
            let (nearness, ids) = band.row(row);
            let leftmost = rotation * Point::new(self.camera.slope(0, 0.0), self.camera.slope(1, row as f32), 1.0);
            let aim = |column: usize| leftmost + rotation.column(0) * (column as f32 * pixel_rad);
            lights.fill(SKY * light);
            exposure.runs(ids, |run, surface| {
                let (texture, facing) = (Texture::of(surface.patch.material), surface.normal.dot(&aim(run.start)));
                let ambient = light * (0.7 - 0.35 * facing.signum() * surface.normal.dot(&SUN));
                for column in run {
                    let (aim, depth) = (aim(column), nearness[column].recip());
                    let (squared, slant) = (aim.norm_squared(), surface.normal.dot(&aim).abs());
                    let footprint_m = depth * pixel_rad / slant.max(0.05).sqrt();
                    let factors = texture.color(surface.texture_place(&(origin + aim * depth)), footprint_m);
                    // The lens darkens the corners, and the lamp's beam more so.
                    let lit = (ambient + lamp * slant / (squared * (1.0 + depth * depth * squared))) / squared.sqrt();
                    lights[column] = factors.component_mul(&surface.patch.color) * lit;
                }
            });
            if dust_per_m > 0.0 {
                lights
                    .iter_mut()
                    .zip(nearness)
                    .for_each(|(it, nearness)| *it = haze.lerp(it, (-dust_per_m / nearness).exp()));
            }
            let noises = [0, 1, 2].map(|channel| self.grain.row(&exposure.random.indexed(10 + channel), row));
            pixels.extend(lights.iter().enumerate().map(|(column, light)| {
                [0, 1, 2].map(|channel| {
                    let step = (light[channel] * (RESPONSE_STEPS as f32 / BRIGHTEST)) as u32 as usize;
                    (self.response[step.min(RESPONSE_STEPS - 1)] + self.noise * noises[channel][column] + 0.5) as u8
                })
            }));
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
