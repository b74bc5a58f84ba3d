//! Whole methods, on rendered scenes with realistic noise.

mod inertial;
mod odometry;
mod pairs;
mod published;
mod scenery;
