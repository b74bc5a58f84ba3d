//! Recordings of every format, made up or real, played into a pipeline.

mod bags;
mod datasets;
mod real;
mod rig;
