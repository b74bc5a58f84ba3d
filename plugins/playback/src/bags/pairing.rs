//! Gives each depth image the colour image that is nearest in time.

use super::cameras::{self, CameraModel};
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use std::collections::VecDeque;
use std::sync::Arc;

/// A colour image further than this from a depth image does not belong to it.
const MAX_COLOR_GAP_S: f64 = 0.05;
/// The longest that a depth image waits for its colour.
const MAX_WAIT_S: f64 = 0.2;
const MAX_COLORS: usize = 4;

/// How a depth camera gets its colour.
#[derive(Clone)]
pub(super) enum ColorRegistration {
    /// The two images have the same pixels.
    Registered,
    /// Another camera took it.
    Projected { camera: Box<CameraModel>, color_from_depth: Pose },
}

/// A depth image that waits for its colour.
pub(super) struct PendingDepth {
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
    pub depth: Option<PendingDepth>,
}

impl Pairing {
    pub fn add_color(&mut self, stamp: Stamp, image: Image) {
        self.colors.drain(..self.colors.len().saturating_sub(MAX_COLORS - 1));
        self.colors.push_back((stamp, Arc::new(image)));
    }

    /// Whether no nearer colour can come for the waiting image.
    pub fn is_due(&self, now: Stamp) -> bool {
        self.depth.as_ref().is_some_and(|depth| {
            self.colors.back().is_some_and(|(latest, _)| *latest >= depth.stamp)
                || now.seconds_since(depth.delivered) > MAX_WAIT_S
        })
    }

    /// The waiting image with its colour. In Fossor's own recordings that has the very same stamp.
    pub fn take(
        &mut self,
        camera: &CameraModel,
        registration: Option<&ColorRegistration>,
        is_native: bool,
    ) -> Option<(Stamp, DepthFrame)> {
        let PendingDepth { stamp, depths, lens, .. } = self.depth.take()?;
        let mut frame = DepthFrame::new(lens.pinhole, camera.undistort(&lens, depths), None);
        let max_gap_s = if is_native { 0.0 } else { MAX_COLOR_GAP_S };
        let nearest = self.colors.iter().rev().min_by_key(|(other, _)| other.0.abs_diff(stamp.0));
        let color = nearest.filter(|(other, _)| other.seconds_since(stamp).abs() <= max_gap_s).map(|(_, color)| color);
        frame.color = match (color, registration) {
            (Some(color), Some(ColorRegistration::Registered)) if color.size != frame.camera.size => None,
            (Some(color), Some(ColorRegistration::Registered)) if !lens.distorts() => Some(color.clone()),
            (Some(color), Some(ColorRegistration::Registered)) => {
                Some(Arc::new(Image::new(color.size, camera.undistort(&lens, color.pixels.clone()), None)))
            }
            (Some(color), Some(ColorRegistration::Projected { camera, color_from_depth })) => {
                camera.lens(color.size).map(|lens| Arc::new(cameras::register(&frame, color, &lens, color_from_depth)))
            }
            _ => None,
        };
        Some((stamp, frame))
    }
}
