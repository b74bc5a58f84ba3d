//! The `stairs` stage: steps from a scan's planes (Holz, 2016).
//!
//! From below, the treads above the sensor are hidden; from above, all risers are. So a step is deduced
//! from either: a riser of the right height, or two treads one rise apart. Steps that follow each
//! other at a going's distance make a staircase, and a step that belongs to none is taken for furniture.

use crate::planes::PLANES;
use crate::view::subsampled;
use crate::{Plane, PlaneFrame, View};
use bevy_app::App;
use fossor_core::prelude::*;
use fossor_core::quantile;

/// A method of the `stairs` stage.
pub trait Stairs: Send + Sync + 'static {
    /// The staircases among a scan's planes.
    fn find(&mut self, view: &View, planes: &[Plane]) -> Result<Vec<Staircase>>;
}

impl Stage for dyn Stairs {
    const NAME: &'static str = "stairs";
}

/// A riser, and the tread on top of it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stair {
    /// The middle of the edge between the two.
    pub nosing: Point,
    /// The level unit vector that leads upstairs.
    pub uphill: Point,
    /// The riser's height.
    pub rise_m: f32,
    /// How much of the edge was seen.
    pub width_m: f32,
}

/// Two or more steps in a row.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Staircase {
    /// From the lowest up.
    pub steps: Vec<Stair>,
    /// Whether it leads up, as seen from the sensor.
    pub ascends: bool,
    /// The vertical.
    pub up: Point,
}

settings! {
    /// Settings of the `stairs` stage's `planes`.
    pub struct StairPlanes {
        /// How far a tread may be from level, and a riser from upright.
        max_tilt_deg: f32 = 15.0, 0.1..=45.0;
        /// The minimum and maximum height of a step.
        rise_m: [f32; 2] = [0.10, 0.25], 0.01..=2.0;
        /// The minimum and maximum distance from one step to the next.
        going_m: [f32; 2] = [0.20, 0.40], 0.01..=5.0;
        /// Whether a step counts when only its riser or only its tread is seen.
        deduce: bool = true;
    }
}

/// A sample of a plane's points.
struct PlaneSample {
    frame: PlaneFrame,
    points: Vec<Point>,
}

impl PlaneSample {
    /// Where its points begin and end along a direction, if they are evenly spread but for a few outliers.
    fn span(&self, along: &Point) -> [f32; 2] {
        let [low, high] =
            [0.03, 0.97].map(|fraction| quantile(self.points.iter().map(|it| along.dot(it)), fraction).unwrap_or(0.0));
        [low - 0.032 * (high - low), high + 0.032 * (high - low)]
    }

    fn step(&self, up: &Point, uphill: Point, edge: f32, top: f32, rise_m: f32) -> Stair {
        let side = up.cross(&uphill);
        let [from, to] = self.span(&side);
        Stair { nosing: uphill * edge + up * top + side * (from + to) / 2.0, uphill, rise_m, width_m: to - from }
    }
}

fn is_within(value: f32, [low, high]: [f32; 2]) -> bool {
    (low..=high).contains(&value)
}

fn overlap([a, b]: [f32; 2], [c, d]: [f32; 2]) -> f32 {
    b.min(d) - a.max(c)
}

impl StairPlanes {
    fn of_riser(&self, riser: &PlaneSample, up: &Point) -> Option<Stair> {
        let uphill = (up * up.dot(&riser.frame.normal) - riser.frame.normal).normalize();
        let [bottom, top] = riser.span(up);
        let step = riser.step(up, uphill, uphill.dot(&riser.frame.centre), top, top - bottom);
        // The step in front may hide the riser's foot.
        (is_within(step.rise_m, [self.rise_m[0] / 3.0, self.rise_m[1]]) && step.width_m > 2.0 * step.rise_m)
            .then_some(step)
    }

    fn of_treads(&self, lower: &PlaneSample, upper: &PlaneSample, up: &Point) -> Option<Stair> {
        let rise_m = up.dot(&(upper.frame.centre - lower.frame.centre));
        if !is_within(rise_m, self.rise_m) {
            return None;
        }
        let level = PlaneFrame::new(Point::zeros(), *up);
        let [a, b] = [lower, upper].map(|face| level.box_around(face.points.iter().copied()));
        let narrow = if a.size.y < b.size.y { a } else { b };
        let across = narrow.pose.rotation.cast::<f32>() * Point::y();
        let uphill = across * across.dot(&(upper.frame.centre - lower.frame.centre)).signum();
        let side = up.cross(&uphill);
        let [edge, _] = upper.span(&uphill);
        // A floor may run on beside the staircase, but the tread below must reach nearly to the edge.
        let is_near = overlap(lower.span(&uphill), [edge - self.going_m[1], edge]) > 0.0;
        (narrow.size.y < 1.3 * self.going_m[1] && is_near && overlap(lower.span(&side), upper.span(&side)) > 0.2)
            .then(|| upper.step(up, uphill, edge, up.dot(&upper.frame.centre), rise_m))
    }

