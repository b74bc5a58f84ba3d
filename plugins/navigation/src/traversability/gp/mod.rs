//! Traversability that a robot learns by driving: what is like the ground beneath it can be driven on.
//!
//! After E. Teniente, *3D Mapping and Path Planning from Range Data*, PhD thesis, Universitat Politècnica
//! de Catalunya, 2015, chapter 4. The thesis learns once, from a whole map. Here the robot learns as it goes,
//! and begins with the level ground around its start. To teach it more, steer it there.

mod cleanup;
mod examples;
mod processes;
mod surface;
#[cfg(test)]
mod tests;

use super::window::Window;
use super::{TrainingSet, Traversability, View};
use crate::Evidence;
use examples::{Classifier, Examples};
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_formats::models::TrainedModel;
use rayon::prelude::*;
use surface::{Sample, SurfaceVoxels};

/// Up to this many examples bootstrap the training set. For them, ground within this many lengths of the robot counts
/// as driven on, unless it is steeper than this.
const BOOTSTRAP_EXAMPLES: usize = 100;
const BOOTSTRAP_LENGTHS: f32 = 2.5;
const BOOTSTRAP_MAX_SLOPE_DEG: f32 = 10.0;
/// The classifier is refitted when the driven examples have grown by this factor.
const REFIT_GROWTH: f32 = 1.2;
/// Points higher than this above the robot are dropped. The limit rises with range, by this gradient.
const MAX_HEIGHT_M: f32 = 0.4;
const MAX_HEIGHT_GRADIENT: f32 = 0.3;

settings! {
    /// Settings of [`Gp`].
    pub struct GpSettings {
        /// What `fossor train gp` wrote. Without it, the robot starts with no examples.
        model: Option<String> = None;
        /// Whether it goes on learning from the ground that it drives on.
        learn: bool = true;
        /// The edge of a voxel, and of a cell of the map.
        cell_m: f32 = 0.15, 0.05..=1.0;
        /// The maximum range at which the ground is assessed.
        range_m: f32 = 8.0, 1.0..=30.0;
        /// Whether the border of the ground that was seen stays unknown, as at the rim of a pit.
        borders: bool = true;
        /// Ground that slopes less is treated as level. With 0, as published, a robot that has driven only on
        /// the level refuses a lawn of 3°.
        level_deg: f32 = 5.0, 0.0..=45.0;
    }
}

/// The training set of a [`Gp`]: the ground beneath a robot, and all else that it sees.
pub struct GpTrainingSet {
    surface: SurfaceVoxels,
    range_m: f32,
    examples: Examples,
    random: Random,
}

impl GpTrainingSet {
    /// A training set that begins with the settings' model, if they name one.
    pub fn new(settings: &GpSettings) -> Result<Self> {
        let examples = settings.model.as_ref().map(Examples::read).transpose()?.unwrap_or_default();
        Ok(Self {
            surface: SurfaceVoxels::new(settings.cell_m),
            range_m: settings.range_m,
            examples,
            random: Random::new(1),
        })
    }

    /// The voxels of a view, in `odom`. If it `learns`, they and the ground beneath the robot become examples.
    fn observe(&mut self, view: &View, body: &Body, learns: bool) -> Vec<Sample> {
        let odom_from_map = view.map_from_odom.inverse();
        let base = position(&view.map_from_base);
        let is_near = |point: &&Point| {
            let range_m = (*point - base).xy().norm();
            range_m < self.range_m
                && point.z - base.z < body.height_m as f32 + MAX_HEIGHT_M + MAX_HEIGHT_GRADIENT * range_m
        };
        let near: Vec<Point> = view.points.iter().filter(is_near).copied().collect();
        let touched = self.surface.add(transformed(&odom_from_map, &near));
        let odom_from_base = odom_from_map * view.map_from_base;
        let sensor = transform(&odom_from_base, &(Point::z() * body.height_m as f32));
        let samples: Vec<Sample> =
            touched.par_iter().with_min_len(256).filter_map(|&voxel| self.surface.sample(voxel, &sensor)).collect();
        if learns {
            self.add_driven_examples(body, &odom_from_base, &sensor);
            for sample in samples.iter().step_by(11) {
                self.examples.add(sample.features, false, &mut self.random);
            }
        }
        samples
    }

