//! Outlines that follow a region's bays, and their triangles.
//!
//! Holz (2016) takes an alpha shape. We trace a bitmap of the points instead, which needs no Delaunay
//! triangulation, and thin the trace by Douglas and Peucker (1973). Holes are not cut out.

use super::{Spot, area};
use earcut::Earcut;

/// The most cells along a side of the bitmap.
const MOST_CELLS: f32 = 192.0;

/// The outer border of each group of `spots` that no gap wider than about `cell` divides.
pub(crate) fn outlines(spots: &[Spot], cell: f32) -> Vec<Vec<Spot>> {
    let bounds = spots.iter().map(|spot| [*spot; 2]).reduce(|a, b| [a[0].inf(&b[0]), a[1].sup(&b[1])]);
    let Some([low, high]) = bounds else { return Vec::new() };
    let cell = cell.max((high - low).max() / MOST_CELLS).max(1e-6);
    let at = |spot: &Spot| ((spot - low) / cell).map(|along| along as usize + 1);
    let (width, height) = (at(&high).x + 2, at(&high).y + 2);
    let mut cells = vec![Vec::<Spot>::new(); width * height];
    spots.iter().for_each(|spot| cells[at(spot).y * width + at(spot).x].push(*spot));

    let mut open: Vec<bool> = cells.iter().map(|held| !held.is_empty()).collect();
    let mut found = Vec::new();
    for start in 0..open.len() {
        if open[start] {
            let border = simplified(&trace(&cells, width, start), 0.7 * cell);
            found.extend((area(&border) > cell * cell).then_some(border));
            let sides = |at: usize| [at - 1, at + 1, at - width, at + width];
            fossor_core::geometry::flood([start], sides, |at| std::mem::take(&mut open[at]));
        }
    }
    found
}

/// Walks round a group of cells from its lowest. Each side on the way gives its cell's outermost point.
fn trace(cells: &[Vec<Spot>], width: usize, start: usize) -> Vec<Spot> {
    let steps = [1, width as isize, -1, -(width as isize)];
    let outwards = [-Spot::y(), Spot::x(), Spot::y(), -Spot::x()];
    let (mut at, mut heading, mut border) = (start, 0, Vec::new());
    loop {
        let outermost = cells[at].iter().max_by(|a, b| a.dot(&outwards[heading]).total_cmp(&b.dot(&outwards[heading])));
        border.extend(outermost);
        let (ahead, right) = (at.wrapping_add_signed(steps[heading]), (heading + 3) % 4);
        let round_corner = ahead.wrapping_add_signed(steps[right]);
        (at, heading) = match (cells[ahead].is_empty(), cells[round_corner].is_empty()) {
            (true, _) => (at, (heading + 1) % 4),
            (false, true) => (ahead, heading),
            (false, false) => (round_corner, right),
        };
        if (at, heading) == (start, 0) {
            return border;
        }
    }
}

/// The corners of a closed line that keep it within `tolerance`.
fn simplified(line: &[Spot], tolerance: f32) -> Vec<Spot> {
    let corner = |index: usize| &line[index % line.len()];
    let (mut kept, mut ends) = (vec![0], vec![line.len()]);
    while let (Some(&from), Some(&to)) = (kept.last(), ends.last()) {
        let (a, chord) = (corner(from), corner(to) - corner(from));
        let off = |index: usize| {
            let share = (chord.dot(&(line[index] - a)) / chord.norm_squared().max(1e-12)).clamp(0.0, 1.0);
            (line[index] - a - chord * share).norm()
        };
        match (from + 1..to).max_by(|&a, &b| off(a).total_cmp(&off(b))).filter(|&far| off(far) > tolerance) {
            Some(far) => ends.push(far),
            None => kept.extend(ends.pop()),
        }
    }
    kept[1..].iter().map(|&index| *corner(index)).collect()
}

/// The triangles of a polygon, as indices of its corners.
pub(crate) fn triangulate(polygon: &[Spot]) -> Vec<[u32; 3]> {
    let mut indices: Vec<u32> = Vec::new();
    Earcut::new().earcut(polygon.iter().map(|spot| [spot.x, spot.y]), &[], &mut indices);
    indices.as_chunks().0.to_vec()
}

#[cfg(test)]
mod tests {
    use super::super::{convex_hull, turn};
    use super::*;
    use fossor_core::Random;
    use proptest::prelude::*;

    /// Intersection over union of some triangles and an L, by sampling.
    fn overlap(polygon: &[Spot], is_floor: impl Fn(&Spot) -> bool) -> f32 {
        let triangles: Vec<_> = triangulate(polygon).iter().map(|it| it.map(|index| polygon[index as usize])).collect();
        let covers =
            |spot: &Spot| triangles.iter().any(|it| (0..3).all(|i| turn(&it[i], &it[(i + 1) % 3], spot) >= 0.0));
        let samples = (0..10_000).map(|i| Spot::new((i % 100) as f32, (i / 100) as f32) * 0.1 - Spot::repeat(4.97));
        let count = |both: fn(bool, bool) -> bool| samples.clone().filter(|it| both(covers(it), is_floor(it))).count();
        count(|a, b| a && b) as f32 / count(|a, b| a || b) as f32
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(8))]

        #[test]
        fn an_l_shaped_floor_needs_few_triangles_and_is_not_convex(angle in 0.0f32..6.3, seed: u64) {
            let (rotation, mut random) = (nalgebra::Rotation2::new(angle), Random::new(seed));
            let in_l = |spot: &Spot| spot.min() >= 0.0 && spot.max() <= 3.0 && spot.min() <= 1.0;
            let lattice = (0..150 * 150).map(|i| Spot::new((i % 150) as f32, (i / 150) as f32) * 0.02).filter(in_l);
            let spots: Vec<Spot> = lattice.map(|it| rotation * it.map(|at| at + random.normal(0.003) as f32)).collect();
            let is_floor = |spot: &Spot| in_l(&(rotation.inverse() * spot));
            let found = outlines(&spots, 0.06);
            prop_assert_eq!(found.len(), 1);
            prop_assert!(overlap(&found[0], is_floor) > 0.93);
            prop_assert!(triangulate(&found[0]).len() * 500 < 2 * spots.len());
            prop_assert!(overlap(&convex_hull(spots), is_floor) < 0.75);
        }

        #[test]
        fn any_scatter_gives_outlines_that_can_be_triangulated(seed: u64, count in 0..400usize) {
            let mut random = Random::new(seed);
            let spots: Vec<Spot> = (0..count).map(|_| Spot::from_fn(|_, _| random.unit() as f32)).collect();
            for outline in outlines(&spots, 0.07) {
                prop_assert!(outline.iter().all(|corner| spots.contains(corner)));
                prop_assert!((1..outline.len() - 1).contains(&triangulate(&outline).len()));
            }
        }
    }
}
