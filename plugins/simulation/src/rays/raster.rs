//! A camera's rays share their origin, so its view is rasterised rather than traced.
//!
//! The tree is walked front to back. A box is skipped if it lies outside the view, or behind all
//! that has been drawn where it would appear. Triangles are drawn in homogeneous coordinates (Olano
//! and Greer, 1997), which need no clipping.

use super::{Branch, Node, RayCaster, Triangle};
use fearless_simd::{Simd, dispatch, f32x8, prelude::*, u32x8};
use fossor_core::Point;
use fossor_core::geometry::{Pinhole, floor_to_int};
use nalgebra::{Isometry3, Matrix3};
use std::ops::Range;

/// The id of a pixel that shows nothing.
pub(crate) const NOTHING: u32 = u32::MAX;
/// Pixels that are drawn at once.
const RUN: usize = 8;
/// Occlusion is judged in tiles of so many runs and rows.
const TILE: [usize; 2] = [2, 8];
/// Nothing nearer is drawn.
const NEAR_M: f32 = 0.01;
/// Triangles count as this much larger, in barycentric units, so that no pixel leaks between two.
const EDGE_OVERLAP: f32 = 2e-4;

/// Some rows of a camera's image.
pub(crate) struct Band {
    camera: Pinhole,
    pub rows: Range<usize>,
    runs_a_row: usize,
    /// The reciprocal of each pixel's depth.
    nearness: Vec<[f32; RUN]>,
    ids: Vec<[u32; RUN]>,
    /// No more than the least nearness of each tile, and whether it has been drawn on since.
    tiles: Vec<(f32, bool)>,
}

/// Pixels within a band, both ends included.
#[derive(Clone, Copy)]
struct Rectangle {
    columns: [usize; 2],
    rows: [usize; 2],
}

/// From a mesh's frame to pixels, counted from the principal point and multiplied by their depth.
struct Lens {
    origin: Point,
    matrix: Matrix3<f32>,
    /// The band's first pixel, and its last.
    corners: [[f32; 2]; 2],
}

impl Band {
    /// Rows that show nothing yet, and never will beyond `reach_m`.
    pub fn new(camera: &Pinhole, rows: Range<usize>, reach_m: f32) -> Self {
        let runs_a_row = camera.size[0].div_ceil(RUN).next_multiple_of(TILE[0]);
        let (runs, far) = (runs_a_row * rows.len().next_multiple_of(TILE[1]), reach_m.recip());
        // The padding counts as covered, so that it keeps no tile open.
        let mut nearness = vec![[f32::INFINITY; RUN]; runs];
        for row in nearness.chunks_mut(runs_a_row).take(rows.len()) {
            row.as_flattened_mut()[..camera.size[0]].fill(far);
        }
        let (ids, tiles) = (vec![[NOTHING; RUN]; runs], vec![(far, false); runs / (TILE[0] * TILE[1])]);
        Self { camera: *camera, rows, runs_a_row, nearness, ids, tiles }
    }

    /// The nearness and the id of each pixel in a row of the image.
    pub fn row(&self, row: usize) -> (&[f32], &[u32]) {
        let (first, width) = ((row - self.rows.start) * self.runs_a_row, self.camera.size[0]);
        (&self.nearness[first..].as_flattened()[..width], &self.ids[first..].as_flattened()[..width])
    }

    /// Draws a mesh. The ids of its triangles count from `first_id`.
    pub fn draw(&mut self, mesh: &RayCaster, mesh_from_camera: &Isometry3<f32>, first_id: u32) {
        let ([fx, fy], [cx, cy]) = (self.camera.focal.map(|it| it as f32), self.camera.centre.map(|it| it as f32));
        let lens = Lens {
            origin: mesh_from_camera.translation.vector,
            matrix: Matrix3::from_diagonal(&Point::new(fx, fy, 1.0))
                * mesh_from_camera.rotation.inverse().to_rotation_matrix(),
            corners: [[0, self.rows.start], [self.camera.size[0] - 1, self.rows.end - 1]]
                .map(|[column, row]| [column as f32 - cx, row as f32 - cy]),
        };
        dispatch!(mesh.level, simd => self.walk(simd, mesh, &lens, first_id));
    }

