//! From blobs of disagreeing pixels in several photographs to places in the site.
//!
//! Blobs are matched by their colours and by whether their rays meet. The thesis compares hues, which grey stone
//! does not have; here the histograms are of red, green and blue.

use super::Photo;
use crate::Mask;
use fossor_core::geometry::Projection;
use fossor_core::prelude::*;
use nalgebra::{Matrix2, Matrix3, Vector2};

/// The radii by which pixels are eroded, and then dilated.
const EROSION_PX: usize = 1;
const DILATION_PX: usize = 4;
/// A blob has at least this many pixels that disagree.
const MIN_PIXELS: usize = 60;
/// The maximum reprojection error of a blob, and the minimum Bhattacharyya coefficient of two blobs' colours.
const MAX_REPROJECTION_PX: f32 = 16.0;
const MIN_SIMILARITY: f32 = 0.5;
/// Rays with less parallax are not triangulated.
const MIN_PARALLAX_DEG: f32 = 4.0;

struct Blob<'a> {
    photo: &'a Photo,
    mean: Vector2<f32>,
    covariance: Matrix2<f32>,
    pixels: usize,
    /// Of unit length.
    histogram: nalgebra::SVector<f32, 64>,
}

impl<'a> Blob<'a> {
    fn of(photo: &'a Photo, pixels: &[usize]) -> Self {
        let width = photo.camera.size[0];
        let mut histogram = nalgebra::SVector::<f32, 64>::zeros();
        let spots = || pixels.iter().map(|pixel| Vector2::new((pixel % width) as f32, (pixel / width) as f32));
        let mean = spots().sum::<Vector2<f32>>() / pixels.len() as f32;
        let covariance =
            spots().map(|it| (it - mean) * (it - mean).transpose()).sum::<Matrix2<f32>>() / pixels.len() as f32;
        for &pixel in pixels {
            let bin = photo.pixels[pixel].iter().fold(0, |bin, channel| bin << 2 | usize::from(channel >> 6));
            histogram[bin] += 1.0;
        }
        Self { photo, mean, covariance, pixels: pixels.len(), histogram: histogram.map(f32::sqrt).normalize() }
    }

    fn eye(&self) -> Point {
        self.photo.mesh_from_camera.translation.vector
    }

    fn ray(&self, spot: Vector2<f32>) -> Point {
        self.photo.mesh_from_camera.rotation * self.photo.camera.ray(spot.into())
    }

    fn shows(&self, place: &Point) -> bool {
        let seen = self.photo.mesh_from_camera.inverse_transform_point(&(*place).into()).coords;
        self.photo
            .camera
            .project(&seen)
            .is_some_and(|spot| (Vector2::from(spot) - self.mean).norm() < MAX_REPROJECTION_PX)
    }

    /// Where the rays of four sigma points cross the plane through `place` that faces the camera.
    fn sigma_points(&self, place: &Point) -> impl Iterator<Item = Point> {
        let eigen = self.covariance.symmetric_eigen();
        let ahead = self.ray(self.mean);
        let place = *place;
        [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0)].into_iter().map(move |(axis, sign)| {
            let ray = self.ray(
                self.mean + eigen.eigenvectors.column(axis) * sign * (2.0 * eigen.eigenvalues[axis].max(0.0)).sqrt(),
            );
            self.eye() + ray * ahead.dot(&(place - self.eye())) / ahead.dot(&ray)
        })
    }
}

/// The point nearest to the blobs' rays.
fn triangulate(blobs: &[&Blob]) -> Option<Point> {
    let rays: Vec<Point> = blobs.iter().map(|blob| blob.ray(blob.mean)).collect();
    let has_parallax = rays.iter().any(|a| rays.iter().any(|b| a.angle(b).to_degrees() > MIN_PARALLAX_DEG));
    if !has_parallax {
        return None;
    }
    let across = || rays.iter().map(|ray| Matrix3::identity() - ray * ray.transpose());
    let weighted_eyes: Point = across().zip(blobs).map(|(across, blob)| across * (blob.eye() - blobs[0].eye())).sum();
    Some(blobs[0].eye() + across().sum::<Matrix3<f32>>().try_inverse()? * weighted_eyes)
}

/// The largest connected components of a photograph's mask.
fn blobs_of<'a>(photo: &'a Photo, mask: &Mask) -> Vec<Blob<'a>> {
    let mut components = mask.clone().eroded(EROSION_PX).dilated(DILATION_PX).connected_components();
    for component in &mut components {
        component.retain(|&pixel| mask.pixels[pixel]);
    }
    components.sort_by_key(|component| std::cmp::Reverse(component.len()));
    components.iter().take(12).filter(|it| it.len() >= MIN_PIXELS).map(|it| Blob::of(photo, it)).collect()
}

/// The largest set of blobs that show one place, in over half of the photographs. The indices ascend.
fn best_consensus(photos: &[Photo], blobs: &[Blob]) -> Option<Vec<usize>> {
    let is_alike = |a: usize, b: usize| blobs[a].histogram.dot(&blobs[b].histogram) >= MIN_SIMILARITY;
    let consensus = |(a, b): (usize, usize)| {
        let place = triangulate(&[&blobs[a], &blobs[b]]).filter(|it| blobs[a].shows(it) && blobs[b].shows(it))?;
        let fits = |&other: &usize| blobs[other].shows(&place) && is_alike(a, other);
        let best_in = |photo: &Photo| (0..blobs.len()).filter(|&it| std::ptr::eq(blobs[it].photo, photo)).find(fits);
        let group: Vec<usize> = photos.iter().filter_map(best_in).collect();
        (2 * group.len() > photos.len()).then_some(group)
    };
    let pairs = (0..blobs.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    let groups =
        pairs.filter(|&(a, b)| !std::ptr::eq(blobs[a].photo, blobs[b].photo) && is_alike(a, b)).filter_map(consensus);
    groups.max_by_key(|group| (group.len(), group.iter().map(|&it| blobs[it].pixels).sum::<usize>()))
}

/// For each change that most of the photographs agree on, sigma points that have its mean and covariance.
pub(super) fn changes(photos: &[Photo], masks: Vec<Mask>) -> Vec<Vec<Point>> {
    let mut blobs: Vec<Blob> = photos.iter().zip(&masks).flat_map(|(photo, mask)| blobs_of(photo, mask)).collect();
    let mut changes = Vec::new();
    while let Some(group) = best_consensus(photos, &blobs) {
        let members: Vec<&Blob> = group.iter().map(|&it| &blobs[it]).collect();
        if let Some(place) = triangulate(&members) {
            changes.push(members.iter().flat_map(|blob| blob.sigma_points(&place)).collect());
        }
        for member in group.into_iter().rev() {
            blobs.remove(member);
        }
    }
    changes
}
