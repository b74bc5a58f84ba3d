//! The cost functions of a pair of surfels.

use super::Surfel;
use crate::align::{Cost, Moved, Row};
use crate::rigid::rotate;
use fossor_core::Point;

/// A flat surface's variance across itself, as a fraction of that along it.
const FLAT_VARIANCE_RATIO: f32 = 1e-3;
/// A surface with less curvature counts as flat.
pub(crate) const MAX_FLAT_CURVATURE: f32 = 0.02;

/// A source point's partner, with the source point's own normal in the target's axes.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    /// The partner.
    pub target: Surfel,
    /// Zero if the source point has none.
    pub normal: Point,
}

impl Pair {
    #[inline]
    pub(crate) fn new(target: Surfel, source: &Surfel, moved: &Moved) -> Self {
        Self { target, normal: rotate(moved.rotation, &source.normal) }
    }

    /// The residual along `direction`, which is divided by the residual's standard deviation.
    #[inline]
    pub(crate) fn row(&self, direction: Point, moved: &Moved) -> Row {
        Row::along(&direction, &(moved.point - self.target.point), &moved.arm)
    }
}

/// Two unit vectors at right angles to a third (Duff et al., 2017).
#[inline]
fn tangents(unit: &Point) -> [Point; 2] {
    let sign = 1f32.copysign(unit.z);
    let scale = -(sign + unit.z).recip();
    let mixed = unit.x * unit.y * scale;
    [
        Point::new(1.0 + sign * unit.x * unit.x * scale, sign * mixed, -sign * unit.x),
        Point::new(mixed, sign + unit.y * unit.y * scale, -unit.y),
    ]
}

/// The point-to-plane distance (Chen and Medioni, 1992), with its standard deviation in metres.
#[derive(Clone, Copy, Debug)]
pub struct ToPlane(pub f32);

impl Cost<Pair> for ToPlane {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        if pair.target.has_normal() {
            emit(pair.row(pair.target.normal * self.0.recip(), moved));
        }
    }
}

/// The point-to-point distance (Besl and McKay, 1992), with its standard deviation on each axis in metres.
#[derive(Clone, Copy, Debug)]
pub struct ToPoint(pub f32);

impl Cost<Pair> for ToPoint {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        for axis in 0..3 {
            emit(pair.row(Point::ith(axis, self.0.recip()), moved));
        }
    }

    fn constraint_rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        ToPlane(self.0).rows(pair, moved, emit);
    }
}

/// The plane-to-plane distance of GICP (Segal, Haehnel and Thrun, 2009), with its standard deviation in metres across
/// two parallel planes.
///
/// The sum of their covariances has its axes along the sum of the normals, their difference and their
/// cross product, so no matrix has to be inverted.
#[derive(Clone, Copy, Debug)]
pub struct PlaneToPlane(pub f32);

impl PlaneToPlane {
    /// The three principal axes, the most certain first, each divided by its standard deviation.
    #[inline]
    fn axes(&self, pair: &Pair) -> Option<[Point; 3]> {
        if !pair.target.has_normal() {
            return None;
        }
        let target_normal = pair.target.normal;
        let source_normal = if pair.normal == Point::zeros() {
            target_normal
        } else {
            pair.normal * target_normal.dot(&pair.normal).signum()
        };
        let cosine = target_normal.dot(&source_normal).min(1.0);
        let bisector = (target_normal + source_normal).normalize();
        let difference = (target_normal - source_normal).try_normalize(1e-2).unwrap_or_else(|| tangents(&bisector)[0]);
        let scale = |alignment: f32| {
            (2.0 * FLAT_VARIANCE_RATIO / (2.0 - (1.0 - FLAT_VARIANCE_RATIO) * alignment)).sqrt() / self.0
        };
        Some([
            bisector * scale(1.0 + cosine),
            difference * scale(1.0 - cosine),
            bisector.cross(&difference) * scale(0.0),
        ])
    }
}

impl Cost<Pair> for PlaneToPlane {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let Some(axes) = self.axes(pair) else { return };
        for axis in axes {
            emit(pair.row(axis, moved));
        }
    }

    fn constraint_rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        if let Some([axis, ..]) = self.axes(pair) {
            emit(pair.row(axis, moved));
        }
    }
}

/// The difference of points and of normals together (Serafin, 2017). A point's standard deviation is 3 cm across a
/// flat partner, and otherwise a metre.
#[derive(Clone, Copy, Debug)]
pub struct Augmented {
    /// The weight of the normals' difference.
    pub normal_weight: f32,
    /// Whether a flat partner's normal has its high information sideways, as in the thesis's chapter 4, or along
    /// itself, as in its NICP. The first converges faster in rotation, but follows any bias of the normals.
    pub firm_normals: bool,
}

impl Cost<Pair> for Augmented {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let normal = pair.target.normal;
        let [first, second] = tangents(&pair.target.normal);
        let flat_weight =
            if pair.target.curvature <= MAX_FLAT_CURVATURE { FLAT_VARIANCE_RATIO.sqrt().recip() } else { 1.0 };
        for direction in [normal * flat_weight, first, second] {
            emit(pair.row(direction, moved));
        }
        let (along, sideways) = if self.firm_normals { (1.0, flat_weight) } else { (flat_weight, 1.0) };
        for direction in [normal * along, first * sideways, second * sideways] {
            let direction = direction * self.normal_weight.sqrt();
            emit(Row::new(&Point::zeros(), &pair.normal.cross(&direction), direction.dot(&(pair.normal - normal))));
        }
    }

    fn constraint_rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        ToPlane(if pair.target.curvature <= MAX_FLAT_CURVATURE { FLAT_VARIANCE_RATIO.sqrt() } else { 1.0 })
            .rows(pair, moved, emit);
    }
}

/// The least motion of the sensor that carries a point to its partner's plane, or to the partner
/// where that is not flat (Teniente, 2015). Far points count less sideways, as a small rotation moves them far.
///
/// The thesis pulls a point towards its foot on the plane, which also holds it back from sliding, and
/// takes a hundred steps. One row along the normal has the same cost, and lets it slide.
#[derive(Clone, Copy, Debug)]
pub struct RotationAware {
    /// How many metres of translation a radian counts as.
    pub length_m: f32,
    /// The standard deviation of the distance to a plane. That of the distance to a point is three times as large.
    pub sigma_m: f32,
}

impl Cost<Pair> for RotationAware {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let outwards = moved.arm.try_normalize(0.0).unwrap_or(Point::x());
        let sideways = self.length_m / self.length_m.hypot(moved.arm.norm());
        if pair.target.curvature <= MAX_FLAT_CURVATURE {
            let radial = pair.target.normal.dot(&outwards).powi(2);
            let weight = (radial + (1.0 - radial) * sideways * sideways).sqrt();
            emit(pair.row(pair.target.normal * (weight / self.sigma_m), moved));
        } else {
            let [first, second] = tangents(&outwards);
            for direction in [outwards, first * sideways, second * sideways] {
                emit(pair.row(direction / (3.0 * self.sigma_m), moved));
            }
        }
    }

    fn constraint_rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        ToPlane(self.sigma_m * if pair.target.curvature <= MAX_FLAT_CURVATURE { 1.0 } else { 3.0 })
            .rows(pair, moved, emit);
    }
}
