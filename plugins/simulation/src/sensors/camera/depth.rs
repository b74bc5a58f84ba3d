//! A structured-light camera of the Kinect's kind, which measures the disparity of a projected pattern.
//!
//! Its noise grows with the square of the depth; the default is the fit in D. Holz's PhD thesis
//! (University of Bonn, 2016). That figure is the whole error, so the part that the quantisation
//! of disparity makes is taken out of the Gaussian part.

use super::color::{FAR_M, Shader};
use super::noise_texture::NoiseTexture;
use super::{BAND_ROWS, FrameContext, Imager, SimulatedCamera, pinhole};
use crate::look::ROUNDER;
use crate::rays::DepthBand;
use crate::sensors::{Datasheet, LabelMode, SensorModel};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use std::sync::Arc;

/// The depth at which `warp` is stated.
const WARP_AT_M: f32 = 4.0;

settings! {
    /// An RGB-D camera whose colour is registered to its depth.
    pub struct DepthCameraSettings {
        /// Width and height, in pixels.
        size: [usize; 2] = [640, 480], 8.0..=4096.0;
        /// The horizontal and the vertical field of view.
        fov_deg: [f64; 2] = [58.0, 45.0], 1.0..=150.0;
        /// Frames per second.
        rate_hz: f64 = 30.0, 0.01..=200.0;
        /// Nearer depths are lost.
        min_range_m: f32 = 0.4, 0.01..=10.0;
        /// Farther depths are lost.
        max_range_m: f32 = 6.0, 0.2..=1000.0;
        /// The standard deviation at depth z is the first, plus the second times z, plus the third times z².
        noise_m: [f32; 3] = [0.00755, -0.00519, 0.00263], -1.0..=1.0;
        /// The correlation length of that noise, in pixels; 1 makes it white.
        noise_blur: usize = 3, 1.0..=16.0;
        /// The quantisation step of depths at 1 m. It grows with z².
        depth_step_m: f32 = 0.00287, 0.0..=1.0;
        /// How far its projector lies to the right. What that cannot light is lost.
        baseline_m: f32 = 0.075, 0.0..=1.0;
        /// Surfaces at a greater angle of incidence are lost.
        grazing_deg: f32 = 82.0, 10.0..=90.0;
        /// Dark surfaces are lost where their albedo, times the cosine of incidence, over the depth, is less.
        min_signal: f32 = 0.008, 0.0..=1.0;
        /// The relative depth bias at 4 m in the corners. It is smaller at shorter range, and zero in the middle.
        warp: f32 = 0.0, -0.2..=0.2;
        /// Whether it gives colour too.
        color: bool = true;
        /// The strength of its lamp, of which 1 lights a gallery. Without it, 1 in a dark site and else 0.
        headlamp: Option<f32> = None, 0.0..=100.0;
        /// The standard deviation of a colour channel, on a scale of 255.
        color_noise: f32 = 2.0, 0.0..=100.0;
        /// The ground-truth labels that it outputs: `Off`, `Objects` or `Faces`.
        labels: LabelMode = LabelMode::Off;
    }
}

struct DepthImager {
    settings: DepthCameraSettings,
    camera: Pinhole,
    /// The square of each column's slope.
    across: Vec<f32>,
    noise_texture: NoiseTexture,
    shader: Option<Shader>,
}

impl Datasheet for DepthCameraSettings {
    fn model(self, random: &Random) -> Result<Box<dyn SensorModel>> {
        if self.min_range_m >= self.max_range_m {
            return Err(Error::input("`min_range_m` must be less than `max_range_m`"));
        }
        let camera = pinhole(self.size, self.fov_deg);
        let rate_hz = self.rate_hz;
        let imager = DepthImager {
            camera,
            across: (0..self.size[0]).map(|column| camera.slope(0, column as f32).powi(2)).collect(),
            noise_texture: NoiseTexture::new(self.size[0], self.noise_blur, random),
            shader: self.color.then(|| Shader::new(camera, self.headlamp, self.color_noise, random)),
            settings: self,
        };
        SimulatedCamera::boxed(imager, rate_hz, random)
    }
}

