//! Whether a gripper can come in without touching anything.

use crate::Grasp;
use fossor_core::drawing::Cuboid;
use fossor_core::geometry::position;
use fossor_core::objects::Grip;
use fossor_core::prelude::*;
use fossor_segmentation::Segments;
use nalgebra::{Isometry3, Point3};

/// The clearance that is kept round the gripper.
const MARGIN_M: f32 = 0.002;
/// So many outliers may lie in its way.
const MAX_OUTLIERS: usize = 2;
/// Nothing further from an object's centre than this can be in the way.
const SURROUNDINGS_M: f32 = 0.45;

/// What is around one object.
pub(crate) struct CollisionChecker<'a> {
    segments: &'a Segments,
    object: usize,
    points: Vec<Point>,
}

/// Whether two boxes overlap, by the separating axis theorem.
fn overlap(a_from_b: &Isometry3<f32>, [a, b]: [Point; 2]) -> bool {
    let rotation = a_from_b.rotation.to_rotation_matrix();
    let translation = a_from_b.translation.vector;
    let own = [Point::x(), Point::y(), Point::z()];
    let crossed = own.into_iter().flat_map(|first| own.map(|second| first.cross(&(rotation * second))));
    let mut axes = own.into_iter().chain(own.map(|axis| rotation * axis)).chain(crossed);
    axes.all(|axis| {
        axis.dot(&translation).abs() <= axis.abs().dot(&a) + (rotation.inverse() * axis).abs().dot(&b) + 1e-7
    })
}

impl<'a> CollisionChecker<'a> {
    pub fn new(scan: &Scan, segments: &'a Segments, object: usize) -> Self {
        let centre = position(&segments.objects[object].bounds.pose);
        let support = segments.standing_on[object].map(|support| &segments.supports[support]);
        // The support is kept clear of as a plane, so its own noisy points are left out.
        let is_near = |point: &Point| {
            (point - centre).norm() < SURROUNDINGS_M
                && support.is_none_or(|it| it.frame.height(point) > (5.0 * it.rms_m).max(0.012))
        };
        Self { segments, object, points: scan.cloud().points.iter().copied().step_by(3).filter(is_near).collect() }
    }

    /// Whether the gripper's way is free of points, of the support, and of the other objects' boxes,
    /// which stand in for their hidden sides.
    pub fn is_collision_free(&self, grasp: &Grasp) -> bool {
        let sensor_from_gripper = grasp.sensor_from_gripper.cast::<f32>();
        let approach_path = Point::x() * grasp.standoff_m;
        let others = self.segments.objects.iter().enumerate().filter(|(index, _)| *index != self.object);
        Grip::boxes(grasp.opening_m).into_iter().all(|(centre, size)| {
            let half = ((size + approach_path) / 2.0).add_scalar(MARGIN_M);
            let box_from_sensor =
                (sensor_from_gripper * nalgebra::Translation3::from(centre - approach_path / 2.0)).inverse();
            let is_above = |support: usize| {
                let frame = self.segments.supports[support].frame;
                frame.height(&box_from_sensor.inverse().translation.vector)
                    >= (box_from_sensor * frame.normal).abs().dot(&half)
            };
            let touches = |Cuboid { pose, size }: Cuboid| overlap(&(box_from_sensor * pose.cast()), [half, size / 2.0]);
            let mut inside =
                self.points.iter().filter(|point| (box_from_sensor * Point3::from(**point)).coords.abs() <= half);
            self.segments.standing_on[self.object].is_none_or(is_above)
                && !others.clone().any(|(_, other)| touches(other.bounds))
                && inside.nth(MAX_OUTLIERS).is_none()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turned_box_reaches_as_far_as_its_corner() {
        let at = |x: f32| Isometry3::new(Point::x() * x, Point::z() * std::f32::consts::FRAC_PI_4);
        assert_eq!([2.4, 2.43].map(|x| overlap(&at(x), [Point::repeat(1.0); 2])), [true, false]);
    }
}
