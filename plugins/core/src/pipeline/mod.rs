//! Fossor's own agent: its schedule, and what its systems report to.

mod agent;
mod ending;
mod events;
mod files;
mod instance;
pub mod interrupt;
mod journal;
mod schedule;
mod tallies;

pub use agent::Pipeline;
pub use ending::{Ending, Outcome};
pub use events::SceneEvent;
pub use files::{OutputFolder, PlannedFiles};
pub use instance::{Instance, has};
pub use journal::{Entry, EntryKind, Journal};
pub use schedule::{CorePlugin, Filters, Finish, PlanFiles, Start, Step, Tick};
pub use tallies::{Metrics, Stopwatch, Timings};

pub(crate) use fossor_files::lock;
