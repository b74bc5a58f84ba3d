//! Messages from their bytes.

use super::wire::Reader;
use super::{Encoding, Header, Message, Transform, Type, points, velodyne};
use crate::clouds::TimeRule;
use crate::images::{self, Picture, Pixels};
use fossor_core::geometry::Pinhole;
use fossor_core::sensing::{Battery, Fan, Gps, Imu, Tag, Wheels};
use fossor_core::{Error, Result, Twist};
use nalgebra::Vector3;

/// The header alone, which is cheap. Types without one give an empty header.
pub fn decode_header(kind: Type, encoding: Encoding, bytes: &[u8]) -> Result<Header> {
    header(kind, &mut Reader::new(encoding, bytes)?)
}

fn header(kind: Type, reader: &mut Reader) -> Result<Header> {
    if matches!(kind, Type::TfMessage | Type::String) { Ok(Header::default()) } else { reader.header() }
}

/// Decodes one message. `rule` says what is known of a cloud's point times.
pub fn decode(kind: Type, encoding: Encoding, bytes: &[u8], rule: TimeRule) -> Result<(Header, Message)> {
    let reader = &mut Reader::new(encoding, bytes)?;
    let header = header(kind, reader)?;
    let still = |child, pose| Message::Pose { child, motion: Wheels { pose, twist: Twist::default() } };
    let message = match kind {
        Type::PointCloud2 => Message::Cloud(points::point_cloud(reader, rule.at(header.stamp))?.into()),
        Type::LivoxCustomMsg => Message::Cloud(points::livox(reader, rule)?.into()),
        Type::VelodyneScan => Message::Cloud(velodyne::scan(reader, header.stamp, rule)?.into()),
        Type::LaserScan => Message::Fan(laser_scan(reader)?),
        Type::Image => image(reader)?,
        Type::CompressedImage => Message::Picture(compressed_image(&reader.text()?, reader.blob()?)?),
        Type::CameraInfo => camera_info(reader)?,
        Type::Imu => {
            reader.doubles::<13>()?;
            let (angular_velocity, _, acceleration) = (vector(reader)?, reader.doubles::<9>()?, vector(reader)?);
            reader.doubles::<9>()?;
            Message::Imu(Imu { angular_velocity, acceleration })
        }
        Type::Odometry => {
            let (child, pose, _) = (reader.frame()?, reader.pose()?, reader.doubles::<36>()?);
            // A publisher that does not know its twist may fill it with NaN.
            let [linear, angular] = [vector(reader), vector(reader)].map(Result::unwrap_or_default);
            reader.doubles::<36>()?;
            Message::Pose { child, motion: Wheels { pose, twist: Twist { linear, angular } } }
        }
        Type::PoseStamped | Type::PoseWithCovarianceStamped => still(String::new(), reader.pose()?),
        Type::TransformStamped => still(reader.frame()?, reader.pose()?),
        Type::NavSatFix => {
            let (status, _, [latitude_deg, longitude_deg, altitude_m]) =
                (reader.u8()? as i8, reader.u16()?, reader.doubles()?);
            let has_fix = status >= 0 && latitude_deg.abs() <= 90.0 && longitude_deg.abs() <= 360.0;
            Message::Gps(has_fix.then_some(Gps { latitude_deg, longitude_deg, altitude_m }))
        }
        Type::BatteryState => Message::Battery(battery(reader)?),
        Type::Tags => {
            let count = reader.count(60)?;
            let tag = |_| Ok(Tag { id: reader.u32()?, sensor_from_tag: reader.pose()? });
            Message::Tags((0..count).map(tag).collect::<Result<_>>()?)
        }
        Type::TfMessage => {
            let count = reader.count(72)?;
            Message::Transforms((0..count).map(|_| transform(reader)).collect::<Result<_>>()?)
        }
        Type::String => Message::Text(reader.text()?),
    };
    Ok((header, message))
}

fn image(reader: &mut Reader) -> Result<Message> {
    let (height, width, encoding) = (reader.u32()?, reader.u32()?, reader.text()?);
    let (big_endian, step, data) = (reader.u8()? != 0, reader.u32()?, reader.blob()?);
    if encoding == "32SC1" && !big_endian && data.len() as u128 == 4 * u128::from(width) * u128::from(height) {
        return Ok(Message::Labels(data.as_chunks().0.iter().map(|&label| u32::from_le_bytes(label)).collect()));
    }
    Ok(Message::Picture(images::decode_raw(&encoding, [width, height], step, big_endian, data)?))
}

