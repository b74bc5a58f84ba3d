//! A camera's rays share their origin, so its view is rasterised rather than traced.
//!
//! The BVH is traversed front to back. A box is culled if it lies outside the view, or behind all
//! that has been drawn where it would appear. Triangles are drawn in homogeneous coordinates (Olano
//! and Greer, 1997), which need no clipping.

use super::{BvhNode, NOTHING, RayCaster, Triangle, WideNode};
use fearless_simd::{Simd, dispatch, f32x8, prelude::*, u32x8};
use fossor_core::Point;
use fossor_core::geometry::{Pinhole, floor_to_int};
use nalgebra::{Isometry3, Matrix3};
use std::ops::Range;

/// Pixels that are drawn at once.
const RUN: usize = 8;
/// Occlusion culling works on tiles of so many runs and rows.
const TILE_RUNS: usize = 2;
const TILE_ROWS: usize = 8;
/// The near clipping plane.
const NEAR_M: f32 = 0.01;
/// Triangles count as this much larger, in barycentric units, so that no pixel leaks between two.
const EDGE_OVERLAP: f32 = 2e-4;

/// The z-buffer of some rows of a camera's image.
pub(crate) struct DepthBand {
    camera: Pinhole,
    pub rows: Range<usize>,
    runs_per_row: usize,
    inverse_depth: Vec<[f32; RUN]>,
    ids: Vec<[u32; RUN]>,
    tiles: Vec<Tile>,
}

/// A cell of the coarse z-buffer for occlusion culling.
#[derive(Clone, Copy)]
struct Tile {
    /// A lower bound for its pixels.
    min_inverse_depth: f32,
    /// Whether it has been drawn on since that was computed.
    is_stale: bool,
}

/// A node of the BVH that is in view.
struct ProjectedNode {
    node: BvhNode,
    min_depth: f32,
    /// The pixels that its box may cover.
    rectangle: Rectangle,
}

/// Pixels within a band, both ends included.
#[derive(Clone, Copy)]
struct Rectangle {
    columns: [usize; 2],
    rows: [usize; 2],
}

/// From a mesh's frame to pixels, counted from the principal point and multiplied by their depth.
struct ViewProjection {
    origin: Point,
    matrix: Matrix3<f32>,
    /// The band's first pixel, and its last.
    corners: [[f32; 2]; 2],
}

impl DepthBand {
    /// Rows that show nothing yet, and never will beyond `max_range_m`.
    pub fn new(camera: &Pinhole, rows: Range<usize>, max_range_m: f32) -> Self {
        let runs_per_row = camera.size[0].div_ceil(RUN).next_multiple_of(TILE_RUNS);
        let runs = runs_per_row * rows.len().next_multiple_of(TILE_ROWS);
        let far = max_range_m.recip();
        // The padding counts as covered, so that it never keeps a tile from occluding.
        let mut inverse_depth = vec![[f32::INFINITY; RUN]; runs];
        for row in inverse_depth.chunks_mut(runs_per_row).take(rows.len()) {
            row.as_flattened_mut()[..camera.size[0]].fill(far);
        }
        let ids = vec![[NOTHING; RUN]; runs];
        let tiles = vec![Tile { min_inverse_depth: far, is_stale: false }; runs / (TILE_RUNS * TILE_ROWS)];
        Self { camera: *camera, rows, runs_per_row, inverse_depth, ids, tiles }
    }

    /// The inverse depth and the triangle id of each pixel in a row of the image.
    pub fn row(&self, row: usize) -> (&[f32], &[u32]) {
        let first = (row - self.rows.start) * self.runs_per_row;
        let width = self.camera.size[0];
        (&self.inverse_depth[first..].as_flattened()[..width], &self.ids[first..].as_flattened()[..width])
    }