    /// Adds the voxels beneath the robot as positive examples.
    fn add_driven_examples(&mut self, body: &Body, odom_from_base: &Pose, sensor: &Point) {
        let is_bootstrapping = self.examples.driven() < BOOTSTRAP_EXAMPLES / 2;
        let length_m = body.length_m as f32;
        let half_size = if is_bootstrapping {
            Point::new(BOOTSTRAP_LENGTHS * length_m, BOOTSTRAP_LENGTHS * length_m, self.surface.voxel_m)
        } else {
            // The outer half of its width may be next to a wall, which would count as well.
            Point::new(length_m / 2.0, body.width_m as f32 / 4.0, self.surface.voxel_m)
        };
        let base_from_odom = odom_from_base.inverse();
        let is_beneath = |centre: &Point| transform(&base_from_odom, centre).abs() <= half_size;
        let driven = self.surface.drive_over(&position(odom_from_base), half_size.norm(), is_beneath);
        let stride = if is_bootstrapping { driven.len() / BOOTSTRAP_EXAMPLES + 1 } else { 1 };
        for voxel in driven.into_iter().step_by(stride) {
            let Some(Sample { features, .. }) = self.surface.sample(voxel, sensor) else { continue };
            let [_, slope_deg] = features;
            if !is_bootstrapping || slope_deg < BOOTSTRAP_MAX_SLOPE_DEG {
                self.examples.add(features, true, &mut self.random);
            }
        }
    }
}

impl TrainingSet for GpTrainingSet {
    fn learn(&mut self, view: &View, body: &Body, _: &[Evidence]) {
        self.observe(view, body, true);
    }

    fn begin_run(&mut self) {
        self.surface = SurfaceVoxels::new(self.surface.voxel_m);
    }

    fn model(&self) -> Result<String> {
        self.examples.check().map_err(|_| Error::input("the robot drove on no ground that it had seen"))?;
        self.examples.to_text()
    }
}

/// The methods `gp-regression` and `gp-classification`.
pub struct Gp {
    settings: GpSettings,
    body: Body,
    classifies: bool,
    training_set: GpTrainingSet,
    classifier: Option<Classifier>,
    /// The number of driven examples that it was fitted to.
    fitted_examples: usize,
    window: Window,
}

impl Gp {
    /// The method that learns from driven ground alone.
    pub fn regression(settings: GpSettings, body: &Body) -> Result<Self> {
        if !settings.learn && settings.model.is_none() {
            return Err(Error::input("without a `model`, `learn` must be true"));
        }
        let training_set = GpTrainingSet::new(&settings)?;
        let window = Window::new(settings.cell_m, settings.range_m);
        Ok(Self {
            settings,
            body: *body,
            classifies: false,
            training_set,
            classifier: None,
            fitted_examples: 0,
            window,
        })
    }

    /// The method that sets driven ground against all that was seen.
    pub fn classification(settings: GpSettings, body: &Body) -> Result<Self> {
        Ok(Self { classifies: true, ..Self::regression(settings, body)? })
    }
}

impl Traversability for Gp {
    fn cell_m(&self) -> f32 {
        self.settings.cell_m
    }

    fn assess(&mut self, view: &View) -> Result<Vec<Evidence>> {
        let samples = self.training_set.observe(view, &self.body, self.settings.learn);
        let driven = self.training_set.examples.driven();
        if self.classifier.is_none() || driven as f32 > REFIT_GROWTH * self.fitted_examples as f32 {
            self.classifier = self.training_set.examples.fit(self.classifies);
            self.fitted_examples = driven;
        }
        let classify = |sample: Sample| {
            let [roughness_m, slope_deg] = sample.features;
            let features = [roughness_m, if slope_deg < self.settings.level_deg { 0.0 } else { slope_deg }];
            Some((sample, self.classifier.as_ref()?.accepts(&features)))
        };
        let classified: Vec<(Sample, bool)> = samples.into_iter().filter_map(classify).collect();
        let mut labels = cleanup::cleaned(&classified, self.settings.cell_m, self.settings.borders);
        for (point, _) in &mut labels {
            *point = transform(&view.map_from_odom, point);
        }
        Ok(self.window.evidence_from_labels(view, &self.body, &labels))
    }
}
