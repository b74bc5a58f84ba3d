//! Rays through the tree together, as many at once as the processor has lanes. Wider packets than
//! that are slower: their rays part ways, and they spill from the registers.

use super::{NOTHING, Node, Ray, RayCaster, Triangle};
use fearless_simd::{Simd, dispatch, prelude::*};
use fossor_core::Point;
use std::ops::Range;

/// The rays in a packet.
pub(crate) const LANES: usize = 16;

/// obvhs limits its trees to a depth of 96, and the chunks add at most 16.
const STACK_DEPTH: usize = 128;

/// Rays, one array a coordinate.
#[derive(Default)]
pub(crate) struct Packet {
    pub origin: [[f32; LANES]; 3],
    pub direction: [[f32; LANES]; 3],
    pub reach: [f32; LANES],
}

impl Packet {
    /// One to sixteen rays. The lanes that they leave hold copies that reach nowhere.
    pub fn of(rays: &[Ray]) -> Self {
        let mut packet = Self::default();
        (0..LANES).for_each(|lane| packet.set(lane, &rays[lane % rays.len()]));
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
pub(crate) struct Hits {
    /// A ray's reach, if it met nothing.
    pub distance: [f32; LANES],
    /// The triangle, or [`NOTHING`].
    pub id: [u32; LANES],
}

impl RayCaster {
    pub(crate) fn cast_packet(&self, packet: &Packet) -> Hits {
        dispatch!(self.level, simd => cast(simd, self, packet))
    }
}

// Closures would not be compiled for the chosen instruction set, so this file spells its axes out.
type Vectors<S> = [<S as Simd>::f32s; 3];

#[inline(always)]
fn load<S: Simd>(simd: S, [x, y, z]: &[[f32; LANES]; 3], lanes: &Range<usize>) -> Vectors<S> {
    let [x, y, z] = [&x[lanes.clone()], &y[lanes.clone()], &z[lanes.clone()]];
    [S::f32s::from_slice(simd, x), S::f32s::from_slice(simd, y), S::f32s::from_slice(simd, z)]
}

#[inline(always)]
fn dot<S: Simd>([x, y, z]: Vectors<S>, other: [f32; 3]) -> S::f32s {
    x.mul_add(other[0], y.mul_add(other[1], z * other[2]))
}

/// The reciprocal, kept finite for a ray that runs along an axis.
#[inline(always)]
fn reciprocal<S: Simd>(simd: S, value: S::f32s) -> S::f32s {
    S::f32s::splat(simd, 1.0) / value.abs().max(1e-12).copysign(value)
}

struct Walk<S: Simd> {
    origin: Vectors<S>,
    direction: Vectors<S>,
    inverse: Vectors<S>,
    scaled_origin: Vectors<S>,
    distance: S::f32s,
    triangle: S::u32s,
}

impl<S: Simd> Walk<S> {
    #[inline(always)]
    fn slab(&self, node: &Node, axis: usize) -> (S::f32s, S::f32s) {
        let low = self.inverse[axis].mul_sub(node.min[axis], self.scaled_origin[axis]);
        let high = self.inverse[axis].mul_sub(node.max[axis], self.scaled_origin[axis]);
        (low.min(high), low.max(high))
    }

    /// Where each ray enters a box; infinite if it does not, before what it has hit so far.
    #[inline(always)]
    fn entry(&self, simd: S, node: &Node) -> S::f32s {
        let (x, y, z) = (self.slab(node, 0), self.slab(node, 1), self.slab(node, 2));
        let entry = x.0.max(y.0).max(z.0.max(0.0));
        entry.simd_le(x.1.min(y.1).min(z.1.min(self.distance))).select(entry, S::f32s::splat(simd, f32::INFINITY))
    }

    /// Möller and Trumbore's test, rearranged to need one cross product.
    #[inline(always)]
    fn intersect(&mut self, simd: S, triangle: &Triangle, index: u32) {
        let ([ox, oy, oz], [dx, dy, dz]) = (self.origin, self.direction);
        let [x, y, z] = [ox - triangle.corner[0], oy - triangle.corner[1], oz - triangle.corner[2]];
        let cross = [y.mul_sub(dz, z * dy), z.mul_sub(dx, x * dz), x.mul_sub(dy, y * dx)];
        let scale = S::f32s::splat(simd, -1.0) / dot::<S>(self.direction, triangle.area_normal);
        let u = dot::<S>(cross, triangle.edges[1]) * scale;
        let v = -dot::<S>(cross, triangle.edges[0]) * scale;
        let distance = dot::<S>([x, y, z], triangle.area_normal) * scale;
        let inside =
            u.simd_ge(-triangle.overlap) & v.simd_ge(-triangle.overlap) & (u + v).simd_le(1.0 + triangle.overlap);
        let nearer = inside & distance.simd_ge(0.0) & distance.simd_lt(self.distance);
        self.distance = nearer.select(distance, self.distance);
        self.triangle = nearer.select(S::u32s::splat(simd, index), self.triangle);
    }
}

#[inline(always)]
fn cast<S: Simd>(simd: S, caster: &RayCaster, packet: &Packet) -> Hits {
    let (mut hits, mut stack) = (Hits { distance: packet.reach, id: [NOTHING; LANES] }, [0; STACK_DEPTH]);
    for first in (0..LANES).step_by(S::f32s::LEN) {
        let lanes = first..first + S::f32s::LEN;
        if packet.reach[lanes.clone()].iter().any(|&reach| reach > 0.0) {
            let walk = traverse(simd, caster, packet, &lanes, &mut stack);
            walk.distance.store_slice(&mut hits.distance[lanes.clone()]);
            walk.triangle.store_slice(&mut hits.id[lanes]);
        }
    }
    hits
}

/// `stack` is for the nodes that wait their turn, each as its place among the pairs' nodes.
#[inline(always)]
fn traverse<S: Simd>(
    simd: S,
    caster: &RayCaster,
    packet: &Packet,
    lanes: &Range<usize>,
    stack: &mut [u32; STACK_DEPTH],
) -> Walk<S> {
    let (origin, direction) = (load(simd, &packet.origin, lanes), load(simd, &packet.direction, lanes));
    let inverse = [reciprocal(simd, direction[0]), reciprocal(simd, direction[1]), reciprocal(simd, direction[2])];
    let mut walk = Walk::<S> {
        origin,
        direction,
        inverse,
        scaled_origin: [origin[0] * inverse[0], origin[1] * inverse[1], origin[2] * inverse[2]],
        distance: S::f32s::from_slice(simd, &packet.reach[lanes.clone()]),
        triangle: S::u32s::splat(simd, NOTHING),
    };

    stack[0] = 0;
    let mut depth = usize::from(!caster.pairs.is_empty());
    while depth > 0 {
        depth -= 1;
        let mut node = &caster.pairs[stack[depth] as usize / 2].0[stack[depth] as usize % 2];
        if !walk.entry(simd, node).simd_lt(f32::INFINITY).any_true() {
            continue;
        }
        let leaf = loop {
            if node.triangles > 0 {
                break node.first..node.first + node.triangles;
            }
            let children = &caster.pairs[node.first as usize].0;
            let (left, right) = (walk.entry(simd, &children[0]), walk.entry(simd, &children[1]));
            let (enters_left, enters_right) =
                (left.simd_lt(f32::INFINITY).any_true(), right.simd_lt(f32::INFINITY).any_true());
            if !(enters_left | enters_right) {
                break 0..0;
            }
            let right_first =
                right.simd_lt(left).to_bitmask().count_ones() > left.simd_lt(right).to_bitmask().count_ones();
            stack[depth] = 2 * node.first + u32::from(!right_first);
            depth += usize::from(enters_left & enters_right);
            node = &children[usize::from(right_first)];
        };
        for index in leaf {
            walk.intersect(simd, &caster.triangles[index as usize], index);
        }
    }
    walk
}
