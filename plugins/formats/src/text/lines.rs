//! Text, a line at a time, from a file of any length.

use super::{BOM, refuse_binary};
use crate::limits;
use encoding_rs_io::DecodeReaderBytes;
use fossor_files::{Error, Place, Result};
use std::fmt::Display;
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::path::{Path, PathBuf};

type Input<'a> = Box<dyn BufRead + Send + 'a>;

/// The lines of a text, which may be compressed with gzip or bzip2.
pub struct Lines<'a> {
    input: BufReader<DecodeReaderBytes<Input<'a>, Vec<u8>>>,
    file: PathBuf,
    number: usize,
    bytes: Vec<u8>,
    line: String,
    after_return: bool,
    unfinished: bool,
    cut_off: bool,
}

impl Lines<'static> {
    /// The lines of a file.
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(BufReader::new(fossor_files::disk::open(path)?), path)
    }
}

impl<'a> Lines<'a> {
    /// The lines of `input`, which errors call `file`.
    pub fn new(input: impl BufRead + Send + 'a, file: impl AsRef<Path>) -> Result<Self> {
        let file = file.as_ref().to_owned();
        let input = inflated(Box::new(input)).map_err(|cause| Error::io(&file, cause))?;
        let input = BufReader::new(DecodeReaderBytes::new(input));
        Ok(Self {
            input,
            file,
            number: 0,
            bytes: Vec::new(),
            line: String::new(),
            after_return: false,
            unfinished: false,
            cut_off: false,
        })
    }

    /// The same lines, numbered as if `count` came before them.
    pub(crate) fn after_line(self, count: usize) -> Self {
        Self { number: count, ..self }
    }

    /// Moves to the next line; false at the end.
    pub fn advance(&mut self) -> Result<bool> {
        self.bytes.clear();
        loop {
            let buffer = match self.input.fill_buf() {
                Ok(buffer) => buffer,
                Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => {
                    self.cut_off = true;
                    return Ok(false);
                }
                Err(cause) => return Err(Error::io(&self.file, cause)),
            };
            if std::mem::take(&mut self.after_return) && buffer.first() == Some(&b'\n') {
                self.input.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let exhausted = buffer.is_empty();
            let length = end.unwrap_or(buffer.len());
            self.bytes.extend_from_slice(&buffer[..length]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            let next = || Place::line(&self.file, self.number + 1);
            limits::LINE.check("the line", self.bytes.len() as u64).map_err(|error| error.at(next()))?;
            if exhausted {
                // A power loss leaves zeros at the end of a file, and DOS left a Ctrl-Z.
                let kept = self.bytes.iter().rposition(|byte| !matches!(byte, 0 | 0x1a)).map_or(0, |last| last + 1);
                self.bytes.truncate(kept);
                if kept == 0 {
                    return Ok(false);
                }
            }
            if exhausted || end.is_some() {
                self.unfinished = exhausted;
                self.number += 1;
                self.line.clear();
                self.line.push_str(String::from_utf8_lossy(&self.bytes).trim_start_matches(BOM));
                return refuse_binary(&self.line).map(|()| true).map_err(|error| error.at(self.place()));
            }
        }
    }

    /// The current line, without its ending.
    pub fn line(&self) -> &str {
        &self.line
    }

    /// Whether the text ends within the current line.
    pub(crate) fn is_unfinished(&self) -> bool {
        self.unfinished
    }

    /// Whether the compressed stream turned out to be truncated.
    pub(crate) fn was_cut_off(&self) -> bool {
        self.cut_off
    }

    /// The file's name.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// Where the current line is.
    pub fn place(&self) -> Place {
        Place::line(&self.file, self.number.max(1))
    }

    /// An error at the current line.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::input(cause).at(self.place())
    }
}

fn inflated(mut input: Input<'_>) -> io::Result<Input<'_>> {
    Ok(match input.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(input))),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(BufReader::new(bzip2::bufread::MultiBzDecoder::new(input))),
        _ => input,
    })
}
