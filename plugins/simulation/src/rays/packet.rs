//! Packet traversal of the BVH. The packet's [`Frustum`] culls the children of a wide node, and the rays
//! themselves, one to a SIMD lane, are then tested against each remaining box and triangle.

use super::frustum::Frustum;
use super::wide_node::WIDTH;
use super::{BvhNode, NOTHING, Ray, RayCaster, Triangle};
use arrayvec::ArrayVec;
use fearless_simd::{Simd, dispatch, f32x16, prelude::*, u32x16};
use fossor_core::Point;

/// The rays in a packet.
pub(crate) const LANES: usize = 16;

/// obvhs limits its trees to a depth of 96, and the chunks add at most 16. A wide node
/// that spans one level of that tree leaves one child on the stack, and none leaves more than seven.
const STACK_DEPTH: usize = 112 * (WIDTH - 1);

/// Rays as a structure of arrays.
#[derive(Default)]
pub(crate) struct RayPacket {
    pub origin: [[f32; LANES]; 3],
    pub direction: [[f32; LANES]; 3],
    pub reach: [f32; LANES],
}

impl RayPacket {
    /// One to sixteen rays. Unused lanes hold copies with a range of zero.
    pub fn of(rays: &[Ray]) -> Self {
        let mut packet = Self::default();
        for lane in 0..LANES {
            packet.set(lane, &rays[lane % rays.len()]);
        }
        packet.reach[rays.len()..].fill(0.0);
        packet
    }

    #[inline]
    pub fn ray(&self, lane: usize) -> Ray {
        let vector = |[x, y, z]: &[[f32; LANES]; 3]| Point::new(x[lane], y[lane], z[lane]);
        Ray { origin: vector(&self.origin), direction: vector(&self.direction), reach: self.reach[lane] }
    }

    #[inline]
    pub fn set(&mut self, lane: usize, ray: &Ray) {
        for axis in 0..3 {
            self.origin[axis][lane] = ray.origin[axis];
            self.direction[axis][lane] = ray.direction[axis];
        }
        self.reach[lane] = ray.reach;
    }
}

/// What a packet found.
pub(crate) struct PacketHits {
    /// A ray's reach, if it hit nothing.
    pub distance: [f32; LANES],
    /// The triangle, or [`NOTHING`].
    pub id: [u32; LANES],
}

impl RayCaster {
    pub(crate) fn cast_packet(&self, packet: &RayPacket) -> PacketHits {
        dispatch!(self.level, simd => cast(simd, self, packet))
    }
}

// Closures would not be compiled for the chosen instruction set, so this file spells its axes out.
type Vectors<S> = [f32x16<S>; 3];

#[inline(always)]
fn load<S: Simd>(simd: S, [x, y, z]: &[[f32; LANES]; 3]) -> Vectors<S> {
    [f32x16::from_slice(simd, x), f32x16::from_slice(simd, y), f32x16::from_slice(simd, z)]
}

/// The minimum and the maximum along each axis.
#[inline(always)]
fn spans<S: Simd>([x, y, z]: Vectors<S>) -> [[f32; 2]; 3] {
    [[x.reduce_min(), x.reduce_max()], [y.reduce_min(), y.reduce_max()], [z.reduce_min(), z.reduce_max()]]
}

#[inline(always)]
fn dot<S: Simd>([x, y, z]: Vectors<S>, other: [f32; 3]) -> f32x16<S> {
    x.mul_add(other[0], y.mul_add(other[1], z * other[2]))
}

/// The reciprocal, kept finite for a ray that runs along an axis.
#[inline(always)]
fn reciprocal<S: Simd>(simd: S, value: f32x16<S>) -> f32x16<S> {
    f32x16::splat(simd, 1.0) / value.abs().max(1e-12).copysign(value)
}

#[derive(Clone, Copy)]
struct StackEntry {
    /// The distance at which the first ray can enter the child's box.
    entry: f32,
    /// The index of its wide node times [`WIDTH`], plus its slot.
    child: u32,
}

struct Traversal<S: Simd> {
    origin: Vectors<S>,
    direction: Vectors<S>,
    inverse: Vectors<S>,
    scaled_origin: Vectors<S>,
    distance: f32x16<S>,
    triangle: u32x16<S>,
}

