//! Finding what the pointer is on.

use super::{Look, Primitive, Vertex, ViewProjection, VisibleChunk, WorldPoint};
use fossor_core::Point;
use nalgebra::Vector2;

/// How far the pointer may miss a dot or a line.
const TOLERANCE_PX: f64 = 5.0;

/// Something under the pointer.
#[derive(Clone, Debug)]
pub(crate) struct Hit {
    pub layer: String,
    pub look: Look,
    pub point: WorldPoint,
    /// The dot or cell, or the first corner of the line or triangle.
    pub vertex: Vertex,
}

/// A pointer's ray in the frame of a chunk, and the tangent of the angle by which it may miss.
struct Ray {
    origin: Point,
    direction: Point,
    tolerance: f32,
}

/// The nearest of what is drawn at `pixel`. With a `ceiling`, the roof is cut away as in the picture.
pub(crate) fn pick(
    visible_chunks: &[VisibleChunk],
    lens: &ViewProjection,
    pixel: Vector2<f64>,
    ceiling: Option<f64>,
) -> Option<Hit> {
    let mut nearest: Option<(f64, &VisibleChunk, WorldPoint, Vertex)> = None;
    for visible in visible_chunks {
        let VisibleChunk { chunk, look, world_from_shape, .. } = visible;
        let ray = Ray {
            origin: world_from_shape.inverse_transform_point(&lens.eye()).coords.cast(),
            direction: world_from_shape.inverse_transform_vector(&lens.ray(pixel)).cast(),
            tolerance: (TOLERANCE_PX / lens.focal_px) as f32,
        };
        if !ray.passes(&chunk.centre, (chunk.radius + look.cell_m) * (1.0 + ray.tolerance)) {
            continue;
        }
        for corners in chunk.vertices[..visible.vertices].chunks_exact(look.primitive.corners()) {
            let corner = |index: usize| corners[index].point();
            let intersection = match look.primitive {
                Primitive::Dot | Primitive::Cell => Some(corner(0)).filter(|it| ray.passes(it, look.cell_m * 0.6)),
                Primitive::Segment => Some(ray.nearest_on([0, 1].map(corner))).filter(|it| ray.passes(it, 0.0)),
                Primitive::Triangle => ray.through([0, 1, 2].map(corner), ceiling.is_some()),
            };
            let Some(intersection) = intersection else { continue };
            let point = *world_from_shape * WorldPoint::from(intersection.cast());
            let cut = look.primitive.is_cut() && ceiling.is_some_and(|ceiling| point.z > ceiling);
            let depth = (point - lens.eye()).norm() - f64::from(look.lift_m());
            if !cut && nearest.is_none_or(|(min_depth, ..)| depth < min_depth) {
                nearest = Some((depth, visible, point, corners[0]));
            }
        }
    }
    nearest.map(|(_, seen, point, vertex)| Hit { layer: seen.layer_view.name.clone(), look: *seen.look, point, vertex })
}

impl Ray {
    fn passes(&self, centre: &Point, radius: f32) -> bool {
        let offset = centre - self.origin;
        let along = offset.dot(&self.direction);
        along > -radius
            && offset.cross(&self.direction).norm_squared() <= (radius + along.max(0.0) * self.tolerance).powi(2)
    }

    fn nearest_on(&self, [from, to]: [Point; 2]) -> Point {
        let [start, run] = [from - self.origin, to - from].map(|vector| vector.cross(&self.direction));
        from + (to - from) * (-start.dot(&run) / run.norm_squared().max(f32::MIN_POSITIVE)).clamp(0.0, 1.0)
    }

    fn through(&self, [a, b, c]: [Point; 3], front_only: bool) -> Option<Point> {
        let normal = (b - a).cross(&(c - a));
        let facing = normal.dot(&self.direction);
        let along = normal.dot(&(a - self.origin)) / facing;
        let intersection = self.origin + self.direction * along;
        let inside = [(a, b), (b, c), (c, a)]
            .iter()
            .all(|(from, to)| (to - from).cross(&(intersection - from)).dot(&normal) >= 0.0);
        (inside && along > 0.0 && along.is_finite() && (facing < 0.0 || !front_only)).then_some(intersection)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{LayerView, Piece, Style, cull_and_thin};
    use super::*;
    use fossor_core::drawing::Drawing;
    use fossor_core::{Mesh, Pose};
    use proptest::prelude::*;
    use std::sync::Arc;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn the_pointer_finds_the_nearest_thing_under_the_cut(x in -2.0f32..2.0, y in -2.0f32..2.0, east in -5e6..5e6) {
            let level = |z| vec![Point::new(-9.0, -9.0, z), Point::new(9.0, -9.0, z), Point::new(0.0, 9.0, z)];
            let drawings = [
                ("floor", Drawing::mesh(Mesh::new(level(0.0), vec![[0, 1, 2]]))),
                ("roof", Drawing::mesh(Mesh::new(level(3.0), vec![[2, 1, 0]]))),
                ("dot", Drawing::points(vec![Point::new(x, y, 1.0)])),
                ("line", Drawing::path(vec![Point::new(-3.0, y + 1.0, 1.0), Point::new(3.0, y + 1.0, 1.0)])),
            ];
            let placed = |drawing| vec![(Arc::new(Piece::new(drawing)), Pose::translation(east, 0.0, 0.0))];
            let layer_views = drawings.map(|(name, drawing)| LayerView::new(name, Style::default(), placed(drawing)));
            let lens = ViewProjection { world_from_eye: Pose::translation(east, 0.0, 10.0), size_px: Vector2::repeat(900.0), focal_px: 800.0, near_m: 0.1 };
            let visible_chunks = cull_and_thin(&layer_views, &lens, 100);
            let dot = WorldPoint::new(east + f64::from(x), y.into(), 1.0);
            let aim = |north: f64, ceiling| {
                pick(&visible_chunks, &lens, lens.project(&(dot + nalgebra::Vector3::y() * north)).unwrap(), ceiling).unwrap()
            };
            prop_assert!((aim(0.03, Some(5.0)).point - dot).norm() < 1e-4);
            let layers = [aim(0.0, None), aim(0.0, Some(0.5)), aim(0.5, Some(5.0)), aim(1.0, Some(5.0))].map(|hit| hit.layer);
            prop_assert_eq!(layers, ["roof", "floor", "floor", "line"]);
        }
    }
}
