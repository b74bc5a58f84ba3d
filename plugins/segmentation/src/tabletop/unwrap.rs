//! Phase unwrapping for time-of-flight cameras, after Droeschel, Holz and Behnke (2010).
//!
//! Each pixel's range is known only up to a whole number of wraps. Neighbours mostly lie on one
//! surface, and amplitude falls with the square of the true range, which no surface can make up for.
//! Belief propagation weighs the two. The thesis infers the jumps between pixels and then integrates
//! them; we infer each pixel's count, so that jumps add up to zero round every loop by construction.

use fossor_core::prelude::*;
use fossor_core::quantile;

/// Ranges are followed to so many times the wrap.
const WRAP_COUNTS: usize = 4;
const ROUNDS: usize = 3;
/// The cost of a depth step, and the step that costs it in full, as a fraction of the wrap.
const STEP_COST: f32 = 4.0;
const FULL_STEP: f32 = 0.2;
/// Dark or grazed surfaces return down to this fraction of the brightest.
const MIN_RELATIVE_REFLECTANCE: f32 = 0.06;

/// The cost of each number of wraps.
type Costs = [f32; WRAP_COUNTS];

/// The cloud with its true ranges; `None` if it has no grid or amplitudes, or reaches beyond `wrap_m` already.
pub(super) fn unwrapped(cloud: &Cloud, wrap_m: f32) -> Option<Cloud> {
    let [width, height] = cloud.shape.map(|extent| extent as usize);
    let ranges: Vec<f32> = cloud.points.iter().map(Point::norm).collect();
    if height < 2 || cloud.intensities.is_empty() || ranges.iter().any(|&range| range > 1.02 * wrap_m) {
        return None;
    }
    let pixels = unary_costs(cloud, &ranges, wrap_m, width * height)?;
    let messages = propagate(&pixels, width);

    let mut result = cloud.clone();
    for (point, (at, range)) in result.points.iter_mut().zip(ranges).enumerate() {
        let pixel = cloud.input_index(point);
        let costs = belief(&messages[pixel], &pixels[pixel]?.1, usize::MAX);
        let count = (0..WRAP_COUNTS).min_by(|&a, &b| costs[a].total_cmp(&costs[b]))?;
        *at *= 1.0 + count as f32 * wrap_m / range.max(1e-6);
    }
    Some(result)
}

/// For each pixel with a return: its range in wraps, and how badly each count fits its amplitude.
fn unary_costs(cloud: &Cloud, ranges: &[f32], wrap_m: f32, area: usize) -> Option<Vec<Option<(f32, Costs)>>> {
    // What a bright surface returns from one metre.
    let brightest =
        quantile(cloud.intensities.iter().zip(ranges).map(|(amplitude, range)| amplitude * range * range), 0.95)
            .unwrap_or(0.0);
    let mut pixels: Vec<Option<(f32, Costs)>> = vec![None; area];
    for (point, (&range, amplitude)) in ranges.iter().zip(&cloud.intensities).enumerate() {
        let cost = |count: usize| {
            let log_reflectance =
                (amplitude * (range + count as f32 * wrap_m).powi(2) / brightest).clamp(1e-6, 1e6).ln();
            (log_reflectance - 0.7).max(0.0)
                + 0.3 * (MIN_RELATIVE_REFLECTANCE.ln() - log_reflectance).max(0.0)
                + 0.005 * count as f32
        };
        *pixels.get_mut(cloud.input_index(point))? = Some((range / wrap_m, std::array::from_fn(cost)));
    }
    Some(pixels)
}

/// A pixel's own costs, plus the messages from all sides but `without`.
fn belief(messages: &[Costs; 4], own: &Costs, without: usize) -> Costs {
    std::array::from_fn(|count| {
        own[count] + (0..4).filter(|&side| side != without).map(|side| messages[side][count]).sum::<f32>()
    })
}

/// Min-sum belief propagation. Returns the messages to each pixel from its left, right, upper and lower neighbour.
fn propagate(pixels: &[Option<(f32, Costs)>], width: usize) -> Vec<[Costs; 4]> {
    let mut messages = vec![[[0.0; WRAP_COUNTS]; 4]; pixels.len()];
    for side in (0..4).cycle().take(4 * ROUNDS) {
        let stride = if side < 2 { 1 } else { width };
        let links = (0..pixels.len() - stride).filter(|first| side >= 2 || (first + 1) % width != 0);
        let links: Vec<(usize, usize)> = match side % 2 {
            0 => links.map(|first| (first, first + stride)).collect(),
            _ => links.rev().map(|first| (first + stride, first)).collect(),
        };
        for (from, to) in links {
            let (Some((here, own)), Some((there, _))) = (pixels[from], pixels[to]) else { continue };
            let known = belief(&messages[from], &own, side ^ 1);
            let step =
                |a: usize, b: usize| ((here + a as f32 - there - b as f32) / FULL_STEP).powi(2).min(1.0) * STEP_COST;
            let message: Costs =
                std::array::from_fn(|b| (0..WRAP_COUNTS).map(|a| known[a] + step(a, b)).fold(f32::MAX, f32::min));
            let min_cost = message.into_iter().fold(f32::MAX, f32::min);
            messages[to][side] = message.map(|cost| cost - min_cost);
        }
    }
    messages
}
