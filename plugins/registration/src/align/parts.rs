//! The swappable parts of the registration loop.

use fossor_core::Point;

/// Finds what a source point should coincide with.
pub trait Association: Sync {
    /// What it finds: a point, a plane, a distribution.
    type Partner;

    /// The partner of source point number `index`, which now lies at `moved` in the target's frame.
    fn partner(&self, index: usize, moved: &Point) -> Option<Self::Partner>;
}

/// One scalar error and its derivative by the motion, both divided by the error's standard deviation.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// By translation, then by rotation.
    pub jacobian: [f32; 6],
    /// The error.
    pub error: f32,
}

impl Row {
    /// The row of `offset` measured along `direction`, for a point at `arm` from the source's origin.
    #[inline]
    pub fn along(direction: &Point, offset: &Point, arm: &Point) -> Self {
        let turn = arm.cross(direction);
        Self { jacobian: [direction.x, direction.y, direction.z, turn.x, turn.y, turn.z], error: direction.dot(offset) }
    }
}

/// Says how far a point is from its partner of type `P`.
pub trait Cost<P>: Sync {
    /// Emits the rows of a point at `moved`, which is `arm` from the source's origin and is the mean
    /// of `count` measurements.
    fn rows(&self, partner: &P, moved: &Point, arm: &Point, count: f32, emit: &mut impl FnMut(Row));
}

/// Gives a pair its weight.
pub trait Weighting: Sync {
    /// The weight at a squared error, in variances.
    fn weight(&self, squared_error: f32) -> f32;
}

/// A patch of surface.
#[derive(Clone, Copy, Debug)]
pub struct Plane {
    /// A point on it.
    pub centre: Point,
    /// Its unit normal.
    pub normal: Point,
    /// The variance of single measurements about it.
    pub variance: f32,
}

/// The distance to a [`Plane`], weighted by how thin the plane is.
#[derive(Clone, Copy, Debug)]
pub struct PointToPlane;

impl Cost<Plane> for PointToPlane {
    #[inline]
    fn rows(&self, plane: &Plane, moved: &Point, arm: &Point, count: f32, emit: &mut impl FnMut(Row)) {
        /// The part of a plane's thickness that is shape, which averaging does not remove.
        const SHAPE_SHARE: f32 = 0.3;
        let variance = plane.variance * (SHAPE_SHARE + (1.0 - SHAPE_SHARE) / count);
        emit(Row::along(&(plane.normal * variance.sqrt().recip()), &(moved - plane.centre), arm));
    }
}

/// Cauchy's weights, which halve at so many standard deviations.
#[derive(Clone, Copy, Debug)]
pub struct Cauchy(pub f32);

impl Weighting for Cauchy {
    #[inline]
    fn weight(&self, squared_error: f32) -> f32 {
        let width = self.0 * self.0;
        width / (width + squared_error)
    }
}
