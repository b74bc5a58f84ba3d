//! The `planner` stage: paths over (x, y, surface).

mod astar;
mod kinematic;
mod reach;
mod search;

pub use astar::{AStar, AStarSettings};
pub use kinematic::{HraSettings, Kinematic, LatticeSettings, RrtSettings};
pub use reach::{Frontier, ReachableSet};
pub use search::{Drivable, GridSearch};

use crate::{MovingObstacle, TERRAIN, TerrainMap};
use bevy_app::App;
use fossor_core::Locomotion;
use fossor_core::prelude::*;

/// What the `planner` stage gives.
pub const PATHS: Capability = Capability("a `planner` stage");

/// What a planner is asked for. Everything is in the map frame.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The ground.
    pub terrain: &'a TerrainMap,
    /// Moving obstacles. They pass, so they never make a goal unreachable.
    pub moving_obstacles: &'a [MovingObstacle],
    /// The robot.
    pub map_from_base: Pose,
    /// Where it should go.
    pub goal: Point,
    /// Its heading there. A planner that knows nothing of headings ignores this.
    pub heading: Option<f64>,
}

impl<'a> Request<'a> {
    /// A request to arrive with any heading, with no moving obstacles.
    pub fn new(terrain: &'a TerrainMap, map_from_base: Pose, goal: Point) -> Self {
        Self { terrain, moving_obstacles: &[], map_from_base, goal, heading: None }
    }
}

/// A method of the `planner` stage.
pub trait Planner: Send + Sync + 'static {
    /// Closely spaced points from the robot to the goal, or to drivable ground next to it. `None` if there is no path.
    fn plan(&mut self, request: &Request) -> Result<Option<Vec<Point>>>;
}

impl Stage for dyn Planner {
    const NAME: &'static str = "planner";
}

/// The radius of the tightest bend in a path, seen from above. Infinite if it is straight.
pub fn tightest_radius_m(path: &[Point]) -> f32 {
    const SPAN: usize = 3;
    let radius = |points: &[Point]| {
        let [first, second] = [0, SPAN].map(|from| (points[from + SPAN] - points[from]).xy());
        first.norm() * second.norm() * (first + second).norm() / (2.0 * first.perp(&second).abs())
    };
    path.windows(2 * SPAN + 1).map(radius).fold(f32::INFINITY, f32::min)
}

pub(crate) fn register(app: &mut App) {
    type Built = Result<Box<dyn Planner>>;
    fn add<T: Settings>(app: &mut App, name: &'static str, about: &'static str, build: fn(T, &Setup) -> Built) {
        app.register_method::<dyn Planner, T>(Method::new(name, about), build);
    }
    app.register_stage::<dyn Planner>(&[TERRAIN], &[PATHS]);
    add(app, "auto", "`astar`, or `hra` for a car.", |NoSettings { .. }, setup| match setup.body()? {
        body @ Body { locomotion: Locomotion::Steered { .. }, .. } => {
            Ok(Box::new(Kinematic::hra(HraSettings::default(), &body, setup.random.clone())))
        }
        body => Ok(Box::new(AStar::new(AStarSettings::default(), &body))),
    });
    add(app, "astar", "A* on the terrain grid, keeping to the middle of galleries.", |it, setup| {
        Ok(Box::new(AStar::new(it, &setup.body()?)))
    });
    add(app, "hra", "Hybrid randomised A*: random arcs, and Dubins paths to the goal.", |it, setup| {
        Ok(Box::new(Kinematic::hra(it, &setup.body()?, setup.random.clone())))
    });
    add(app, "lattice", "A* over a fixed set of arcs.", |it, setup| {
        Ok(Box::new(Kinematic::lattice(it, &setup.body()?)))
    });
    add(app, "rrt", "A tree of random arcs that grows towards random samples.", |it, setup| {
        Ok(Box::new(Kinematic::rrt(it, &setup.body()?, setup.random.clone())))
    });
    add(app, "rrt-star", "A random tree of Dubins paths that is rewired as it grows.", |it, setup| {
        Ok(Box::new(Kinematic::rrt_star(it, &setup.body()?, setup.random.clone())))
    });
}
