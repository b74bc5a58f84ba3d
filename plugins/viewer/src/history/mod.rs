//! Everything that a source has drawn, by time, within a bound on memory.

mod bitmap;
mod versioned;

pub(crate) use bitmap::Bitmap;

use crate::scene::{Chunk, LayerView, Look, Piece, Style};
use crate::{About, Mark, Rig, Snapshot};
use fossor_core::Pose;
use fossor_core::drawing::{Anchor, Change};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use versioned::{HeapSize, Past, Versioned};

#[derive(Default)]
pub(crate) struct History {
    pub about: About,
    /// Where the source last started.
    pub start_s: f64,
    /// The time of each snapshot.
    pub ticks: Vec<f64>,
    pub layers: BTreeMap<String, Layer>,
    pub images: BTreeMap<String, Versioned<(), Arc<Bitmap>>>,
    /// Seconds and value.
    pub curves: BTreeMap<String, Vec<[f64; 2]>>,
    pub marks: Vec<Mark>,
    pub rig: Option<Rig>,
    /// The most that replaced drawings may take.
    pub bound_bytes: usize,
    /// The spacing of the coarsest past, if any has been thinned.
    pub resolution_s: Option<f64>,
    pub frames: Versioned<Anchor, Pose>,
}

pub(crate) struct Layer {
    pub parts: Versioned<u64, Arc<Piece>>,
    /// The look of its newest part, which stands for all of it in the list of layers.
    pub look: Look,
}

/// A [`Change`] whose slow preparation is done.
enum Edit {
    Part(u64, Option<Arc<Piece>>),
    Clear,
    Image(Option<Arc<Bitmap>>),
    Scalar(f64),
}

impl HeapSize for Pose {
    fn bytes(&self) -> usize {
        0
    }
}

impl HeapSize for Arc<Piece> {
    fn bytes(&self) -> usize {
        let chunks = self.chunks.iter().map(|chunk| size_of::<Chunk>() + size_of_val(&chunk.vertices[..]));
        size_of::<Piece>() + chunks.sum::<usize>()
    }
}

impl History {
    /// Adds a snapshot. The lock is taken only once its drawings are prepared, so the window never waits for that.
    pub fn record(shared: &Mutex<Self>, snapshot: Snapshot) {
        let prepare = |change| match change {
            Change::Draw(key, drawing) => Edit::Part(key, Some(Arc::new(Piece::new(drawing)))),
            Change::Erase(key) => Edit::Part(key, None),
            Change::Clear => Edit::Clear,
            Change::Image(picture) => Edit::Image(Bitmap::new(picture).map(Arc::new)),
            Change::Scalar(value) => Edit::Scalar(value),
        };
        let edits: Vec<_> = snapshot.strokes.into_iter().map(|it| (it.layer, prepare(it.change))).collect();

        let mut history = crate::lock(shared);
        let seconds = snapshot.seconds.max(history.head_s().unwrap_or(0.0));
        if history.head_s() != Some(seconds) {
            history.start_s = history.start_s.min(seconds);
            history.ticks.push(seconds);
        }
        for (anchor, pose) in snapshot.frames {
            if history.frames.get(anchor, seconds) != Some(&pose) {
                history.frames.set(anchor, seconds, Some(pose));
            }
        }
        for (name, edit) in edits {
            history.apply(name, edit, seconds);
        }
        for mark in snapshot.marks {
            // A source that seeks repeats its warnings.
            if !history.about.seekable || history.marks.iter().all(|known| known.text != mark.text) {
                history.marks.push(mark);
            }
        }
        history.rig = snapshot.rig.or(history.rig);
        history.keep_within_bound(seconds);
    }

    fn apply(&mut self, name: String, edit: Edit, seconds: f64) {
        match edit {
            Edit::Part(key, Some(piece)) => {
                let layer = self.layers.entry(name).or_insert(Layer { parts: Versioned::default(), look: piece.look });
                if !piece.chunks.is_empty() {
                    layer.look = piece.look;
                }
                layer.parts.set(key, seconds, Some(piece));
            }
            Edit::Part(key, None) => {
                if let Some(layer) = self.layers.get_mut(&name) {
                    layer.parts.set(key, seconds, None);
                }
            }
            Edit::Clear => {
                if let Some(layer) = self.layers.get_mut(&name) {
                    layer.parts.clear(seconds);
                }
                if let Some(images) = self.images.get_mut(&name) {
                    images.clear(seconds);
                }
            }
            Edit::Image(bitmap) => self.images.entry(name).or_default().set((), seconds, bitmap),
            Edit::Scalar(value) if value.is_finite() => self.curves.entry(name).or_default().push([seconds, value]),
            Edit::Scalar(_) => {}
        }
    }

