//! The depths at which a camera sees a mesh.

use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use nalgebra::Isometry3;

const NEAR_M: f32 = 0.05;

/// The minimum and maximum normalised image coordinates of a triangle that is clipped at the near plane.
#[inline]
fn projected_bounds(corners @ [a, b, c]: [Point; 3]) -> Option<(Point, Point)> {
    let crossing = |(from, to): (Point, Point)| {
        ((from.z < NEAR_M) != (to.z < NEAR_M)).then(|| from.lerp(&to, (NEAR_M - from.z) / (to.z - from.z)))
    };
    let in_front = corners.into_iter().filter(|it| it.z >= NEAR_M);
    let outline = in_front.chain([(a, b), (b, c), (c, a)].into_iter().filter_map(crossing));
    outline.map(|it| (it / it.z, it / it.z)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)))
}

/// Row by row; infinite where there is nothing.
pub(super) fn depths(mesh: &Mesh, camera: &Pinhole, mesh_from_camera: &Isometry3<f32>) -> Vec<f32> {
    let pose = mesh_from_camera.inverse();
    let [width, height] = camera.size;
    let rotation = pose.rotation.to_rotation_matrix();
    let mut depths = vec![f32::INFINITY; width * height];
    let seen: Vec<Point> = mesh.vertices.iter().map(|it| rotation * it + pose.translation.vector).collect();
    let slopes = [0, 1].map(|axis| (0..camera.size[axis]).map(|at| camera.slope(axis, at as f32)).collect::<Vec<_>>());
    for corners @ [a, b, c] in mesh.triangles.iter().map(|it| it.map(|corner| seen[corner as usize])) {
        let Some((low, high)) = projected_bounds(corners) else { continue };
        let [columns, rows] = [0, 1].map(|axis| {
            let [from, to] =
                [low[axis], high[axis]].map(|slope| slope * camera.focal[axis] as f32 + camera.centre[axis] as f32);
            (from.min(to) + 0.99) as usize..((from.max(to) + 1.01) as usize).min(camera.size[axis])
        });
        if columns.is_empty() {
            continue;
        }
        // From the sides, as the products of two far corners would lose a small triangle to rounding.
        let sides = [a.cross(&(b - a)), b.cross(&(c - b)), c.cross(&(a - c))];
        let normal = (b - a).cross(&(c - a));
        let offset = normal.dot(&a);
        for (row, column) in rows.flat_map(|row| columns.clone().map(move |column| (row, column))) {
            let ray = Point::new(slopes[0][column], slopes[1][row], 1.0);
            let depth = offset / normal.dot(&ray);
            if depth > NEAR_M
                && sides.iter().all(|side| side.dot(&ray) * offset.signum() >= -1e-4 * normal.dot(&ray).abs())
            {
                depths[row * width + column] = depths[row * width + column].min(depth);
            }
        }
    }
    depths
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(32))]

        #[test]
        fn the_inside_of_an_octahedron_is_seen_without_gaps(rotation in prop::array::uniform3(-3f32..3.0), translation in prop::array::uniform3(-0.5f32..0.5)) {
            let corners = (0..6).map(|it| Point::ith(it / 2, [2.0, -2.0][it % 2])).collect();
            let mesh = Mesh::new(corners, (0..8).map(|it| [it & 1, 2 + (it >> 1 & 1), 4 + (it >> 2)]).collect());
            let camera = Pinhole::new([40, 30], [25.0, 25.0, 19.5, 14.5]);
            let pose = Isometry3::new(translation.into(), rotation.into());
            for (pixel, depth) in depths(&mesh, &camera, &pose).into_iter().enumerate() {
                let ray = Point::new(camera.slope(0, (pixel % 40) as f32), camera.slope(1, (pixel / 40) as f32), 1.0);
                prop_assert!(((pose.rotation * ray * depth + pose.translation.vector).abs().sum() - 2.0).abs() < 1e-3);
            }
        }
    }
}
