//! Exploration: choosing where the robot looks next.
//!
//! ```
//! use fossor_exploration::frontiers;
//! use fossor_navigation::TerrainMap;
//!
//! // A dead end that is open to the right.
//! let terrain = TerrainMap::sketch(0.5, &["#####", "#....", "#....", "#....", "#####"]);
//! assert_eq!(frontiers(&terrain, 3, |_| true).len(), 1);
//! ```

mod drawing;
mod frontier;
mod plugin;
mod stage;

pub use frontier::{Frontier, FrontierSettings, frontiers};
pub use plugin::ExplorationPlugin;
pub use stage::{Exploration, Outlook};
