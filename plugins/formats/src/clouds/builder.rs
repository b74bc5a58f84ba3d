//! The one place that decides which input points are valid.

use fossor_core::{Cloud, Point};
use nalgebra::Vector3;

/// Beyond this many metres from zero, `f32` is coarser than a millimetre and a cloud gets an origin.
const FAR_M: f64 = 10_000.0;

/// No real coordinate is larger, and squares of smaller ones stay finite in `f32`.
const ABSURD_M: f32 = 1e9;

/// Collects the valid positions of an input, and remembers where they stood in it.
#[derive(Default)]
pub(crate) struct Builder {
    pub cloud: Cloud,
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
        let valid = position != Vector3::zeros() && position.iter().all(|metres| metres.abs() < ABSURD_M.into());
        if valid && self.cloud.is_empty() && position.amax() > FAR_M {
            self.cloud.origin = position.map(|metres| (metres / 100.0).round() * 100.0);
        }
        self.keep_if(valid, (position - self.cloud.origin).cast().into())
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

    /// The cloud, as unorganised.
    pub fn finish(mut self) -> Cloud {
        self.cloud.shape = [self.seen, 1];
        self.cloud
    }
}