    /// Draws a mesh. The ids of its triangles count from `first_id`.
    pub fn draw(&mut self, mesh: &RayCaster, mesh_from_camera: &Isometry3<f32>, first_id: u32) {
        let [fx, fy] = self.camera.focal.map(|it| it as f32);
        let [cx, cy] = self.camera.centre.map(|it| it as f32);
        let view = ViewProjection {
            origin: mesh_from_camera.translation.vector,
            matrix: Matrix3::from_diagonal(&Point::new(fx, fy, 1.0))
                * mesh_from_camera.rotation.inverse().to_rotation_matrix(),
            corners: [[0, self.rows.start], [self.camera.size[0] - 1, self.rows.end - 1]]
                .map(|[column, row]| [column as f32 - cx, row as f32 - cy]),
        };
        dispatch!(mesh.level, simd => self.traverse(simd, mesh, &view, first_id));
    }

    #[inline(always)]
    fn traverse<S: Simd>(&mut self, simd: S, mesh: &RayCaster, view: &ViewProjection, first_id: u32) {
        let Some(root) = mesh.wide_nodes.first() else { return };
        let mut stack = Vec::with_capacity(64);
        view.queue(simd, root, &mut stack);
        while let Some(ProjectedNode { node, min_depth, rectangle }) = stack.pop() {
            if !self.may_be_visible(simd, &rectangle, min_depth.recip()) {
                continue;
            }
            if node.triangles == 0 {
                view.queue(simd, &mesh.wide_nodes[node.first as usize], &mut stack);
                continue;
            }
            for index in node.first..node.first + node.triangles {
                self.fill(simd, view, &mesh.triangles[index as usize], first_id + index);
            }
            for tiles in self.tiles_under(&rectangle) {
                for tile in &mut self.tiles[tiles] {
                    tile.is_stale = true;
                }
            }
        }
    }

    /// The tiles that a rectangle touches, row by row.
    #[inline(always)]
    fn tiles_under(&self, Rectangle { columns, rows }: &Rectangle) -> impl Iterator<Item = Range<usize>> + use<> {
        let [left, right] = columns.map(|column| column / (RUN * TILE_RUNS));
        let tiles_per_row = self.runs_per_row / TILE_RUNS;
        (rows[0] / TILE_ROWS..rows[1] / TILE_ROWS + 1)
            .map(move |row| row * tiles_per_row + left..row * tiles_per_row + right + 1)
    }

    /// Whether something at this inverse depth could show anywhere in a rectangle.
    #[inline(always)]
    fn may_be_visible<S: Simd>(&mut self, simd: S, rectangle: &Rectangle, inverse_depth: f32) -> bool {
        let tiles_per_row = self.runs_per_row / TILE_RUNS;
        for tile in self.tiles_under(rectangle).flatten() {
            if self.tiles[tile].min_inverse_depth < inverse_depth && self.tiles[tile].is_stale {
                let first = tile / tiles_per_row * TILE_ROWS * self.runs_per_row + tile % tiles_per_row * TILE_RUNS;
                let mut min = f32x8::splat(simd, f32::INFINITY);
                for row in 0..TILE_ROWS {
                    for run in &self.inverse_depth[first + row * self.runs_per_row..][..TILE_RUNS] {
                        min = min.min(f32x8::from_slice(simd, run));
                    }
                }
                self.tiles[tile] = Tile { min_inverse_depth: min_max(min.to_array())[0], is_stale: false };
            }
            if self.tiles[tile].min_inverse_depth < inverse_depth {
                return true;
            }
        }
        false
    }

    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, view: &ViewProjection, triangle: &Triangle, id: u32) {
        let corner = view.matrix * (Point::from(triangle.corner) - view.origin);
        let edges = [view.matrix * Point::from(triangle.edges[0]), view.matrix * Point::from(triangle.edges[1])];
        let Some(Rectangle { columns, rows }) = view.outline([corner, corner + edges[0], corner + edges[1]]) else {
            return;
        };
        // Each is linear in the pixel: the inverse depth, and two barycentric coordinates times that.
        let normal = edges[0].cross(&edges[1]);
        let scale = normal.dot(&corner).recip();
        let [w, u, v] = [normal * scale, edges[1].cross(&corner) * scale, corner.cross(&edges[0]) * scale];
        let slack = w * EDGE_OVERLAP;
        let third = w - u - v;
        let [u, v, third] = [u + slack, v + slack, third + slack];

        let lanes = f32x8::from_slice(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        let id = u32x8::splat(simd, id);
        for run in columns[0] / RUN..columns[1] / RUN + 1 {
            let x = lanes + (view.corners[0][0] + (run * RUN) as f32);
            let at_top = [x.mul_add(w.x, w.z), x.mul_add(u.x, u.z), x.mul_add(v.x, v.z), x.mul_add(third.x, third.z)];
            for row in rows[0]..rows[1] + 1 {
                let y = f32x8::splat(simd, view.corners[0][1] + row as f32);
                let slot = row * self.runs_per_row + run;
                let inside =
                    y.mul_add(u.y, at_top[1]).min(y.mul_add(v.y, at_top[2])).min(y.mul_add(third.y, at_top[3]));
                let inverse_depth = y.mul_add(w.y, at_top[0]);
                let drawn = f32x8::from_slice(simd, &self.inverse_depth[slot]);
                let shows = inside.simd_ge(0.0) & inverse_depth.simd_gt(drawn) & inverse_depth.simd_lt(NEAR_M.recip());
                self.inverse_depth[slot] = shows.select(inverse_depth, drawn).to_array();
                self.ids[slot] = shows.select(id, u32x8::from_slice(simd, &self.ids[slot])).to_array();
            }
        }
    }
}

