//! Traversability that a robot learns by driving: what is like the ground beneath it can be driven on.
//!
//! After E. Teniente, *3D Mapping and Path Planning from Range Data*, PhD thesis, Universitat Politècnica
//! de Catalunya, 2015, chapter 4. The thesis learns once, from a whole map. Here the robot learns as it goes,
//! and begins with the level ground around its start. To teach it more, steer it there.

mod cleanup;
mod experience;
mod processes;
mod relief;
#[cfg(test)]
mod tests;

use super::window::Window;
use super::{Lessons, Traversability, View};
use crate::Evidence;
use experience::{Experience, Rule};
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_formats::models::Model;
use rayon::prelude::*;
use relief::{Relief, Sample};

/// Its first examples are up to so many. For them, ground within so many lengths of the robot counts as driven on, unless
/// it is steeper than this.
const FIRST_EXAMPLES: usize = 100;
const FIRST_LENGTHS: f32 = 2.5;
const FIRST_SLOPE_DEG: f32 = 10.0;
/// It learns anew when it has this many times the examples.
const GROWTH: f32 = 1.2;
/// Points higher than this above the robot are dropped, as are those higher for each metre of distance.
const HIGHEST_M: [f32; 2] = [0.4, 0.3];

settings! {
    /// Settings of [`Gp`].
    pub struct GpSettings {
        /// What `fossor train gp` wrote. Without it, the robot starts with no experience.
        model: Option<String> = None;
        /// Whether it goes on learning from the ground that it drives on.
        learn: bool = true;
        /// The edge of a voxel, and of a cell of the map.
        cell_m: f32 = 0.15, 0.05..=1.0;
        /// How far from the robot the ground is judged.
        range_m: f32 = 8.0, 1.0..=30.0;
        /// Whether the border of the ground that was seen stays unknown, as at the rim of a pit.
        borders: bool = true;
        /// Ground that slopes less is judged as if it were level. With 0, as published, a robot that has driven only on
        /// the level refuses a lawn of 3°.
        level_deg: f32 = 5.0, 0.0..=45.0;
    }
}

/// Examples for a [`Gp`]: the ground beneath a robot, and all else that it sees.
pub struct GpLessons {
    relief: Relief,
    range_m: f32,
    experience: Experience,
    random: Random,
}

impl GpLessons {
    /// Lessons that begin with the settings' model, if they name one.
    pub fn new(settings: &GpSettings) -> Result<Self> {
        let experience = settings.model.as_ref().map(Experience::read).transpose()?.unwrap_or_default();
        Ok(Self { relief: Relief::new(settings.cell_m), range_m: settings.range_m, experience, random: Random::new(1) })
    }

    /// The voxels of a view, in `odom`. If it `learns`, they and the ground beneath the robot become examples.
    fn look(&mut self, view: &View, body: &Body, learns: bool) -> Vec<Sample> {
        let (odom_from_map, base) = (view.map_from_odom.inverse(), position(&view.map_from_base));
        let is_near = |point: &&Point| {
            let range_m = (*point - base).xy().norm();
            range_m < self.range_m && point.z - base.z < body.height_m as f32 + HIGHEST_M[0] + HIGHEST_M[1] * range_m
        };
        let near: Vec<Point> = view.points.iter().filter(is_near).copied().collect();
        let (touched, odom_from_base) =
            (self.relief.add(transformed(&odom_from_map, &near)), odom_from_map * view.map_from_base);
        let sensor = transform(&odom_from_base, &(Point::z() * body.height_m as f32));
        let samples: Vec<Sample> =
            touched.par_iter().with_min_len(256).filter_map(|&voxel| self.relief.sample(voxel, &sensor)).collect();
        if learns {
            let (is_new, length_m) = (self.experience.driven() < FIRST_EXAMPLES / 2, body.length_m as f32);
            // The outer half of its width may be next to a wall, which would count as well.
            let half = if is_new {
                Point::repeat(FIRST_LENGTHS * length_m)
            } else {
                Point::new(length_m / 2.0, body.width_m as f32 / 4.0, 0.0)
            };
            let (base_from_odom, half) = (odom_from_base.inverse(), half.xy().push(self.relief.voxel_m));
            let driven = self
                .relief
                .drive_over(&position(&odom_from_base), half.norm(), |it| transform(&base_from_odom, it).abs() <= half);
            let stride = if is_new { driven.len() / FIRST_EXAMPLES + 1 } else { 1 };
            let driven = driven
                .into_iter()
                .step_by(stride)
                .filter_map(|voxel| self.relief.sample(voxel, &sensor))
                .map(|it| it.features);
            driven
                .filter(|it| !is_new || it[1] < FIRST_SLOPE_DEG)
                .for_each(|it| self.experience.add(it, true, &mut self.random));
            samples.iter().step_by(11).for_each(|it| self.experience.add(it.features, false, &mut self.random));
        }
        samples
    }
}

impl Lessons for GpLessons {
    fn learn(&mut self, view: &View, body: &Body, _: &[Evidence]) {
        self.look(view, body, true);
    }

    fn begin_run(&mut self) {
        self.relief = Relief::new(self.relief.voxel_m);
    }

    fn model(&self) -> Result<String> {
        self.experience.check().map_err(|_| Error::input("the robot drove on no ground that it had seen"))?;
        self.experience.to_text()
    }
}

/// The methods `gp-regression` and `gp-classification`.
pub struct Gp {
    settings: GpSettings,
    body: Body,
    classifies: bool,
    lessons: GpLessons,
    /// The rule, and the number of driven examples that it is from.
    rule: Option<(Rule, usize)>,
    window: Window,
}

impl Gp {
    /// The method that learns from driven ground alone.
    pub fn regression(settings: GpSettings, body: &Body) -> Result<Self> {
        if !settings.learn && settings.model.is_none() {
            return Err(Error::input("without a `model`, `learn` must be true"));
        }
        let (lessons, window) = (GpLessons::new(&settings)?, Window::new(settings.cell_m, settings.range_m));
        Ok(Self { settings, body: *body, classifies: false, lessons, rule: None, window })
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

    fn assess(&mut self, view: &View) -> Vec<Evidence> {
        let samples = self.lessons.look(view, &self.body, self.settings.learn);
        let driven = self.lessons.experience.driven();
        if self.rule.as_ref().is_none_or(|(_, known)| driven as f32 > GROWTH * *known as f32) {
            self.rule = self.lessons.experience.rule(self.classifies).map(|rule| (rule, driven));
        }
        let judge = |sample: Sample| {
            let [roughness_m, slope_deg] = sample.features;
            let features = [roughness_m, if slope_deg < self.settings.level_deg { 0.0 } else { slope_deg }];
            Some((sample, self.rule.as_ref()?.0.admits(&features)))
        };
        let judged: Vec<(Sample, bool)> = samples.into_iter().filter_map(judge).collect();
        let mut labels = cleanup::cleaned(&judged, self.settings.cell_m, self.settings.borders);
        labels.iter_mut().for_each(|(point, _)| *point = transform(&view.map_from_odom, point));
        self.window.judge(view, &self.body, &labels)
    }
}
