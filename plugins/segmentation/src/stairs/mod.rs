//! The `stairs` stage: steps from a scan's planes (Holz, 2016).
//!
//! From below, the treads above the sensor are hidden; from above, all risers are. So a step is deduced
//! from either: a riser of the right height, or two treads one rise apart. Steps that follow each
//! other at a going's distance make a flight, and a step that belongs to none is taken for furniture.

use crate::planes::PLANES;
use crate::view::{quantile, thinned};
use crate::{Flat, Plane, View};
use bevy_app::App;
use fossor_core::prelude::*;

/// A method of the `stairs` stage.
pub trait Stairs: Send + Sync + 'static {
    /// The flights among a scan's planes.
    fn find(&mut self, view: &View, planes: &[Plane]) -> Vec<Flight>;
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
pub struct Flight {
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
        /// The least and greatest height of a step.
        rise_m: [f32; 2] = [0.10, 0.25], 0.01..=2.0;
        /// The least and greatest distance from one step to the next.
        going_m: [f32; 2] = [0.20, 0.40], 0.01..=5.0;
        /// Whether a step counts when only its riser or only its tread is seen.
        deduce: bool = true;
    }
}

/// A sample of a plane's points.
struct Face {
    flat: Flat,
    points: Vec<Point>,
}

impl Face {
    /// Where its points begin and end along a direction, if they are evenly spread but for a few strays.
    fn span(&self, along: &Point) -> [f32; 2] {
        let [low, high] = [0.03, 0.97].map(|share| quantile(self.points.iter().map(|it| along.dot(it)), share));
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
    fn of_riser(&self, riser: &Face, up: &Point) -> Option<Stair> {
        let uphill = (up * up.dot(&riser.flat.normal) - riser.flat.normal).normalize();
        let [bottom, top] = riser.span(up);
        let step = riser.step(up, uphill, uphill.dot(&riser.flat.centre), top, top - bottom);
        // The step in front may hide the riser's foot.
        (is_within(step.rise_m, [self.rise_m[0] / 3.0, self.rise_m[1]]) && step.width_m > 2.0 * step.rise_m)
            .then_some(step)
    }

    fn of_treads(&self, lower: &Face, upper: &Face, up: &Point) -> Option<Stair> {
        let rise_m = up.dot(&(upper.flat.centre - lower.flat.centre));
        if !is_within(rise_m, self.rise_m) {
            return None;
        }
        let level = Flat::new(Point::zeros(), *up);
        let [a, b] = [lower, upper].map(|face| level.box_around(face.points.iter().copied()));
        let narrow = if a.size.y < b.size.y { a } else { b };
        let across = narrow.pose.rotation.cast::<f32>() * Point::y();
        let uphill = across * across.dot(&(upper.flat.centre - lower.flat.centre)).signum();
        let (side, [edge, _]) = (up.cross(&uphill), upper.span(&uphill));
        // A floor may run on beside the flight, but the tread below must reach nearly to the edge.
        let is_near = overlap(lower.span(&uphill), [edge - self.going_m[1], edge]) > 0.0;
        (narrow.size.y < 1.3 * self.going_m[1] && is_near && overlap(lower.span(&side), upper.span(&side)) > 0.2)
            .then(|| upper.step(up, uphill, edge, up.dot(&upper.flat.centre), rise_m))
    }

    /// The rise from one step to another, if that is the next of the same flight.
    fn rise_between(&self, below: &Stair, above: &Stair, up: &Point) -> Option<f32> {
        let gap = above.nosing - below.nosing;
        let is_in_line = below.uphill.dot(&above.uphill) > 0.9
            && 2.0 * up.cross(&below.uphill).dot(&gap).abs() < below.width_m + above.width_m;
        (is_in_line && is_within(up.dot(&gap), self.rise_m) && is_within(below.uphill.dot(&gap), self.going_m))
            .then(|| up.dot(&gap))
    }
}

impl Stairs for StairPlanes {
    fn find(&mut self, view: &View, planes: &[Plane]) -> Vec<Flight> {
        let up = &view.vertical(planes.iter().map(|plane| (plane.flat.normal, plane.members.len())));
        let (sine, cosine) = self.max_tilt_deg.to_radians().sin_cos();
        let faces = |is_wanted: &dyn Fn(f32) -> bool| -> Vec<Face> {
            let sample = |plane: &Plane| thinned(&plane.members, 600).map(|it| view.points()[it as usize]).collect();
            let wanted = planes.iter().filter(|plane| is_wanted(plane.flat.normal.dot(up)));
            wanted.map(|plane| Face { flat: plane.flat, points: sample(plane) }).collect()
        };
        let (treads, risers) = (faces(&|level| level > cosine), faces(&|level| level.abs() < sine));
        let pairs = treads.iter().flat_map(|lower| treads.iter().map(move |upper| (lower, upper)));
        let by_treads: Vec<Stair> = pairs.filter_map(|(lower, upper)| self.of_treads(lower, upper, up)).collect();
        let by_risers: Vec<Stair> = risers.iter().filter_map(|riser| self.of_riser(riser, up)).collect();

        let is_same = |a: &Stair, b: &Stair| {
            let gap = a.nosing - b.nosing;
            up.dot(&gap).abs() < self.rise_m[0] / 2.0
                && a.uphill.dot(&gap).abs() < self.going_m[0] / 2.0
                && up.cross(&a.uphill).dot(&gap).abs() < a.width_m.max(b.width_m)
        };
        let is_seen_twice = |step: &&Stair| by_risers.iter().any(|other| is_same(step, other));
        let mut steps: Vec<Stair> = Vec::new();
        for step in by_treads
            .iter()
            .filter(|it| self.deduce || is_seen_twice(it))
            .chain(by_risers.iter().filter(|_| self.deduce))
        {
            steps.extend(steps.iter().all(|other| !is_same(other, step)).then_some(*step));
        }
        steps.sort_by(|a, b| up.dot(&a.nosing).total_cmp(&up.dot(&b.nosing)));

        let mut flights: Vec<Vec<Stair>> = Vec::new();
        for step in steps {
            let rise_from = |flight: &[Stair]| self.rise_between(flight.last()?, &step, up);
            match flights.iter_mut().find_map(|flight| Some((rise_from(flight)?, flight))) {
                Some((rise_m, flight)) => flight.push(Stair { rise_m, ..step }),
                None => flights.push(vec![step]),
            }
        }
        flights.retain(|steps| steps.len() >= 2);
        // The lowest riser is often cut off by the image's edge.
        for steps in flights.iter_mut().filter(|steps| steps[0].rise_m < 0.95 * steps[1].rise_m) {
            steps[0].rise_m = steps[1].rise_m;
        }
        let flight =
            |steps: Vec<Stair>| Flight { ascends: steps[0].uphill.dot(&steps[0].nosing) > 0.0, steps, up: *up };
        flights.into_iter().map(flight).collect()
    }
}

pub(crate) fn register(app: &mut App) {
    app.register_stage::<dyn Stairs>(&[PLANES], &[]).register_method::<dyn Stairs, StairPlanes>(
        Method::new("planes", "Flights up and down, from level and upright planes a step apart."),
        |method, _| {
            let in_order = method.rise_m.is_sorted() && method.going_m.is_sorted();
            in_order.then_some(()).ok_or_else(|| Error::input("`rise_m` and `going_m` give the least first"))?;
            Ok(Box::new(method))
        },
    );
}

#[cfg(test)]
mod tests;
