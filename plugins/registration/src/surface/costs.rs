//! What a pair of surfels costs.

use super::Surfel;
use crate::align::{Cost, Moved, Row};
use crate::rigid::turn;
use fossor_core::Point;

/// A flat surface's variance across itself, as a share of that along it.
const THIN: f32 = 1e-3;
/// A surface with less curvature counts as flat.
pub(crate) const FLAT: f32 = 0.02;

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
        Self { target, normal: turn(moved.rotation, &source.normal) }
    }

    /// The distance from the partner along `direction`, which is scaled by one over its deviation.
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

/// The distance to the partner's plane (Chen and Medioni, 1992), which deviates by so many metres.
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

/// The distance to the partner (Besl and McKay, 1992), which deviates by so many metres on each axis.
#[derive(Clone, Copy, Debug)]
pub struct ToPoint(pub f32);

impl Cost<Pair> for ToPoint {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        (0..3).for_each(|axis| emit(pair.row(Point::ith(axis, self.0.recip()), moved)));
    }

    fn evidence(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        ToPlane(self.0).rows(pair, moved, emit);
    }
}

/// The distance between two thin discs (Segal, Haehnel and Thrun, 2009), which deviates by so many
/// metres across them if they are parallel.
///
/// The sum of their covariances has its axes along the sum of the normals, their difference and their
/// cross product, so no matrix has to be inverted.
#[derive(Clone, Copy, Debug)]
pub struct PlaneToPlane(pub f32);

impl PlaneToPlane {
    /// The three axes, the firmest first, each divided by its deviation.
    #[inline]
    fn axes(&self, pair: &Pair) -> Option<[Point; 3]> {
        let ours = pair.target.has_normal().then_some(pair.target.normal)?;
        let theirs = if pair.normal == Point::zeros() { ours } else { pair.normal * ours.dot(&pair.normal).signum() };
        let (cosine, between) = (ours.dot(&theirs).min(1.0), (ours + theirs).normalize());
        let apart = (ours - theirs).try_normalize(1e-2).unwrap_or_else(|| tangents(&between)[0]);
        let scale = |alignment: f32| (2.0 * THIN / (2.0 - (1.0 - THIN) * alignment)).sqrt() / self.0;
        Some([between * scale(1.0 + cosine), apart * scale(1.0 - cosine), between.cross(&apart) * scale(0.0)])
    }
}

impl Cost<Pair> for PlaneToPlane {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.axes(pair).into_iter().flatten().for_each(|axis| emit(pair.row(axis, moved)));
    }

    fn evidence(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.axes(pair).into_iter().for_each(|[axis, ..]| emit(pair.row(axis, moved)));
    }
}

/// The difference of points and of normals together (Serafin, 2017). Across a flat partner a point
/// deviates by 3 cm, and otherwise by a metre.
#[derive(Clone, Copy, Debug)]
pub struct Augmented {
    /// The weight of the normals' difference.
    pub normal_weight: f32,
    /// Whether a flat partner's normal is firm sideways, as in the thesis's chapter 4, or along
    /// itself, as in its NICP. The first turns faster, but follows any bias of the normals.
    pub firm_normals: bool,
}

impl Cost<Pair> for Augmented {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let (normal, [first, second]) = (pair.target.normal, tangents(&pair.target.normal));
        let firm = if pair.target.curvature <= FLAT { THIN.sqrt().recip() } else { 1.0 };
        for direction in [normal * firm, first, second] {
            emit(pair.row(direction, moved));
        }
        let (along, sideways) = if self.firm_normals { (1.0, firm) } else { (firm, 1.0) };
        for direction in [normal * along, first * sideways, second * sideways] {
            let direction = direction * self.normal_weight.sqrt();
            emit(Row::new(&Point::zeros(), &pair.normal.cross(&direction), direction.dot(&(pair.normal - normal))));
        }
    }

    fn evidence(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        ToPlane(if pair.target.curvature <= FLAT { THIN.sqrt() } else { 1.0 }).rows(pair, moved, emit);
    }
}

/// The least motion of the sensor that carries a point to its partner's plane, or to the partner
/// where that is not flat (Teniente, 2015). Far points count less sideways, as a small turn moves them far.
///
/// The thesis pulls a point towards its foot on the plane, which also holds it back from sliding, and
/// takes a hundred steps. One row along the normal has the same cost, and lets it slide.
#[derive(Clone, Copy, Debug)]
pub struct RotationAware {
    /// How many metres of travel a radian counts as.
    pub length_m: f32,
    /// The deviation from a plane. That from a point is three times as large.
    pub sigma_m: f32,
}

impl Cost<Pair> for RotationAware {
    #[inline]
    fn rows(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        let outwards = moved.arm.try_normalize(0.0).unwrap_or(Point::x());
        let sideways = self.length_m / self.length_m.hypot(moved.arm.norm());
        if pair.target.curvature <= FLAT {
            let radial = pair.target.normal.dot(&outwards).powi(2);
            let share = (radial + (1.0 - radial) * sideways * sideways).sqrt();
            emit(pair.row(pair.target.normal * (share / self.sigma_m), moved));
        } else {
            let [first, second] = tangents(&outwards);
            for direction in [outwards, first * sideways, second * sideways] {
                emit(pair.row(direction / (3.0 * self.sigma_m), moved));
            }
        }
    }

    fn evidence(&self, pair: &Pair, moved: &Moved, emit: &mut impl FnMut(Row)) {
        ToPlane(self.sigma_m * if pair.target.curvature <= FLAT { 1.0 } else { 3.0 }).rows(pair, moved, emit);
    }
}
