//! A test bench for robot perception and autonomy.
