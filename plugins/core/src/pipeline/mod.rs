//! Fossor's own agent: its schedule, and what its systems report to.

mod agent;
mod ending;
mod events;
mod files;
mod instance;
pub mod interrupt;
mod journal;
mod metrics;
mod schedule;

pub use agent::Pipeline;
pub use ending::{Ending, Outcome};
pub use events::SceneEvent;
pub use files::{OutputFolder, PlannedFiles};
pub use instance::{Instance, has};
pub use journal::{Entry, EntryKind, Journal};
pub use metrics::{Metrics, Stopwatch, Timings};
pub use schedule::{CorePlugin, Filters, Finish, PlanFiles, Start, Step, Tick};

pub(crate) use fossor_files::lock;
