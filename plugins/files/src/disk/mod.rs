//! All disk access. Readers record what they read, and writers go through a [`Guard`] that knows it.
//!
//! - No input is replaced or removed, however its path is spelt.
//! - In an [`Output`] folder, only what Fossor wrote there is replaced or removed.
//! - An [`OutputFile`] replaces only a file of its own [`Format`].
//!
//! ```
//! use fossor_files::disk::{self, Format, Guard};
//!
//! const TABLE: Format = Format::new("a table", |head| head.starts_with(b"x,y"));
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("a.csv");
//! let guard = Guard::new();
//! guard.file(&path, TABLE)?.write(|out| writeln!(out, "x,y"))?;
//! disk::open(&path)?;
//! assert!(guard.file(&path, TABLE).is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod checksum;
mod destination;
mod file;
mod guard;
mod identity;
mod legacy;
mod manifest;
mod output;
mod planned;
#[cfg(test)]
mod tests;

pub use checksum::Checksum;
pub use destination::lock_folder;
pub use file::{Draft, Format, OutputFile};
pub use guard::{Guard, ReadFiles, note, note_program, note_series, open};
pub use identity::{Stat, is_same_file, resolve};
pub use manifest::Writer;
pub use output::{Output, remove_drafts};
pub use planned::Planned;
