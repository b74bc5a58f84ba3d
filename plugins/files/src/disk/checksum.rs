//! Telling whether a file's content is still the same.

use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

/// The length and the CRC-32 of some content.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum {
    pub(super) bytes: u64,
    crc32: u32,
}

impl Checksum {
    /// The checksum of everything that `content` yields.
    pub fn of(content: impl Read) -> io::Result<Self> {
        let mut content = BufReader::with_capacity(1 << 16, content);
        let mut hasher = crc32fast::Hasher::new();
        let mut bytes = 0;
        loop {
            let piece = content.fill_buf()?;
            let length = piece.len();
            if length == 0 {
                return Ok(Self { bytes, crc32: hasher.finalize() });
            }
            hasher.update(piece);
            bytes += length as u64;
            content.consume(length);
        }
    }

    /// The checksum of a file. This does not record it as an input.
    pub fn of_file(path: &Path) -> io::Result<Self> {
        Self::of(File::open(path)?)
    }
}
