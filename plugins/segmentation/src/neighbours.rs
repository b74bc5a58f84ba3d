//! Neighbours in a range image that has holes.

use fossor_core::Point;
use fossor_core::geometry::{Lens, RangeImage};

/// So many missing returns in a row are stepped over.
const LONGEST_HOLE: usize = 2;

/// The nearest pixel with a return on each of a pixel's four sides, and its range.
#[inline]
pub(crate) fn beside(image: &RangeImage, pixel: usize) -> impl Iterator<Item = (usize, f32)> + use<> {
    let (width, wraps) = match &image.lens {
        Lens::Spherical(lidar) => (fossor_core::geometry::Projection::size(lidar)[0], true),
        other => (other.size()[0], false),
    };
    let (column, area) = (pixel % width, image.ranges.len());
    let along = |to: usize| (wraps || (width..2 * width).contains(&to)).then(|| pixel - column + to % width);
    let first = |at: &dyn Fn(usize) -> Option<usize>| {
        (1..=LONGEST_HOLE + 1).map_while(at).map(|next| (next, image.ranges[next])).find(|(_, range)| *range > 0.0)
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

/// Sets that can be joined. A set is named by its lowest member.
pub(crate) struct Sets(Vec<u32>);

impl Sets {
    pub fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    #[inline]
    pub fn root(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            let grandparent = self.0[self.0[member as usize] as usize];
            self.0[member as usize] = grandparent;
            member = grandparent;
        }
        member
    }

    #[inline]
    pub fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b) as usize] = a.min(b);
    }

    /// The items of each set that has at least `fewest`, given each item and its member of a set.
    pub fn gather(mut self, items: impl Iterator<Item = (u32, u32)> + Clone, fewest: usize) -> Vec<Vec<u32>> {
        // A parent is lower than its child, so one pass upwards reaches every root.
        (0..self.0.len()).for_each(|member| self.0[member] = self.0[self.0[member] as usize]);
        let mut slots = vec![0u32; self.0.len()];
        items.clone().for_each(|(_, member)| slots[member as usize] += 1);
        for member in 0..slots.len() {
            slots[self.0[member] as usize] += std::mem::take(&mut slots[member]);
        }
        let mut groups = Vec::new();
        for slot in &mut slots {
            let count = std::mem::replace(slot, u32::MAX) as usize;
            if count >= fewest.max(1) {
                *slot = groups.len() as u32;
                groups.push(Vec::with_capacity(count));
            }
        }
        for (item, member) in items {
            if let Some(group) = groups.get_mut(slots[self.0[member as usize] as usize] as usize) {
                group.push(item);
            }
        }
        groups
    }
}
