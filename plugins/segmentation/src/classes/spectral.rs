//! Unsupervised classes (Bogoslavskyi, 2018): spectral clustering (Ng, Jordan and Weiss, 2001) of how
//! well each pair of objects matches once it is aligned.

use super::{Classes, ObjectKey};
use crate::object_range_image::{Motion, ObjectRangeImage};
use crate::{Object, View};
use fossor_core::prelude::*;
use nalgebra::{DMatrix, DVector, UnitQuaternion};
use rayon::prelude::*;

/// The headings from which each pair is aligned.
const INITIAL_HEADINGS: usize = 4;

settings! {
    /// Settings of `spectral`.
    pub struct SpectralSettings {
        /// The number of classes.
        classes: usize = 3, 1.0..=64.0;
        /// The maximum number of objects to compare. Beyond that, a uniform sample is kept.
        max_objects: usize = 100, 2.0..=1000.0;
        /// The minimum number of points of an object.
        min_points: usize = 100, 3.0..=1e7;
        /// The maximum length of an object.
        max_length_m: f32 = 7.0, 0.01..=1000.0;
        /// The standard deviation of a depth in the quality score.
        sigma_m: f32 = 0.1, 0.0001..=10.0;
    }
}

/// The `spectral` method.
pub struct Spectral {
    settings: SpectralSettings,
    random: Random,
    seen: usize,
    pub(super) kept: Vec<(ObjectKey, ObjectRangeImage)>,
}

impl Spectral {
    /// A method that has seen nothing yet.
    pub fn new(settings: SpectralSettings, random: Random) -> Self {
        Self { settings, random, seen: 0, kept: Vec::new() }
    }

    /// For each pair, the best `score` of its alignments, which is given the motion and the RMS distance.
    pub(super) fn similarities(
        &self,
        score: impl Fn(&ObjectRangeImage, &ObjectRangeImage, Motion, f32) -> f32 + Sync,
    ) -> DMatrix<f64> {
        let best = |target: &ObjectRangeImage, source: &ObjectRangeImage| {
            // Each is first rotated to face its sensor as the other does.
            let facing =
                source.centre.xy().perp(&target.centre.xy()).atan2(source.centre.xy().dot(&target.centre.xy()));
            let attempt = |start: usize| {
                let rotation = UnitQuaternion::new(
                    Point::z() * (facing + start as f32 * std::f32::consts::TAU / INITIAL_HEADINGS as f32),
                );
                let guess =
                    Motion::from_parts((target.centre - rotation * source.centre).xy().push(0.0).into(), rotation);
                let (motion, rms) = target.align(source, guess, true, 15.0 * self.settings.sigma_m);
                score(target, source, motion, rms)
            };
            f64::from((0..INITIAL_HEADINGS).map(attempt).fold(0.0, f32::max))
        };
        let count = self.kept.len();
        let entry = |(row, column): (usize, usize)| {
            if row == column { 0.0 } else { best(&self.kept[row].1, &self.kept[column].1) }
        };
        let entries = (0..count * count).into_par_iter().map(|at| entry((at / count, at % count)));
        let matrix = DMatrix::from_vec(count, count, entries.collect());
        matrix.zip_map(&matrix.transpose(), f64::max)
    }
}

/// Each row's group among `groups`, numbered in the order of their first rows.
pub(super) fn spectral_clusters(similarities: &DMatrix<f64>, groups: usize) -> Vec<usize> {
    let count = similarities.nrows();
    if count <= groups {
        return (0..count).collect();
    }
    // Only each object's strongest affinities are kept; the many weak ones would outweigh them.
    let threshold = |row: usize| {
        fossor_core::quantile(similarities.row(row).iter().map(|&it| it as f32), 1.0 - 0.7 / groups as f32)
            .unwrap_or(0.0)
    };
    let thresholds: Vec<f32> = (0..count).map(threshold).collect();
    let affinities =
        similarities.map_with_location(
            |row, column, it| if it as f32 >= thresholds[row].min(thresholds[column]) { it } else { 0.0 },
        );
    let scales = affinities.column_sum().map(|degree| degree.max(1e-12).sqrt().recip());
    let eigen = affinities.map_with_location(|row, column, it| it * scales[row] * scales[column]).symmetric_eigen();
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let embedding = |row: usize| DVector::from_fn(groups, |axis, _| eigen.eigenvectors[(row, order[axis])]);
    let embeddings: Vec<DVector<f64>> =
        (0..count).map(embedding).map(|it| it.try_normalize(1e-12).unwrap_or(it)).collect();

    let best = (0..count.min(16)).map(|first| k_means(&embeddings, groups, first)).min_by(|a, b| a.1.total_cmp(&b.1));
    let mut names = Vec::new();
    let rename = |group: usize| {
        if !names.contains(&group) {
            names.push(group);
        }
        names.iter().take_while(|&&name| name != group).count()
    };
    best.unwrap_or_default().0.into_iter().map(rename).collect()
}

/// Lloyd's algorithm from centres far apart, beginning with `first`. Gives the groups and their scatter.
fn k_means(embeddings: &[DVector<f64>], groups: usize, first: usize) -> (Vec<usize>, f64) {
    let nearest = |centres: &[DVector<f64>], embedding: &DVector<f64>| {
        centres
            .iter()
            .map(|centre| (centre - embedding).norm_squared())
            .enumerate()
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or_default()
    };
    let mut centres = vec![embeddings[first].clone()];
    for _ in 1..groups {
        centres.extend(
            embeddings.iter().max_by(|a, b| nearest(&centres, a).1.total_cmp(&nearest(&centres, b).1)).cloned(),
        );
    }
    for _ in 0..20 {
        let mut sums = vec![(DVector::zeros(groups), 0.0); groups];
        for embedding in embeddings {
            let (sum, count) = &mut sums[nearest(&centres, embedding).0];
            *sum += embedding;
            *count += 1.0;
        }
        for (centre, (sum, count)) in centres.iter_mut().zip(sums) {
            if count > 0.0 {
                *centre = sum / count;
            }
        }
    }
    let (members, squares): (Vec<usize>, Vec<f64>) =
        embeddings.iter().map(|embedding| nearest(&centres, embedding)).unzip();
    (members, squares.iter().sum())
}

impl Classes for Spectral {
    fn observe(&mut self, view: &View, object: &Object, key: ObjectKey) -> Result<()> {
        let SpectralSettings { max_objects, min_points, max_length_m, .. } = self.settings;
        if object.members.len() < min_points || object.bounds.size.max() > max_length_m {
            return Ok(());
        }
        self.seen += 1;
        let slot = if self.kept.len() < max_objects { self.kept.len() } else { self.random.below(self.seen) };
        if slot < max_objects {
            let level = UnitQuaternion::rotation_between(&view.up.cast(), &nalgebra::Vector3::z());
            let level = Pose::from_parts(
                Default::default(),
                level.unwrap_or(UnitQuaternion::from_euler_angles(std::f64::consts::PI, 0.0, 0.0)),
            );
            self.kept.push((key, ObjectRangeImage::new(view, &object.members, &level, 400)));
            if self.kept.len() > max_objects {
                self.kept.swap_remove(slot);
            }
        }
        Ok(())
    }

    fn conclude(&mut self) -> Result<Vec<(ObjectKey, usize)>> {
        self.kept.sort_by_key(|(key, _)| *key);
        let quality =
            self.similarities(|target, source, motion, _| target.match_quality(source, &motion, self.settings.sigma_m));
        Ok(self.kept.iter().map(|(key, _)| *key).zip(spectral_clusters(&quality, self.settings.classes)).collect())
    }
}
