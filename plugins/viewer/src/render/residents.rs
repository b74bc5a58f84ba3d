//! Which chunks are on the graphics card.

use crate::scene::{Chunk, Vertex};
use std::collections::HashMap;

/// Chunks out of view stay until they add up to this, so that turning round uploads nothing.
const MOST_IDLE_VERTICES: usize = 4_000_000;

struct Resident<T> {
    buffer: T,
    vertices: usize,
    used: bool,
}

/// A buffer for each chunk, holding as much of its start as has been needed.
pub(super) struct Residents<T>(HashMap<u64, Resident<T>>);

impl<T: Clone> Residents<T> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    /// A buffer with at least the first `vertices` of a chunk.
    pub fn fetch(&mut self, chunk: &Chunk, vertices: usize, upload: impl FnOnce(&[Vertex]) -> T) -> T {
        if self.0.get(&chunk.id).is_some_and(|resident| resident.vertices < vertices) {
            self.0.remove(&chunk.id);
        }
        let resident = self.0.entry(chunk.id).or_insert_with(|| {
            let vertices = vertices.next_power_of_two().min(chunk.vertices.len());
            Resident { buffer: upload(&chunk.vertices[..vertices]), vertices, used: true }
        });
        resident.used = true;
        resident.buffer.clone()
    }

    /// Ends a frame, and lets go of what it did not use if that has grown large.
    pub fn sweep(&mut self) {
        // Even the smallest buffer has a cost.
        let idle: usize = self.0.values().filter(|it| !it.used).map(|it| it.vertices.max(4096)).sum();
        self.0.retain(|_, resident| std::mem::take(&mut resident.used) || idle <= MOST_IDLE_VERTICES);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Piece;
    use fossor_core::Point;
    use fossor_core::drawing::Drawing;

    #[test]
    fn only_what_is_new_is_uploaded() {
        let [old, new] = [(); 2].map(|()| Piece::new(Drawing::points(vec![Point::x(); 1000])).chunks.remove(0));
        let mut residents = Residents::new();
        let mut frame = |wanted: &[(&Chunk, usize)]| {
            let mut uploads = Vec::new();
            wanted.iter().for_each(|&(chunk, count)| residents.fetch(chunk, count, |it| uploads.push(it.len())));
            residents.sweep();
            uploads
        };
        assert_eq!(frame(&[(&old, 100)]), [128]);
        assert_eq!(frame(&[(&old, 120), (&new, 1000)]), [1000]);
        assert!(frame(&[(&new, 10)]).is_empty());
        assert!(frame(&[(&old, 100), (&new, 1000)]).is_empty());
        assert_eq!(frame(&[(&old, 300)]), [512]);
    }
}
