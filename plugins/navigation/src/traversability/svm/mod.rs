//! Learned traversability: a linear classifier on a fixed pattern of ranges, trained on `geometric`.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. It takes a lidar's image as well as a depth camera's. A model
//! holds only for a sensor that is mounted like the one that it was trained with.

mod linear;
mod pattern;

use super::labels::Labelled;
use super::window::Window;
use super::{TrainingSet, Traversability, View};
use crate::Evidence;
use fossor_core::geometry::{Cell, transform};
use fossor_core::prelude::*;
use fossor_formats::models::TrainedModel;
use linear::Linear;
use pattern::{FEATURES, Features, Pattern};
use rustc_hash::FxHashMap;

/// The models for the sensors of `tracked-lidar` and `tracked-rgbd`.
const LIDAR_MODEL: &str = include_str!("../../../models/svm-lidar.ron");
const DEPTH_MODEL: &str = include_str!("../../../models/svm-depth.ron");
/// Points beyond this range, or this height above the base, are not classified.
const MAX_RANGE_M: f32 = 4.0;
const MAX_HEIGHT_M: f32 = 1.2;
/// This many examples of each class are kept.
const MAX_EXAMPLES: usize = 10_000;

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
    let image = posed.scan.range_image();
    let map_from_base = view.map_from_odom * posed.odom_from_base;
    let pattern = Pattern::new(image);
    pattern.pixels().filter_map(move |pixel| {
        let point =
            posed.still_point(image.point(pixel)?).filter(|it| it.xy().norm() < MAX_RANGE_M && it.z < MAX_HEIGHT_M)?;
        Some((transform(&map_from_base, point), pattern.features(pixel)))
    })
}

/// The `svm` method.
pub struct Svm {
    lidar_model: Linear,
    depth_model: Linear,
    body: Body,
    window: Window,
}

impl Svm {
    /// The method for a robot of this size.
    pub fn new(settings: SvmSettings, body: &Body) -> Result<Self> {
        let model =
            |shipped| settings.model.as_ref().map_or_else(|| Linear::parse(shipped, "svm".as_ref()), Linear::read);
        Ok(Self {
            lidar_model: model(LIDAR_MODEL)?,
            depth_model: model(DEPTH_MODEL)?,
            body: *body,
            window: Window::new(settings.cell_m, MAX_RANGE_M),
        })
    }
}

impl Traversability for Svm {
    fn cell_m(&self) -> f32 {
        self.window.cell_m
    }

    fn assess(&mut self, view: &View) -> Result<Vec<Evidence>> {
        let labels = view.scans.iter().filter(|posed| posed.scan.laser_scan().is_none()).flat_map(|posed| {
            let model = if posed.scan.depth().is_some() { &self.depth_model } else { &self.lidar_model };
            examples(view, posed).map(|(point, features)| (point, model.is_ground(&features)))
        });
        let labels: Vec<Labelled> = labels.collect();
        Ok(self.window.evidence_from_labels(view, &self.body, &labels))
    }
}

/// A uniform sample of the examples of one class.
#[derive(Default)]
struct Reservoir {
    examples: Vec<Features>,
    offered: usize,
}

impl Reservoir {
    fn offer(&mut self, features: Features, random: &mut Random) {
        self.offered += 1;
        if self.examples.len() < MAX_EXAMPLES {
            self.examples.push(features);
        } else if let Some(slot) = self.examples.get_mut(random.below(self.offered)) {
            *slot = features;
        }
    }

    /// The fraction of the examples to which a model gives the label `is_ground`.
    fn recall(&self, model: &Linear, is_ground: bool) -> f32 {
        let correct = self.examples.iter().filter(|features| model.is_ground(features) == is_ground).count();
        correct as f32 / self.examples.len() as f32
    }
}

/// The training set of an [`Svm`]: pixels, labelled by the teacher's evidence for their cells.
pub struct SvmTrainingSet {
    cell_m: f32,
    random: Random,
    obstacles: Reservoir,
    ground: Reservoir,
}

impl SvmTrainingSet {
    /// A training set for a teacher whose cells are this wide.
    pub fn new(cell_m: f32) -> Self {
        Self { cell_m, random: Random::new(1), obstacles: Reservoir::default(), ground: Reservoir::default() }
    }

    fn fit(&self, features: usize) -> Result<Linear> {
        let obstacles = &self.obstacles.examples;
        let ground = &self.ground.examples;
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

    /// The balanced accuracies on `other` of two models that are fitted to this training set:
    /// one of the whole pattern, and one of its centre alone.
    pub fn balanced_accuracies(&self, other: &Self) -> Result<[f32; 2]> {
        let accuracy =
            |model: Linear| (other.obstacles.recall(&model, false) + other.ground.recall(&model, true)) / 2.0;
        Ok([accuracy(self.fit(FEATURES)?), accuracy(self.fit(1)?)])
    }
}

impl TrainingSet for SvmTrainingSet {
    fn learn(&mut self, view: &View, _: &Body, evidence: &[Evidence]) {
        let cells: FxHashMap<Cell, &Evidence> =
            evidence.iter().map(|it| (Cell::of(&it.position, self.cell_m), it)).collect();
        let Some(posed) = view.scans.last() else { return };
        for (point, features) in examples(view, posed) {
            let Some(cell) = cells.get(&Cell::of(&point, self.cell_m)) else { continue };
            let is_ground = cell.log_odds < 0.0 && point.z < cell.position.z + 0.1;
            let class = if is_ground { &mut self.ground } else { &mut self.obstacles };
            class.offer(features, &mut self.random);
        }
    }

    fn model(&self) -> Result<String> {
        self.fit(FEATURES)?.to_text()
    }
}
