//! People are masked by their appearance, so also while they stand still (Palazzolo, 2019). A network finds them
//! roughly, and a flood fill over the depth image adds the limbs that it missed.

use super::{DILATION_PX, Dynamics, EROSION_PX, MAX_DEPTH_STEP, WIDTH_PX};
use crate::Mask;
use crate::frames::reduced;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use std::path::{Path, PathBuf};

/// The flood fill goes this far. It also takes as much of the floor around the feet.
const FILL_RADIUS_M: f32 = 0.6;

settings! {
    /// Settings of [`Network`].
    pub struct NetworkSettings {
        /// An ONNX file. Without it, a small model that knows the simulator's figures, and is untested on photographs.
        model: Option<PathBuf> = None;
        /// A pixel shows a person from this probability on.
        threshold: f32 = 0.5, 0.0..=1.0;
        /// Whether to flood-fill from the people over the surfaces that they lie on.
        fill: bool = true;
    }
}

/// Finds people in a colour image.
pub trait Segmenter: Send + Sync + 'static {
    /// The pixels that show a person with at least this probability, at any size.
    fn people(&self, image: &Image, threshold: f32) -> Result<Mask>;
}

/// The `network` method.
pub struct Network {
    settings: NetworkSettings,
    journal: Journal,
    segmenter: Box<dyn Segmenter>,
}

impl Network {
    /// The method with a segmenter of your own.
    pub fn new(settings: NetworkSettings, journal: Journal, segmenter: Box<dyn Segmenter>) -> Self {
        Self { settings, journal, segmenter }
    }

    /// The method with the model that its settings name. It needs the cargo feature `network`.
    pub fn load(settings: NetworkSettings, journal: Journal) -> Result<Self> {
        load_onnx(settings.model.as_deref()).map(|segmenter| Self::new(settings, journal, segmenter))
    }
}

/// The model in a file, or else the one that ships. It needs the cargo feature `network`.
pub fn load_onnx(file: Option<&Path>) -> Result<Box<dyn Segmenter>> {
    #[cfg(feature = "network")]
    return Ok(Box::new(super::onnx::Onnx::load(file)?));
    #[cfg(not(feature = "network"))]
    Err(Error::input("this build cannot run ONNX models; build it with `--features network`")
        .at(file.map(fossor_core::Place::file)))
}

impl Dynamics for Network {
    fn mask(&mut self, frame: &DepthFrame) -> Result<Mask> {
        let Some(image) = &frame.color else {
            self.journal.warn("some depth images came without colour, so nobody was masked in them");
            return Ok(Mask::of(frame.camera.size, |_| false));
        };
        let small = reduced(frame, WIDTH_PX, false);
        let people = self.segmenter.people(image, self.settings.threshold)?.resized(small.camera.size);
        let flooded =
            people.clone().eroded(EROSION_PX).flooded(&small, MAX_DEPTH_STEP, FILL_RADIUS_M, |_| self.settings.fill);
        Ok(flooded.united(&people).dilated(DILATION_PX).resized(frame.camera.size))
    }
}
