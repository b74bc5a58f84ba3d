//! Neighbours in a range image that has holes.

use fossor_core::Point;
use fossor_core::geometry::UnionFind;
use fossor_core::geometry::{Lens, RangeImage};

/// So many missing returns in a row are stepped over.
const MAX_HOLE_PIXELS: usize = 2;

/// The nearest pixel with a return on each of a pixel's four sides, and its range.
#[inline]
pub(crate) fn beside(image: &RangeImage, pixel: usize) -> impl Iterator<Item = (usize, f32)> + use<> {
    let (width, wraps) = match &image.lens {
        Lens::Spherical(lidar) => (fossor_core::geometry::Projection::size(lidar)[0], true),
        other => (other.size()[0], false),
    };
    let column = pixel % width;
    let area = image.ranges.len();
    let along =
        |to: usize| if wraps || (width..2 * width).contains(&to) { Some(pixel - column + to % width) } else { None };
    let first = |at: &dyn Fn(usize) -> Option<usize>| {
        (1..=MAX_HOLE_PIXELS + 1).map_while(at).map(|next| (next, image.ranges[next])).find(|(_, range)| *range > 0.0)
    };
    let sides = [
        first(&|steps| along(width + column + steps)),
        first(&|steps| along((width + column).checked_sub(steps)?)),
        first(&|steps| Some(pixel + steps * width).filter(|&next| next < area)),
        first(&|steps| pixel.checked_sub(steps * width)),
    ];
    sides.into_iter().flatten()
}

/// A point's pixel, unless that shows another surface in front of the point.
#[inline]
pub(crate) fn same_surface(image: &RangeImage, points: &[Point], point: usize) -> Option<usize> {
    let pixel = image.pixels[point] as usize;
    (points[point].norm_squared() <= (1.03 * image.ranges[pixel]).powi(2)).then_some(pixel)
}

/// The items of each set that has at least `min_items`, given each item and its member of a set.
pub(crate) fn group_by_set(
    sets: UnionFind,
    items: impl Iterator<Item = (u32, u32)> + Clone,
    min_items: usize,
) -> Vec<Vec<u32>> {
    let roots = sets.into_roots();
    let mut slots = vec![0u32; roots.len()];
    for (_, member) in items.clone() {
        slots[roots[member as usize] as usize] += 1;
    }
    let mut groups = Vec::new();
    for slot in &mut slots {
        let count = std::mem::replace(slot, u32::MAX) as usize;
        if count >= min_items.max(1) {
            *slot = groups.len() as u32;
            groups.push(Vec::with_capacity(count));
        }
    }
    for (item, member) in items {
        if let Some(group) = groups.get_mut(slots[roots[member as usize] as usize] as usize) {
            group.push(item);
        }
    }
    groups
}
