//! Exploration by a route through all openings that ends at home, as TARE (Cao et al., 2021) and FUEL
//! (Zhou et al., 2021) order their frontiers.
//!
//! Among routes that are equally long, it takes the one that sees to near openings and pockets first, so
//! that side branches are finished on the way. While a gallery just goes on, only its end is searched for.

use crate::ordering::shortest_order;
use crate::skeleton::{Skeleton, shortest_ways};
use crate::{Exploration, Outlook};
use fossor_core::geometry::{SurfaceId, position};
use fossor_core::prelude::*;
use fossor_mapping::{Anchored, Atlas};
use fossor_navigation::planning::{Opening, Reach};
use fossor_navigation::{Goal, Progress};

/// How near to a lookout is near enough, and how near to the opening itself.
const TOLERANCE_M: f32 = 0.35;
const CLOSE_M: f32 = 0.15;
/// An opening this near to the last one is the same, moved on.
const SAME_M: f32 = 1.5;
/// The search for it goes this far beyond the last, if that is within the second distance.
const NEARBY_M: [f32; 2] = [2.5, 7.0];
/// The whole route is made anew after so many changes of the map.
const PERSISTENCE: u32 = 20;
/// On a large map, it is made of the openings within so many metres of driving, while there are any.
const HORIZON_M: f32 = 25.0;
/// An opening is retired when it is still there at so many arrivals, with all that are this near.
const ARRIVALS: u32 = 4;
const RETIRED_M: f32 = 0.8;
/// Only the nearest so many openings are ordered.
const MOST_STOPS: usize = 24;
/// Changing its mind costs so many metres, and leaving a pocket for later so many.
const FICKLENESS_M: f32 = 1.0;
const POCKET_M: f32 = 1.5;
/// A loop is closed by driving to a keyframe within this distance.
const LOOP_DETOUR_M: f32 = 6.0;

settings! {
    /// Settings of [`Tour`].
    pub struct TourSettings {
        /// The first leg of a route counts so many times, which favours what is near.
        urgency: f32 = 1.3, 1.0..=100.0;
        /// It drives to a near keyframe if the links between that and the robot are longer than this, so that the loop
        /// closes. Without it, it never does.
        loop_m: Option<f32> = Some(40.0), 10.0..=1e6;
        /// On a map of more square metres than this, routes are made of the openings within 25 m while there are any,
        /// so that they cost no more as the map grows.
        large_m2: f32 = 500.0, 0.0..=1e8;
    }
}

/// Whether the opening at `spot` is the `last` one, moved on.
fn is_same(last: Option<Point>, spot: Point) -> bool {
    last.is_some_and(|last| (last - spot).norm() <= SAME_M)
}

/// What the robot is making for.
#[derive(Clone, Copy)]
struct Aim {
    goal: Goal,
    /// `None` for a keyframe, at which a loop is to close.
    opening: Option<Anchored>,
    distance_m: f32,
    /// How often the map has changed since the route was made, and how often the robot has arrived.
    age: u32,
    arrivals: u32,
}

/// The `tour` explorer.
pub struct Tour {
    settings: TourSettings,
    body: Body,
    reach: Reach,
    aim: Option<Aim>,
    /// How many openings the last search around the robot found.
    nearby: usize,
    retired: Vec<Anchored>,
    /// The openings that a route through only some of them has turned the robot away from.
    put_off: Vec<Anchored>,
    /// Where loops were sought.
    revisited: Vec<Anchored>,
}

impl Tour {
    /// The explorer for a robot of this size.
    pub fn new(settings: TourSettings, body: &Body) -> Self {
        Self {
            settings,
            body: *body,
            reach: Reach::default(),
            aim: None,
            nearby: 0,
            retired: Vec::new(),
            put_off: Vec::new(),
            revisited: Vec::new(),
        }
    }

    /// A test of whether a spot is away from every opening that has been retired.
    fn is_in_play(&self, outlook: &Outlook) -> impl Fn(&Point) -> bool + use<> {
        let retired: Vec<Point> = self.retired.iter().map(|spot| outlook.keyframes.locate(spot)).collect();
        move |spot| retired.iter().all(|it| (it - spot).norm() > RETIRED_M)
    }

    fn openings(&mut self, outlook: &Outlook, limit_m: f32) -> Vec<Opening> {
        // Ground just beyond the limit would pass for unexplored.
        self.reach.spread(outlook.terrain, &self.body, &position(&outlook.map_from_base), limit_m + 1.0);
        self.reach.openings(outlook.terrain, &self.body, limit_m, self.is_in_play(outlook))
    }

