//! The normal equations at one pose.

use super::{Aligner, Association, Cost, Moved, Row, SourcePoint};
use crate::rigid::RigidTransform;
use fearless_simd::{Level, Simd, dispatch, f32x8, prelude::*};
use fossor_core::{Point, Pose};
use nalgebra::{Matrix6, Vector6};
use rayon::prelude::*;

/// Points are summed in chunks of this size, and the chunks in order, whatever the thread count.
const CHUNK_SIZE: usize = 256;
/// Rows are buffered on the stack, and summed in batches of up to this size.
const BUFFER_ROWS: usize = 128;
const MAX_ROWS_PER_PAIR: usize = 8;
/// A pair counts as an inlier up to this many standard deviations.
const INLIER_SIGMAS: f32 = 3.0;

/// A weighted row of [`Cost::constraint_rows`], with its point's lever arm.
#[derive(Clone, Copy)]
pub(super) struct JacobianRow {
    pub arm: Point,
    pub row: Row,
    pub weight: f32,
}

#[derive(Default)]
pub(super) struct NormalEquations {
    pub hessian: Matrix6<f64>,
    pub gradient: Vector6<f64>,
    pub num_correspondences: usize,
    pub num_inliers: usize,
    /// Chunk by chunk. The chunks are empty unless it was asked for.
    pub constraints: Vec<Vec<JacobianRow>>,
}

/// The terms of one chunk of points.
struct ChunkEquations {
    hessian: Matrix6<f64>,
    gradient: Vector6<f64>,
    num_correspondences: usize,
    num_inliers: usize,
    constraints: Vec<JacobianRow>,
}

/// A row's Jacobian, its residual and its weight.
type PackedRow = [f32; 8];

#[inline(always)]
fn add_products<S: Simd>(simd: S, rows: &[PackedRow], products: &mut [PackedRow; 6]) {
    let mut sums = [f32x8::splat(simd, 0.0); 6];
    for row in rows {
        let weighted = f32x8::from_slice(simd, row) * row[7];
        for axis in 0..6 {
            sums[axis] = weighted.mul_add(row[axis], sums[axis]);
        }
    }
    for axis in 0..6 {
        products[axis] = (sums[axis] + f32x8::from_slice(simd, &products[axis])).into();
    }
}

/// Accumulates `JᵀWJ` and `JᵀWr`.
pub(super) struct Accumulator {
    level: Level,
    products: [PackedRow; 6],
    buffer: [PackedRow; BUFFER_ROWS],
    count: usize,
}

impl Accumulator {
    pub fn new() -> Self {
        Self { level: Level::new(), products: [[0.0; 8]; 6], buffer: [[0.0; 8]; BUFFER_ROWS], count: 0 }
    }

    #[inline]
    pub fn push(&mut self, Row { jacobian: j, residual }: Row, weight: f32) {
        self.buffer[self.count] = [j[0], j[1], j[2], j[3], j[4], j[5], residual, weight];
        self.count += 1;
    }

    /// Makes room for the rows of one more pair.
    #[inline]
    pub fn reserve(&mut self) {
        if self.count + MAX_ROWS_PER_PAIR > BUFFER_ROWS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let count = std::mem::take(&mut self.count);
        let rows = &self.buffer[..count];
        let products = &mut self.products;
        dispatch!(self.level, simd => add_products(simd, rows, products));
    }

    /// The Hessian and the gradient.
    pub fn finish(mut self) -> (Matrix6<f64>, Vector6<f64>) {
        self.flush();
        let hessian = Matrix6::from_fn(|row, column| self.products[row.min(column)][row.max(column)].into());
        (hessian, Vector6::from_fn(|row, _| self.products[row][6].into()))
    }
}

impl<A: Association, C: Cost<A::Partner>> Aligner<A, C> {
    pub(super) fn linearise(&self, source: &[SourcePoint], pose: &Pose, with_constraints: bool) -> NormalEquations {
        let pose = RigidTransform::of(pose);
        let linearise_chunk =
            |(chunk, points)| self.linearise_chunk(chunk * CHUNK_SIZE, points, &pose, with_constraints);
        let chunks: Vec<_> = source.par_chunks(CHUNK_SIZE).with_min_len(2).enumerate().map(linearise_chunk).collect();
        let mut total = NormalEquations::default();
        for chunk in chunks {
            total.hessian += chunk.hessian;
            total.gradient += chunk.gradient;
            total.num_correspondences += chunk.num_correspondences;
            total.num_inliers += chunk.num_inliers;
            total.constraints.push(chunk.constraints);
        }
        total
    }

    #[inline]
    fn linearise_chunk(
        &self,
        first_index: usize,
        points: &[SourcePoint],
        pose: &RigidTransform,
        with_constraints: bool,
    ) -> ChunkEquations {
        let mut sums = Accumulator::new();
        let mut num_correspondences = 0;
        let mut num_inliers = 0;
        let mut constraints = Vec::with_capacity(if with_constraints { points.len() } else { 0 });
        for (index, &(point, count)) in (first_index..).zip(points) {
            let arm = pose.rotate(&point);
            let moved = Moved { index, point: arm + pose.translation, arm, count, rotation: &pose.rotation };
            let Some(partner) = self.association.partner(&moved) else { continue };
            sums.reserve();
            let first_row = sums.count;
            let mut mahalanobis_squared = 0.0;
            self.cost.rows(&partner, &moved, &mut |row| {
                mahalanobis_squared += row.residual * row.residual;
                sums.push(row, 0.0);
            });
            let weight = self.kernel.weight(mahalanobis_squared);
            for row in &mut sums.buffer[first_row..sums.count] {
                row[7] = weight;
            }
            let has_rows = sums.count > first_row;
            num_correspondences += usize::from(has_rows);
            num_inliers += usize::from(has_rows && mahalanobis_squared < INLIER_SIGMAS * INLIER_SIGMAS);
            if with_constraints {
                self.cost
                    .constraint_rows(&partner, &moved, &mut |row| constraints.push(JacobianRow { arm, row, weight }));
            }
        }
        let (hessian, gradient) = sums.finish();
        ChunkEquations { hessian, gradient, num_correspondences, num_inliers, constraints }
    }
}

/// The Hessian of the constraint rows alone.
pub(super) fn hessian_of(constraints: &[Vec<JacobianRow>]) -> Matrix6<f64> {
    let of_chunk = |chunk: &Vec<JacobianRow>| {
        let mut sums = Accumulator::new();
        for constraint in chunk {
            sums.reserve();
            sums.push(constraint.row, constraint.weight);
        }
        sums.finish().0
    };
    constraints.iter().map(of_chunk).sum()
}
