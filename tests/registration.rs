//! Registration from the command line.
