//! Registration by projective data association: a model's points are projected into a frame's image, which gives
//! their correspondences with no search. Cameras and lidars differ only in their lens.

mod association;
mod contours;
mod contrast;
mod cue;
mod free_space;
mod image;
mod lens;
mod model;

pub(crate) use association::{PixelHit, Prediction, ProjectiveAssociation};
pub(crate) use contours::Contours;
pub(crate) use cue::Cue;
pub(crate) use free_space::{FreeSpace, MovingPixels};
pub(crate) use image::PointImage;
pub(crate) use model::{ModelSurfel, SurfelModel};

use crate::align::Alignment;
use crate::rigid::{RigidTransform, rotate};
use crate::surface::Surfel;
use fossor_core::geometry::{Lens, Normal};
use fossor_core::prelude::*;
use nalgebra::Matrix3;

/// The resolutions of a pyramid, each half the one before.
pub(crate) const LEVELS: usize = 3;

/// One sensor's frame at one resolution. Points and normals are in the base frame.
pub(crate) struct SensorView {
    pub lens: Lens,
    pub size: [usize; 2],
    /// The sensor's extrinsics.
    pub mount: Pose,
    /// Its position in the base frame.
    pub origin: Point,
    pub sensor_from_base: Matrix3<f32>,
    pub base_from_sensor: Matrix3<f32>,
    /// One for each pixel; without a normal where there is nothing to align to.
    pub surfels: Vec<Surfel>,
    /// Intensity, if the sensor gives any.
    pub intensity: Option<Cue>,
    /// A factor on the standard deviation of intensity.
    pub intensity_sigma_factor: f32,
    /// The images that a method has added.
    pub cues: Vec<Cue>,
}

/// The views of one sensor, finest first.
pub(crate) type Pyramid = Vec<SensorView>;

impl SensorView {
    pub fn new(image: &PointImage, normals: Vec<Option<Normal>>, base_from_sensor: &Pose) -> Self {
        let grid = &image.grid;
        let mount = RigidTransform::of(base_from_sensor);
        let surfel = |(&point, normal)| Surfel::new(point, normal).moved(&mount);
        Self {
            lens: image.lens.clone(),
            size: grid.size,
            mount: *base_from_sensor,
            origin: mount.translation,
            sensor_from_base: mount.rotation.transpose(),
            base_from_sensor: mount.rotation,
            surfels: grid.points.iter().zip(normals).map(surfel).collect(),
            intensity: (!image.intensities.is_empty()).then(|| Cue::new(grid, &image.intensities)),
            intensity_sigma_factor: 1.0,
            cues: Vec::new(),
        }
    }

    /// A view of an image at each of `levels` resolutions.
    pub fn pyramid(image: PointImage, levels: usize, view: impl Fn(&PointImage) -> SensorView + Sync) -> Pyramid {
        let coarser = || {
            let halvings = std::iter::successors((levels > 1).then(|| image.halved()), |it| Some(it.halved()));
            halvings.take(levels - 1).map(|image| view(&image)).collect::<Vec<_>>()
        };
        let (finest, coarser) = rayon::join(|| view(&image), coarser);
        std::iter::once(finest).chain(coarser).collect()
    }

    pub fn is_camera(&self) -> bool {
        matches!(self.lens, Lens::Pinhole(_))
    }

    /// Where in the image a point of the base frame appears, and the nearest pixel.
    #[inline(always)]
    pub fn locate(&self, point: &Point) -> Option<([f32; 2], usize)> {
        image::locate(&self.lens, self.size, &rotate(&self.sensor_from_base, &(point - self.origin)))
    }
}

/// A method that works by projection, for two frames or for a model and a frame.
pub(crate) trait ProjectiveMatcher: Send + Sync + 'static {
    /// The width at which a camera's image is used.
    fn width_px(&self) -> usize;

    /// How many model points are used for each pixel.
    fn density(&self) -> f32 {
        1.0
    }

    fn uses_intensities(&self) -> bool {
        false
    }

    /// Whether, as odometry, it also matches the occluding contours of frames that lie far apart.
    fn uses_contours(&self) -> bool {
        false
    }

    /// Whether, as odometry, it keeps what moves in a camera's view out of its model.
    fn masks_movers(&self) -> bool {
        false
    }

    fn views(&self, image: PointImage, base_from_sensor: &Pose) -> Pyramid;

    /// Finds `base_from_model` for all sensors of a `rig` in one solve. With `calibrate`, its covariance is estimated
    /// from the residuals.
    fn align_model(&self, rig: &[Pyramid], model: &[ModelSurfel], guess: &Pose, calibrate: bool) -> Alignment;

    /// Finds `target_from_source`.
    fn pair(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        let views = |scan| {
            let image =
                PointImage::of(scan, None, &PointImage::lens_of(scan), self.width_px(), self.uses_intensities());
            self.views(image, &Pose::identity())
        };
        let (target, source) = rayon::join(|| views(target), || views(source));
        let mut model = SurfelModel::default();
        model.merge(&source, &Pose::identity());
        self.align_model(&[target], model.surfels(), guess, true)
    }
}