impl DepthImager {
    fn measure(&self, context: &FrameContext, band: &DepthBand) -> Vec<f32> {
        let settings = &self.settings;
        let width = self.camera.size[0];
        let [constant, linear, square] = settings.noise_m;
        let across = &self.across[..width];
        let min_cos_incidence = settings.grazing_deg.to_radians().cos().max(0.0);
        let warp = settings.warp / WARP_AT_M / (across[0] + self.camera.slope(1, 0.0).powi(2));
        // A step of disparity that is too fine for an `f32` rounds nothing.
        let step = settings.depth_step_m.max(1e-5);
        let mut depths = vec![0.0; band.rows.len() * width];
        // For each pixel, how far its triangle's plane is from the camera, and its albedo.
        let mut offsets = vec![0.0; width];
        let mut albedos = vec![0.0; width];
        for (row, depths) in band.rows.clone().zip(depths.chunks_exact_mut(width)) {
            let (inverse_depth, ids) = band.row(row);
            let down = self.camera.slope(1, row as f32);
            offsets.fill(-1.0);
            context.runs(ids, |run, surface| {
                let aim = context.rotation * Point::new(self.camera.slope(0, run.start as f32), down, 1.0);
                offsets[run.clone()].fill(surface.normal.dot(&aim).abs() / inverse_depth[run.start]);
                albedos[run].fill(surface.patch.albedo);
            });
            let [errors, edge_noise] =
                [0, 1].map(|cut| &self.noise_texture.row(&context.random.indexed(cut), row)[..width]);
            let inverse_depth = &inverse_depth[..width];
            let offsets = &offsets[..width];
            let albedos = &albedos[..width];
            for column in 0..width {
                let inverse_z = inverse_depth[column];
                let off_axis = across[column] + down * down;
                let z = inverse_z.recip();
                let cos_incidence = offsets[column] * inverse_z / (1.0 + off_axis).sqrt();
                let sigma = constant + z * (linear + z * square);
                let quantum = settings.depth_step_m * z * z;
                let variance = sigma * sigma - quantum * quantum / 12.0;
                let noisy = z * (1.0 + warp * off_axis * z)
                    + errors[column] * if variance > 0.0 { variance } else { 0.0 }.sqrt();
                let quantised = (step * ((step * noisy).recip() + ROUNDER - ROUNDER)).recip();
                let depth = if settings.depth_step_m > 0.0 { quantised } else { noisy };
                // Where a surface is nearly lost, its outline is ragged.
                let jitter = 1.0 + 0.12 * edge_noise[column];
                let attenuation = 1.0
                    + context.dust_per_m * z * (2.0 + context.dust_per_m * z * (2.0 + 8.0 * context.dust_per_m * z));
                let is_seen = (cos_incidence >= min_cos_incidence * jitter)
                    & (cos_incidence >= 0.0)
                    & (albedos[column] * cos_incidence * inverse_z >= settings.min_signal * jitter * attenuation)
                    & (depth >= settings.min_range_m)
                    & (depth <= settings.max_range_m);
                depths[column] = if is_seen { depth } else { 0.0 };
            }
            self.cast_shadows(inverse_depth, edge_noise, depths);
        }
        depths
    }

    /// A pixel lies in the projector's shadow if one to its right takes its place in the projector's image.
    fn cast_shadows(&self, inverse_depth: &[f32], edge_noise: &[f32], depths: &mut [f32]) {
        let parallax = self.settings.baseline_m * self.camera.focal[0] as f32;
        let mut leftmost = f32::MAX;
        for (column, ((inverse_z, noise), depth)) in inverse_depth.iter().zip(edge_noise).zip(depths).enumerate().rev()
        {
            let projected = column as f32 - parallax * inverse_z;
            *depth = if projected > leftmost + noise.abs() { 0.0 } else { *depth };
            leftmost = if projected < leftmost { projected } else { leftmost };
        }
    }
}

impl Imager for DepthImager {
    const KIND: SensorKind = SensorKind::Depth;

    fn capture(&self, context: &FrameContext) -> (Reading, Vec<u32>) {
        let max_range_m = if self.shader.is_some() { FAR_M } else { 1.2 * self.settings.max_range_m };
        let bands = context.bands(&self.camera, BAND_ROWS, max_range_m, |band| {
            let mut labels = Vec::new();
            for row in band.rows.clone() {
                context.labels(band.row(row).1, self.settings.labels, &mut labels);
            }
            let colors = self.shader.as_ref().map_or(Vec::new(), |shader| shader.shade(context, band));
            (self.measure(context, band), colors, labels)
        });
        let (depths, colors, labels): (Vec<_>, Vec<_>, Vec<_>) = bands.into_iter().collect();
        let color = self.shader.as_ref().map(|_| Arc::new(Image::new(self.camera.size, colors.concat(), None)));
        let frame = DepthFrame::new(self.camera, depths.concat(), color);
        (Reading::Scan(Arc::new(Scan::from_depth(frame))), labels.concat())
    }

    fn pixels(&self) -> usize {
        self.camera.size.iter().product()
    }
}
