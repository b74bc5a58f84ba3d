//! Studies of many runs: sweeping seeds and settings, comparing two sweeps, and shrinking a scene that fails.
//! The commands of the same names are thin layers over these.
//!
//! ```
//! use fossor::study::{Comparison, Gates, Sweep};
//!
//! let folder = tempfile::tempdir()?;
//! let mut sweep = Sweep::new("room", 1..3, folder.path());
//! sweep.changes.vary("max_time_s", "0.5");
//! let study = sweep.run()?;
//! assert_eq!(study.rows.len(), 2);
//!
//! let gates = Gates { tolerance: 0.05, metrics: Vec::new() };
//! assert!(Comparison::of(&study, &study, &gates)?.regressions().is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod batch;
mod changes;
pub(crate) mod command;
mod shrink;
pub(crate) mod sweep;

pub use changes::Changes;
pub(crate) use changes::assignment;
pub use fossor_evaluation::study::{Comparison, Difference, Gates, Judgement, Row, Side, Study, Variant};
pub use shrink::{Shrink, Shrunk};
pub use sweep::{Shard, Sweep, Variation};
