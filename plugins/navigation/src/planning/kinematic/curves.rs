//! Arcs in the plane, and the Dubins paths that they make.

use fossor_core::geometry::wrap_angle;
use nalgebra::Vector2;
use std::f64::consts::TAU;

/// A position and a heading.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pose2 {
    pub at: Vector2<f64>,
    pub heading: f64,
}

/// A forward motion of constant curvature.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arc {
    pub curvature: f64,
    pub length_m: f64,
}

/// Up to three arcs in a row. Unused ones have no length.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Curve(pub [Arc; 3]);

impl Pose2 {
    pub fn ahead(&self) -> Vector2<f64> {
        let (sin, cos) = self.heading.sin_cos();
        Vector2::new(cos, sin)
    }

    pub fn after(&self, Arc { curvature, length_m }: Arc) -> Self {
        let half = curvature * length_m / 2.0;
        let chord = length_m * if half.abs() < 1e-9 { 1.0 } else { half.sin() / half };
        let at = self.at + Self { heading: self.heading + half, ..*self }.ahead() * chord;
        Self { at, heading: wrap_angle(self.heading + 2.0 * half) }
    }

    /// The centre of the circle on its left, or for a negative radius on its right.
    fn centre(&self, radius_m: f64) -> Vector2<f64> {
        let ahead = self.ahead();
        self.at + Vector2::new(-ahead.y, ahead.x) * radius_m
    }
}

impl From<Arc> for Curve {
    fn from(arc: Arc) -> Self {
        Self([arc, Arc::default(), Arc::default()])
    }
}

impl Curve {
    /// The shortest turn, straight and turn that end at `goal` with this heading, or the shortest turn and
    /// straight if any will do. As in the thesis, the two words of three turns are left out.
    pub fn dubins(from: &Pose2, goal: Vector2<f64>, heading: Option<f64>, radius_m: f64) -> Option<Self> {
        let to = Pose2 { at: goal, heading: heading.unwrap_or_default() };
        let word = |(first, last): (f64, f64)| {
            let between = to.centre(last * radius_m) - from.centre(first * radius_m);
            let aside = (last - first) * radius_m;
            let straight_m2 = between.norm_squared() - aside * aside;
            if straight_m2 < 0.0 || straight_m2.is_nan() {
                return None;
            }
            let straight_m = straight_m2.sqrt();
            let tangent = between.y.atan2(between.x) - aside.atan2(straight_m);
            // Rounding must not make a whole circle of no turn.
            let turn = |side: f64, angle: f64| Arc {
                curvature: side / radius_m,
                length_m: ((side * angle + 1e-9).rem_euclid(TAU) - 1e-9).max(0.0) * radius_m,
            };
            Some(Self([
                turn(first, tangent - from.heading),
                Arc { curvature: 0.0, length_m: straight_m },
                turn(last, to.heading - tangent),
            ]))
        };
        let lasts: &[f64] = if heading.is_some() { &[1.0, -1.0] } else { &[0.0] };
        let words = lasts.iter().flat_map(|&last| [(1.0, last), (-1.0, last)]).filter_map(word);
        words.min_by(|a, b| a.length_m().total_cmp(&b.length_m()))
    }

    pub fn length_m(&self) -> f64 {
        self.0.iter().map(|arc| arc.length_m).sum()
    }

    /// Its first `length_m` metres.
    pub fn cut(&self, mut length_m: f64) -> Self {
        Self(self.0.map(|arc| {
            let kept = arc.length_m.min(length_m).max(0.0);
            length_m -= kept;
            Arc { length_m: kept, ..arc }
        }))
    }

    /// Poses at most `step_m` apart, after the start and up to the end, each with its distance along the curve.
    pub fn samples(self, from: Pose2, step_m: f64) -> impl Iterator<Item = (Pose2, f64)> {
        let starts = self.0.into_iter().scan((from, 0.0), |(start, done_m), arc| {
            let before = (*start, *done_m, arc);
            *start = start.after(arc);
            *done_m += arc.length_m;
            Some(before)
        });
        starts.flat_map(move |(start, done_m, arc)| {
            let count = (arc.length_m / step_m).ceil();
            let lengths = (1..=count as usize).map(move |step| arc.length_m * step as f64 / count);
            lengths.map(move |length_m| (start.after(Arc { length_m, ..arc }), done_m + length_m))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(256))]

        #[test]
        fn a_dubins_path_ends_at_its_goal(place in prop::array::uniform4(-5.0..5.0f64), heading in prop::option::of(-3.1..3.1f64)) {
            let from = Pose2 { at: Vector2::new(place[0], 1.0), heading: place[1] };
            let goal = Vector2::new(place[2], place[3]);
            let curve = Curve::dubins(&from, goal, heading, 0.7).unwrap();
            let (end, length_m) = curve.samples(from, 0.1).last().unwrap();
            prop_assert!((end.at - goal).norm() < 1e-6 && wrap_angle(end.heading - heading.unwrap_or(end.heading)).abs() < 1e-6);
            prop_assert!(length_m < (goal - from.at).norm() + 0.7 * (2.0 * TAU + 2.0));
        }
    }
}