    fn pasts(&mut self) -> impl Iterator<Item = &mut dyn Past> {
        let layers = self.layers.values_mut().map(|layer| &mut layer.parts as &mut dyn Past);
        layers.chain(self.images.values_mut().map(|images| images as _)).chain([&mut self.frames as _])
    }

    /// The memory that replaced drawings take.
    pub fn past_bytes(&mut self) -> usize {
        self.pasts().map(|past| past.past_bytes()).sum()
    }

    fn keep_within_bound(&mut self, now_s: f64) {
        while self.past_bytes() > self.bound_bytes {
            let resolution_s = self.pasts().max_by_key(|past| past.past_bytes()).map_or(0.0, |past| past.thin(now_s));
            self.resolution_s = Some(resolution_s.max(self.resolution_s.unwrap_or(0.0)));
        }
    }

    /// Forgets all that was drawn, because the source starts again at `start_s`.
    pub fn restart(&mut self, start_s: f64) {
        let Self { about, marks, bound_bytes, .. } = std::mem::take(self);
        *self = Self { about: About { complete: false, ..about }, marks, bound_bytes, start_s, ..Self::default() };
    }

    /// The time of the newest snapshot.
    pub fn head_s(&self) -> Option<f64> {
        self.ticks.last().copied()
    }

    /// The layers that are switched on, as they were at `seconds`.
    pub fn layer_views(&self, seconds: f64, world_from_map: &Pose, style: impl Fn(&str) -> Style) -> Vec<LayerView> {
        let place = |piece: &Arc<Piece>| {
            Some((piece.clone(), world_from_map * self.map_from(piece.anchor, seconds)? * piece.anchor_from_shape))
        };
        let shown = self.layers.iter().filter(|(name, layer)| style(name).is_shown(&layer.look));
        shown
            .map(|(name, layer)| {
                LayerView::new(name, style(name), layer.parts.values_at(seconds).filter_map(place).collect())
            })
            .collect()
    }

    /// Where an anchor was, if it existed.
    pub fn map_from(&self, anchor: Anchor, seconds: f64) -> Option<Pose> {
        if anchor == Anchor::Map { Some(Pose::identity()) } else { self.frames.get(anchor, seconds).copied() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::WorldPoint;
    use fossor_core::Point;
    use fossor_core::drawing::{Canvas, Drawing};

    #[test]
    fn a_long_run_stays_within_its_bound_and_can_still_be_scrubbed_from_end_to_end() {
        let shared = Mutex::new(History { bound_bytes: 1 << 20, ..History::default() });
        let mut canvas = Canvas::watching();
        for tick in 0..2000 {
            canvas.draw("scan", || Drawing::points(vec![Point::x() * tick as f32; 200]));
            canvas.draw_part("map", tick, || Drawing::points(vec![Point::zeros()]));
            History::record(&shared, Snapshot::new(tick as f64 / 20.0, &mut canvas));
            assert!(crate::lock(&shared).past_bytes() <= 1 << 20);
        }
        let history = crate::lock(&shared);
        assert!(history.resolution_s.is_some_and(|resolution_s| resolution_s < 2.0));
        for tick in (50..2000).step_by(50) {
            let seconds = f64::from(tick) / 20.0;
            assert_eq!(history.layers["map"].parts.values_at(seconds).count(), tick as usize + 1);
            let drawn_at = history.layers["scan"].parts.get(0, seconds).unwrap().chunks[0].centre.x;
            assert!((0.0..40.0).contains(&(tick as f32 - drawn_at)), "{drawn_at} shown at {tick}");
        }
    }

    #[test]
    fn a_drawing_follows_its_keyframe_without_new_vertices() {
        let shared = Mutex::new(History { bound_bytes: usize::MAX, ..History::default() });
        let mut canvas = Canvas::watching();
        let keyframe = fossor_core::KeyframeId::default();
        canvas.draw("map", || Drawing::points(vec![Point::z()]).on(keyframe));
        for (seconds, x) in [(0.0, 5.0), (1.0, 7.0)] {
            let frames = vec![(Anchor::Keyframe(keyframe), Pose::translation(x, 0.0, 0.0))];
            History::record(&shared, Snapshot { frames, ..Snapshot::new(seconds, &mut canvas) });
        }
        let at = |seconds| crate::lock(&shared).layer_views(seconds, &Pose::identity(), |_| Style::default()).remove(0);
        let before = at(0.5);
        let after = at(1.0);
        assert_eq!(
            [before.samples[0], after.samples[0]],
            [WorldPoint::new(5.0, 0.0, 1.0), WorldPoint::new(7.0, 0.0, 1.0)]
        );
        assert!(Arc::ptr_eq(&before.pieces[0].0, &after.pieces[0].0));
    }
}
