//! Judging a run, and reporting on it.

pub mod page;
