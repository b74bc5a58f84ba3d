//! Learned traversability: a linear classifier on a fixed pattern of ranges, which `geometric` has taught.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. It takes a lidar's image as well as a depth camera's. A model
//! holds only for a sensor that is mounted like the one that it was trained with.

mod linear;
mod pattern;

use super::labels::Labelled;
use super::window::Window;
use super::{Lessons, Traversability, View};
use crate::Evidence;
use fossor_core::geometry::{Cell, transform};
use fossor_core::prelude::*;
use fossor_formats::models::Model;
use linear::Linear;
use pattern::{FEATURES, Features, Pattern};
use rustc_hash::FxHashMap;

/// The models for the sensors of `tracked-lidar` and `tracked-rgbd`.
const SHIPPED: [&str; 2] =
    [include_str!("../../../models/svm-lidar.ron"), include_str!("../../../models/svm-depth.ron")];
/// Points beyond this range, or this height above the base, are not judged.
const CUTOFF_M: [f32; 2] = [4.0, 1.2];
/// So many examples of each class are kept.
const EXAMPLES: usize = 10_000;

settings! {
    /// Settings of [`Svm`].
    pub struct SvmSettings {
        /// What `fossor train svm` wrote. Without it, the model for the sensors of the built-in tracked robots.
        model: Option<String> = None;
        /// The edge of a cell of the map.
        cell_m: f32 = 0.04, 0.03..=0.5;
    }
}

/// The near points of a scan in the map frame, each with its features.
fn examples<'a>(view: &View, posed: &'a PosedScan) -> impl Iterator<Item = (Point, Features)> + use<'a> {
    let (image, map_from_base) = (posed.scan.range_image(), view.map_from_odom * posed.odom_from_base);
    let pattern = Pattern::new(image);
    pattern.pixels().filter_map(move |pixel| {
        let point =
            posed.still_point(image.point(pixel)?).filter(|it| it.xy().norm() < CUTOFF_M[0] && it.z < CUTOFF_M[1])?;
        Some((transform(&map_from_base, point), pattern.features(pixel)))
    })
}

/// The `svm` method.
pub struct Svm {
    /// For a lidar, and for a depth camera.
    models: [Linear; 2],
    body: Body,
    window: Window,
}

impl Svm {
    /// The method for a robot of this size.
    pub fn new(settings: SvmSettings, body: &Body) -> Result<Self> {
        let model =
            |shipped| settings.model.as_ref().map_or_else(|| Linear::parse(shipped, "svm".as_ref()), Linear::read);
        Ok(Self {
            models: [model(SHIPPED[0])?, model(SHIPPED[1])?],
            body: *body,
            window: Window::new(settings.cell_m, CUTOFF_M[0]),
        })
    }
}

impl Traversability for Svm {
    fn cell_m(&self) -> f32 {
        self.window.cell_m
    }

    fn assess(&mut self, view: &View) -> Vec<Evidence> {
        let labels = view.scans.iter().filter(|posed| posed.scan.laser_scan().is_none()).flat_map(|posed| {
            let model = &self.models[usize::from(posed.scan.depth().is_some())];
            examples(view, posed).map(|(point, features)| (point, model.is_ground(&features)))
        });
        let labels: Vec<Labelled> = labels.collect();
        self.window.judge(view, &self.body, &labels)
    }
}

/// Examples for an [`Svm`]: pixels, with what the teacher said of their cells.
pub struct SvmLessons {
    cell_m: f32,
    random: Random,
    /// For obstacles and for ground: an even sample of the examples, and how many there were.
    classes: [(Vec<Features>, usize); 2],
}

impl SvmLessons {
    /// Lessons from a teacher whose cells are this wide.
    pub fn new(cell_m: f32) -> Self {
        Self { cell_m, random: Random::new(1), classes: Default::default() }
    }

    fn fit(&self, features: usize) -> Result<Linear> {
        let [(obstacles, _), (ground, _)] = &self.classes;
        if obstacles.len().min(ground.len()) < 10 * FEATURES {
            return Err(Error::input(format!(
                "{} pixels of ground and {} of obstacles are too few to learn from",
                ground.len(),
                obstacles.len()
            )));
        }
        let pairs = obstacles.iter().zip(ground).flat_map(|(&obstacle, &ground)| [(obstacle, false), (ground, true)]);
        Ok(Linear::fit(&pairs.collect::<Vec<_>>(), features))
    }

    /// The mean of the shares of ground and of obstacles in `other` that a model of these lessons gets right:
    /// one of the whole pattern, and one of its centre alone.
    pub fn balanced_accuracies(&self, other: &Self) -> Result<[f32; 2]> {
        let accuracy = |model: Linear| {
            let right = |class: usize| {
                other.classes[class].0.iter().filter(|it| usize::from(model.is_ground(it)) == class).count()
            };
            (0..2).map(|class| right(class) as f32 / other.classes[class].0.len() as f32).sum::<f32>() / 2.0
        };
        Ok([accuracy(self.fit(FEATURES)?), accuracy(self.fit(1)?)])
    }
}

impl Lessons for SvmLessons {
    fn learn(&mut self, view: &View, _: &Body, evidence: &[Evidence]) {
        let cells: FxHashMap<Cell, &Evidence> =
            evidence.iter().map(|it| (Cell::of(&it.position, self.cell_m), it)).collect();
        for (point, features) in view.scans.last().into_iter().flat_map(|posed| examples(view, posed)) {
            let Some(cell) = cells.get(&Cell::of(&point, self.cell_m)) else { continue };
            let (kept, count) = &mut self.classes[usize::from(cell.log_odds < 0.0 && point.z < cell.position.z + 0.1)];
            *count += 1;
            if kept.len() < EXAMPLES {
                kept.push(features);
            } else if let Some(slot) = kept.get_mut(self.random.below(*count)) {
                *slot = features;
            }
        }
    }

    fn model(&self) -> Result<String> {
        self.fit(FEATURES)?.to_text()
    }
}
