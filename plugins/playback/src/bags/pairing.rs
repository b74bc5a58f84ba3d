//! Gives each depth image the colour image that is nearest in time.

use super::cameras::{self, Camera};
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use std::collections::VecDeque;
use std::sync::Arc;

/// A colour image further than this from a depth image does not belong to it.
const PAIRING_S: f64 = 0.05;
/// The longest that a depth image waits for its colour.
const PATIENCE_S: f64 = 0.2;
const KEPT_COLORS: usize = 4;

/// How a depth camera gets its colour.
#[derive(Clone)]
pub(super) enum Coloring {
    /// The two images have the same pixels.
    Registered,
    /// Another camera took it.
    Projected { camera: Box<Camera>, color_from_depth: Pose },
}

/// A depth image that waits for its colour.
pub(super) struct Waiting {
    pub stamp: Stamp,
    pub delivered: Stamp,
    /// As it was taken, with its distortion.
    pub depths: Vec<f32>,
    pub lens: fossor_formats::ros::Lens,
}

/// A depth sensor's latest colour images, and the depth image that waits for a later one.
#[derive(Default)]
pub(super) struct Pairing {
    colors: VecDeque<(Stamp, Arc<Image>)>,
    pub depth: Option<Waiting>,
}

impl Pairing {
    pub fn add_color(&mut self, stamp: Stamp, image: Image) {
        self.colors.drain(..self.colors.len().saturating_sub(KEPT_COLORS - 1));
        self.colors.push_back((stamp, Arc::new(image)));
    }

    /// Whether no nearer colour can come for the waiting image.
    pub fn is_due(&self, now: Stamp) -> bool {
        self.depth.as_ref().is_some_and(|depth| {
            self.colors.back().is_some_and(|(latest, _)| *latest >= depth.stamp)
                || now.seconds_since(depth.delivered) > PATIENCE_S
        })
    }

    /// The waiting image with its colour. In Fossor's own recordings that has the very same stamp.
    pub fn take(&mut self, camera: &Camera, coloring: Option<&Coloring>, is_ours: bool) -> Option<(Stamp, DepthFrame)> {
        let Waiting { stamp, depths, lens, .. } = self.depth.take()?;
        let mut frame = DepthFrame::new(lens.pinhole, camera.undistort(&lens, depths), None);
        let reach_s = if is_ours { 0.0 } else { PAIRING_S };
        let nearest = self.colors.iter().rev().min_by_key(|(other, _)| other.0.abs_diff(stamp.0));
        let color = nearest.filter(|(other, _)| other.seconds_since(stamp).abs() <= reach_s).map(|(_, color)| color);
        frame.color = match (color, coloring) {
            (Some(color), Some(Coloring::Registered)) if color.size != frame.camera.size => None,
            (Some(color), Some(Coloring::Registered)) if !lens.distorts() => Some(color.clone()),
            (Some(color), Some(Coloring::Registered)) => {
                Some(Arc::new(Image::new(color.size, camera.undistort(&lens, color.pixels.clone()), None)))
            }
            (Some(color), Some(Coloring::Projected { camera, color_from_depth })) => {
                camera.lens(color.size).map(|lens| Arc::new(cameras::register(&frame, color, &lens, color_from_depth)))
            }
            _ => None,
        };
        Some((stamp, frame))
    }
}
