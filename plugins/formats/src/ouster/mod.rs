//! Raw UDP packets of Ouster's lidars, decoded with the sensor's own metadata.
//!
//! [`Metadata`] gives the packets' layout and the beams' calibration, [`Frames`] gathers lidar
//! packets into clouds, and [`imu`] reads an IMU packet. Stamps are on the sensor's clock, which
//! starts at power-on unless it is synchronised.

mod frames;
mod geometry;
mod imu;
mod json;
mod metadata;
mod packet;

pub use frames::{Frame, Frames};
pub use imu::imu;
pub use metadata::Metadata;

use fossor_geometry::Stamp;

/// Whether this is a packet of `size` bytes. ouster-ros publishes a buffer with one byte to spare.
fn has_size(packet: &[u8], size: usize) -> bool {
    packet.len() == size || packet.len() == size + 1
}

fn stamp_of(nanoseconds: u64) -> Stamp {
    Stamp(i64::try_from(nanoseconds).unwrap_or(i64::MAX))
}
