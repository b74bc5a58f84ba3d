//! Rows of numbers, however they are separated, under any title and header.

use super::cells::{Cells, comment};
use super::stamps::parse_scaled;
use super::{Lines, excerpt};
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use std::fmt::Display;

/// The maximum lines of title and header, not counting comments, above the first row.
const MAX_TITLE_LINES: usize = 50;

/// One cell of a header, in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnName {
    /// The name, without its unit.
    pub name: String,
    /// The unit that follows the name in brackets; empty if there is none.
    pub unit: String,
}

/// A table that is read a row at a time. The first row fixes the separator.
pub struct Table<'a> {
    lines: Lines<'a>,
    /// `None` stands for any run of white space.
    separator: Option<char>,
    cells: Cells,
    headings: Vec<String>,
    has_unread_row: bool,
    decimal_mark: Option<char>,
}

impl<'a> Table<'a> {
    /// Reads up to the first row.
    pub fn new(mut lines: Lines<'a>) -> Result<Self> {
        let mut cells = Cells::default();
        let mut headings = Vec::new();
        let mut titles = 0;
        let mut separator = None;
        let mut has_unread_row = false;
        while !has_unread_row && lines.advance()? {
            let comment_text = comment(lines.line());
            if comment_text.is_none() {
                separator = cells.guess(lines.line());
                has_unread_row = cells.is_data();
                titles += usize::from(!has_unread_row && !cells.spans.is_empty());
            }
            if titles > MAX_TITLE_LINES {
                return Err(lines.error("expected rows of numbers, but found only other text so far"));
            }
            if !has_unread_row && lines.line().contains(char::is_alphabetic) {
                headings.push(comment_text.unwrap_or(lines.line()).to_lowercase());
                headings.drain(..headings.len().saturating_sub(4));
            }
        }
        Ok(Self { lines, separator, cells, headings, has_unread_row, decimal_mark: None })
    }

    /// The table that starts after the current row.
    pub(crate) fn restart(self) -> Result<Self> {
        Self::new(self.lines)
    }

    /// The lines just above the first row that could name its columns, nearest first.
    pub fn headers(&self) -> impl Iterator<Item = Vec<ColumnName>> {
        self.headings.iter().rev().map(|heading| {
            let separator = [';', '|', '\t', ','].into_iter().find(|&separator| heading.contains(separator));
            let mut names: Vec<ColumnName> = Vec::new();
            for cell in heading.split(separator.unwrap_or(' ')).filter(|cell| separator.is_some() || !cell.is_empty()) {
                let (name, unit) = cell.split_once(['[', '(']).unwrap_or((cell, ""));
                let clean = |text: &str| text.trim_matches([' ', '\u{a0}', '"', '#', ']', ')']).to_owned();
                match names.last_mut() {
                    Some(last) if name.is_empty() && !unit.is_empty() => last.unit = clean(unit),
                    _ => names.push(ColumnName { name: clean(name), unit: clean(unit) }),
                }
            }
            while names.pop_if(|column| column.name.is_empty()).is_some() {}
            names
        })
    }

    /// The number of cells in the first row, until another is read.
    pub fn width(&self) -> usize {
        self.cells.spans.len()
    }

    /// Whether there is no row, until one is read.
    pub(crate) fn is_empty(&self) -> bool {
        !self.has_unread_row
    }

    /// Whether commas separate the cells.
    pub fn has_commas(&self) -> bool {
        self.separator == Some(',')
    }

    /// The underlying lines.
    pub fn lines(&self) -> &Lines<'a> {
        &self.lines
    }

    /// The next row; `None` at the end.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        while !std::mem::take(&mut self.has_unread_row) {
            if !self.lines.advance()? {
                return Ok(None);
            }
            if comment(self.lines.line()).is_none() {
                self.cells.split(self.lines.line(), self.separator);
                if self.separator == Some('\t') && self.lines.line().contains([' ', '\u{a0}']) {
                    self.cells.split(self.lines.line(), None);
                }
                self.has_unread_row = !self.cells.spans.is_empty();
            }
        }
        for (mark, is_seen) in [('.', self.cells.has_decimal_point), (',', self.cells.has_decimal_comma)] {
            if is_seen && *self.decimal_mark.get_or_insert(mark) != mark {
                return Err(self.lines.error(
                    "some numbers have a point and some a comma, so one of the two may group thousands; \
                     save them with one decimal mark and no grouping",
                ));
            }
        }
        Ok(Some(Row { cells: &self.cells, lines: &self.lines }))
    }

    /// The next row, which must have `width` cells. A last line that is truncated adds a warning.
    pub(crate) fn next_row_of(&mut self, width: usize, warnings: &mut Vec<String>) -> Result<Option<Row<'_>>> {
        let found = self.next_row()?.map(|row| row.width());
        let is_truncated = found.is_some_and(|found| found < width) && self.lines.is_unfinished();
        if is_truncated || self.lines.was_cut_off() {
            warnings.push(format!("{}: the file is cut off here; the rest is lost", self.lines.place()));
            return Ok(None);
        }
        match found {
            Some(found) if found != width => Err(self.lines.error(format!(
                "expected {width} values, as in the first row, but found {found} in `{}`",
                excerpt(self.lines.line())
            ))),
            _ => Ok(found.map(|_| Row { cells: &self.cells, lines: &self.lines })),
        }
    }

    /// Every number of a small table, such as a matrix, in reading order.
    pub fn numbers(mut self) -> Result<Vec<f64>> {
        let mut numbers = Vec::new();
        while let Some(row) = self.next_row()? {
            for column in 0..row.width() {
                numbers.push(row.number(column)?);
            }
        }
        Ok(numbers)
    }
}

/// One row of a [`Table`]. Columns are counted from 0.
pub struct Row<'a> {
    cells: &'a Cells,
    lines: &'a Lines<'a>,
}

impl Row<'_> {
    /// The number of cells.
    pub fn width(&self) -> usize {
        self.cells.spans.len()
    }

    /// A cell; empty beyond the last.
    pub fn text(&self, column: usize) -> &str {
        self.cells.spans.get(column).map_or("", |span| &self.cells.text[span.clone()])
    }

    /// A number, which may be infinite or NaN.
    pub fn number(&self, column: usize) -> Result<f64> {
        self.text(column).parse().map_err(|_| self.expected("a number", column))
    }

    /// The finite numbers in these columns.
    pub fn finite<const N: usize>(&self, columns: [usize; N]) -> Result<[f64; N]> {
        let mut numbers = [0.0; N];
        for (number, column) in numbers.iter_mut().zip(columns) {
            let finite = Some(self.number(column)?).filter(|number| number.is_finite());
            *number = finite.ok_or_else(|| self.expected("a finite number", column))?;
        }
        Ok(numbers)
    }

    /// A time, given in units of ten to the `power` nanoseconds: 9 for seconds.
    pub fn stamp(&self, column: usize, power: i32) -> Result<Stamp> {
        parse_scaled(self.text(column), power).map(Stamp).ok_or_else(|| self.expected("a time", column))
    }

    /// An error at this row.
    pub fn error(&self, cause: impl Display) -> Error {
        self.lines.error(cause)
    }

    fn expected(&self, what: &str, column: usize) -> Error {
        let found = match self.text(column) {
            "" => "nothing".to_owned(),
            text => format!("`{}`", excerpt(text)),
        };
        self.error(format!("expected {what} in column {}, but found {found}", column + 1))
    }
}
