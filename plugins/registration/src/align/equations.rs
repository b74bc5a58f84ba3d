//! The normal equations at one pose.

use super::{Aligner, Association, Cost, Moved, Row, SourcePoint};
use crate::rigid::Rigid;
use fearless_simd::{Level, Simd, dispatch, f32x8, prelude::*};
use fossor_core::{Point, Pose};
use nalgebra::{Matrix6, Vector6};
use rayon::prelude::*;

/// Points are summed in chunks of this size, and the chunks in order, whatever the thread count.
const CHUNK: usize = 256;
/// So many rows wait on the stack to be summed together, and one pair may give so many.
const WAITING: usize = 128;
const MOST_ROWS: usize = 8;
/// A pair counts as an inlier up to this many standard deviations.
const INLIER_SIGMAS: f32 = 3.0;

/// A row of [`Cost::evidence`], with its point's arm and its weight.
#[derive(Clone, Copy)]
pub(super) struct Witness {
    pub arm: Point,
    pub row: Row,
    pub weight: f32,
}

#[derive(Default)]
pub(super) struct Equations {
    pub hessian: Matrix6<f64>,
    pub gradient: Vector6<f64>,
    pub matched: usize,
    pub inliers: usize,
    /// Chunk by chunk, if it was asked for.
    pub evidence: Vec<Vec<Witness>>,
}

/// A row's six derivatives, its error and its weight.
type Packed = [f32; 8];

#[inline(always)]
fn add_products<S: Simd>(simd: S, rows: &[Packed], products: &mut [Packed; 6]) {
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

/// The weighted products of rows with themselves and their errors.
pub(super) struct Sums {
    level: Level,
    products: [Packed; 6],
    waiting: [Packed; WAITING],
    count: usize,
}

impl Sums {
    pub fn new() -> Self {
        Self { level: Level::new(), products: [[0.0; 8]; 6], waiting: [[0.0; 8]; WAITING], count: 0 }
    }

    #[inline]
    pub fn push(&mut self, Row { jacobian: j, error }: Row, weight: f32) {
        self.waiting[self.count] = [j[0], j[1], j[2], j[3], j[4], j[5], error, weight];
        self.count += 1;
    }

    /// Makes room for the rows of one more pair.
    #[inline]
    pub fn reserve(&mut self) {
        if self.count + MOST_ROWS > WAITING {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let (rows, products) = (&self.waiting[..std::mem::take(&mut self.count)], &mut self.products);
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
    pub(super) fn linearise(&self, source: &[SourcePoint], pose: &Pose, with_evidence: bool) -> Equations {
        let pose = Rigid::of(pose);
        let sum_chunk = |(chunk, points): (usize, &[SourcePoint])| {
            let (mut sums, mut matched, mut inliers) = (Sums::new(), 0, 0);
            let mut evidence = Vec::with_capacity(if with_evidence { points.len() } else { 0 });
            for (index, &(point, count)) in (chunk * CHUNK..).zip(points) {
                let arm = pose.turn(&point);
                let moved = Moved { index, point: arm + pose.translation, arm, count, rotation: &pose.rotation };
                let Some(partner) = self.association.partner(&moved) else { continue };
                sums.reserve();
                let (first, mut squared) = (sums.count, 0.0);
                self.cost.rows(&partner, &moved, &mut |row| {
                    squared += row.error * row.error;
                    sums.push(row, 0.0);
                });
                let weight = self.kernel.weight(squared);
                sums.waiting[first..sums.count].iter_mut().for_each(|row| row[7] = weight);
                matched += usize::from(sums.count > first);
                inliers += usize::from(sums.count > first && squared < INLIER_SIGMAS * INLIER_SIGMAS);
                if with_evidence {
                    self.cost.evidence(&partner, &moved, &mut |row| evidence.push(Witness { arm, row, weight }));
                }
            }
            (sums.finish(), matched, inliers, evidence)
        };
        let mut total = Equations::default();
        let chunks: Vec<_> = source.par_chunks(CHUNK).with_min_len(2).enumerate().map(sum_chunk).collect();
        for ((hessian, gradient), matched, inliers, evidence) in chunks {
            (total.hessian, total.gradient) = (total.hessian + hessian, total.gradient + gradient);
            (total.matched, total.inliers) = (total.matched + matched, total.inliers + inliers);
            total.evidence.push(evidence);
        }
        total
    }
}

/// The Hessian of the evidence alone.
pub(super) fn hessian_of(evidence: &[Vec<Witness>]) -> Matrix6<f64> {
    let of_chunk = |chunk: &Vec<Witness>| {
        let mut sums = Sums::new();
        for witness in chunk {
            sums.reserve();
            sums.push(witness.row, witness.weight);
        }
        sums.finish().0
    };
    evidence.iter().map(of_chunk).sum()
}
