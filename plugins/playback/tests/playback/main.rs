//! Recordings of every format, made up or real, played into a pipeline.

mod bags;
mod cameras;
mod clocks;
mod datasets;
mod folders;
mod frames;
mod made;
mod ranges;
mod real;
mod rig;
