//! A frustum around all rays of a packet, which culls most children of a wide node in one step.

use super::wide_node::{WIDTH, WideNode};
use fearless_simd::{Simd, f32x8, prelude::*};

/// Along one axis, a packet's outermost ray passes a face of a box at `face * inverse - offset`.
/// That is when it comes within the box's range, or when it leaves it.
#[derive(Clone, Copy)]
struct FrustumPlane<S: Simd> {
    inverse: f32x8<S>,
    offset: f32x8<S>,
    /// Infinite: positive if it comes, and negative if it leaves.
    cap: f32x8<S>,
}

/// For each axis, the side towards the minimum and that towards the maximum.
pub(super) struct Frustum<S: Simd>([[FrustumPlane<S>; 2]; 3]);

impl<S: Simd> FrustumPlane<S> {
    /// `outwards` is the sign of the side.
    #[inline(always)]
    fn new(simd: S, origin: f32, direction: f32, outwards: f32) -> Self {
        // The margin is for rounding, and keeps the inverse finite.
        let direction = direction + outwards * 1e-5;
        let inverse = direction.abs().max(1e-12).copysign(direction).recip();
        Self {
            inverse: f32x8::splat(simd, inverse),
            offset: f32x8::splat(simd, origin * inverse),
            cap: f32x8::splat(simd, f32::INFINITY.copysign(inverse * outwards)),
        }
    }

    #[inline(always)]
    fn narrow(&self, simd: S, faces: &[f32; WIDTH], [near, far]: [f32x8<S>; 2]) -> [f32x8<S>; 2] {
        let passed = f32x8::from_slice(simd, faces).mul_sub(self.inverse, self.offset);
        [near.max(passed.min(self.cap)), far.min(passed.max(self.cap))]
    }
}

impl<S: Simd> Frustum<S> {
    /// Around rays whose origins and directions span these values along each axis.
    #[inline(always)]
    pub fn new(simd: S, origin: [[f32; 2]; 3], direction: [[f32; 2]; 3]) -> Self {
        let mut sides = [[FrustumPlane::new(simd, 0.0, 1.0, 1.0); 2]; 3];
        for axis in 0..3 {
            sides[axis][0] = FrustumPlane::new(simd, origin[axis][0], direction[axis][0], -1.0);
            sides[axis][1] = FrustumPlane::new(simd, origin[axis][1], direction[axis][1], 1.0);
        }
        Self(sides)
    }

    /// A bit for each child that some ray may enter within `reach`, and the earliest that any can.
    #[inline(always)]
    pub fn entries(&self, simd: S, wide_node: &WideNode, reach: f32) -> (u64, [f32; WIDTH]) {
        let mut span = [f32x8::splat(simd, 0.0), f32x8::splat(simd, reach)];
        for axis in 0..3 {
            span = self.0[axis][0].narrow(simd, &wide_node.max[axis], span);
            span = self.0[axis][1].narrow(simd, &wide_node.min[axis], span);
        }
        (span[0].simd_le(span[1]).to_bitmask() & wide_node.slots(), span[0].into())
    }
}
