//! Recordings of every format, made up or real, played into a pipeline.

mod real;
mod rig;
