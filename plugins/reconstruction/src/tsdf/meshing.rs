//! Marching cubes, block by block. A vertex on a block's border is shared with its neighbours, so there are no cracks.

use super::*;
use crate::ColoredMesh;
use fossor_core::geometry::cubes::TRIANGLES;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// A block's cubes reach one voxel into its neighbours.
const WIDE: usize = 9;
/// The index stride along each axis.
const STRIDES: [usize; 3] = [1, WIDE, WIDE * WIDE];
/// Air next to a voxel that lies this many voxels behind a surface is the edge of a shadow, and no surface.
const MAX_BEHIND_VOXELS: f32 = 4.0;
/// The viewer gets the mesh in parts of 2³ blocks each way.
const PART_BITS: u32 = 3;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct CubeEdge {
    low_end: Voxel,
    axis: u8,
}

/// The mesh of one block.
#[derive(Default)]
struct BlockMesh {
    vertices: Vec<Point>,
    colors: Vec<[u8; 3]>,
    /// For each vertex on the border, its edge.
    borders: Vec<Option<CubeEdge>>,
    triangles: Vec<[u16; 3]>,
}

/// A block, and the seven beyond it that its cubes reach into.
struct Neighbourhood<'a>([Option<&'a Block>; 8]);

impl Neighbourhood<'_> {
    /// For an index into the `WIDE`³ voxels: the coordinates from the first block's corner, the block, and the slot.
    #[inline]
    fn locate(&self, at: usize) -> ([i32; 3], Option<&Block>, usize) {
        let local = STRIDES.map(|step| (at / step % WIDE) as i32);
        let (Voxel([x, y, z]), slot) = split(Voxel(local));
        (local, self.0[(x | y << 1 | z << 2) as usize], slot)
    }
}

impl Tsdf {
    /// Adds the vertex at `fraction` of the edge that runs from voxel `at` along `axis`.
    #[inline]
    fn add_vertex(
        &self,
        block_mesh: &mut BlockMesh,
        key: Voxel,
        blocks: &Neighbourhood,
        at: usize,
        axis: usize,
        fraction: f32,
    ) {
        let ends = [at, at + STRIDES[axis]].map(|end| blocks.locate(end));
        let local = ends[0].0;
        let low = Voxel([0, 1, 2].map(|it| key.0[it] * SIDE + local[it]));
        block_mesh.vertices.push((low.corner(1.0) + Point::ith(axis, fraction)) * self.voxel_m);
        let is_on_border = (0..3).any(|other| other != axis && local[other] % SIDE == 0);
        block_mesh.borders.push(is_on_border.then_some(CubeEdge { low_end: low, axis: axis as u8 }));
        let shade = |channel: usize| {
            let plane = SHADES + channel.min(self.shades as usize - 1);
            let [a, b] = ends.map(|(_, block, slot)| block.map_or(0.0, |it| f32::from(it.planes[plane][slot])));
            ((a + (b - a) * fraction) / UNIT_SHADE + 0.5) as u8
        };
        if self.shades != ColorChannels::None {
            block_mesh.colors.push([0, 1, 2].map(shade));
        }
    }

    fn mesh_block(&self, block: &Block, min_weight: f32) -> BlockMesh {
        let blocks = Neighbourhood(std::array::from_fn(|corner| self.block(block.key.in_block(corner))));
        let min_stored = stored(min_weight * UNIT_WEIGHT).max(1);
        let distances: [f32; WIDE.pow(3)] = std::array::from_fn(|at| match blocks.locate(at) {
            (_, Some(block), slot) if block.planes[WEIGHT][slot] >= min_stored => signed(block.planes[DISTANCE][slot]),
            _ => f32::NAN,
        });
        let mut block_mesh = BlockMesh::default();
        if !distances.iter().any(|&it| it <= 0.0) || !distances.iter().any(|&it| it > 0.0) {
            return block_mesh;
        }
        let corners: [usize; 8] =
            std::array::from_fn(|corner| (0..3).map(|axis| (corner >> axis & 1) * STRIDES[axis]).sum());
        let max_behind = (MAX_BEHIND_VOXELS * self.voxel_m / self.truncation_m).min(0.9) * FULL;
        let mut numbers = [[u16::MAX; 3]; WIDE.pow(3)];
        for cube in (0..VOXELS).map(|slot| (slot & 7) + (slot >> 3 & 7) * STRIDES[1] + (slot >> 6) * STRIDES[2]) {
            let (air, sum) = (0..8)
                .map(|it| (it, distances[cube + corners[it]]))
                .fold((0, 0.0), |(air, sum), (corner, distance)| {
                    (air | usize::from(distance > 0.0) << corner, sum + distance)
                });
            if air == 0 || air == 255 || sum.is_nan() {
                continue;
            }
            for edges in TRIANGLES[air].iter().map(|edges| edges.map(|(corner, axis)| (cube + corners[corner], axis))) {
                if edges.iter().any(|&(at, axis)| -distances[at].min(distances[at + STRIDES[axis]]) > max_behind) {
                    continue;
                }
                let triangle = edges.map(|(at, axis)| {
                    if numbers[at][axis] == u16::MAX {
                        numbers[at][axis] = block_mesh.vertices.len() as u16;
                        // Two vertices in one place would make triangles without area.
                        let fraction =
                            (distances[at] / (distances[at] - distances[at + STRIDES[axis]])).clamp(0.005, 0.995);
                        self.add_vertex(&mut block_mesh, block.key, &blocks, at, axis, fraction);
                    }
                    numbers[at][axis]
                });
                block_mesh.triangles.push(triangle);
            }
        }
        block_mesh
    }