/// The minimum and the maximum.
#[inline(always)]
fn min_max<const N: usize>(values: [f32; N]) -> [f32; 2] {
    let mut min = values[0];
    let mut max = values[0];
    for value in values {
        min = if value < min { value } else { min };
        max = if value > max { value } else { max };
    }
    [min, max]
}

impl ViewProjection {
    /// Adds the children that are in view, the nearest last.
    #[inline(always)]
    fn queue<S: Simd>(&self, simd: S, wide_node: &WideNode, stack: &mut Vec<ProjectedNode>) {
        let first = stack.len();
        for child in wide_node.children() {
            stack.extend(self.project(simd, child));
        }
        stack[first..].sort_unstable_by(|a, b| b.min_depth.total_cmp(&a.min_depth));
    }

    /// `None` if the node's box lies outside the band.
    #[inline(always)]
    fn project<S: Simd>(&self, simd: S, node: BvhNode) -> Option<ProjectedNode> {
        let [a, b, c]: [f32; 3] = (Point::from(node.min) - self.origin).into();
        let [p, q, r]: [f32; 3] = (Point::from(node.max) - self.origin).into();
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
        let depth = min_max(z.to_array())[0];
        if depth < NEAR_M {
            return Some(ProjectedNode {
                node,
                min_depth: NEAR_M,
                rectangle: self.pixels([left, right], [top, bottom])?,
            });
        }
        let rectangle = self.pixels(min_max((x / z).to_array()), min_max((y / z).to_array()))?;
        Some(ProjectedNode { node, min_depth: depth, rectangle })
    }

    /// The pixels that a triangle may cover.
    #[inline(always)]
    fn outline(&self, [a, b, c]: [Point; 3]) -> Option<Rectangle> {
        if min_max([a.z, b.z, c.z])[0] >= NEAR_M {
            let [p, q, r] = [a.z.recip(), b.z.recip(), c.z.recip()];
            return self.pixels(min_max([a.x * p, b.x * q, c.x * r]), min_max([a.y * p, b.y * q, c.y * r]));
        }
        let crossings = [(a, b), (b, c), (c, a)].into_iter().filter(|(from, to)| (from.z < NEAR_M) != (to.z < NEAR_M));
        let crossings = crossings.map(|(from, to)| from.lerp(&to, (NEAR_M - from.z) / (to.z - from.z)) / NEAR_M);
        let seen = [a, b, c].into_iter().filter(|corner| corner.z >= NEAR_M).map(|corner| corner / corner.z);
        let boxes = seen.chain(crossings).map(|point| (point, point));
        let (low, high) = boxes.reduce(|(low, high), (point, _)| (low.inf(&point), high.sup(&point)))?;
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
        let first = self.corners[0][axis];
        let last = self.corners[1][axis];
        let low = min_max([low, first])[1] - first - MARGIN;
        let high = min_max([high, last])[0] - first + MARGIN;
        let low = floor_to_int(low).saturating_add(1);
        let high = floor_to_int(high);
        (low <= high).then_some([low as usize, high as usize])
    }
}
