//! Describing the shape around each point, and matching the descriptions of two clouds.
//!
//! A description is four histograms of the angles between a point's normal, its neighbours' and the
//! lines to them, blended with its neighbours' own, as in FPFH (Rusu, Blodow and Beetz, 2009). The
//! angles here do not depend on which way a normal faces, so a cloud needs no viewpoint.

use crate::surface::{Surface, Surfel};
use fearless_simd::{Level, Simd, dispatch, f32x16, prelude::*};
use fossor_core::Point;
use rayon::prelude::*;

const BINS: usize = 8;
const LENGTH: usize = 4 * BINS;
/// In spacings.
const RADIUS: f32 = 5.0;
const LEAST_NEIGHBOURS: usize = 6;
/// The most points of a cloud that are matched, those with the least ordinary shapes first.
const MOST_SHAPES: usize = 3000;
/// The most matches that are handed on.
const MOST_MATCHES: usize = 1500;
const LANES: usize = 16;

type Shape = [f32; LENGTH];

fn histograms(here: &Surfel, around: impl Iterator<Item = Surfel>) -> Shape {
    let mut shape = [0.0; LENGTH];
    for there in around {
        let Some(line) = (there.point - here.point).try_normalize(0.0) else { continue };
        let theirs = there.normal * here.normal.dot(&there.normal).signum();
        let (rise, lean) = (here.normal.dot(&line), theirs.dot(&line));
        let bend = (1.0 - here.normal.dot(&theirs).min(1.0)).sqrt();
        let twist = here.normal.cross(&line).dot(&theirs).abs();
        for (part, share) in [rise.abs(), 0.5 + 0.5 * lean * rise.signum(), bend, twist].into_iter().enumerate() {
            shape[part * BINS + ((share * BINS as f32) as usize).min(BINS - 1)] += 1.0;
        }
    }
    shape
}

/// The points that have a shape, and their shapes.
fn describe(surface: &Surface) -> (Vec<Point>, Vec<Shape>) {
    let surfels = &surface.surfels;
    let own = |found: &mut Vec<_>, here: &Surfel| {
        surface.tree.within(&here.point, RADIUS * surface.spacing_m, found);
        let around: Vec<usize> = found.iter().map(|it| it.index).filter(|&it| surfels[it].has_normal()).collect();
        let shape = histograms(here, around.iter().map(|&index| surfels[index]));
        (shape.map(|count| count / around.len().max(1) as f32), around)
    };
    let own: Vec<(Shape, Vec<usize>)> = surfels.par_iter().map_init(Vec::new, own).collect();
    let blended = |((shape, around), surfel): (&(Shape, Vec<usize>), &Surfel)| {
        let mut sum = [0.0; LENGTH];
        around.iter().for_each(|&other| sum.iter_mut().zip(own[other].0).for_each(|(sum, share)| *sum += share));
        // Square roots keep the full bins from drowning the rare ones.
        let shape: Shape = std::array::from_fn(|bin| (shape[bin] + sum[bin] / around.len() as f32).sqrt());
        (surfel.has_normal() && around.len() > LEAST_NEIGHBOURS).then_some((surfel.point, shape))
    };
    let mut described: Vec<(Point, Shape)> = own.par_iter().zip(surfels).filter_map(blended).collect();
    // A plane has all its neighbours in the first bin.
    described.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
    described.into_iter().take(MOST_SHAPES).unzip()
}

/// Sixteen shapes, bin by bin.
type Block = [[f32; LANES]; LENGTH];

/// Every shape has the same length, so the nearest is that with the largest dot product.
#[inline(always)]
fn products<S: Simd>(simd: S, shape: &Shape, blocks: &[Block], into: &mut [[f32; LANES]]) {
    for (block, into) in blocks.iter().zip(into) {
        let mut sums = [f32x16::splat(simd, 0.0); 4];
        for bin in 0..LENGTH {
            sums[bin % 4] = f32x16::from_slice(simd, &block[bin]).mul_add(shape[bin], sums[bin % 4]);
        }
        *into = ((sums[0] + sums[1]) + (sums[2] + sums[3])).into();
    }
}

/// For each of `queries`, the most similar of `shapes`, and by how much it beats the runner-up.
fn most_similar(queries: &[Shape], shapes: &[Shape]) -> Vec<(usize, f32)> {
    let block =
        |some: &[Shape]| std::array::from_fn(|bin| std::array::from_fn(|at| some.get(at).map_or(0.0, |it| it[bin])));
    let (blocks, level): (Vec<Block>, _) = (shapes.chunks(LANES).map(block).collect(), Level::new());
    let best = |scores: &mut Vec<[f32; LANES]>, query: &Shape| {
        dispatch!(level, simd => products(simd, query, &blocks, scores));
        let (mut index, mut first, mut second) = (0, 0.0, 0.0);
        for (block, scores) in scores.iter().enumerate() {
            if scores.iter().fold(false, |any, &score| any | (score > second)) {
                for (lane, &score) in scores.iter().enumerate() {
                    second = f32::max(second, score.min(first));
                    if score > first {
                        (index, first) = (block * LANES + lane, score);
                    }
                }
            }
        }
        (index, first - second)
    };
    queries.par_iter().map_init(|| vec![[0.0; LANES]; blocks.len()], best).collect()
}

/// Pairs of a target point and a source point with like shapes: mutual ones first, then the clearest.
pub(super) fn matches(target: &Surface, source: &Surface) -> Vec<[Point; 2]> {
    let ((there, their_shapes), (here, our_shapes)) = rayon::join(|| describe(target), || describe(source));
    if there.is_empty() || here.is_empty() {
        return Vec::new();
    }
    let (forth, back) = (most_similar(&our_shapes, &their_shapes), most_similar(&their_shapes, &our_shapes));
    let is_mutual = |ours: usize| back[forth[ours].0].0 == ours;
    let mut order: Vec<usize> = (0..here.len()).collect();
    order.sort_by(|&a, &b| is_mutual(b).cmp(&is_mutual(a)).then(forth[b].1.total_cmp(&forth[a].1)));
    order.into_iter().take(MOST_MATCHES).map(|ours| [there[forth[ours].0], here[ours]]).collect()
}
