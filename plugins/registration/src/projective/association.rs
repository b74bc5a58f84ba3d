//! Projective data association: pairs a model's surfels with the pixels that they fall in.

use super::{Cue, ModelSurfel, Pyramid, SensorView};
use crate::align::{Association, Moved, Row, SourcePoint};
use crate::rigid::{RigidTransform, rotate};
use crate::surface::{MAX_FLAT_CURVATURE, Pair, subsample};
use fossor_core::geometry::{Lens, Projection};
use fossor_core::prelude::*;

/// A model point and the pixel that it falls in.
pub(crate) struct PixelHit<'a> {
    pub pair: Pair,
    pub model_surfel: &'a ModelSurfel,
    pub view: &'a SensorView,
    /// The column and row.
    pub at: [f32; 2],
}

impl PixelHit<'_> {
    /// How the column and the row change as the point moves in the base frame.
    #[inline]
    pub fn gradients(&self, moved: &Moved) -> [Point; 2] {
        let SensorView { lens, origin, sensor_from_base, base_from_sensor, .. } = self.view;
        let point = rotate(sensor_from_base, &(moved.point - origin));
        let [across, down] =
            if let Lens::Pinhole(camera) = lens { camera.gradients(&point) } else { lens.gradients(&point) };
        [rotate(base_from_sensor, &across), rotate(base_from_sensor, &down)]
    }

    /// The row of the residual between an image and the value `expected` there, unless the image has a hole.
    #[inline]
    pub fn compare(
        &self,
        cue: &Cue,
        expected: Prediction,
        [across, down]: &[Point; 2],
        moved: &Moved,
        sigma: f32,
    ) -> Option<Row> {
        let [value, by_column, by_row] = cue.at(self.at);
        let by_translation = (expected.by_position - across * by_column - down * by_row) / sigma;
        if !(expected.value + value + by_column + by_row).is_finite() {
            return None;
        }
        let by_rotation = moved.arm.cross(&by_translation) + expected.by_rotation / sigma;
        Some(Row::new(&by_translation, &by_rotation, (expected.value - value) / sigma))
    }
}

/// The value that a model surfel predicts for a pixel, with its derivatives by the surfel's position and rotation.
#[derive(Clone, Copy)]
pub(crate) struct Prediction {
    pub value: f32,
    pub by_position: Point,
    pub by_rotation: Point,
}

impl Prediction {
    /// A value that does not depend on the pose.
    #[inline]
    pub fn constant(value: f32) -> Self {
        Self { value, by_position: Point::zeros(), by_rotation: Point::zeros() }
    }
}

/// The association by projection, into one level of each sensor's pyramid.
pub(crate) struct ProjectiveAssociation<'a> {
    views: Vec<&'a SensorView>,
    model_surfels: &'a [ModelSurfel],
    /// The maximum distance of a correspondence.
    pub gate_m: f32,
    /// The minimum cosine between its normals. It is not negative.
    pub min_cosine: f32,
    /// The maximum difference of the logarithms of its curvatures.
    pub curvature_gate: f32,
    /// For how many more iterations occluded surfels are looked for.
    pub occlusion_passes: usize,
    occluded: Vec<bool>,
    depth_buffer: Vec<f32>,
    projections: Vec<Option<(usize, f32)>>,
}

impl<'a> ProjectiveAssociation<'a> {
    /// About `density` model points for each pixel of a level, and the same as the loop takes them.
    pub fn sample(
        rig: &[Pyramid],
        level: usize,
        model: &[ModelSurfel],
        density: f32,
    ) -> (Vec<ModelSurfel>, Vec<SourcePoint>) {
        let pixels: usize = rig.iter().map(|views| views[level].surfels.len()).sum();
        let model_surfels = subsample(model, ((pixels as f32 * density) as usize).max(1000));
        let points = model_surfels.iter().map(|model_surfel| (model_surfel.surfel.point, 1.0)).collect();
        (model_surfels, points)
    }

    pub fn new(
        rig: &'a [Pyramid],
        level: usize,
        model_surfels: &'a [ModelSurfel],
        gate_m: f32,
        min_cosine: f32,
    ) -> Self {
        Self {
            views: rig.iter().map(|views| &views[level]).collect(),
            model_surfels,
            gate_m,
            min_cosine,
            curvature_gate: f32::INFINITY,
            occlusion_passes: 0,
            occluded: vec![false; model_surfels.len()],
            depth_buffer: Vec::new(),
            projections: Vec::new(),
        }
    }
}

impl<'a> Association for ProjectiveAssociation<'a> {
    type Partner = PixelHit<'a>;

    /// Hides the points that lie behind others in every view. Unlike a plain depth buffer it spares
    /// those that are nearly as close, or noise would favour the near side of every surface.
    fn prepare(&mut self, source: &[SourcePoint], base_from_model: &Pose) {
        let Some(left) = self.occlusion_passes.checked_sub(1) else { return };
        self.occlusion_passes = left;
        self.occluded.fill(true);
        let pose = RigidTransform::of(base_from_model);
        for view in &self.views {
            let moved = source.iter().map(|(point, _)| pose.transform_point(point));
            self.projections.clear();
            self.projections.extend(moved.map(|point| Some((view.locate(&point)?.1, (point - view.origin).norm()))));
            self.depth_buffer.clear();
            self.depth_buffer.resize(view.surfels.len(), f32::MAX);
            for &(pixel, range) in self.projections.iter().flatten() {
                self.depth_buffer[pixel] = self.depth_buffer[pixel].min(range);
            }
            for (occluded, place) in self.occluded.iter_mut().zip(&self.projections) {
                *occluded &= place.is_none_or(|(pixel, range)| range > 1.15 * self.depth_buffer[pixel]);
            }
        }
    }

    #[inline(always)]
    fn partner(&self, moved: &Moved) -> Option<PixelHit<'a>> {
        let model_surfel = self.model_surfels.get(moved.index)?;
        if self.occluded[moved.index] {
            return None;
        }
        for &view in &self.views {
            let Some((at, pixel)) = view.locate(&moved.point) else { continue };
            let pair = Pair::new(view.surfels[pixel], &model_surfel.surfel, moved);
            // Curvatures are floored, or those of perfect planes would have any ratio.
            let curvature_difference = || {
                (pair.target.curvature.max(MAX_FLAT_CURVATURE) / model_surfel.surfel.curvature.max(MAX_FLAT_CURVATURE))
                    .ln()
                    .abs()
            };
            if pair.normal.dot(&pair.target.normal) > self.min_cosine
                && (moved.point - pair.target.point).norm_squared() < self.gate_m * self.gate_m
                && (self.curvature_gate.is_infinite() || curvature_difference() < self.curvature_gate)
            {
                return Some(PixelHit { pair, model_surfel, view, at });
            }
        }
        None
    }
}
