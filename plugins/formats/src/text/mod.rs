//! Text as editors and spreadsheets save it: any line ending, a BOM, UTF-16 or Latin-1.

mod cells;
mod lines;
mod stamps;
mod table;

pub use lines::Lines;
pub use stamps::{parse_date_time, parse_seconds};
pub use table::{Row, Table};

use crate::{files, limits};
use fossor_core::{Error, Place, Result};
use std::borrow::Cow;
use std::path::Path;

/// The text of a file of at most [`limits::TEXT`] bytes, with `\n` between lines and no BOM.
pub fn read(path: &Path) -> Result<String> {
    decode(&files::read(path, limits::TEXT)?).map_err(|error| error.at(Place::file(path)))
}

/// What [`read`] makes of a file's bytes.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let text = match utf16_order(bytes) {
        Some(unit) => {
            let (units, odd) = bytes.as_chunks();
            let text = char::decode_utf16(units.iter().map(|&pair| unit(pair))).collect::<Result<String, _>>();
            let text = text.ok().filter(|_| odd.is_empty());
            Cow::Owned(text.ok_or_else(|| Error::input("the text starts as UTF-16, but is cut off or damaged"))?)
        }
        None => narrow(bytes),
    };
    refuse_binary(&text)?;
    Ok(text.trim_start_matches(BOM).replace("\r\n", "\n").replace('\r', "\n"))
}

const BOM: char = '\u{feff}';

pub(crate) fn is_utf16(bytes: &[u8]) -> bool {
    utf16_order(bytes).is_some()
}

/// How to read a code unit, if `bytes` start as UTF-16 does, with a BOM or with two ASCII letters.
fn utf16_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match bytes {
        [0xff, 0xfe, ..] | [1..0x80, 0, 1..0x80, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..0x80, 0, 1..0x80, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// UTF-8 where it is valid, else Latin-1.
fn narrow(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), Cow::Borrowed)
}

fn refuse_binary(text: &str) -> Result<()> {
    if text.contains('\0') { Err(Error::input("expected text, but found binary data")) } else { Ok(()) }
}

/// A user's text, made short and printable for an error message.
pub fn excerpt(text: &str) -> String {
    let shown = text.chars().take(60).map(|letter| if letter.is_control() { '?' } else { letter });
    shown.chain(text.chars().nth(60).map(|_| '…')).collect()
}
