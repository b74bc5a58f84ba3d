//! Data sets and bags in, MCAP out.
//!
//! [`Recording::open`] detects a format, lists its streams and chooses sensors among them; it needs
//! no `App`. [`open`] makes a recording the source of a pipeline.

mod ahead;
mod choice;
mod datasets;
mod detect;
mod player;
mod plugin;
mod recording;
mod settings;
mod stream;

pub use player::{TrueLabels, open, play};
pub use plugin::PlaybackPlugin;
pub use recording::{Content, Item, Items, Recording, Window};
pub use settings::{Mount, PlaybackSettings};
pub use stream::{Stream, StreamKind};
