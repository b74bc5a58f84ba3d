//! Meshes a signed distance field by marching cubes, chunk by chunk.

use fossor_core::geometry::{Voxel, cubes::TRIANGLES};
use fossor_core::{Mesh, Point};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// The lattice spacing, and so the size of a triangle.
pub(super) const VOXEL_M: f32 = 0.1;
const CHUNK_CELLS: i32 = 12;
/// The edge of a chunk.
pub(super) const CHUNK_M: f32 = VOXEL_M * CHUNK_CELLS as f32;
/// Samples along the edge of a chunk.
pub(super) const SAMPLES: usize = CHUNK_CELLS as usize + 1;

/// The samples of one chunk, as `[x][y][z]`. Negative is air.
pub(super) type ChunkSamples = [[[f32; SAMPLES]; SAMPLES]; SAMPLES];

/// The lattice point of a chunk's sample. Neighbouring chunks share their outer samples.
fn lattice_point(chunk: Voxel, sample: [usize; 3]) -> Voxel {
    Voxel(std::array::from_fn(|axis| chunk.0[axis] * CHUNK_CELLS + sample[axis] as i32))
}

/// Where a chunk's sample lies. The lattice is shifted so that round coordinates, at which people
/// put walls and floors, do not fall on it.
pub(super) fn sample_position(chunk: Voxel, sample: [usize; 3]) -> Point {
    lattice_point(chunk, sample).corner(VOXEL_M) + Point::new(0.023, 0.023, 0.013)
}

/// The surface within `chunks`. It is closed if they enclose all the air and agree on shared samples.
pub(super) fn mesh_chunks<C: Sync>(chunks: &[(Voxel, C)], sample: impl Fn(Voxel, &C) -> ChunkSamples + Sync) -> Mesh {
    let pieces: Vec<_> = chunks.par_iter().map(|(chunk, content)| march(*chunk, &sample(*chunk, content))).collect();
    let mut mesh = Mesh::default();
    mesh.triangles.reserve_exact(pieces.iter().map(|piece| piece.triangles.len()).sum());
    let mut vertex_on = FxHashMap::default();
    for ChunkMesh { crossings, triangles } in pieces {
        let number = |Crossing { shared, position }| {
            let next = mesh.vertices.len() as u32;
            let number = shared.map_or(next, |edge| *vertex_on.entry(edge).or_insert(next));
            if number == next {
                mesh.vertices.push(position);
            }
            number
        };
        let numbers: Vec<u32> = crossings.into_iter().map(number).collect();
        mesh.triangles.extend(triangles.iter().map(|triangle| triangle.map(|corner| numbers[usize::from(corner)])));
    }
    mesh
}

/// The surface within one chunk.
#[derive(Default)]
struct ChunkMesh {
    crossings: Vec<Crossing>,
    triangles: Vec<[u16; 3]>,
}

/// Where the surface cuts an edge of the lattice.
struct Crossing {
    /// The edge, if it lies on the chunk's border.
    shared: Option<LatticeEdge>,
    position: Point,
}

#[derive(PartialEq, Eq, Hash)]
struct LatticeEdge {
    lower_end: Voxel,
    axis: u8,
}

fn march(chunk: Voxel, samples: &ChunkSamples) -> ChunkMesh {
    let mut piece = ChunkMesh::default();
    let mut crossing_on = [[[[None; 3]; SAMPLES]; SAMPLES]; SAMPLES];
    let cells = SAMPLES - 1;
    for cell in (0..cells.pow(3)).map(|index| [index / (cells * cells), index / cells % cells, index % cells]) {
        let sample = |corner: usize| -> [usize; 3] { std::array::from_fn(|axis| cell[axis] + (corner >> axis & 1)) };
        let values: [f32; 8] = std::array::from_fn(|corner| {
            let [x, y, z] = sample(corner);
            samples[x][y][z]
        });
        let air: usize = (0..8).map(|corner| usize::from(values[corner] < 0.0) << corner).sum();
        let mut crossing = |(corner, axis): (usize, usize)| {
            let from @ [x, y, z] = sample(corner);
            *crossing_on[x][y][z][axis].get_or_insert_with(|| {
                let low = values[corner];
                let high = values[corner | 1 << axis];
                let mut position = sample_position(chunk, from);
                // Kept off the lattice points, where triangles would be degenerate.
                position[axis] += VOXEL_M * (low / (low - high)).clamp(0.02, 0.98);
                let is_shared = (0..3).any(|other| other != axis && from[other] % cells == 0);
                let shared = is_shared.then(|| LatticeEdge { lower_end: lattice_point(chunk, from), axis: axis as u8 });
                piece.crossings.push(Crossing { shared, position });
                piece.crossings.len() as u16 - 1
            })
        };
        piece.triangles.extend(TRIANGLES[air].iter().map(|edges| edges.map(&mut crossing)));
    }
    piece
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Random;
    use proptest::prelude::*;
    use std::array::from_fn;

    fn mesh_of(field: impl Fn(Voxel, [usize; 3]) -> f32 + Sync) -> Mesh {
        let chunks: Vec<_> = (0..8).map(|corner| (Voxel([-1; 3]).in_block(corner), ())).collect();
        mesh_chunks(&chunks, |chunk, ()| from_fn(|x| from_fn(|y| from_fn(|z| field(chunk, [x, y, z])))))
    }

    #[test]
    fn a_round_cave_faces_inwards_and_has_its_volume() {
        let mesh = mesh_of(|chunk, sample| sample_position(chunk, sample).norm() - 1.0);
        let volume: f32 = mesh.corners().map(|[a, b, c]| a.dot(&b.cross(&c)) / 6.0).sum();
        assert!((volume + 4.19).abs() < 0.04, "{volume}");
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(8))]

        #[test]
        fn even_white_noise_gives_a_watertight_mesh(seed: u64) {
            let mesh = mesh_of(|chunk, sample| {
                let point = lattice_point(chunk, sample).0;
                let mut random = point.iter().fold(Random::new(seed), |random, &axis| random.indexed(axis as u64));
                if point.iter().any(|axis| axis.abs() > 8) { 1.0 } else { random.unit() as f32 - 0.5 }
            });
            prop_assert!(mesh.triangles.len() > 10_000 && mesh.is_watertight());
        }
    }
}
