//! The one error type: what went wrong, and where in the user's input.

use std::fmt;
use std::path::{Path, PathBuf};

/// A result whose error is Fossor's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something could not be done.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, name or file's content that cannot be used.
    #[error("{}{cause}", place.as_ref().map(|place| format!("{place}: ")).unwrap_or_default())]
    Input {
        /// Where it stands, if in a file.
        place: Option<Place>,
        /// What is wrong with it.
        cause: String,
    },
    /// The operating system refused to read or write.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// The system's reason.
        cause: std::io::Error,
    },
}

impl Error {
    /// Bad input whose place is unknown, or added later with [`Error::at`].
    pub fn input(cause: impl fmt::Display) -> Self {
        Self::Input { place: None, cause: cause.to_string() }
    }

    /// A failed read or write of `path`.
    pub fn io(path: impl AsRef<Path>, cause: std::io::Error) -> Self {
        Self::Io { path: path.as_ref().to_owned(), cause }
    }

    /// Gives the error a place, unless it has one already.
    pub fn at(self, outer: impl Into<Option<Place>>) -> Self {
        match self {
            Self::Input { place, cause } => Self::Input { place: place.or(outer.into()), cause },
            other => other,
        }
    }

    /// Says what was being read, as in "method `astar`: ...".
    pub fn within(self, what: impl fmt::Display) -> Self {
        match self {
            Self::Input { place, cause } => Self::Input { place, cause: format!("{what}: {cause}") },
            other => other,
        }
    }
}

// A test that returns an error prints it with `Debug`, where the sentence helps more than the fields.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A file, and where known a line and column in it, counted from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file's path, or the name of a built-in one.
    pub file: PathBuf,
    /// The line.
    pub line: Option<usize>,
    /// The column, in characters.
    pub column: Option<usize>,
}

impl Place {
    /// A whole file.
    pub fn file(file: impl AsRef<Path>) -> Self {
        Self { file: file.as_ref().to_owned(), line: None, column: None }
    }

    /// A line of a file.
    pub fn line(file: impl AsRef<Path>, line: usize) -> Self {
        Self { line: Some(line), ..Self::file(file) }
    }

    /// Where `line` and `column` of a text that starts here lie in the file.
    pub(crate) fn advanced(&self, line: usize, column: usize) -> Self {
        let indent = if line == 1 { self.column.unwrap_or(1) - 1 } else { 0 };
        Self { file: self.file.clone(), line: Some(self.line.unwrap_or(1) + line - 1), column: Some(indent + column) }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        for number in [self.line, self.column].into_iter().flatten() {
            write!(f, ":{number}")?;
        }
        Ok(())
    }
}
