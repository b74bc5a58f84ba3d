//! A camera that measures the phase of modulated light, as the SwissRanger in D. Holz's PhD thesis
//! (University of Bonn, 2016) does.
//!
//! Each pixel sums the phasors of all that it sees. So ranges wrap, and a pixel on a silhouette
//! gives a phantom between foreground and background.

use super::grain::Grain;
use super::{Camera, Exposure, Imager, pinhole};
use crate::look::Texture;
use crate::rays::Band;
use crate::sensors::{Datasheet, Labels, SensorModel};
use fossor_core::geometry::{Pinhole, Projection};
use fossor_core::prelude::*;
use nalgebra::Vector2;
use std::f32::consts::TAU;
use std::sync::Arc;

/// The amplitude of a grey wall at 1 m, for which the noise is stated.
const USUAL_AMPLITUDE: f32 = 0.5;
const BAND_ROWS: usize = 16;

settings! {
    /// A time-of-flight camera. It gives an organised cloud, whose intensities are the amplitudes:
    /// albedo times the cosine of incidence, over the square of the true range.
    pub struct TimeOfFlightSettings {
        /// Width and height.
        size: [usize; 2] = [176, 144], 8.0..=1024.0;
        /// The angles across and down its view.
        fov_deg: [f64; 2] = [43.6, 34.6], 1.0..=150.0;
        /// Frames a second.
        rate_hz: f64 = 20.0, 0.01..=200.0;
        /// The range at which the phase starts again: half the wavelength of the modulation.
        wrap_m: f32 = 5.0, 0.5..=1000.0;
        /// The standard deviation of a range at an amplitude of 0.5. It grows with the root of the dimness.
        range_noise_m: f32 = 0.004, 0.0..=1.0;
        /// Dimmer pixels are lost.
        min_amplitude: f32 = 0.0003, 1e-6..=10.0;
        /// Whether a pixel mixes all that it sees, rather than measuring at its centre.
        phantoms: bool = true;
        /// The true labels that it reveals: `Off`, `Objects` or `Faces`.
        labels: Labels = Labels::Off;
    }
}

struct PhaseImager {
    settings: TimeOfFlightSettings,
    camera: Pinhole,
    /// The samples along a pixel's side, and the camera whose pixels they are.
    samples: usize,
    fine: Pinhole,
    grain: Grain,
}

impl Datasheet for TimeOfFlightSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        let (camera, samples, rate_hz) =
            (pinhole(self.size, self.fov_deg), if self.phantoms { 3 } else { 1 }, self.rate_hz);
        let (fine, grain) =
            (camera.resized(self.size.map(|pixels| pixels * samples)), Grain::new(self.size[0], 1, random));
        Camera::boxed(PhaseImager { settings: self, camera, samples, fine, grain }, rate_hz, random)
    }
}

impl PhaseImager {
    /// The phasor of each pixel of a band, and the labels at their centres.
    fn gather(&self, exposure: &Exposure, band: &Band) -> (Vec<Vector2<f32>>, Vec<u32>) {
        let (width, origin) = (self.camera.size[0], exposure.world_from_camera.translation.vector);
        let (mut phasors, mut labels) = (vec![Vector2::zeros(); band.rows.len() / self.samples * width], Vec::new());
        for row in band.rows.clone() {
            let ((nearness, ids), phasors) =
                (band.row(row), &mut phasors[(row - band.rows.start) / self.samples * width..]);
            exposure.runs(ids, |run, surface| {
                for column in run {
                    let own = self.fine.ray([column as f32, row as f32]);
                    let (aim, range) = (exposure.rotation * own, (nearness[column] * own.z).recip());
                    let texture =
                        Texture::of(surface.patch.material).grey(surface.texture_place(&(origin + aim * range)));
                    let reflected = surface.patch.albedo * texture * surface.normal.dot(&aim).abs();
                    let clear =
                        if exposure.dust_per_m > 0.0 { (-2.0 * exposure.dust_per_m * range).exp() } else { 1.0 };
                    let (sin, cos) = (TAU * range / self.settings.wrap_m).sin_cos();
                    phasors[column / self.samples] +=
                        Vector2::new(cos, sin) * (clear * reflected / (range * self.samples as f32).powi(2));
                }
            });
            if row % self.samples == self.samples / 2 {
                let centres: Vec<u32> = ids.iter().skip(self.samples / 2).step_by(self.samples).copied().collect();
                exposure.labels(&centres, self.settings.labels, &mut labels);
            }
        }
        (phasors, labels)
    }
}

impl Imager for PhaseImager {
    const KIND: SensorKind = SensorKind::Depth;

    fn capture(&self, exposure: &Exposure) -> (Reading, Vec<u32>) {
        let (it, [width, height], mut cloud) = (&self.settings, self.camera.size, Cloud::default());
        let bands = exposure.bands(&self.fine, BAND_ROWS * self.samples, it.min_amplitude.sqrt().recip(), |band| {
            self.gather(exposure, band)
        });
        let (phasors, labels): (Vec<_>, Vec<_>) = bands.into_iter().unzip();
        cloud.shape = [width as u32, height as u32];
        for (row, phasors) in phasors.concat().chunks(width).enumerate() {
            for (column, (phasor, error)) in phasors.iter().zip(self.grain.row(&exposure.random, row)).enumerate() {
                let amplitude = phasor.norm();
                let noise_m = error * it.range_noise_m * (USUAL_AMPLITUDE / amplitude).sqrt();
                let range = (phasor.y.atan2(phasor.x) / TAU * it.wrap_m + noise_m).rem_euclid(it.wrap_m);
                if amplitude >= it.min_amplitude && range > 1e-3 {
                    cloud.points.push(self.camera.ray([column as f32, row as f32]) * range);
                    cloud.intensities.push(amplitude);
                    cloud.indices.push((row * width + column) as u32);
                }
            }
        }
        (Reading::Scan(Arc::new(Scan::new(cloud))), labels.concat())
    }

    fn pixels(&self) -> usize {
        self.camera.size.iter().product()
    }
}
