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
    /// Its lever arm: the vector to it from the source's origin, in the target's axes.
    pub arm: Point,
    /// How many measurements it is the mean of.
    pub count: f32,
    /// The rotation of `target_from_source`.
    pub rotation: &'a Matrix3<f32>,
}

/// Data association: finds a source point's correspondence in the target, its partner.
pub trait Association: Sync {
    /// What it finds: a point, a plane, a distribution.
    type Partner;

    /// Is called before each step, for work that needs all points at once, such as finding which are hidden.
    fn prepare(&mut self, _source: &[SourcePoint], _target_from_source: &Pose) {}

    /// The partner of a source point.
    fn partner(&self, moved: &Moved) -> Option<Self::Partner>;
}

/// A whitened scalar residual and its Jacobian: both are divided by the residual's standard deviation.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// By translation, then by rotation.
    pub jacobian: [f32; 6],
    /// The residual.
    pub residual: f32,
}

impl Row {
    /// The row of `offset` measured along `direction`, for a point at `arm` from the source's origin.
    #[inline]
    pub fn along(direction: &Point, offset: &Point, arm: &Point) -> Self {
        Self::new(direction, &arm.cross(direction), direction.dot(offset))
    }

    /// The row of a residual with these derivatives.
    #[inline]
    pub fn new(by_translation: &Point, by_rotation: &Point, residual: f32) -> Self {
        Self {
            jacobian: [
                by_translation.x,
                by_translation.y,
                by_translation.z,
                by_rotation.x,
                by_rotation.y,
                by_rotation.z,
            ],
            residual,
        }
    }
}

/// The residuals between a point and its partner of type `P`.
pub trait Cost<P>: Sync {
    /// Emits the rows of a point: at most eight.
    fn rows(&self, partner: &P, moved: &Moved, emit: &mut impl FnMut(Row));

    /// Emits the rows from which degeneracy and the covariance are estimated. A residual along a surface is no
    /// constraint, because a point that slides there finds a new partner.
    #[inline]
    fn constraint_rows(&self, partner: &P, moved: &Moved, emit: &mut impl FnMut(Row)) {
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
        const SHAPE_FRACTION: f32 = 0.3;
        let variance = plane.variance * (SHAPE_FRACTION + (1.0 - SHAPE_FRACTION) / moved.count);
        emit(Row::along(&(plane.normal * variance.sqrt().recip()), &(moved.point - plane.centre), &moved.arm));
    }
}
