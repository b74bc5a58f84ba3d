//! Changes from a few photographs and an old mesh (Palazzolo, 2019). It needs neither depth nor old photographs.
//!
//! Where the mesh still holds, the photographs agree once they are warped into each other through it. So only
//! what has texture, or hides some, can be found, and only from places that are far enough apart.

mod disagreement;
mod locate;
mod photo;
mod render;
mod stereo;

use super::{Changes, Findings, Kind, Region};
use crate::frames::reduced_image;
use crate::{ColoredMesh, Mask};
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use nalgebra::{Matrix3, Translation3, Vector3};
use photo::Photo;
use rayon::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

/// Photographs are compared at about this width, and distances in pixels are stated for it.
const WIDTH_PX: usize = 320;
/// This many are compared with each other, and this many of them are in the next set too.
const SET_SIZE: usize = 5;
const OVERLAP: usize = 2;
/// Two sets have found the same change if its centres are this near.
const MERGE_DISTANCE_M: f32 = 0.7;

settings! {
    /// Settings of [`Images`].
    pub struct ImagesSettings {
        /// The earlier visit: a mesh, a cloud or an output folder. Without it, the run up to the event `NewVisit`.
        file: Option<PathBuf> = None;
        /// A photograph is taken this far from the last.
        spacing_m: f64 = 0.3, 0.0..=100.0;
        /// Colours that differ by more, of 255, disagree.
        threshold: f32 = 30.0, 1.0..=255.0;
        /// The standard deviation of a photograph's position.
        position_sigma_m: f32 = 0.005, 0.0..=1.0;
        /// The same of its direction.
        angle_sigma_deg: f32 = 0.1, 0.0..=5.0;
        /// With how many other photographs a pixel must disagree, if they see it. One leaves ghosts.
        neighbours: usize = 4, 1.0..=4.0;
        /// Whether pixels that fit clearly better at another depth disagree too. The thesis does without.
        stereo: bool = true;
    }
}

/// The `images` method.
pub struct Images {
    settings: ImagesSettings,
    old: Option<ColoredMesh>,
    photos: Vec<Photo>,
    /// How many of them have not been compared yet, and how many there were in all.
    fresh: usize,
    taken: usize,
    found: Vec<Detection>,
}

/// A change, as points that have its mean and its covariance, and where it was first seen from.
struct Detection {
    points: Vec<Point>,
    eye: Point,
}

impl Detection {
    /// Whether it lies behind a region. Parts of one thing that are matched wrongly come out so.
    fn is_hidden_by(&self, region: &Region) -> bool {
        let eye = self.eye.cast::<f64>();
        let centre = mean(&self.points).cast::<f64>();
        let Some(information) = (region.covariance + Matrix3::identity() * 1e-2).try_inverse() else { return false };
        let ray = centre - eye;
        let to = region.centre - eye;
        let fraction = ray.dot(&(information * to)) / ray.dot(&(information * ray));
        let beside = to - ray * fraction;
        (0.0..0.9).contains(&fraction) && beside.dot(&(information * beside)) < 9.0
    }
}

fn mean(points: &[Point]) -> Point {
    points.iter().sum::<Point>() / points.len() as f32
}

impl Images {
    /// The method without an earlier visit. It does not read the `file` of its settings.
    pub fn new(settings: ImagesSettings) -> Self {
        Self { settings, old: None, photos: Vec::new(), fresh: 0, taken: 0, found: Vec::new() }
    }

    /// For each of the last five photographs, the pixels that disagree with the others.
    pub fn disagreements(&self) -> Vec<Mask> {
        (0..self.photos.len()).into_par_iter().map(|it| disagreement::of(&self.photos, it, &self.settings)).collect()
    }

    fn compare(&mut self) {
        let eye = self.photos[self.photos.len() / 2].mesh_from_camera.translation.vector;
        for points in locate::changes(&self.photos, self.disagreements()) {
            match self.found.iter_mut().find(|known| (mean(&known.points) - mean(&points)).norm() < MERGE_DISTANCE_M) {
                Some(known) => known.points.extend(points),
                None => self.found.push(Detection { points, eye }),
            }
        }
        self.fresh = 0;
    }
}

impl Changes for Images {
    fn remember(&mut self, old: ColoredMesh) {
        *self = Self { old: Some(old), ..Self::new(self.settings.clone()) };
    }

    fn remembers(&self) -> bool {
        self.old.is_some()
    }

    fn see(&mut self, image: &Arc<Image>, map_from_camera: &Pose) -> Result<()> {
        let Some(old) = &self.old else { return Ok(()) };
        let mesh_from_camera = (Translation3::from(-old.origin) * map_from_camera).cast::<f32>();
        let apart_m =
            |last: &Photo| (last.mesh_from_camera.translation.vector - mesh_from_camera.translation.vector).norm();
        if self.photos.last().is_some_and(|last| f64::from(apart_m(last)) < self.settings.spacing_m) {
            return Ok(());
        }
        let Image { camera: Some(camera), pixels, .. } = reduced_image(image, WIDTH_PX) else { return Ok(()) };
        let depths = render::depths(&old.mesh, &camera, &mesh_from_camera);
        self.photos.push(Photo { camera, pixels, mesh_from_camera, depths });
        self.photos.drain(..self.photos.len().saturating_sub(SET_SIZE));
        self.fresh += 1;
        self.taken += 1;
        if self.photos.len() == SET_SIZE && self.fresh >= SET_SIZE - OVERLAP {
            self.compare();
        }
        Ok(())
    }

    fn conclude(&mut self, _: Option<&ColoredMesh>) -> Result<Findings> {
        if self.taken < 3 {
            let taken = self.taken;
            let spacing_m = self.settings.spacing_m;
            return Err(Error::input(format!(
                "it needs three photographs with intrinsics, {spacing_m} m apart, and has {taken}"
            )));
        }
        if self.fresh > 0 {
            self.compare();
        }
        let origin = self.old.as_ref().map(|old| old.origin).unwrap_or_default();
        let all: Vec<Region> =
            self.found.iter().map(|it| Region::of(Kind::Changed, &it.points, &Vector3::zeros())).collect();
        let in_front = self.found.iter().filter(|found| !all.iter().any(|other| found.is_hidden_by(other)));
        let mut regions: Vec<Region> = in_front.map(|it| Region::of(Kind::Changed, &it.points, &origin)).collect();
        regions.sort_by(|a, b| b.covariance.trace().total_cmp(&a.covariance.trace()));
        Ok(Findings { regions, ..Findings::default() })
    }
}