    /// The openings and pinches that a route is made of, nearest first. The search goes as far as the last aim.
    fn stops(&mut self, outlook: &Outlook, last: Option<Aim>) -> Vec<Opening> {
        let (grid, is_in_play) = (outlook.terrain.grid(), self.is_in_play(outlook));
        let is_large = grid.ids().len() as f32 * grid.cell_m().powi(2) > self.settings.large_m2;
        let mut within = |limit_m| {
            let mut stops = self.openings(outlook, limit_m);
            stops.extend(self.reach.pinches(outlook.terrain, &self.body).into_iter().filter(|it| is_in_play(&it.spot)));
            stops.sort_by(|a, b| a.distance_m.total_cmp(&b.distance_m));
            stops
        };
        let last_m = last.filter(|aim| aim.opening.is_some()).map_or(0.0, |aim| aim.distance_m);
        let horizon_m = HORIZON_M.max(last_m + NEARBY_M[0]);
        is_large.then(|| within(horizon_m)).filter(|near| !near.is_empty()).unwrap_or_else(|| within(f32::INFINITY))
    }

    /// Where a route ends: at home, or if the search stopped short of that, where the robot came into its range.
    fn end(&self, outlook: &Outlook) -> Option<(SurfaceId, Point)> {
        let reached = |spot: Point, radius_m| Some((self.reach.nearest(outlook.terrain, &spot, radius_m)?, spot));
        let mut trail = outlook.keyframes.anchor_poses().iter().filter(|_| !self.reach.is_whole());
        reached(outlook.home, 1.0).or_else(|| trail.find_map(|it| reached(position(it), 0.1)))
    }

    /// The opening with which the shortest route begins.
    fn first_stop(&self, outlook: &Outlook, openings: &[Opening], last: Option<Point>) -> Option<Opening> {
        let (stops, skeleton) =
            (&openings[..openings.len().min(MOST_STOPS)], Skeleton::of(outlook.terrain, &self.reach));
        let end = self.end(outlook).map(|(id, spot)| (skeleton.node_of(id), spot));
        let places: Vec<(usize, Point)> =
            stops.iter().map(|it| (skeleton.node_of(it.cell), it.spot)).chain(end).collect();
        let row = |&(node, spot): &(usize, Point)| -> Vec<f32> {
            let ways = skeleton.distances_m(node, f32::INFINITY, |_| true);
            // In a wide space a node is a long arc, and says little about where on it a stop is.
            places.iter().map(|&(other, there)| ways[other].max((there - spot).norm())).collect()
        };
        let between: Vec<Vec<f32>> = places[..stops.len()].iter().map(row).collect();
        let first_leg = |stop: &Opening| {
            self.settings.urgency * stop.distance_m
                + FICKLENESS_M * f32::from(!is_same(last, stop.spot))
                + POCKET_M * f32::from(!stop.is_pocket)
        };
        let cost = |from: usize, to: usize| match from {
            0 => stops.get(to - 1).map_or(0.0, first_leg),
            _ => between[from - 1].get(to - 1).copied().unwrap_or(0.0),
        };
        shortest_order(stops.len(), cost).first().map(|&stop| stops[stop - 1])
    }

    /// The opening to make for. A route that leaves some out changes as the robot moves, and could send it to and fro
    /// for ever, so such a route may turn it away from each opening only once.
    fn next_stop(&mut self, outlook: &Outlook, openings: &[Opening], last: Option<Point>) -> Option<Opening> {
        let first = self.first_stop(outlook, openings, last)?;
        let is_last = |spot| is_same(last, spot);
        let leaves_some_out = !self.reach.is_whole() || openings.len() > MOST_STOPS;
        if let Some(&same) = openings.iter().find(|it| is_last(it.spot))
            && leaves_some_out
            && !is_last(first.spot)
        {
            if self.put_off.iter().any(|it| is_last(outlook.keyframes.locate(it))) {
                return Some(same);
            }
            self.put_off.push(outlook.keyframes.anchor(&same.spot));
        }
        Some(first)
    }

