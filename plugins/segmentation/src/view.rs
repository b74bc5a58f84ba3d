//! A scan, with what is known about which way is up.

use fossor_core::geometry::Lens;
use fossor_core::prelude::*;

/// What every method is given. Results are in the sensor's frame, and name points by their place in
/// the scan's cloud.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct View<'a> {
    /// The scan.
    pub scan: &'a Scan,
    /// A unit vector in the sensor's frame: against gravity if that is measured, or else a guess.
    pub up: Point,
    /// Whether `up` is measured. If not, methods find the vertical from the scan.
    pub is_up_measured: bool,
}

impl<'a> View<'a> {
    /// The scan of a lidar that is roughly upright.
    pub fn of_lidar(scan: &'a Scan) -> Self {
        Self { scan, up: Point::z(), is_up_measured: false }
    }

    /// The scan of a camera that is not held upside down.
    pub fn of_camera(scan: &'a Scan) -> Self {
        Self { scan, up: -Point::y(), is_up_measured: false }
    }

    /// The same view with a measured vertical.
    pub fn with_gravity(self, up: Point) -> Self {
        Self { up: up.normalize(), is_up_measured: true, ..self }
    }

    /// The scan's valid points.
    pub fn points(&self) -> &'a [Point] {
        &self.scan.cloud().points
    }

    pub(crate) fn is_camera(&self) -> bool {
        let cloud = self.scan.cloud();
        self.scan.depth().is_some() || (cloud.shape[1] > 1 && matches!(self.scan.range_image().lens, Lens::Pinhole(_)))
    }

    /// The vertical, as the normal of the plane that is likeliest to be level. `planes` gives each
    /// one's normal and number of points.
    pub(crate) fn vertical(&self, planes: impl Iterator<Item = (Point, usize)> + Clone) -> Point {
        let total = planes.clone().map(|(_, count)| count).sum::<usize>().max(1) as f32;
        // A wall that the camera faces squarely is level by this measure too, but loses to any floor.
        let min_cosine = if self.is_up_measured { 0.96 } else { -0.2 };
        let fraction = |normal: &Point| {
            planes.clone().filter(|(other, _)| other.dot(normal) > 0.99).map(|it| it.1).sum::<usize>() as f32 / total
        };
        let score = |&(normal, count): &(Point, usize)| {
            normal.dot(&self.up) + 2.0 * fraction(&normal).min(0.25) + count as f32 / total * 0.5
        };
        let level = planes.clone().filter(|(normal, _)| normal.dot(&self.up) > min_cosine);
        level.max_by(|a, b| score(a).total_cmp(&score(b))).map_or(self.up, |(normal, _)| normal)
    }
}

/// The points at these places in a cloud.
pub(crate) fn picked<'a>(points: &'a [Point], members: &'a [u32]) -> impl ExactSizeIterator<Item = Point> + Clone + 'a {
    members.iter().map(|&member| points[member as usize])
}

/// At most `max_count` items, evenly spread. The stride is odd, so as not to fall in step with a lidar's beams.
pub(crate) fn subsampled<T: Copy>(items: &[T], max_count: usize) -> impl ExactSizeIterator<Item = T> + Clone + '_ {
    items.iter().copied().step_by(items.len().div_ceil(max_count) | 1)
}
