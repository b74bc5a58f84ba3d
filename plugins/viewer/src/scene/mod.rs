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
pub(crate) use lens::Lens;
pub(crate) use paint::{Paint, RAMP, ramp, usual_range};
pub(crate) use pick::{Hit, pick};
pub(crate) use piece::{Look, Piece, Primitive};

use crate::history::History;
use fossor_core::Pose;
use std::sync::Arc;

/// About this many vertices of a layer stand for it in colour scales and in framing.
const SAMPLES: usize = 2000;

/// A position in the world.
pub(crate) type Spot = nalgebra::Point3<f64>;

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
pub(crate) struct Sheet {
    pub name: String,
    pub style: Style,
    /// Each with `world_from_shape`.
    pub pieces: Vec<(Arc<Piece>, Pose)>,
    pub samples: Vec<Spot>,
    pub intensity_range: [f64; 2],
}

/// A chunk in view, and how much of it is drawn.
pub(crate) struct Sighting<'a> {
    pub sheet: &'a Sheet,
    pub look: &'a Look,
    pub chunk: &'a Arc<Chunk>,
    pub world_from_shape: &'a Pose,
    pub vertices: usize,
}

/// The layers that are switched on, as they were at `seconds`.
pub(crate) fn sheets(
    history: &History,
    seconds: f64,
    world_from_map: &Pose,
    style: impl Fn(&str) -> Style,
) -> Vec<Sheet> {
    let place = |piece: &Arc<Piece>| {
        Some((piece.clone(), world_from_map * history.map_from(piece.anchor, seconds)? * piece.anchor_from_shape))
    };
    let shown = history.layers.iter().filter(|(name, layer)| style(name).is_shown(&layer.look));
    shown
        .map(|(name, it)| Sheet::new(name, style(name), it.parts.values_at(seconds).filter_map(place).collect()))
        .collect()
}

impl Sheet {
    fn new(name: &str, style: Style, pieces: Vec<(Arc<Piece>, Pose)>) -> Self {
        let chunks = || pieces.iter().flat_map(|(piece, pose)| piece.chunks.iter().map(move |chunk| (chunk, pose)));
        let each = SAMPLES.div_ceil(chunks().count().max(1));
        let samples = chunks()
            .flat_map(|(chunk, pose)| {
                chunk.vertices.iter().take(each).map(move |it| pose * Spot::from(it.point().cast()))
            })
            .filter(|spot| spot.coords.norm_squared().is_finite())
            .collect();
        let rated = pieces.iter().filter(|(piece, _)| piece.look.has_intensities);
        let intensity_range = usual_range(rated.flat_map(|(piece, _)| piece.intensity_range));
        Self { name: name.to_owned(), style, pieces, samples, intensity_range }
    }
}

/// The chunks in view, with their dots thinned to `budget`.
pub(crate) fn sight<'a>(sheets: &'a [Sheet], lens: &Lens, budget: usize) -> Vec<Sighting<'a>> {
    let (mut sightings, mut dots, mut sizes) = (Vec::new(), Vec::new(), Vec::new());
    for sheet in sheets {
        for (piece, world_from_shape) in &sheet.pieces {
            for chunk in &piece.chunks {
                let centre = world_from_shape * Spot::from(chunk.centre.cast());
                let Some(area) = lens.area_px(&centre, (chunk.radius + piece.look.cell_m).into()) else { continue };
                let vertices = chunk.vertices.len();
                if piece.look.primitive == Primitive::Dot {
                    dots.push(sightings.len());
                    sizes.push((vertices, area));
                }
                sightings.push(Sighting { sheet, look: &piece.look, chunk, world_from_shape, vertices });
            }
        }
    }
    for (index, count) in dots.into_iter().zip(budget::share(&sizes, budget)) {
        sightings[index].vertices = count;
    }
    sightings.retain(|sighting| sighting.vertices > 0);
    sightings
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Snapshot;
    use fossor_core::Point;
    use fossor_core::drawing::{Anchor, Canvas, Drawing};
    use std::sync::Mutex;

    #[test]
    fn a_drawing_follows_its_keyframe_without_new_vertices() {
        let shared = Mutex::new(History { bound_bytes: usize::MAX, ..History::default() });
        let (mut canvas, keyframe) = (Canvas::watching(), fossor_core::KeyframeId::default());
        canvas.draw("map", || Drawing::points(vec![Point::z()]).on(keyframe));
        for (seconds, x) in [(0.0, 5.0), (1.0, 7.0)] {
            let frames = vec![(Anchor::Keyframe(keyframe), Pose::translation(x, 0.0, 0.0))];
            History::record(&shared, Snapshot { frames, ..Snapshot::new(seconds, &mut canvas) });
        }
        let at = |seconds| sheets(&crate::lock(&shared), seconds, &Pose::identity(), |_| Style::default()).remove(0);
        let (before, after) = (at(0.5), at(1.0));
        assert_eq!([before.samples[0], after.samples[0]], [Spot::new(5.0, 0.0, 1.0), Spot::new(7.0, 0.0, 1.0)]);
        assert!(Arc::ptr_eq(&before.pieces[0].0, &after.pieces[0].0));
    }
}
