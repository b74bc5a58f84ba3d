//! Which chunks are on the graphics card.

use crate::scene::{Chunk, Vertex};
use std::collections::HashMap;

/// Chunks out of view stay until they add up to this, so that turning round uploads nothing.
const MAX_IDLE_VERTICES: usize = 4_000_000;

struct CachedBuffer<T> {
    buffer: T,
    vertices: usize,
    used: bool,
}

/// A buffer for each chunk, holding as much of its start as has been needed.
pub(super) struct GpuCache<T>(HashMap<u64, CachedBuffer<T>>);

impl<T: Clone> GpuCache<T> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    /// A buffer with at least the first `vertices` of a chunk.
    pub fn fetch(&mut self, chunk: &Chunk, vertices: usize, upload: impl FnOnce(&[Vertex]) -> T) -> T {
        if self.0.get(&chunk.id).is_some_and(|cached| cached.vertices < vertices) {
            self.0.remove(&chunk.id);
        }
        let cached = self.0.entry(chunk.id).or_insert_with(|| {
            let vertices = vertices.next_power_of_two().min(chunk.vertices.len());
            CachedBuffer { buffer: upload(&chunk.vertices[..vertices]), vertices, used: true }
        });
        cached.used = true;
        cached.buffer.clone()
    }

    /// Ends a frame, and lets go of what it did not use if that has grown large.
    pub fn evict_idle(&mut self) {
        // Even the smallest buffer has a cost.
        let idle: usize = self.0.values().filter(|it| !it.used).map(|it| it.vertices.max(4096)).sum();
        self.0.retain(|_, cached| std::mem::take(&mut cached.used) || idle <= MAX_IDLE_VERTICES);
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
        let mut gpu_cache = GpuCache::new();
        let mut frame = |wanted: &[(&Chunk, usize)]| {
            let mut uploads = Vec::new();
            for &(chunk, count) in wanted {
                gpu_cache.fetch(chunk, count, |it| uploads.push(it.len()));
            }
            gpu_cache.evict_idle();
            uploads
        };
        assert_eq!(frame(&[(&old, 100)]), [128]);
        assert_eq!(frame(&[(&old, 120), (&new, 1000)]), [1000]);
        assert!(frame(&[(&new, 10)]).is_empty());
        assert!(frame(&[(&old, 100), (&new, 1000)]).is_empty());
        assert_eq!(frame(&[(&old, 300)]), [512]);
    }
}