    /// A near place that the graph ties to the robot only by a long way round.
    fn loose_end(&self, outlook: &Outlook, atlas: &Atlas) -> Option<Point> {
        let (loop_m, count) = (self.settings.loop_m?, atlas.keyframes().len());
        let mut edges = vec![Vec::new(); count];
        for (link, [a, b]) in atlas.links().iter().map(|link| (link, link.keyframes)) {
            [[a, b], [b, a]]
                .iter()
                .for_each(|&[from, to]| edges[from].push((to, link.a_from_b.translation.vector.norm() as f32)));
        }
        let ways = shortest_ways(count, count.checked_sub(1)?, loop_m, |keyframe| edges[keyframe].iter().copied());
        let is_new = |spot: &Point| {
            self.revisited.iter().all(|it| (outlook.keyframes.locate(it) - spot).norm() > 2.0 * LOOP_DETOUR_M)
        };
        let loose =
            (atlas.stored()..count).filter(|&keyframe| ways[keyframe].is_infinite()).map(|it| position(atlas.pose(it)));
        let near =
            loose.filter(|spot| (spot - position(&outlook.map_from_base)).norm() < LOOP_DETOUR_M && is_new(spot));
        let reached = near
            .filter_map(|spot| Some((self.reach.distance_m(self.reach.nearest(outlook.terrain, &spot, 0.2)?)?, spot)));
        reached.filter(|it| it.0 < LOOP_DETOUR_M).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, spot)| spot)
    }

    fn aim_at(&self, outlook: &Outlook, opening: &Opening, last: Option<Aim>, age: u32) -> Aim {
        let locate = |spot: Anchored| outlook.keyframes.locate(&spot);
        match last.filter(|last| last.opening.is_some_and(|spot| (locate(spot) - opening.spot).norm() < TOLERANCE_M)) {
            // What its lookout did not show may lie round a corner.
            Some(same @ Aim { arrivals: 1, opening: Some(spot), .. }) => {
                Aim { goal: Goal::new(spot, CLOSE_M), distance_m: opening.distance_m, age, ..same }
            }
            Some(same) => Aim { distance_m: opening.distance_m, age, ..same },
            None => {
                let goal = Goal::new(
                    outlook.keyframes.anchor(&self.reach.lookout(outlook.terrain, &self.body, opening)),
                    TOLERANCE_M,
                );
                Aim {
                    goal,
                    opening: Some(outlook.keyframes.anchor(&opening.spot)),
                    distance_m: opening.distance_m,
                    age,
                    arrivals: 0,
                }
            }
        }
    }

    fn next_aim(&mut self, outlook: &Outlook, last: Option<Aim>) -> Option<Aim> {
        let spot = last.and_then(|aim| aim.opening).map(|it| outlook.keyframes.locate(&it));
        match last
            .filter(|aim| aim.age < PERSISTENCE || aim.opening.is_none())
            .zip(Some(outlook.progress == Progress::Underway))
        {
            Some((aim, true)) if aim.opening.is_none() || aim.distance_m > NEARBY_M[1] => {
                return Some(Aim { age: aim.age + 1, ..aim });
            }
            Some((aim, _)) if aim.distance_m <= NEARBY_M[1] => {
                let near = self.openings(outlook, aim.distance_m + NEARBY_M[0]);
                let same = near.iter().filter(|it| is_same(spot, it.spot));
                // With a new opening near, there is a choice to make.
                if let Some(same) = same.min_by(|a, b| a.distance_m.total_cmp(&b.distance_m))
                    && near.len() <= std::mem::replace(&mut self.nearby, near.len()).max(1)
                {
                    return Some(self.aim_at(outlook, same, last, aim.age + 1));
                }
            }
            _ => {}
        }
        let openings = self.stops(outlook, last);
        // While there is unknown ground ahead, the robot may yet come upon the loop by itself.
        let has_met_known_ground = spot.is_some() && !openings.iter().any(|it| is_same(spot, it.spot));
        if let Some(place) =
            outlook.atlas.filter(|_| has_met_known_ground).and_then(|atlas| self.loose_end(outlook, atlas))
        {
            let goal = Goal::new(outlook.keyframes.anchor(&place), TOLERANCE_M);
            self.revisited.push(goal.at);
            return Some(Aim { goal, opening: None, distance_m: f32::INFINITY, age: 0, arrivals: 0 });
        }
        self.next_stop(outlook, &openings, spot).map(|opening| self.aim_at(outlook, &opening, last, 0))
    }
}

