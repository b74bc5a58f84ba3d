//! Text as editors and spreadsheets save it: any line ending, in UTF-8 or, after a BOM, in UTF-16.
//!
//! A byte that is invalid there becomes U+FFFD, so one in a comment does no harm.

mod cells;
mod lines;
mod stamps;
mod table;

pub use lines::Lines;
pub use stamps::{parse_date_time, parse_seconds};
pub use table::{ColumnName, Row, Table};

use crate::{files, limits};
use encoding_rs::{Encoding, UTF_8};
use fossor_files::{Error, Place, Result};
use std::path::Path;

/// The text of a file of at most [`limits::TEXT`] bytes, with `\n` between lines and no BOM.
pub fn read(path: &Path) -> Result<String> {
    decode(&files::read(path, limits::TEXT)?).map_err(|error| error.at(Place::file(path)))
}

/// What [`read`] makes of a file's bytes.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (text, ..) = UTF_8.decode(bytes);
    refuse_binary(&text)?;
    Ok(text.trim_start_matches(BOM).replace("\r\n", "\n").replace('\r', "\n"))
}

const BOM: char = '\u{feff}';

/// Whether `bytes` start with the BOM of UTF-16.
pub(crate) fn is_utf16(bytes: &[u8]) -> bool {
    Encoding::for_bom(bytes).is_some_and(|(encoding, _)| encoding != UTF_8)
}

fn refuse_binary(text: &str) -> Result<()> {
    if text.contains('\0') {
        Err(Error::input("expected text, but found binary data, or UTF-16 without a BOM"))
    } else {
        Ok(())
    }
}

/// A user's text, made short and printable for an error message.
pub fn excerpt(text: &str) -> String {
    let shown = text.chars().take(60).map(|letter| if letter.is_control() { '?' } else { letter });
    shown.chain(text.chars().nth(60).map(|_| '…')).collect()
}
