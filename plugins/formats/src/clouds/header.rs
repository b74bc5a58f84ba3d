//! The text header of a file whose body may be binary, as in PCD and PLY.

use crate::text::{self, excerpt};
use fossor_files::{Error, Place, Result};
use std::borrow::Cow;
use std::fmt::Display;
use std::path::Path;

const MAX_LINES: usize = 10_000;
const MAX_LINE_BYTES: usize = 10_000;

/// A file, read a line at a time until its body starts.
pub(crate) struct Header<'a> {
    rest: &'a [u8],
    file: &'a Path,
    line: usize,
    ending: &'static [u8],
}

/// The file, converted to UTF-8 if it is UTF-16. Only a file without a binary body can be UTF-16.
pub(crate) fn to_utf8(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    Ok(if text::is_utf16(bytes) { text::decode(bytes)?.into_bytes().into() } else { bytes.into() })
}

impl<'a> Header<'a> {
    pub fn new(bytes: &'a [u8], file: &'a Path) -> Self {
        Self { rest: bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes), file, line: 0, ending: b"" }
    }

    /// The words of the next line that has any. `last_keyword` is the header's last line, for the error at the file's
    /// end.
    pub fn words(&mut self, last_keyword: &str) -> Result<Vec<String>> {
        loop {
            self.line += 1;
            let end = self.rest.iter().take(MAX_LINE_BYTES).position(|byte| matches!(byte, b'\n' | b'\r'));
            let end = end.or((1..MAX_LINE_BYTES).contains(&self.rest.len()).then_some(self.rest.len()));
            let end = match end {
                Some(end) if self.line < MAX_LINES => end,
                _ => return Err(self.error(format!("the header ends without `{last_keyword}`"))),
            };
            let (line, rest) = self.rest.split_at(end);
            // Where lines end in a lone carriage return, a line feed is the first byte of a binary body.
            let endings: [&'static [u8]; 3] = [if self.ending == b"\r" { b"\r" } else { b"\r\n" }, b"\r", b"\n"];
            self.ending = endings.into_iter().find(|ending| rest.starts_with(ending)).unwrap_or(b"");
            self.rest = &rest[self.ending.len()..];
            let line = String::from_utf8_lossy(line);
            let words = line.split(|letter: char| letter.is_whitespace() || ",;\"\0".contains(letter));
            let words: Vec<String> = words.filter(|word| !word.is_empty()).map(str::to_owned).collect();
            if !words.is_empty() {
                return Ok(words);
            }
        }
    }

    pub fn body(&self) -> &'a [u8] {
        self.rest
    }

    /// The body as lines, numbered as in the file.
    pub fn body_lines(&self) -> Result<text::Lines<'a>> {
        Ok(text::Lines::new(self.rest, self.file)?.after_line(self.line))
    }

    pub fn count(&self, word: Option<&String>) -> Result<u32> {
        let word = word.map_or("", String::as_str);
        word.parse()
            .map_err(|_| self.error(format!("expected a count of at most {}, but found `{}`", u32::MAX, excerpt(word))))
    }

    pub fn error(&self, cause: impl Display) -> Error {
        Error::input(cause).at(Place::line(self.file, self.line))
    }
}