impl Exploration for Tour {
    fn choose(&mut self, outlook: &Outlook) -> Option<Goal> {
        let mut last = self
            .aim
            .map(|aim| Aim { arrivals: aim.arrivals + u32::from(outlook.progress == Progress::Arrived), ..aim });
        self.retired.extend(
            last.take_if(|aim| aim.arrivals >= ARRIVALS || outlook.progress == Progress::Failed)
                .and_then(|aim| aim.opening),
        );
        self.aim = self.next_aim(outlook, last);
        self.aim.map(|aim| aim.goal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::galleries;
    use fossor_core::geometry::planar_pose;
    use fossor_mapping::{Drift, Keyframes};

    #[test]
    fn the_opening_away_from_home_comes_before_a_nearer_one_on_the_way_there() {
        let terrain = galleries(&[[[0.0, 0.0], [26.0, 0.0]], [[17.0, 0.0], [17.0, 2.0]]], &[[26.0, 0.0], [17.0, 2.0]]);
        let (keyframes, body) = (Keyframes::default(), Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let goal_x = |home_x: f32| {
            let mut outlook = Outlook::new(&terrain, &keyframes, planar_pose(20.0, 0.0, 0.0), Progress::Idle);
            outlook.home = Point::x() * home_x;
            keyframes.locate(&Tour::new(TourSettings::default(), &body).choose(&outlook).unwrap().at).x
        };
        assert!(goal_x(0.0) > 25.0 && goal_x(24.0) < 18.0);
    }

    #[test]
    fn a_large_map_is_searched_only_nearby_while_there_are_openings() {
        let body = Body::new([0.6, 0.45, 0.6], 0.5, 1.0);
        let keyframes: Keyframes = (-28..20)
            .map(|x| planar_pose(x.into(), 0.0, 0.0))
            .map(|pose| Keyframe::new(Stamp(0), pose, &Pose::identity()))
            .collect();
        let choice = |open: &[[f32; 2]]| {
            let lines = [[[-28.0, 0.0], [26.0, 0.0]], [[17.0, 0.0], [17.0, 2.0]]];
            let terrain = galleries(&lines, open);
            let mut outlook = Outlook::new(&terrain, &keyframes, planar_pose(20.0, 0.0, 0.0), Progress::Idle);
            outlook.home = Point::x() * -27.0;
            let mut tour = Tour::new(TourSettings { large_m2: 10.0, ..Default::default() }, &body);
            (keyframes.locate(&tour.choose(&outlook).unwrap().at).x, tour.reach.is_whole())
        };
        // The side branch is nearer, but lies on the way back.
        assert!(matches!(choice(&[[26.0, 0.0], [17.0, 2.0]]), (25.0.., false)));
        assert!(matches!(choice(&[[-28.0, 0.0]]), (..-27.0, true)));
    }

    #[test]
    fn a_route_whose_end_keeps_shifting_turns_the_robot_away_from_each_opening_only_once() {
        let lines = [[[-28.0, 0.0], [26.0, 0.0]], [[17.0, 0.0], [17.0, 2.0]]];
        let terrain = galleries(&lines, &[[26.0, 0.0], [17.0, 2.0]]);
        let (keyframes, body) = (Keyframes::default(), Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let mut outlook = Outlook::new(&terrain, &keyframes, planar_pose(20.0, 0.0, 0.0), Progress::Underway);
        let mut tour = Tour::new(TourSettings { large_m2: 10.0, ..Default::default() }, &body);
        let mut goes_east = Vec::new();
        for _ in 0..6 * PERSISTENCE {
            let is_east = keyframes.locate(&tour.choose(&outlook).unwrap().at).x > 20.0;
            outlook.home = Point::x() * if is_east { 24.0 } else { 0.0 };
            goes_east.push(is_east);
        }
        goes_east.dedup();
        assert_eq!(goes_east, [true, false, true]);
    }

    #[test]
    fn known_ground_that_was_last_seen_long_ago_is_driven_to() {
        let corners = [[0.0, 0.0], [20.0, 0.0], [20.0, 10.0], [0.0, 10.0], [0.0, 0.0]];
        let terrain = galleries(&corners.windows(2).map(|it| [it[0], it[1]]).collect::<Vec<_>>(), &[]);
        let mut atlas = Atlas::new(Default::default());
        for [x, y] in corners[..4].iter().copied().chain([[0.0, 3.0]]) {
            atlas.extend(StampedPose::new(Stamp(0), planar_pose(x.into(), y.into(), 0.0)), Some(&Drift::RECKONED));
        }
        let (keyframes, body) = (Keyframes::default(), Body::new([0.6, 0.45, 0.6], 0.5, 1.0));
        let mut outlook = Outlook::new(&terrain, &keyframes, planar_pose(0.0, 3.0, 0.0), Progress::Underway);
        outlook.atlas = Some(&atlas);
        let goals = [Some(40.0), Some(100.0)].map(|loop_m| {
            let (mut tour, goal) = (
                Tour::new(TourSettings { loop_m, ..Default::default() }, &body),
                Goal::new(keyframes.anchor(&Point::y()), 0.1),
            );
            tour.aim = Some(Aim { goal, opening: Some(goal.at), distance_m: 2.0, age: 0, arrivals: 0 });
            tour.choose(&outlook).map(|goal| keyframes.locate(&goal.at))
        });
        assert_eq!(goals, [Some(Point::zeros()), None]);
    }
}
