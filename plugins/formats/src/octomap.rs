//! OctoMap's binary tree, `.bt`: 16 levels about the origin, with two bits for each child.

use fossor_geometry::Voxel;
use std::io::{self, Write};

const LEVELS: u32 = 16;
/// The two-bit states of a child.
const FREE: u16 = 0b01;
const OCCUPIED: u16 = 0b10;
const INNER_NODE: u16 = 0b11;

/// The voxel's path from the root, three bits a level, and then whether it is occupied.
fn key(voxel: Voxel, is_occupied: bool) -> Option<u64> {
    let [x, y, z] = voxel.0.map(|at| u16::try_from(i64::from(at) + (1 << (LEVELS - 1))).ok().map(u64::from));
    let x = x?;
    let y = y?;
    let z = z?;
    let child = |level: u32| (x >> level & 1 | (y >> level & 1) << 1 | (z >> level & 1) << 2) << (3 * level);
    Some((0..LEVELS).map(child).sum::<u64>() << 1 | u64::from(is_occupied))
}

/// Appends the node that holds `keys`, `level` levels above the voxels. Returns how many nodes that makes.
fn encode(keys: &[u64], level: u32, out: &mut Vec<u8>) -> usize {
    let at = out.len();
    let mut bits = 0;
    let mut nodes = 1;
    let child_of = |key: &u64| (key >> (3 * (level - 1) + 1)) & 7;
    out.extend([0; 2]);
    for inside in keys.chunk_by(|a, b| child_of(a) == child_of(b)) {
        let is_uniform =
            inside.len() as u64 == 1 << (3 * (level - 1)) && inside.iter().all(|key| key & 1 == inside[0] & 1);
        nodes += if is_uniform { 1 } else { encode(inside, level - 1, out) };
        let state = if is_uniform { [FREE, OCCUPIED][(inside[0] & 1) as usize] } else { INNER_NODE };
        bits |= state << (2 * child_of(&inside[0]));
    }
    out[at..at + 2].copy_from_slice(&bits.to_le_bytes());
    nodes
}

/// Writes the known voxels of a grid of `size_m`, each with whether it is occupied.
pub fn write(out: &mut dyn Write, size_m: f32, voxels: impl Iterator<Item = (Voxel, bool)>) -> io::Result<()> {
    let extent_m = size_m * (1 << (LEVELS - 1)) as f32;
    let too_far =
        || io::Error::other(format!("with cells of {size_m} m, an OctoMap ends {extent_m} m from the origin"));
    let mut keys = voxels.map(|(voxel, state)| key(voxel, state)).collect::<Option<Vec<_>>>().ok_or_else(too_far)?;
    keys.sort_unstable();
    keys.dedup_by_key(|key| *key >> 1);
    let mut tree = Vec::new();
    let nodes = if keys.is_empty() { 0 } else { encode(&keys, LEVELS, &mut tree) };
    writeln!(out, "# Octomap OcTree binary file\nid OcTree\nsize {nodes}\nres {size_m}\ndata")?;
    out.write_all(&tree)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uniform_block_is_one_leaf_and_a_far_voxel_is_refused() {
        let free = (0..8).map(|corner| (Voxel([0; 3]).in_block(corner), false));
        let mut bytes = Vec::new();
        write(&mut bytes, 0.1, free.chain([(Voxel([3, 0, 0]), true)])).unwrap();
        // The root's last child, 13 first children, the free block beside a divided one, and in that the voxel.
        let tree = [&[0, 0xc0][..], &[3, 0].repeat(13), &[0b1101, 0], &[0b1000, 0]].concat();
        assert_eq!(bytes, [b"# Octomap OcTree binary file\nid OcTree\nsize 18\nres 0.1\ndata\n", &tree[..]].concat());
        assert!(write(&mut bytes, 0.1, [(Voxel([0, 1 << 15, 0]), true)].into_iter()).is_err());
    }
}