/// ROS 1 had no temperature in this message before Noetic. Only the bytes that are left tell.
fn battery(reader: &mut Reader) -> Result<Option<Battery>> {
    let read = |mut reader: Reader, has_temperature: bool| -> Result<_> {
        let count = 6 + usize::from(has_temperature);
        let numbers = (0..count).map(|_| reader.f32()).collect::<Result<Vec<_>>>()?;
        reader.take(4)?;
        (5..count).try_for_each(|_| reader.floats().map(drop))?;
        let _place_and_serial = (reader.text()?, reader.text()?);
        Ok(Battery { voltage_v: numbers[0], current_a: numbers[count - 5], charge: numbers[count - 1] })
    };
    let state = read(reader.clone(), true).or_else(|error| read(reader.clone(), false).or(Err(error)))?;
    Ok((0.0..=1.0).contains(&state.charge).then_some(state))
}

fn vector(reader: &mut Reader) -> Result<Vector3<f64>> {
    let numbers = reader.doubles::<3>()?;
    let is_sane = numbers.iter().all(|number| number.abs() < 1e9);
    is_sane.then(|| numbers.into()).ok_or_else(|| Error::input(format!("{numbers:?} is no measurement")))
}

fn transform(reader: &mut Reader) -> Result<Transform> {
    let Header { stamp, frame: parent } = reader.header()?;
    Ok(Transform { stamp, parent, child: reader.frame()?, parent_from_child: reader.pose()? })
}

fn laser_scan(reader: &mut Reader) -> Result<Fan> {
    let (first, _, step, time_step_s, _) = (reader.f32()?, reader.f32()?, reader.f32()?, reader.f32()?, reader.f32()?);
    let (shortest, longest) = (reader.f32()?, reader.f32()?);
    if !(first.abs() < 100.0 && step.abs() < 100.0) {
        return Err(Error::input(format!("`angle_min` is {first} and `angle_increment` {step}, which are no angles")));
    }
    let limits = if longest > shortest { [shortest, longest] } else { [0.0, f32::MAX] };
    let mut fan = Fan::new(first, step, limits, reader.floats()?);
    fan.intensities = reader.floats()?;
    fan.time_step_s = if (time_step_s * fan.ranges.len() as f32).abs() < 10.0 { time_step_s } else { 0.0 };
    Ok(fan)
}

fn camera_info(reader: &mut Reader) -> Result<Message> {
    let (height, width, _) = (reader.u32()? as usize, reader.u32()? as usize, reader.text()?);
    let distortion = (0..reader.count(8)?).map(|_| reader.f64()).collect::<Result<Vec<_>>>()?;
    let (k, _, p) = (reader.doubles::<9>()?, reader.doubles::<9>()?, reader.doubles::<12>()?);
    let is_set = |numbers: &[f64; 4]| numbers[0] > 0.0 && numbers[1] > 0.0 && numbers.iter().all(|it| it.abs() < 1e9);
    let intrinsics = [[k[0], k[4], k[2], k[5]], [p[0], p[5], p[2], p[6]]].into_iter().find(is_set);
    let pinhole = intrinsics.map(|intrinsics| Pinhole::new([width, height], intrinsics));
    Ok(Message::Camera { pinhole, distorts: distortion.iter().any(|&coefficient| coefficient != 0.0) })
}

/// The bytes say whether it is PNG or JPEG: `format` is spelt in too many ways.
fn compressed_image(format: &str, data: &[u8]) -> Result<Picture> {
    if !format.contains("compressedDepth") {
        return images::decode(data);
    }
    if format.contains("rvl") {
        return Err(Error::input("depth images compressed with RVL are not read; republish them as PNG"));
    }
    // Twelve bytes come before the PNG: a format, and two numbers that turn its values into metres.
    let (head, png) = data.split_at(if data.starts_with(b"\x89PNG") { 0 } else { data.len().min(12) });
    let mut picture = images::decode(png)?;
    if let (true, [_, scale, offset], Pixels::Counts(counts)) =
        (format.starts_with("32FC1"), head.as_chunks().0, &picture.pixels)
    {
        let (scale, offset) = (f32::from_le_bytes(*scale), f32::from_le_bytes(*offset));
        let depth = |&count: &u16| if count == 0 { 0.0 } else { scale / (f32::from(count) - offset) };
        picture.pixels = Pixels::Floats(counts.iter().map(depth).collect());
    }
    Ok(picture)
}
