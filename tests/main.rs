//! Scenes, real recordings and the command line, end to end.

mod architecture;
mod bad_input;
mod commands;
mod extension;
mod missions;
mod real_data;
mod support;
mod traversability;
