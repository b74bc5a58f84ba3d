//! The swappable parts of the registration loop.

use fossor_core::{Point, Pose};
use nalgebra::Matrix3;

/// A source point, and how many measurements it is the mean of.
pub type SourcePoint = (Point, f32);

/// A source point at the current estimate.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Moved<'a> {
    /// Its position in the source.
    pub index: usize,
    /// Where it now lies in the target's frame.
    pub point: Point,
    /// The way to it from the source's origin, in the target's axes.
    pub arm: Point,
    /// How many measurements it is the mean of.
    pub count: f32,
    /// Turns the source's directions into the target's.
    pub rotation: &'a Matrix3<f32>,
}

/// Finds what a source point should coincide with.
pub trait Association: Sync {
    /// What it finds: a point, a plane, a distribution.
    type Partner;

    /// Is called before each step, for work that needs all points at once, such as finding which are hidden.
    fn prepare(&mut self, _source: &[SourcePoint], _target_from_source: &Pose) {}

    /// The partner of a source point.
    fn partner(&self, moved: &Moved) -> Option<Self::Partner>;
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
        Self::new(direction, &arm.cross(direction), direction.dot(offset))
    }

    /// The row of an `error` that grows at these rates with translation and with rotation.
    #[inline]
    pub fn new(shift: &Point, turn: &Point, error: f32) -> Self {
        Self { jacobian: [shift.x, shift.y, shift.z, turn.x, turn.y, turn.z], error }
    }
}

/// Says how far a point is from its partner of type `P`.
pub trait Cost<P>: Sync {
    /// Emits the rows of a point: at most eight.
    fn rows(&self, partner: &P, moved: &Moved, emit: &mut impl FnMut(Row));

    /// Emits the rows that weak directions and the covariance are judged by. A pull along a surface
    /// is no evidence, because a point that slides there finds a new partner.
    #[inline]
    fn evidence(&self, partner: &P, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.rows(partner, moved, emit);
    }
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
    fn rows(&self, plane: &Plane, moved: &Moved, emit: &mut impl FnMut(Row)) {
        /// The part of a plane's thickness that is shape, which averaging does not remove.
        const SHAPE_SHARE: f32 = 0.3;
        let variance = plane.variance * (SHAPE_SHARE + (1.0 - SHAPE_SHARE) / moved.count);
        emit(Row::along(&(plane.normal * variance.sqrt().recip()), &(moved.point - plane.centre), &moved.arm));
    }
}
