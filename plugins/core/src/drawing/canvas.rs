//! The resource that collects drawings for whoever watches.

use super::{Drawing, Picture};
use crate::pipeline::lock;
use bevy_ecs::prelude::*;
use std::sync::Mutex;

/// Where methods draw. It is shared through `Res`, so drawing never forces an order on two systems,
/// and nothing can be read back from it that would change a run.
///
/// Drawings are passed as closures, which are not called unless somebody watches.
#[derive(Resource, Debug, Default)]
pub struct Canvas(Option<Mutex<Vec<Stroke>>>);

/// One change to one layer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stroke {
    /// The layer's name.
    pub layer: String,
    /// What happens to it.
    pub change: Change,
}

/// What a [`Stroke`] does.
#[derive(Clone, Debug)]
pub enum Change {
    /// Adds or replaces the part with this key.
    Draw(u64, Drawing),
    /// Removes the part with this key.
    Erase(u64),
    /// Removes every part.
    Clear,
    /// Replaces the layer's image.
    Image(Picture),
    /// Adds a sample to the layer's curve.
    Scalar(f64),
}

/// The run condition of systems that only draw.
pub fn watched(canvas: Res<Canvas>) -> bool {
    canvas.is_watched()
}

impl Canvas {
    /// A canvas that keeps strokes until they are taken. The default one keeps nothing.
    pub fn watching() -> Self {
        Self(Some(Mutex::default()))
    }

    /// Whether anybody will see what is drawn.
    pub fn is_watched(&self) -> bool {
        self.0.is_some()
    }

    /// Replaces a layer that has a single part.
    pub fn draw(&self, layer: &str, drawing: impl FnOnce() -> Drawing) {
        self.draw_part(layer, 0, drawing);
    }

    /// Adds or replaces one part of a layer, such as a keyframe's part of a map.
    pub fn draw_part(&self, layer: &str, key: u64, drawing: impl FnOnce() -> Drawing) {
        self.record(layer, || Change::Draw(key, drawing()));
    }

    /// Removes one part of a layer.
    pub fn erase_part(&self, layer: &str, key: u64) {
        self.record(layer, || Change::Erase(key));
    }

    /// Removes every part of a layer.
    pub fn clear(&self, layer: &str) {
        self.record(layer, || Change::Clear);
    }

    /// Shows an image beside the 3D view.
    pub fn image(&self, layer: &str, picture: impl FnOnce() -> Picture) {
        self.record(layer, || Change::Image(picture()));
    }

    /// Adds a sample to a curve. Curves of one group, such as `error/x_m` and `error/y_m`, share a plot.
    pub fn scalar(&self, layer: &str, value: f64) {
        self.record(layer, || Change::Scalar(value));
    }

    /// Hands the watcher the strokes since its last call, oldest first.
    pub fn take(&mut self) -> Vec<Stroke> {
        self.0.as_ref().map(|strokes| std::mem::take(&mut *lock(strokes))).unwrap_or_default()
    }

    #[inline]
    fn record(&self, layer: &str, change: impl FnOnce() -> Change) {
        if let Some(strokes) = &self.0 {
            let stroke = Stroke { layer: layer.to_owned(), change: change() };
            lock(strokes).push(stroke);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_computed_or_kept_when_nobody_watches() {
        let mut canvas = Canvas::default();
        canvas.draw("map", || panic!("the drawing was computed"));
        canvas.scalar("error_m", 1.0);
        assert!(canvas.take().is_empty());
    }

    #[test]
    fn a_watcher_gets_each_stroke_once_and_in_order() {
        let mut canvas = Canvas::watching();
        canvas.draw_part("map", 7, || Drawing::points(Vec::new()));
        canvas.clear("plan");
        let strokes = canvas.take();
        assert!(matches!(
            strokes.iter().map(|stroke| (stroke.layer.as_str(), &stroke.change)).collect::<Vec<_>>()[..],
            [("map", Change::Draw(7, _)), ("plan", Change::Clear)]
        ));
        assert!(canvas.take().is_empty());
    }
}
