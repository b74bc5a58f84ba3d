//! Meshes, dynamic scenes and changes, on the simulator's noisy cameras.

mod changes;
mod commands;
mod dynamics;
mod fusion;

use crate::simulation::{Seen, Shot, moving, scene, watch, with_events};
use fossor::core::sensing::DepthFrame;
use fossor::prelude::*;
use fossor::reconstruction::{ColorChannels, DepthIntegration, Mask, Tsdf};

/// A scene in which a small depth camera with these further settings is carried through the waypoints.
fn filming(things: &str, camera: &str, path: &str) -> String {
    let world = format!("Composed(start_m: (0, 0, 0), things: [{things}])");
    let size = if camera.contains("size") { "" } else { "size: (160, 120), " };
    let eye = format!("model: DepthCamera({size}labels: Objects, {camera})");
    moving(scene(&world, "Rig", &eye, ""), &format!("Waypoints(speed_m_s: 0.5, path: [{path}])"))
}

fn film(scene: &str, seed: u64) -> Seen {
    watch(scene, 100.0, &[("seed", &seed.to_string())])
}

impl Shot {
    fn frame(&self) -> &DepthFrame {
        self.scan.depth().unwrap()
    }

    /// The pixels that have one of these classes.
    fn showing(&self, classes: &[u32]) -> Mask {
        Mask::of(self.frame().camera.size, |pixel| classes.contains(&(self.labels[pixel] & 0xffff)))
    }
}

fn fused(shots: &[Shot], voxel_m: f32, exposure: &DepthIntegration) -> Tsdf {
    let mut volume = Tsdf::new(voxel_m, 5.0 * voxel_m, ColorChannels::Color);
    for shot in shots {
        volume.add_depth(shot.frame(), &shot.world_from_camera, exposure);
    }
    volume
}

/// Pixel counts of detected masks against the ground truth.
#[derive(Clone, Copy, Debug, Default)]
struct Overlap {
    true_positives: f32,
    detected: f32,
    ground_truth: f32,
}

impl Overlap {
    fn add(&mut self, detected: &Mask, ground_truth: &Mask) {
        self.true_positives += detected.indices().filter(|&pixel| ground_truth.pixels[pixel]).count() as f32;
        self.detected += detected.indices().count() as f32;
        self.ground_truth += ground_truth.indices().count() as f32;
    }

    fn precision(self) -> f32 {
        self.true_positives / self.detected
    }

    fn recall(self) -> f32 {
        self.true_positives / self.ground_truth
    }

    fn iou(self) -> f32 {
        self.true_positives / (self.detected + self.ground_truth - self.true_positives)
    }
}

/// The settings' defaults with some changed.
fn with<T: Default>(change: impl FnOnce(&mut T)) -> T {
    let mut settings = T::default();
    change(&mut settings);
    settings
}

fn run(scene: &str, pipeline: &str, methods: &[(&str, &str)], settings: &[(&str, &str)]) -> Report {
    let scene = methods
        .iter()
        .fold(Scene::parse(scene).unwrap().with_pipeline(pipeline), |it, (stage, name)| it.with_method(stage, name));
    settings.iter().fold(scene, |it, (path, value)| it.with_setting(path, value)).run().unwrap()
}
