//! An IMU packet: three stamps, then the acceleration in g and the rates in degrees a second.

use super::{Metadata, stamp_of};
use crate::bytes::Bytes;
use crate::text::excerpt;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use fossor_geometry::readings::Imu;
use fossor_geometry::readings::STANDARD_GRAVITY_M_S2;
use nalgebra::Vector3;

pub(super) const PACKET_SIZE: usize = 48;

/// The sample in SI units and in the IMU's frame. It takes the gyro's stamp, as it does in ouster-ros.
pub fn imu(metadata: &Metadata, packet: &[u8]) -> Result<(Stamp, Imu)> {
    if metadata.imu_profile != "LEGACY" {
        let profile = excerpt(&metadata.imu_profile);
        return Err(Error::input(format!("the Ouster's IMU profile `{profile}` is not read; only LEGACY is")));
    }
    if !metadata.is_imu_packet(packet) {
        return Err(Error::input(format!("an Ouster IMU packet has {} bytes, not {PACKET_SIZE}", packet.len())));
    }
    let mut bytes = Bytes(packet);
    let _system_and_accelerometer_stamps = bytes.take(16)?;
    let stamp = stamp_of(bytes.u64()?);
    let acceleration = vector(&mut bytes)? * STANDARD_GRAVITY_M_S2;
    let angular_velocity = vector(&mut bytes)?.map(f64::to_radians);
    Ok((stamp, Imu { angular_velocity, acceleration }))
}

fn vector(bytes: &mut Bytes) -> Result<Vector3<f64>> {
    let numbers = [bytes.u32()?, bytes.u32()?, bytes.u32()?].map(f32::from_bits);
    if !numbers.iter().all(|number| number.is_finite()) {
        return Err(Error::input("an Ouster IMU packet holds a number that is not finite"));
    }
    Ok(Vector3::from(numbers).cast())
}