    /// The rise from one step to another, if that is the next of the same staircase.
    fn rise_between(&self, below: &Stair, above: &Stair, up: &Point) -> Option<f32> {
        let gap = above.nosing - below.nosing;
        let is_in_line = below.uphill.dot(&above.uphill) > 0.9
            && 2.0 * up.cross(&below.uphill).dot(&gap).abs() < below.width_m + above.width_m;
        (is_in_line && is_within(up.dot(&gap), self.rise_m) && is_within(below.uphill.dot(&gap), self.going_m))
            .then(|| up.dot(&gap))
    }
}

impl StairPlanes {
    /// Whether two detections are of the same step.
    fn is_same_step(&self, a: &Stair, b: &Stair, up: &Point) -> bool {
        let gap = a.nosing - b.nosing;
        up.dot(&gap).abs() < self.rise_m[0] / 2.0
            && a.uphill.dot(&gap).abs() < self.going_m[0] / 2.0
            && up.cross(&a.uphill).dot(&gap).abs() < a.width_m.max(b.width_m)
    }

    /// The distinct steps among `planes`, from the lowest up.
    fn steps(&self, view: &View, planes: &[Plane], up: &Point) -> Vec<Stair> {
        let (sine, cosine) = self.max_tilt_deg.to_radians().sin_cos();
        let faces = |is_wanted: &dyn Fn(f32) -> bool| -> Vec<PlaneSample> {
            let sample = |plane: &Plane| subsampled(&plane.members, 600).map(|it| view.points()[it as usize]).collect();
            let wanted = planes.iter().filter(|plane| is_wanted(plane.frame.normal.dot(up)));
            wanted.map(|plane| PlaneSample { frame: plane.frame, points: sample(plane) }).collect()
        };
        let treads = faces(&|level| level > cosine);
        let risers = faces(&|level| level.abs() < sine);
        let pairs = treads.iter().flat_map(|lower| treads.iter().map(move |upper| (lower, upper)));
        let by_treads: Vec<Stair> = pairs.filter_map(|(lower, upper)| self.of_treads(lower, upper, up)).collect();
        let by_risers: Vec<Stair> = risers.iter().filter_map(|riser| self.of_riser(riser, up)).collect();

        let candidates = if self.deduce {
            [by_treads, by_risers].concat()
        } else {
            let has_riser = |step: &Stair| by_risers.iter().any(|other| self.is_same_step(step, other, up));
            by_treads.into_iter().filter(has_riser).collect()
        };
        let mut steps: Vec<Stair> = Vec::new();
        for step in candidates {
            if !steps.iter().any(|other| self.is_same_step(other, &step, up)) {
                steps.push(step);
            }
        }
        steps.sort_by(|a, b| up.dot(&a.nosing).total_cmp(&up.dot(&b.nosing)));
        steps
    }

    /// Chains steps, given from the lowest up, into staircases.
    fn chain(&self, steps: Vec<Stair>, up: &Point) -> Vec<Staircase> {
        let mut staircases: Vec<Vec<Stair>> = Vec::new();
        for step in steps {
            let rise_from = |staircase: &[Stair]| self.rise_between(staircase.last()?, &step, up);
            match staircases.iter_mut().find_map(|staircase| Some((rise_from(staircase)?, staircase))) {
                Some((rise_m, staircase)) => staircase.push(Stair { rise_m, ..step }),
                None => staircases.push(vec![step]),
            }
        }
        staircases.retain(|steps| steps.len() >= 2);
        // The lowest riser is often cut off by the image's edge.
        for steps in staircases.iter_mut().filter(|steps| steps[0].rise_m < 0.95 * steps[1].rise_m) {
            steps[0].rise_m = steps[1].rise_m;
        }
        let staircase =
            |steps: Vec<Stair>| Staircase { ascends: steps[0].uphill.dot(&steps[0].nosing) > 0.0, steps, up: *up };
        staircases.into_iter().map(staircase).collect()
    }
}

impl Stairs for StairPlanes {
    fn find(&mut self, view: &View, planes: &[Plane]) -> Result<Vec<Staircase>> {
        let up = view.vertical(planes.iter().map(|plane| (plane.frame.normal, plane.members.len())));
        Ok(self.chain(self.steps(view, planes, &up), &up))
    }
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Stairs>(&[PLANES], &[]).register_method::<dyn Stairs, StairPlanes>(
        Method::new("planes", "Staircases up and down, from level and upright planes a step apart."),
        |method, _| {
            if !(method.rise_m.is_sorted() && method.going_m.is_sorted()) {
                return Err(Error::input("`rise_m` and `going_m` give the minimum first"));
            }
            Ok(Box::new(method))
        },
    );
}

#[cfg(test)]
mod tests;