impl<S: Simd> Traversal<S> {
    #[inline(always)]
    fn slab(&self, node: &BvhNode, axis: usize) -> (f32x16<S>, f32x16<S>) {
        let low = self.inverse[axis].mul_sub(node.min[axis], self.scaled_origin[axis]);
        let high = self.inverse[axis].mul_sub(node.max[axis], self.scaled_origin[axis]);
        (low.min(high), low.max(high))
    }

    /// Whether any ray enters a box, before what it has hit so far.
    #[inline(always)]
    fn enters(&self, node: &BvhNode) -> bool {
        let (near_x, far_x) = self.slab(node, 0);
        let (near_y, far_y) = self.slab(node, 1);
        let (near_z, far_z) = self.slab(node, 2);
        let near = near_x.max(near_y).max(near_z.max(0.0));
        let far = far_x.min(far_y).min(far_z.min(self.distance));
        near.simd_le(far).any_true()
    }

    /// Möller and Trumbore's test, rearranged to need one cross product.
    #[inline(always)]
    fn intersect(&mut self, simd: S, triangle: &Triangle, index: u32) {
        let [ox, oy, oz] = self.origin;
        let [dx, dy, dz] = self.direction;
        let [x, y, z] = [ox - triangle.corner[0], oy - triangle.corner[1], oz - triangle.corner[2]];
        let cross = [y.mul_sub(dz, z * dy), z.mul_sub(dx, x * dz), x.mul_sub(dy, y * dx)];
        let scale = f32x16::splat(simd, -1.0) / dot::<S>(self.direction, triangle.area_normal);
        let u = dot::<S>(cross, triangle.edges[1]) * scale;
        let v = -dot::<S>(cross, triangle.edges[0]) * scale;
        let distance = dot::<S>([x, y, z], triangle.area_normal) * scale;
        let inside =
            u.simd_ge(-triangle.overlap) & v.simd_ge(-triangle.overlap) & (u + v).simd_le(1.0 + triangle.overlap);
        let nearer = inside & distance.simd_ge(0.0) & distance.simd_lt(self.distance);
        self.distance = nearer.select(distance, self.distance);
        self.triangle = nearer.select(u32x16::splat(simd, index), self.triangle);
    }
}

#[inline(always)]
fn cast<S: Simd>(simd: S, caster: &RayCaster, packet: &RayPacket) -> PacketHits {
    let origin = load(simd, &packet.origin);
    let direction = load(simd, &packet.direction);
    let inverse = [reciprocal(simd, direction[0]), reciprocal(simd, direction[1]), reciprocal(simd, direction[2])];
    let mut traversal = Traversal::<S> {
        origin,
        direction,
        inverse,
        scaled_origin: [origin[0] * inverse[0], origin[1] * inverse[1], origin[2] * inverse[2]],
        distance: f32x16::from_slice(simd, &packet.reach),
        triangle: u32x16::splat(simd, NOTHING),
    };
    let frustum = Frustum::new(simd, spans(origin), spans(direction));
    let mut reach = traversal.distance.reduce_max();

    // The children that are yet to be visited, the nearest last.
    let mut stack = ArrayVec::<StackEntry, STACK_DEPTH>::new();
    let mut next = (!caster.wide_nodes.is_empty()).then_some(0);
    while let Some(index) = next.take() {
        let (mut slots, entries) = frustum.entries(simd, &caster.wide_nodes[index as usize], reach);
        let first = stack.len();
        while slots != 0 {
            let slot = slots.trailing_zeros() as usize % WIDTH;
            let mut place = stack.len();
            let child = StackEntry { entry: entries[slot], child: index * WIDTH as u32 + slot as u32 };
            stack.push(child);
            while place > first && stack[place - 1].entry < child.entry {
                stack[place] = stack[place - 1];
                place -= 1;
            }
            stack[place] = child;
            slots &= slots - 1;
        }
        while let Some(StackEntry { entry, child }) = stack.pop() {
            let node = caster.wide_nodes[child as usize / WIDTH].child(child as usize % WIDTH);
            if entry > reach || !traversal.enters(&node) {
                continue;
            }
            if node.triangles == 0 {
                next = Some(node.first);
                break;
            }
            for index in node.first..node.first + node.triangles {
                traversal.intersect(simd, &caster.triangles[index as usize], index);
            }
            reach = traversal.distance.reduce_max();
        }
    }
    PacketHits { distance: traversal.distance.into(), id: traversal.triangle.into() }
}