    #[inline(always)]
    fn walk<S: Simd>(&mut self, simd: S, mesh: &RayCaster, lens: &Lens, first_id: u32) {
        let Some(root) = mesh.branches.first() else { return };
        let mut waiting = Vec::with_capacity(64);
        lens.queue(simd, root, &mut waiting);
        while let Some((node, depth, rectangle)) = waiting.pop() {
            if !self.is_open(simd, &rectangle, depth.recip()) {
                continue;
            }
            if node.triangles == 0 {
                lens.queue(simd, &mesh.branches[node.first as usize], &mut waiting);
                continue;
            }
            for index in node.first..node.first + node.triangles {
                self.fill(simd, lens, &mesh.triangles[index as usize], first_id + index);
            }
            for tiles in self.tiles_under(&rectangle) {
                self.tiles[tiles].iter_mut().for_each(|tile| tile.1 = true);
            }
        }
    }

    /// The tiles that a rectangle touches, row by row.
    #[inline(always)]
    fn tiles_under(&self, Rectangle { columns, rows }: &Rectangle) -> impl Iterator<Item = Range<usize>> + use<> {
        let ([left, right], across) = (columns.map(|column| column / (RUN * TILE[0])), self.runs_a_row / TILE[0]);
        (rows[0] / TILE[1]..rows[1] / TILE[1] + 1).map(move |row| row * across + left..row * across + right + 1)
    }

    /// Whether something at this nearness could show anywhere in a rectangle.
    #[inline(always)]
    fn is_open<S: Simd>(&mut self, simd: S, rectangle: &Rectangle, nearness: f32) -> bool {
        let across = self.runs_a_row / TILE[0];
        for tile in self.tiles_under(rectangle).flatten() {
            if self.tiles[tile].0 < nearness && self.tiles[tile].1 {
                let first = tile / across * TILE[1] * self.runs_a_row + tile % across * TILE[0];
                let mut least = f32x8::splat(simd, f32::INFINITY);
                for row in 0..TILE[1] {
                    for run in &self.nearness[first + row * self.runs_a_row..][..TILE[0]] {
                        least = least.min(f32x8::from_slice(simd, run));
                    }
                }
                self.tiles[tile] = (span(least.to_array())[0], false);
            }
            if self.tiles[tile].0 < nearness {
                return true;
            }
        }
        false
    }

    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, lens: &Lens, triangle: &Triangle, id: u32) {
        let corner = lens.matrix * (Point::from(triangle.corner) - lens.origin);
        let edges = [lens.matrix * Point::from(triangle.edges[0]), lens.matrix * Point::from(triangle.edges[1])];
        let Some(Rectangle { columns, rows }) = lens.outline([corner, corner + edges[0], corner + edges[1]]) else {
            return;
        };
        // Each is linear in the pixel: the nearness, and two barycentric coordinates times the nearness.
        let normal = edges[0].cross(&edges[1]);
        let scale = normal.dot(&corner).recip();
        let [w, u, v] = [normal * scale, edges[1].cross(&corner) * scale, corner.cross(&edges[0]) * scale];
        let (slack, third) = (w * EDGE_OVERLAP, w - u - v);
        let [u, v, third] = [u + slack, v + slack, third + slack];

        let lanes = f32x8::from_slice(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        let id = u32x8::splat(simd, id);
        for run in columns[0] / RUN..columns[1] / RUN + 1 {
            let x = lanes + (lens.corners[0][0] + (run * RUN) as f32);
            let at_top = [x.mul_add(w.x, w.z), x.mul_add(u.x, u.z), x.mul_add(v.x, v.z), x.mul_add(third.x, third.z)];
            for row in rows[0]..rows[1] + 1 {
                let (y, slot) = (f32x8::splat(simd, lens.corners[0][1] + row as f32), row * self.runs_a_row + run);
                let inside =
                    y.mul_add(u.y, at_top[1]).min(y.mul_add(v.y, at_top[2])).min(y.mul_add(third.y, at_top[3]));
                let (nearness, drawn) = (y.mul_add(w.y, at_top[0]), f32x8::from_slice(simd, &self.nearness[slot]));
                let shows = inside.simd_ge(0.0) & nearness.simd_gt(drawn) & nearness.simd_lt(NEAR_M.recip());
                self.nearness[slot] = shows.select(nearness, drawn).to_array();
                self.ids[slot] = shows.select(id, u32x8::from_slice(simd, &self.ids[slot])).to_array();
            }
        }
    }
}

