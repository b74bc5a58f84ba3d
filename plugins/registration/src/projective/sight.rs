//! Pairing a model's points with the pixels that see them.

use super::{Cue, Pyramid, Speck, View};
use crate::align::{Association, Moved, Row, SourcePoint};
use crate::rigid::{Rigid, turn};
use crate::surface::{FLAT, Pair, evenly};
use fossor_core::geometry::{Lens, Projection};
use fossor_core::prelude::*;

/// A model point and the pixel that it falls in.
pub(crate) struct Sighting<'a> {
    pub pair: Pair,
    pub speck: &'a Speck,
    pub view: &'a View,
    /// The column and row.
    pub at: [f32; 2],
}

impl Sighting<'_> {
    /// How the column and the row change as the point moves in the base frame.
    #[inline]
    pub fn gradients(&self, moved: &Moved) -> [Point; 2] {
        let View { lens, origin, to_sensor, to_base, .. } = self.view;
        let point = turn(to_sensor, &(moved.point - origin));
        let [across, down] =
            if let Lens::Pinhole(camera) = lens { camera.gradients(&point) } else { lens.gradients(&point) };
        [turn(to_base, &across), turn(to_base, &down)]
    }

    /// The row that compares an image with the value `expected` there, unless the image has a hole.
    /// `own` holds the value's derivatives by the point's place and by its rotation.
    #[inline]
    pub fn compare(
        &self,
        cue: &Cue,
        expected: f32,
        own: [Point; 2],
        [across, down]: &[Point; 2],
        moved: &Moved,
        sigma: f32,
    ) -> Option<Row> {
        let [value, by_column, by_row] = cue.at(self.at);
        let shift = (own[0] - across * by_column - down * by_row) / sigma;
        let row = || Row::new(&shift, &(moved.arm.cross(&shift) + own[1] / sigma), (expected - value) / sigma);
        (expected + value + by_column + by_row).is_finite().then(row)
    }
}

/// The association by projection, into one level of each sensor's pyramid.
pub(crate) struct Sight<'a> {
    views: Vec<&'a View>,
    specks: &'a [Speck],
    /// How far apart partners may be, and the least cosine between their normals, which is not negative.
    pub gate_m: f32,
    pub least_cosine: f32,
    /// The most by which the logarithms of their curvatures may differ.
    pub curvature_gate: f32,
    /// For how many more steps hidden points are looked for.
    pub renderings: usize,
    hidden: Vec<bool>,
    nearest: Vec<f32>,
    places: Vec<Option<(usize, f32)>>,
}

impl<'a> Sight<'a> {
    /// About `density` model points for each pixel of a level, and the same as the loop takes them.
    pub fn sample(rig: &[Pyramid], level: usize, model: &[Speck], density: f32) -> (Vec<Speck>, Vec<SourcePoint>) {
        let pixels: usize = rig.iter().map(|views| views[level].surfels.len()).sum();
        let specks = evenly(model, ((pixels as f32 * density) as usize).max(1000));
        let points = specks.iter().map(|speck| (speck.surfel.point, 1.0)).collect();
        (specks, points)
    }

    pub fn new(rig: &'a [Pyramid], level: usize, specks: &'a [Speck], gate_m: f32, least_cosine: f32) -> Self {
        let (views, hidden) = (rig.iter().map(|views| &views[level]).collect(), vec![false; specks.len()]);
        let (nearest, places) = Default::default();
        Self {
            views,
            specks,
            gate_m,
            least_cosine,
            curvature_gate: f32::INFINITY,
            renderings: 0,
            hidden,
            nearest,
            places,
        }
    }
}

impl<'a> Association for Sight<'a> {
    type Partner = Sighting<'a>;

    /// Hides the points that lie behind others in every view. Unlike a plain depth buffer it spares
    /// those that are nearly as close, or noise would favour the near side of every surface.
    fn prepare(&mut self, source: &[SourcePoint], base_from_model: &Pose) {
        let Some(left) = self.renderings.checked_sub(1) else { return };
        self.renderings = left;
        self.hidden.fill(true);
        let pose = Rigid::of(base_from_model);
        for view in &self.views {
            let moved = source.iter().map(|(point, _)| pose.carry(point));
            self.places.clear();
            self.places.extend(moved.map(|point| Some((view.locate(&point)?.1, (point - view.origin).norm()))));
            self.nearest.clear();
            self.nearest.resize(view.surfels.len(), f32::MAX);
            self.places
                .iter()
                .flatten()
                .for_each(|&(pixel, range)| self.nearest[pixel] = self.nearest[pixel].min(range));
            for (hidden, place) in self.hidden.iter_mut().zip(&self.places) {
                *hidden &= place.is_none_or(|(pixel, range)| range > 1.15 * self.nearest[pixel]);
            }
        }
    }

    #[inline(always)]
    fn partner(&self, moved: &Moved) -> Option<Sighting<'a>> {
        let speck = self.specks.get(moved.index).filter(|_| !self.hidden[moved.index])?;
        for &view in &self.views {
            let Some((at, pixel)) = view.locate(&moved.point) else { continue };
            let pair = Pair::new(view.surfels[pixel], &speck.surfel, moved);
            // Curvatures are floored, or those of perfect planes would have any ratio.
            let unlike = || (pair.target.curvature.max(FLAT) / speck.surfel.curvature.max(FLAT)).ln().abs();
            if pair.normal.dot(&pair.target.normal) > self.least_cosine
                && (moved.point - pair.target.point).norm_squared() < self.gate_m * self.gate_m
                && (self.curvature_gate.is_infinite() || unlike() < self.curvature_gate)
            {
                return Some(Sighting { pair, speck, view, at });
            }
        }
        None
    }
}
