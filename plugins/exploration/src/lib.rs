//! Exploration: choosing where the robot looks next.
//!
//! ```
//! use fossor_exploration::frontier_clusters;
//! use fossor_navigation::TerrainMap;
//!
//! // A dead end that is open to the right.
//! let terrain = TerrainMap::sketch(0.5, &["#####", "#....", "#....", "#....", "#####"]);
//! assert_eq!(frontier_clusters(&terrain, 3, |_| true).len(), 1);
//! ```

mod drawing;
mod frontier;
mod next_best_view;
mod ordering;
mod plugin;
mod predictive;
mod skeleton;
mod stage;
#[cfg(test)]
mod testing;
mod tour;

pub use frontier::{FrontierExplorer, FrontierSettings, frontier_clusters};
pub use next_best_view::{NextBestView, NextBestViewSettings};
pub use plugin::ExplorationPlugin;
pub use predictive::{Predictive, PredictiveSettings, Sites};
pub use stage::{Exploration, ExplorationInput};
pub use tour::{Tour, TourSettings};
