//! Registration by projection: a model's points are projected into a frame's image, and meet their
//! partners there with no search. Cameras and lidars differ only in their lens.

mod contrast;
mod cue;
mod lens;
mod model;
mod picture;
mod sight;

pub(crate) use cue::Cue;
pub(crate) use model::{Model, Speck};
pub(crate) use picture::Picture;
pub(crate) use sight::{Sight, Sighting};

use crate::align::Alignment;
use crate::rigid::{Rigid, turn};
use crate::surface::Surfel;
use fossor_core::geometry::{Lens, Normal};
use fossor_core::prelude::*;
use nalgebra::Matrix3;

/// The resolutions of a pyramid, each half the one before.
pub(crate) const LEVELS: usize = 3;

/// One sensor's frame at one resolution. Points and normals are in the base frame.
pub(crate) struct View {
    pub lens: Lens,
    pub size: [usize; 2],
    /// Where the sensor is, and what turns directions into its frame and back.
    pub origin: Point,
    pub to_sensor: Matrix3<f32>,
    pub to_base: Matrix3<f32>,
    /// Each pixel's; without a normal where there is nothing to align to.
    pub surfels: Vec<Surfel>,
    /// Brightness, if the sensor gives any.
    pub shade: Option<Cue>,
    /// How many times more than usual the brightness deviates.
    pub distrust: f32,
    /// The images that a method has added.
    pub cues: Vec<Cue>,
}

/// The views of one sensor, finest first.
pub(crate) type Pyramid = Vec<View>;

impl View {
    pub fn new(picture: &Picture, normals: Vec<Option<Normal>>, base_from_sensor: &Pose) -> Self {
        let (grid, mount) = (&picture.grid, Rigid::of(base_from_sensor));
        let surfel = |(&point, normal)| Surfel::new(point, normal).moved(&mount);
        Self {
            lens: picture.lens.clone(),
            size: grid.size,
            origin: mount.translation,
            to_sensor: mount.rotation.transpose(),
            to_base: mount.rotation,
            surfels: grid.points.iter().zip(normals).map(surfel).collect(),
            shade: (!picture.shades.is_empty()).then(|| Cue::new(grid, &picture.shades)),
            distrust: 1.0,
            cues: Vec::new(),
        }
    }

    /// A view for each of so many halvings of a picture.
    pub fn pyramid(picture: Picture, levels: usize, view: impl Fn(&Picture) -> View + Sync) -> Pyramid {
        let coarser = || {
            let halvings = std::iter::successors((levels > 1).then(|| picture.halved()), |it| Some(it.halved()));
            halvings.take(levels - 1).map(|picture| view(&picture)).collect::<Vec<_>>()
        };
        let (finest, coarser) = rayon::join(|| view(&picture), coarser);
        std::iter::once(finest).chain(coarser).collect()
    }

    pub fn is_camera(&self) -> bool {
        matches!(self.lens, Lens::Pinhole(_))
    }

    /// Where in the image a point of the base frame appears, and the nearest pixel.
    #[inline(always)]
    pub fn locate(&self, point: &Point) -> Option<([f32; 2], usize)> {
        picture::locate(&self.lens, self.size, &turn(&self.to_sensor, &(point - self.origin)))
    }
}

/// A method that works by projection, for two frames or for a model and a frame.
pub(crate) trait Matcher: Send + Sync + 'static {
    /// The width at which a camera's image is used.
    fn width_px(&self) -> usize;

    /// How many model points are used for each pixel.
    fn density(&self) -> f32 {
        1.0
    }

    fn uses_shades(&self) -> bool {
        false
    }

    fn views(&self, picture: Picture, base_from_sensor: &Pose) -> Pyramid;

    /// Finds `base_from_model` for all sensors of a `rig` in one solve, and its covariance if asked to `calibrate`.
    fn matched(&self, rig: &[Pyramid], model: &[Speck], guess: &Pose, calibrate: bool) -> Alignment;

    /// Finds `target_from_source`.
    fn pair(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let views = |scan| {
            let picture = Picture::of(scan, None, &Picture::lens_of(scan), self.width_px(), self.uses_shades());
            self.views(picture, &Pose::identity())
        };
        let (target, source) = rayon::join(|| views(target), || views(source));
        let mut model = Model::default();
        model.merge(&source, &Pose::identity());
        self.matched(&[target], model.specks(), guess, true)
    }
}
