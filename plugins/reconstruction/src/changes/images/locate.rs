//! From blots of disagreeing pixels in several photographs to places in the site.
//!
//! Blots are matched by their colours and by whether their rays meet. The thesis compares hues, which grey stone
//! does not have; here the histograms are of red, green and blue.

use super::Photo;
use crate::Mask;
use fossor_core::geometry::Projection;
use fossor_core::prelude::*;
use nalgebra::{Matrix2, Matrix3, Vector2};

/// The radii by which pixels are eroded, and then dilated.
const EROSION_PX: usize = 1;
const DILATION_PX: usize = 4;
/// A blot has at least so many pixels that disagree.
const LEAST_PIXELS: usize = 60;
/// The most by which a blot may lie beside its change, and the least likeness of two blots' colours.
const SLACK_PX: f32 = 16.0;
const LEAST_LIKENESS: f32 = 0.5;
/// Rays that span less fix no place.
const LEAST_PARALLAX_DEG: f32 = 4.0;

struct Blot<'a> {
    photo: &'a Photo,
    mean: Vector2<f32>,
    covariance: Matrix2<f32>,
    pixels: usize,
    /// Of unit length.
    histogram: nalgebra::SVector<f32, 64>,
}

impl<'a> Blot<'a> {
    fn of(photo: &'a Photo, pixels: &[usize]) -> Self {
        let (width, mut histogram) = (photo.camera.size[0], nalgebra::SVector::<f32, 64>::zeros());
        let spots = || pixels.iter().map(|pixel| Vector2::new((pixel % width) as f32, (pixel / width) as f32));
        let mean = spots().sum::<Vector2<f32>>() / pixels.len() as f32;
        let covariance =
            spots().map(|it| (it - mean) * (it - mean).transpose()).sum::<Matrix2<f32>>() / pixels.len() as f32;
        pixels.iter().for_each(|&it| {
            histogram[photo.pixels[it].iter().fold(0, |bin, it| bin << 2 | usize::from(it >> 6))] += 1.0
        });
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
        self.photo.camera.project(&seen).is_some_and(|spot| (Vector2::from(spot) - self.mean).norm() < SLACK_PX)
    }

    /// Where the rays of four sigma points cross the plane through `place` that faces the camera.
    fn sigma_points(&self, place: &Point) -> impl Iterator<Item = Point> {
        let (eigen, ahead, place) = (self.covariance.symmetric_eigen(), self.ray(self.mean), *place);
        [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0)].into_iter().map(move |(axis, sign)| {
            let ray = self.ray(
                self.mean + eigen.eigenvectors.column(axis) * sign * (2.0 * eigen.eigenvalues[axis].max(0.0)).sqrt(),
            );
            self.eye() + ray * ahead.dot(&(place - self.eye())) / ahead.dot(&ray)
        })
    }
}

/// The point nearest to the blots' rays.
fn triangulate(blots: &[&Blot]) -> Option<Point> {
    let rays: Vec<Point> = blots.iter().map(|blot| blot.ray(blot.mean)).collect();
    rays.iter().any(|a| rays.iter().any(|b| a.angle(b).to_degrees() > LEAST_PARALLAX_DEG)).then_some(())?;
    let across = || rays.iter().map(|ray| Matrix3::identity() - ray * ray.transpose());
    let pull: Point = across().zip(blots).map(|(across, blot)| across * (blot.eye() - blots[0].eye())).sum();
    Some(blots[0].eye() + across().sum::<Matrix3<f32>>().try_inverse()? * pull)
}

/// For each change that most of the photographs agree on, points that have its mean and its spread.
pub(super) fn changes(photos: &[Photo], masks: Vec<Mask>) -> Vec<Vec<Point>> {
    let mut blots = Vec::new();
    for (photo, mask) in photos.iter().zip(masks) {
        let mut parts = mask.clone().eroded(EROSION_PX).dilated(DILATION_PX).parts();
        parts.iter_mut().for_each(|part| part.retain(|&pixel| mask.pixels[pixel]));
        parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        blots.extend(parts.iter().take(12).filter(|part| part.len() >= LEAST_PIXELS).map(|part| Blot::of(photo, part)));
    }
    let mut changes = Vec::new();
    loop {
        let is_alike = |a: usize, b: usize| blots[a].histogram.dot(&blots[b].histogram) >= LEAST_LIKENESS;
        let company = |(a, b): (usize, usize)| {
            let place = triangulate(&[&blots[a], &blots[b]]).filter(|it| blots[a].shows(it) && blots[b].shows(it))?;
            let fits = |&other: &usize| blots[other].shows(&place) && is_alike(a, other);
            let best_in =
                |photo: &Photo| (0..blots.len()).filter(|&it| std::ptr::eq(blots[it].photo, photo)).find(fits);
            Some(photos.iter().filter_map(best_in).collect::<Vec<usize>>())
                .filter(|group| 2 * group.len() > photos.len())
        };
        let pairs = (0..blots.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let groups =
            pairs.filter(|&(a, b)| !std::ptr::eq(blots[a].photo, blots[b].photo) && is_alike(a, b)).filter_map(company);
        let Some(group) =
            groups.max_by_key(|group| (group.len(), group.iter().map(|&it| blots[it].pixels).sum::<usize>()))
        else {
            return changes;
        };
        let members: Vec<&Blot> = group.iter().map(|&it| &blots[it]).collect();
        changes.extend(
            triangulate(&members).map(|place| members.iter().flat_map(|blot| blot.sigma_points(&place)).collect()),
        );
        group.into_iter().rev().for_each(|member| _ = blots.remove(member));
    }
}
