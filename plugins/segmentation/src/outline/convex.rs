//! Convex hulls, by Andrew's monotone chain (1979), and the least rectangle around one.

use super::{Spot, edges, turn};

pub(crate) fn convex_hull(spots: impl IntoIterator<Item = Spot>) -> Vec<Spot> {
    let mut spots: Vec<Spot> = spots.into_iter().collect();
    spots.sort_unstable_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
    spots.dedup();
    if spots.len() < 3 {
        return spots;
    }
    let half = |spots: &mut dyn Iterator<Item = &Spot>| {
        let mut chain: Vec<Spot> = Vec::new();
        for spot in spots {
            while matches!(&chain[..], [.., a, b] if turn(a, b, spot) <= 0.0) {
                chain.pop();
            }
            chain.push(*spot);
        }
        chain.pop();
        chain
    };
    [half(&mut spots.iter()), half(&mut spots.iter().rev())].concat()
}

/// The direction of the longer side of the least rectangle around a hull.
///
/// Half a rectangle, which is all that a sensor sees of a box, fits as well along its diagonal. So
/// perimeter is what is made least, not area.
pub(crate) fn tightest_heading(hull: &[Spot]) -> Spot {
    let extent = |along: Spot| {
        let reach = hull.iter().map(|spot| along.dot(spot));
        reach.clone().fold(f32::MIN, f32::max) - reach.fold(f32::MAX, f32::min)
    };
    let rectangles = edges(hull).filter_map(|(from, to)| (to - from).try_normalize(1e-9)).map(|along| {
        let across = Spot::new(-along.y, along.x);
        let (length, width) = (extent(along), extent(across));
        (length + width, if length >= width { along } else { across })
    });
    rectangles.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Spot::x(), |(_, heading)| heading)
}

/// A convex polygon, for asking how far inside it points lie.
pub(crate) struct Region {
    /// Each edge's inward normal and offset.
    sides: Vec<(Spot, f32)>,
}

impl Region {
    pub fn new(hull: &[Spot]) -> Self {
        let side = |(from, to): (&Spot, &Spot)| {
            let inward = Spot::new(from.y - to.y, to.x - from.x).try_normalize(1e-9)?;
            Some((inward, inward.dot(from)))
        };
        Self { sides: edges(hull).filter_map(side).collect() }
    }

    /// The distance to the nearest side; negative outside.
    #[inline]
    pub fn depth(&self, spot: &Spot) -> f32 {
        self.sides.iter().map(|(inward, offset)| inward.dot(spot) - offset).fold(f32::MAX, f32::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(128))]

        #[test]
        fn a_hull_is_convex_and_holds_every_point(raw in prop::collection::vec((-8..8, -8..8), 0..60)) {
            let spots: Vec<Spot> = raw.iter().map(|&(x, y)| Spot::new(x as f32, y as f32)).collect();
            let hull = convex_hull(spots.iter().copied());
            prop_assert!(hull.iter().all(|corner| spots.contains(corner)));
            prop_assert!(spots.iter().all(|spot| Region::new(&hull).depth(spot) > -1e-4));
        }
    }
}
