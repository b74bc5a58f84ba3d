//! Navigation: where the robot can drive, how to get somewhere, and the commands that do it.
//!
//! Three stages work together. `traversability` turns scans into a [`TerrainMap`], `planner` finds a
//! path on it, and `follower` drives that path. A flying robot uses `volume` and `flight` instead.
//! Later stages give a [`Goal`] to the robot's [`Navigation`] and read back its [`Progress`].
//!
//! ```
//! use fossor_core::{Body, Point};
//! use fossor_navigation::planning::{AStar, AStarSettings, Planner, Request};
//! use fossor_navigation::TerrainMap;
//!
//! let terrain = TerrainMap::sketch(0.5, &["....#....", "....#....", "........."]);
//! let mut planner = AStar::new(AStarSettings::default(), &Body::new([0.3, 0.2, 0.5], 0.5, 1.0));
//! let start = fossor_core::geometry::planar_pose(0.75, 1.25, 0.0);
//! let request = Request::new(&terrain, start, Point::new(3.75, 1.25, 0.0));
//! let path = planner.plan(&request)?.expect("there is a way round");
//! assert!(path.iter().any(|point| point.y < 0.5));
//! # Ok::<(), fossor_core::Error>(())
//! ```

mod drawing;
pub mod flight;
pub mod following;
mod goal;
mod mission;
mod navigator;
pub mod planning;
mod plugin;
mod terrain;
mod traffic;
pub mod traversability;
pub mod volume;

pub use following::STEERING;
pub use goal::{Goal, Progress};
pub use mission::{Endurance, Mission, Phase, Return};
pub use navigator::Navigation;
pub use planning::PATHS;
pub use plugin::{Decide, NavigationPlugin};
pub use terrain::{Evidence, Ground, Terrain, TerrainCell, TerrainMap};
pub use traffic::MovingObstacle;
pub use traversability::TERRAIN;
