//! Bags as recordings: preview the topics, choose sensors, and work out how to read each.

mod cameras;
mod clocks;
mod decoder;
mod frames;
mod joints;
mod open;
mod pairing;
mod plan;
mod poses;
mod preview;
mod probe;
mod reader;
mod routes;
mod splits;
mod topics;

pub(crate) use open::open;
pub(crate) use poses::read_poses;
