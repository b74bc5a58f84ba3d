//! The case table of marching cubes (Lorensen and Cline, 1987), derived rather than typed in.
//!
//! The surface crosses each face of a cube in segments that depend on that face's corners alone, so
//! neighbouring cubes always agree and the mesh is closed. Segments chain into loops, and each loop
//! becomes a triangle fan.

use std::sync::LazyLock;

/// An edge of the cube: its lower corner (bits 0, 1, 2 for x, y, z), and the axis it runs along.
pub type Edge = (usize, usize);

/// For each set of corners that lie in free space, the triangles, wound to face it.
pub static TRIANGLES: LazyLock<Vec<Vec<[Edge; 3]>>> = LazyLock::new(|| (0..256).map(triangulate).collect());

/// The corners of each face, anticlockwise from outside.
const FACES: [[usize; 4]; 6] = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];

fn edge(a: usize, b: usize) -> Edge {
    (a & b, (a ^ b).trailing_zeros() as usize)
}

fn share_a_face(a: Edge, b: Edge) -> bool {
    let holds = |face: &[usize; 4], wanted| (0..4).any(|side| edge(face[side], face[(side + 1) % 4]) == wanted);
    FACES.iter().any(|face| holds(face, a) && holds(face, b))
}

fn triangulate(free_corners: usize) -> Vec<[Edge; 3]> {
    let mut segments = Vec::new();
    for face in FACES {
        let is_free = |side: usize| free_corners >> face[side % 4] & 1 == 1;
        let crossing = |side: usize| edge(face[side % 4], face[(side + 1) % 4]);
        for entry in (0..4).filter(|&side| !is_free(side) && is_free(side + 1)) {
            let exit = (entry + 1..).find(|&side| !is_free(side + 1));
            segments.extend(exit.map(|exit| (crossing(exit), crossing(entry))));
        }
    }

    let mut triangles = Vec::new();
    while let Some((first, mut next)) = segments.pop() {
        let mut ring = vec![first];
        while let Some(found) = segments.iter().position(|segment| segment.0 == next) {
            ring.push(next);
            next = segments.swap_remove(found).1;
        }
        // A diagonal within a face could be drawn by the neighbouring cube too.
        for _ in 0..ring.len() {
            if ring[2..ring.len() - 1].iter().any(|&other| share_a_face(ring[0], other)) {
                ring.rotate_left(1);
            }
        }
        triangles.extend(ring[1..].windows(2).map(|pair| [ring[0], pair[0], pair[1]]));
    }
    triangles
}
