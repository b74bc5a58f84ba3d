//! Runs of vertices that lie together: the unit of uploading, culling and thinning.

use bytemuck::{Pod, Zeroable};
use fossor_core::{Point, quantile};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

const MAX_PRIMITIVES: usize = 1 << 16;

/// As the shader reads it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
pub(crate) struct Vertex {
    pub position: [f32; 3],
    pub color: [u8; 4],
    pub intensity: f32,
    pub label: u32,
}

impl Vertex {
    pub fn point(&self) -> Point {
        self.position.into()
    }
}

/// Whole primitives in random order, so that any first part of them is an even sample.
#[derive(Debug)]
pub(crate) struct Chunk {
    pub id: u64,
    pub vertices: Vec<Vertex>,
    pub centre: Point,
    pub radius: f32,
    /// The typical distance from a vertex to its nearest neighbour.
    pub spacing: f32,
}

/// A number that no other chunk or image has.
pub(crate) fn fresh_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Splits primitives of `N` vertices into chunks, leaving out those that are not finite.
pub(super) fn split<const N: usize>(primitives: impl Iterator<Item = [Vertex; N]>) -> Vec<Arc<Chunk>> {
    let mut finite = Vec::with_capacity(primitives.size_hint().0);
    finite.extend(primitives.filter(|corners| corners.iter().all(|it| it.point().norm_squared().is_finite())));
    let mut chunks = Vec::new();
    let mut pending = vec![&mut finite[..]];
    while let Some(part) = pending.pop() {
        if part.len() > MAX_PRIMITIVES {
            let (low, high) = bounds(part.iter().step_by(61).map(|corners| &corners[0]));
            let axis = (high - low).imax();
            let half = part.len() / 2;
            part.select_nth_unstable_by(half, |a, b| a[0].position[axis].total_cmp(&b[0].position[axis]));
            pending.extend(<[_; 2]>::from(part.split_at_mut(half)));
        } else if !part.is_empty() {
            shuffle(part);
            chunks.push(Arc::new(Chunk::new(part.as_flattened().to_vec(), N == 1)));
        }
    }
    chunks
}

fn bounds<'a>(vertices: impl Iterator<Item = &'a Vertex>) -> (Point, Point) {
    let nothing = (Point::repeat(f32::INFINITY), Point::repeat(f32::NEG_INFINITY));
    vertices.fold(nothing, |(low, high), vertex| (low.inf(&vertex.point()), high.sup(&vertex.point())))
}

fn shuffle<T>(items: &mut [T]) {
    let mut random = fossor_core::Random::new(0);
    for last in (1..items.len()).rev() {
        items.swap(last, random.below(last + 1));
    }
}

impl Chunk {
    fn new(vertices: Vec<Vertex>, are_points: bool) -> Self {
        let (low, high) = bounds(vertices.iter());
        let gap = |probe: &Vertex| {
            let squares = vertices.iter().map(|other| (other.point() - probe.point()).norm_squared());
            squares.filter(|&square| square > 0.0).reduce(f32::min).map(f32::sqrt)
        };
        let gaps = vertices.iter().take(if are_points { 7 } else { 0 }).filter_map(gap);
        let spacing = quantile(gaps, 0.5).unwrap_or(0.0);
        Self { id: fresh_id(), vertices, centre: (low + high) / 2.0, radius: (high - low).norm() / 2.0, spacing }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_cloud_is_split_in_space_without_loss_and_any_start_of_a_chunk_covers_it() {
        let vertex = |label: u32| {
            let position = [(label / 100) as f32, (label % 100) as f32, if label == 7 { f32::NAN } else { 0.0 }];
            [Vertex { position, label, ..Vertex::default() }]
        };
        let chunks = split((0..200_000).map(vertex));
        let mut labels: Vec<u32> = chunks.iter().flat_map(|chunk| &chunk.vertices).map(|it| it.label).collect();
        labels.sort_unstable();
        assert!(labels.into_iter().eq((0..200_000).filter(|&label| label != 7)));
        for chunk in chunks {
            assert!(chunk.radius < 260.0 && chunk.spacing == 1.0);
            assert!(chunk.vertices.iter().all(|it| (it.point() - chunk.centre).norm() <= chunk.radius * 1.0001));
            let (low, high) = bounds(chunk.vertices[..200].iter());
            assert!((high - low).norm() > 1.8 * chunk.radius);
        }
    }
}
