//! Convex hulls, by Andrew's monotone chain (1979), and the minimum bounding rectangle around one.

use super::{PlanePoint, cross, edges};

pub(crate) fn convex_hull(points: impl IntoIterator<Item = PlanePoint>) -> Vec<PlanePoint> {
    let mut points: Vec<PlanePoint> = points.into_iter().collect();
    points.sort_unstable_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
    points.dedup();
    if points.len() < 3 {
        return points;
    }
    let half = |points: &mut dyn Iterator<Item = &PlanePoint>| {
        let mut chain: Vec<PlanePoint> = Vec::new();
        for point in points {
            while matches!(&chain[..], [.., a, b] if cross(a, b, point) <= 0.0) {
                chain.pop();
            }
            chain.push(*point);
        }
        chain.pop();
        chain
    };
    [half(&mut points.iter()), half(&mut points.iter().rev())].concat()
}

/// The direction of the longer side of the minimum bounding rectangle around a hull.
///
/// Half a rectangle, which is all that a sensor sees of a box, fits as well along its diagonal. So
/// perimeter is minimised, not area.
pub(crate) fn tightest_heading(hull: &[PlanePoint]) -> PlanePoint {
    let extent = |along: PlanePoint| {
        let reach = hull.iter().map(|point| along.dot(point));
        reach.clone().fold(f32::MIN, f32::max) - reach.fold(f32::MAX, f32::min)
    };
    let rectangles = edges(hull).filter_map(|(from, to)| (to - from).try_normalize(1e-9)).map(|along| {
        let across = PlanePoint::new(-along.y, along.x);
        let length = extent(along);
        let width = extent(across);
        (length + width, if length >= width { along } else { across })
    });
    rectangles.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(PlanePoint::x(), |(_, heading)| heading)
}

/// A convex polygon, for asking how far inside it points lie.
pub(crate) struct ConvexRegion {
    sides: Vec<HalfPlane>,
}

struct HalfPlane {
    /// The unit normal.
    inward: PlanePoint,
    offset: f32,
}

impl ConvexRegion {
    pub fn new(hull: &[PlanePoint]) -> Self {
        let side = |(from, to): (&PlanePoint, &PlanePoint)| {
            let inward = PlanePoint::new(from.y - to.y, to.x - from.x).try_normalize(1e-9)?;
            Some(HalfPlane { inward, offset: inward.dot(from) })
        };
        Self { sides: edges(hull).filter_map(side).collect() }
    }

    /// The distance to the nearest side; negative outside.
    #[inline]
    pub fn depth(&self, point: &PlanePoint) -> f32 {
        self.sides.iter().map(|HalfPlane { inward, offset }| inward.dot(point) - offset).fold(f32::MAX, f32::min)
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
            let points: Vec<PlanePoint> = raw.iter().map(|&(x, y)| PlanePoint::new(x as f32, y as f32)).collect();
            let hull = convex_hull(points.iter().copied());
            prop_assert!(hull.iter().all(|corner| points.contains(corner)));
            prop_assert!(points.iter().all(|point| ConvexRegion::new(&hull).depth(point) > -1e-4));
        }
    }
}
