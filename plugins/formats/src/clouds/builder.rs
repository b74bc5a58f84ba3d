//! The one place that decides which input points are valid.

use super::origin::{FAR_M, median_position, origin_near};
use fossor_geometry::{Cloud, Point};
use nalgebra::Vector3;

/// No real coordinate is larger, and squares of smaller ones stay finite in `f32`.
const ABSURD_M: f32 = 1e9;

/// Collects the valid positions of an input, and remembers where they stood in it.
#[derive(Default)]
pub(crate) struct Builder {
    pub cloud: Cloud,
    /// What `f32` has rounded off each point, up to the last that is far from zero.
    residuals: Vec<Point>,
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
    pub fn push_far(&mut self, position: [f64; 3]) -> bool {
        let position = Vector3::from(position);
        let rounded: Point = position.cast();
        let is_valid = self.keep_if(position != Vector3::zeros(), rounded.into());
        if is_valid && position.amax() > FAR_M {
            self.residuals.resize(self.cloud.len() - 1, Point::zeros());
            self.residuals.push((position - rounded.cast()).cast());
        }
        is_valid
    }

    /// Counts an input point that is no measurement.
    pub fn skip(&mut self) {
        self.keep_if(false, [0.0; 3]);
    }

    #[inline]
    fn keep_if(&mut self, valid: bool, [x, y, z]: [f32; 3]) -> bool {
        let valid = valid & (x.abs() < ABSURD_M) & (y.abs() < ABSURD_M) & (z.abs() < ABSURD_M);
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
            self.residuals.resize(self.cloud.len(), Point::zeros());
            for (point, residual) in self.cloud.points.iter_mut().zip(&self.residuals) {
                *point = (point.cast() - origin + residual.cast()).cast();
            }
            self.cloud.origin = origin;
        }
        self.cloud
    }
}