    fn mesh_of(&self, blocks: &[&Block], min_weight: f32) -> ColoredMesh {
        let mut whole = ColoredMesh::default();
        let mut shared = FxHashMap::default();
        let mut numbers = Vec::new();
        for blocks in blocks.chunks(2048) {
            for block_mesh in blocks.par_iter().map(|block| self.mesh_block(block, min_weight)).collect::<Vec<_>>() {
                numbers.clear();
                for (vertex, border) in block_mesh.borders.iter().enumerate() {
                    let mut add = || {
                        whole.mesh.vertices.push(block_mesh.vertices[vertex]);
                        whole.colors.extend(block_mesh.colors.get(vertex));
                        whole.mesh.vertices.len() as u32 - 1
                    };
                    numbers.push(match border {
                        Some(edge) => *shared.entry(*edge).or_insert_with(add),
                        None => add(),
                    });
                }
                whole
                    .mesh
                    .triangles
                    .extend(block_mesh.triangles.iter().map(|it| it.map(|corner| numbers[usize::from(corner)])));
            }
        }
        whole
    }

    /// The surface between the voxels that have at least this weight.
    pub fn mesh(&self, min_weight: f32) -> ColoredMesh {
        self.mesh_of(&self.blocks.iter().collect::<Vec<_>>(), min_weight)
    }

    /// The parts of the mesh that have changed since the last call, each with a key of its own.
    pub(crate) fn changed_parts(&mut self, min_weight: f32) -> Vec<(u64, ColoredMesh)> {
        let mut parts = BTreeSet::new();
        for block in self.blocks.iter_mut().filter(|block| block.is_new) {
            // The cubes of the blocks below reach into this one.
            let below = Voxel(block.key.0.map(|it| it - 1));
            parts.extend((0..8).map(|corner| below.in_block(corner).0.map(|it| it >> PART_BITS)));
            block.is_new = false;
        }
        let part = |part: [i32; 3]| {
            let key = |slot: i32| {
                Voxel([0, 1, 2].map(|axis| (part[axis] << PART_BITS) + (slot >> (PART_BITS * axis as u32) & 7)))
            };
            let blocks: Vec<&Block> = (0..1 << (3 * PART_BITS)).filter_map(|slot| self.block(key(slot))).collect();
            let name = part.iter().fold(0, |name, &it| name << 21 | (it as u64 & 0x1f_ffff));
            (!blocks.is_empty()).then(|| (name, self.mesh_of(&blocks, min_weight)))
        };
        parts.into_iter().filter_map(part).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::oriented::tests::ball;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(12))]

        #[test]
        fn a_ball_across_many_blocks_is_closed_and_its_parts_add_up(centre in prop::array::uniform3(-2f32..2.0), radius in 0.3f32..0.8) {
            let mut volume = Tsdf::new(0.04, 0.2, ColorChannels::Color);
            let centre = Point::from(centre);
            volume.add_points(&ball(radius, 0.04), &Pose::from(centre.cast()));
            let whole = volume.mesh(3.0);
            prop_assert!(whole.mesh.is_watertight() && whole.colors.len() == whole.mesh.vertices.len());
            prop_assert!(whole.mesh.vertices.iter().all(|it| ((it - centre).norm() - radius).abs() < 0.01));
            prop_assert!(whole.mesh.corners().all(|[a, b, c]| (b - a).cross(&(c - a)).dot(&(a - centre)) > 0.0));
            let in_parts: usize = volume.changed_parts(3.0).iter().map(|(_, part)| part.mesh.triangles.len()).sum();
            prop_assert!(in_parts == whole.mesh.triangles.len() && volume.changed_parts(3.0).is_empty());
        }
    }
}
