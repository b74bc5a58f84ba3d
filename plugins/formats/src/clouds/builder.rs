//! The one place that decides which input points are valid.

use super::origin::{FAR_M, median_position, origin_near};
use fossor_geometry::{Cloud, Point};
use nalgebra::Vector3;

/// No real coordinate is larger, and squares of smaller ones stay finite in `f32`.
const MAX_COORDINATE_M: f32 = 1e9;

/// Collects the valid positions of an input, and records their indices in it.
#[derive(Default)]
pub(crate) struct Builder {
    pub cloud: Cloud,
    /// Each point's `f32` rounding error, up to the last point that is far from zero.
    rounding_errors: Vec<Point>,
    seen: u32,
    has_gaps: bool,
}

impl Builder {
    pub fn with_capacity(points: usize) -> Self {
        let mut builder = Self::default();
        builder.cloud.points.reserve(points);
        builder
    }

    /// Takes the next input point, unless it is not finite or at the origin, as missing returns are.
    #[inline]
    pub fn push(&mut self, [x, y, z]: [f32; 3]) -> bool {
        self.keep_if((x != 0.0) | (y != 0.0) | (z != 0.0), [x, y, z])
    }

    /// [`Self::push`] for coordinates that may be far from zero.
    pub fn push_f64(&mut self, position: [f64; 3]) -> bool {
        let position = Vector3::from(position);
        let rounded: Point = position.cast();
        let is_valid = self.keep_if(position != Vector3::zeros(), rounded.into());
        if is_valid && position.amax() > FAR_M {
            self.rounding_errors.resize(self.cloud.len() - 1, Point::zeros());
            self.rounding_errors.push((position - rounded.cast()).cast());
        }
        is_valid
    }

    /// Counts an input point that is invalid.
    pub fn skip(&mut self) {
        self.keep_if(false, [0.0; 3]);
    }

    #[inline]
    fn keep_if(&mut self, valid: bool, [x, y, z]: [f32; 3]) -> bool {
        let valid = valid & (x.abs() < MAX_COORDINATE_M) & (y.abs() < MAX_COORDINATE_M) & (z.abs() < MAX_COORDINATE_M);
        if valid {
            self.cloud.points.push(Point::new(x, y, z));
            if self.has_gaps {
                self.cloud.indices.push(self.seen);
            }
        } else if !self.has_gaps {
            self.has_gaps = true;
            self.cloud.indices.reserve(self.cloud.points.capacity());
            self.cloud.indices.extend(0..self.seen);
        }
        self.seen += 1;
        valid
    }

    /// The number of input points so far.
    pub fn seen(&self) -> u32 {
        self.seen
    }

    /// The cloud, as unorganised. If most of it is far from zero, it gets an origin.
    pub fn finish(mut self) -> Cloud {
        self.cloud.shape = [self.seen, 1];
        let origin = origin_near(&median_position(&self.cloud));
        if origin != Vector3::zeros() {
            self.rounding_errors.resize(self.cloud.len(), Point::zeros());
            for (point, rounding_error) in self.cloud.points.iter_mut().zip(&self.rounding_errors) {
                *point = (point.cast() - origin + rounding_error.cast()).cast();
            }
            self.cloud.origin = origin;
        }
        self.cloud
    }
}
