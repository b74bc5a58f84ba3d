//! The 3D view as data: what is drawn at one time, which of it the eye sees, and what the pointer is on.
//!
//! Its frame, `world`, is the map turned so that z points up.

mod budget;
mod chunk;
mod lens;
mod paint;
mod pick;
mod piece;

pub(crate) use chunk::{Chunk, Vertex, fresh_id};
pub(crate) use lens::{ViewProjection, WorldPoint};
pub(crate) use paint::{Paint, RAMP, ramp, robust_range};
pub(crate) use pick::{Hit, pick};
pub(crate) use piece::{Look, Piece, Primitive};

use fossor_core::Pose;
use std::sync::Arc;

/// About this many vertices of a layer stand for it in colour scales and in framing.
const SAMPLES: usize = 2000;

/// What the user has chosen for a layer.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Style {
    pub shown: Option<bool>,
    pub paint: Option<Paint>,
    pub width_px: Option<f32>,
}

impl Style {
    pub fn is_shown(&self, look: &Look) -> bool {
        self.shown.unwrap_or(!look.hidden)
    }

    pub fn paint(&self, look: &Look) -> Paint {
        look.paints().find(|&paint| Some(paint) == self.paint).or(look.paints().next()).unwrap_or(Paint::Plain)
    }
}

/// A layer at one time.
pub(crate) struct LayerView {
    pub name: String,
    pub style: Style,
    /// Each with `world_from_shape`.
    pub pieces: Vec<(Arc<Piece>, Pose)>,
    pub samples: Vec<WorldPoint>,
    pub intensity_range: [f64; 2],
}

/// A chunk in view, and how much of it is drawn.
pub(crate) struct VisibleChunk<'a> {
    pub layer_view: &'a LayerView,
    pub look: &'a Look,
    pub chunk: &'a Arc<Chunk>,
    pub world_from_shape: &'a Pose,
    pub vertices: usize,
}

impl LayerView {
    pub fn new(name: &str, style: Style, pieces: Vec<(Arc<Piece>, Pose)>) -> Self {
        let chunks = || pieces.iter().flat_map(|(piece, pose)| piece.chunks.iter().map(move |chunk| (chunk, pose)));
        let each = SAMPLES.div_ceil(chunks().count().max(1));
        let samples = chunks()
            .flat_map(|(chunk, pose)| {
                chunk.vertices.iter().take(each).map(move |it| pose * WorldPoint::from(it.point().cast()))
            })
            .filter(|point| point.coords.norm_squared().is_finite())
            .collect();
        let with_intensities = pieces.iter().filter(|(piece, _)| piece.look.has_intensities);
        let intensity_range = robust_range(with_intensities.flat_map(|(piece, _)| piece.intensity_range));
        Self { name: name.to_owned(), style, pieces, samples, intensity_range }
    }
}

/// The chunks in view, with their dots thinned to `budget`.
pub(crate) fn cull_and_thin<'a>(
    layer_views: &'a [LayerView],
    lens: &ViewProjection,
    budget: usize,
) -> Vec<VisibleChunk<'a>> {
    let mut visible_chunks = Vec::new();
    let mut dots = Vec::new();
    let mut sizes = Vec::new();
    for layer_view in layer_views {
        for (piece, world_from_shape) in &layer_view.pieces {
            for chunk in &piece.chunks {
                let centre = world_from_shape * WorldPoint::from(chunk.centre.cast());
                let Some(area) = lens.area_px(&centre, (chunk.radius + piece.look.cell_m).into()) else { continue };
                let vertices = chunk.vertices.len();
                if piece.look.primitive == Primitive::Dot {
                    dots.push(visible_chunks.len());
                    sizes.push((vertices, area));
                }
                visible_chunks.push(VisibleChunk { layer_view, look: &piece.look, chunk, world_from_shape, vertices });
            }
        }
    }
    for (index, count) in dots.into_iter().zip(budget::allocate(&sizes, budget)) {
        visible_chunks[index].vertices = count;
    }
    visible_chunks.retain(|visible| visible.vertices > 0);
    visible_chunks
}