/// The least and the greatest.
#[inline(always)]
fn span<const N: usize>(values: [f32; N]) -> [f32; 2] {
    let (mut least, mut greatest) = (values[0], values[0]);
    for value in values {
        least = if value < least { value } else { least };
        greatest = if value > greatest { value } else { greatest };
    }
    [least, greatest]
}

impl Lens {
    /// Adds the children that are in view, the nearest last.
    #[inline(always)]
    fn queue<S: Simd>(&self, simd: S, branch: &Branch, waiting: &mut Vec<(Node, f32, Rectangle)>) {
        let first = waiting.len();
        for child in branch.children() {
            waiting.extend(self.project(simd, child));
        }
        waiting[first..].sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
    }

    /// A box's least depth and the pixels that it may cover, unless it lies outside the band.
    #[inline(always)]
    fn project<S: Simd>(&self, simd: S, node: Node) -> Option<(Node, f32, Rectangle)> {
        let ([a, b, c], [p, q, r]): ([f32; 3], [f32; 3]) =
            ((Point::from(node.min) - self.origin).into(), (Point::from(node.max) - self.origin).into());
        let along_x = f32x8::from_slice(simd, &[a, p, a, p, a, p, a, p]);
        let along_y = f32x8::from_slice(simd, &[b, b, q, q, b, b, q, q]);
        let along_z = f32x8::from_slice(simd, &[c, c, c, c, r, r, r, r]);
        let m = &self.matrix;
        let x = along_x.mul_add(m.m11, along_y.mul_add(m.m12, along_z * m.m13));
        let y = along_x.mul_add(m.m21, along_y.mul_add(m.m22, along_z * m.m23));
        let z = along_x.mul_add(m.m31, along_y.mul_add(m.m32, along_z * m.m33));
        let [[left, top], [right, bottom]] = self.corners;
        let is_in_view = x.simd_ge(z * left).any_true()
            & x.simd_le(z * right).any_true()
            & y.simd_ge(z * top).any_true()
            & y.simd_le(z * bottom).any_true()
            & z.simd_ge(NEAR_M).any_true();
        if !is_in_view {
            return None;
        }
        let depth = span(z.to_array())[0];
        if depth < NEAR_M {
            return Some((node, NEAR_M, self.pixels([left, right], [top, bottom])?));
        }
        Some((node, depth, self.pixels(span((x / z).to_array()), span((y / z).to_array()))?))
    }

    /// The pixels that a triangle may cover.
    #[inline(always)]
    fn outline(&self, [a, b, c]: [Point; 3]) -> Option<Rectangle> {
        if span([a.z, b.z, c.z])[0] >= NEAR_M {
            let [p, q, r] = [a.z.recip(), b.z.recip(), c.z.recip()];
            return self.pixels(span([a.x * p, b.x * q, c.x * r]), span([a.y * p, b.y * q, c.y * r]));
        }
        let crossings = [(a, b), (b, c), (c, a)].into_iter().filter(|(from, to)| (from.z < NEAR_M) != (to.z < NEAR_M));
        let crossings = crossings.map(|(from, to)| from.lerp(&to, (NEAR_M - from.z) / (to.z - from.z)) / NEAR_M);
        let seen = [a, b, c].into_iter().filter(|corner| corner.z >= NEAR_M).map(|corner| corner / corner.z);
        let (low, high) = seen.chain(crossings).map(|it| (it, it)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)))?;
        self.pixels([low.x - 1.0, high.x + 1.0], [low.y - 1.0, high.y + 1.0])
    }

    #[inline(always)]
    fn pixels(&self, x: [f32; 2], y: [f32; 2]) -> Option<Rectangle> {
        Some(Rectangle { columns: self.within(0, x)?, rows: self.within(1, y)? })
    }

    /// The first and the last pixel centre between two coordinates.
    #[inline(always)]
    fn within(&self, axis: usize, [low, high]: [f32; 2]) -> Option<[usize; 2]> {
        const MARGIN: f32 = 0.02;
        let (first, last) = (self.corners[0][axis], self.corners[1][axis]);
        let (low, high) = (span([low, first])[1] - first - MARGIN, span([high, last])[0] - first + MARGIN);
        let (low, high) = (floor_to_int(low).saturating_add(1), floor_to_int(high));
        (low <= high).then_some([low as usize, high as usize])
    }
}
