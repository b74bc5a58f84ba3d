//! The surface that can be seen from the open air: what a survey is measured against.

use crate::{Ray, RayCaster};
use fossor_core::prelude::*;

/// About so many surface samples are taken.
const SAMPLES: f32 = 20_000.0;
const RAYS_PER_SAMPLE: usize = 16;

/// Evenly spread points of the mesh between two corners, from which the sky or the horizon is in view.
pub(crate) fn visible_surface(mesh: &Mesh, site: &RayCaster, [low, high]: [Point; 2]) -> Vec<Point> {
    let overlaps_box = |[a, b, c]: &[Point; 3]| a.inf(b).inf(c) <= high && a.sup(b).sup(c) >= low;
    let area = |[a, b, c]: [Point; 3]| (b - a).cross(&(c - a)).norm();
    let density = SAMPLES / mesh.corners().filter(overlaps_box).map(area).sum::<f32>();
    let mut random = Random::new(0);
    let mut visible = Vec::new();
    for corners @ [a, b, c] in mesh.corners().filter(overlaps_box) {
        for _ in 0..(area(corners) * density + random.unit() as f32) as usize {
            let out = random.unit().sqrt() as f32;
            let along = random.unit() as f32;
            let point = a.lerp(&b.lerp(&c, along), out);
            let normal = (b - a).cross(&(c - a)).normalize();
            let rays: [Ray; RAYS_PER_SAMPLE] = std::array::from_fn(|_| {
                let direction = normal + Point::from_fn(|_, _| random.between(-0.6..0.6) as f32);
                Ray { origin: point + normal * 0.01, direction: direction.normalize(), reach: 1e4 }
            });
            let escapes = |(hit, ray): (Option<_>, Ray)| hit.is_none() && ray.direction.z >= 0.0;
            if low <= point && point <= high && site.cast(&rays).into_iter().zip(rays).any(escapes) {
                visible.push(point);
            }
        }
    }
    visible
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sites::{Shape, append};

    #[test]
    fn neither_an_underside_nor_what_is_built_over_is_visible() {
        let mut mesh = Shape::Box.pieces(Point::repeat(2.0)).remove(0);
        append(&mut mesh, &Shape::Box.pieces(Point::repeat(1.0))[0], &Pose::translation(0.0, 0.0, 0.5));
        let seen = visible_surface(&mesh, &RayCaster::new(&mesh), [Point::repeat(-9.0), Point::repeat(9.0)]);
        assert!((seen.len() as f32 / SAMPLES - 20.0 / 30.0).abs() < 0.02, "{}", seen.len());
    }
}
