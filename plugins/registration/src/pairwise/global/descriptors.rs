//! Local shape descriptors, and matching those of two clouds.
//!
//! A descriptor is four histograms of the angles between a point's normal, its neighbours' and the lines to them,
//! blended with its neighbours' own, as in FPFH (Rusu, Blodow and Beetz, 2009). The angles here do not depend on
//! which way a normal faces, so a cloud needs no viewpoint.

use crate::surface::{Surface, Surfel};
use fearless_simd::{Level, Simd, dispatch, f32x16, prelude::*};
use fossor_core::Point;
use rayon::prelude::*;

const BINS: usize = 8;
const DESCRIPTOR_LENGTH: usize = 4 * BINS;
/// In spacings.
const SUPPORT_RADIUS: f32 = 5.0;
const MIN_NEIGHBOURS: usize = 6;
/// At most this many points of a cloud are matched, the least planar first.
const MAX_DESCRIPTORS: usize = 3000;
/// At most this many matches go on to the consensus search.
const MAX_MATCHES: usize = 1500;
const LANES: usize = 16;

type Descriptor = [f32; DESCRIPTOR_LENGTH];

fn histograms(centre: &Surfel, neighbours: impl Iterator<Item = Surfel>) -> Descriptor {
    let mut descriptor = [0.0; DESCRIPTOR_LENGTH];
    for neighbour in neighbours {
        let Some(line) = (neighbour.point - centre.point).try_normalize(0.0) else { continue };
        let neighbour_normal = neighbour.normal * centre.normal.dot(&neighbour.normal).signum();
        let rise = centre.normal.dot(&line);
        let lean = neighbour_normal.dot(&line);
        let bend = (1.0 - centre.normal.dot(&neighbour_normal).min(1.0)).sqrt();
        let twist = centre.normal.cross(&line).dot(&neighbour_normal).abs();
        for (part, feature) in [rise.abs(), 0.5 + 0.5 * lean * rise.signum(), bend, twist].into_iter().enumerate() {
            descriptor[part * BINS + ((feature * BINS as f32) as usize).min(BINS - 1)] += 1.0;
        }
    }
    descriptor
}

/// The points that have a descriptor, and their descriptors.
fn describe(surface: &Surface) -> (Vec<Point>, Vec<Descriptor>) {
    let surfels = &surface.surfels;
    let unblended = |found: &mut Vec<_>, centre: &Surfel| {
        surface.tree.within(&centre.point, SUPPORT_RADIUS * surface.spacing_m, found);
        let neighbours: Vec<usize> = found.iter().map(|it| it.index).filter(|&it| surfels[it].has_normal()).collect();
        let descriptor = histograms(centre, neighbours.iter().map(|&index| surfels[index]));
        (descriptor.map(|count| count / neighbours.len().max(1) as f32), neighbours)
    };
    let unblended: Vec<(Descriptor, Vec<usize>)> = surfels.par_iter().map_init(Vec::new, unblended).collect();
    let blended = |((descriptor, neighbours), surfel): (&(Descriptor, Vec<usize>), &Surfel)| {
        let mut sum = [0.0; DESCRIPTOR_LENGTH];
        for &other in neighbours {
            for (sum, frequency) in sum.iter_mut().zip(unblended[other].0) {
                *sum += frequency;
            }
        }
        // Square roots keep the full bins from drowning the rare ones.
        let descriptor: Descriptor =
            std::array::from_fn(|bin| (descriptor[bin] + sum[bin] / neighbours.len() as f32).sqrt());
        (surfel.has_normal() && neighbours.len() > MIN_NEIGHBOURS).then_some((surfel.point, descriptor))
    };
    let mut described: Vec<(Point, Descriptor)> = unblended.par_iter().zip(surfels).filter_map(blended).collect();
    // A plane has all its neighbours in the first bin.
    described.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
    described.into_iter().take(MAX_DESCRIPTORS).unzip()
}

/// Sixteen descriptors, bin by bin.
type DescriptorBlock = [[f32; LANES]; DESCRIPTOR_LENGTH];

/// Every descriptor has the same norm, so the nearest is that with the largest dot product.
#[inline(always)]
fn products<S: Simd>(simd: S, descriptor: &Descriptor, blocks: &[DescriptorBlock], into: &mut [[f32; LANES]]) {
    for (block, into) in blocks.iter().zip(into) {
        let mut sums = [f32x16::splat(simd, 0.0); 4];
        for bin in 0..DESCRIPTOR_LENGTH {
            sums[bin % 4] = f32x16::from_slice(simd, &block[bin]).mul_add(descriptor[bin], sums[bin % 4]);
        }
        *into = ((sums[0] + sums[1]) + (sums[2] + sums[3])).into();
    }
}

struct BestMatch {
    index: usize,
    /// By how much its similarity exceeds the second best.
    margin: f32,
}

/// For each of `queries`, the most similar of `descriptors`.
fn best_matches(queries: &[Descriptor], descriptors: &[Descriptor]) -> Vec<BestMatch> {
    let block = |some: &[Descriptor]| {
        std::array::from_fn(|bin| std::array::from_fn(|at| some.get(at).map_or(0.0, |it| it[bin])))
    };
    let blocks: Vec<DescriptorBlock> = descriptors.chunks(LANES).map(block).collect();
    let level = Level::new();
    let best = |scores: &mut Vec<[f32; LANES]>, query: &Descriptor| {
        dispatch!(level, simd => products(simd, query, &blocks, scores));
        let mut index = 0;
        let mut first = 0.0;
        let mut second = 0.0;
        for (block, scores) in scores.iter().enumerate() {
            if scores.iter().fold(false, |any, &score| any | (score > second)) {
                for (lane, &score) in scores.iter().enumerate() {
                    second = f32::max(second, score.min(first));
                    if score > first {
                        index = block * LANES + lane;
                        first = score;
                    }
                }
            }
        }
        BestMatch { index, margin: first - second }
    };
    queries.par_iter().map_init(|| vec![[0.0; LANES]; blocks.len()], best).collect()
}

/// Pairs of a target point and a source point with similar descriptors: mutual ones first, then by margin.
pub(super) fn matches(target: &Surface, source: &Surface) -> Vec<[Point; 2]> {
    let ((target_points, target_descriptors), (source_points, source_descriptors)) =
        rayon::join(|| describe(target), || describe(source));
    if target_points.is_empty() || source_points.is_empty() {
        return Vec::new();
    }
    let forward = best_matches(&source_descriptors, &target_descriptors);
    let backward = best_matches(&target_descriptors, &source_descriptors);
    let is_mutual = |index: usize| backward[forward[index].index].index == index;
    let mut order: Vec<usize> = (0..source_points.len()).collect();
    order.sort_by(|&a, &b| is_mutual(b).cmp(&is_mutual(a)).then(forward[b].margin.total_cmp(&forward[a].margin)));
    order
        .into_iter()
        .take(MAX_MATCHES)
        .map(|index| [target_points[forward[index].index], source_points[index]])
        .collect()
}
