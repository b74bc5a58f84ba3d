//! Raw packets of the VLP-16, VLP-32C and HDL-32E, with the nominal angles and timing of their
//! manuals. Every beam starts at the sensor's origin, as in the ROS drivers.
//!
//! A packet is twelve blocks of an azimuth and 32 returns. With dual returns, each firing fills two
//! blocks, and a second return that equals the first is dropped.

use super::wire::Reader;
use crate::clouds::{Builder, Decoded, PointTimes, TimeRule};
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;

const PACKET_BYTES: usize = 1206;
const DUAL_RETURNS: u8 = 0x39;

// Product ids.
const HDL_32E: u8 = 0x21;
const VLP_16: u8 = 0x22;
const PUCK_HI_RES: u8 = 0x24;
const VLP_32C: u8 = 0x28;

/// Nearer returns are the sensor's own window.
const MIN_RANGE_M: f32 = 0.5;

const VLP32C_ELEVATIONS_DEG: [f32; 32] = [
    -25.0, -1.0, -1.667, -15.639, -11.31, 0.0, -0.667, -8.843, -7.254, 0.333, -0.333, -6.148, -5.333, 1.333, 0.667,
    -4.0, -4.667, 1.667, 1.0, -3.667, -3.333, 3.333, 2.333, -2.667, -3.0, 7.0, 4.667, -2.333, -2.0, 15.0, 10.333,
    -1.333,
];
/// Clockwise, in steps of 1.4°.
const VLP32C_AZIMUTH_OFFSETS: [i8; 32] =
    [1, -3, 1, -1, 1, -1, 3, -1, 1, -3, 1, -1, 3, -1, 3, -1, 1, -3, 1, -3, 3, -1, 1, -1, 1, -1, 1, -3, 3, -1, 1, -1];

/// One of the 32 returns of a block.
#[derive(Clone, Copy)]
struct Slot {
    elevation_deg: f32,
    azimuth_offset_deg: f32,
    /// After the block's first firing.
    delay_s: f32,
}

impl Slot {
    fn new(elevation_deg: f32, azimuth_offset_deg: f32, delay_us: f32) -> Self {
        Self { elevation_deg, azimuth_offset_deg, delay_s: delay_us * 1e-6 }
    }
}

/// What follows from a slot's elevation.
#[derive(Clone, Copy)]
struct Beam {
    /// Counted from the lowest beam.
    ring: u16,
    sin_elevation: f32,
    cos_elevation: f32,
}

/// The nominal geometry and timing of one product.
struct SensorSpec {
    slots: [Slot; 32],
    beams: [Beam; 32],
    metres_per_count: f32,
    block_s: f32,
}

impl SensorSpec {
    fn new(metres_per_count: f32, block_us: f32, slot: impl Fn(usize) -> Slot) -> Self {
        let slots = std::array::from_fn(slot);
        Self { slots, beams: beams(&slots), metres_per_count, block_s: block_us * 1e-6 }
    }

    /// The sensor with this product id, which is a packet's last byte.
    fn of(product: u8) -> Result<Self> {
        match product {
            HDL_32E => Ok(Self::new(0.002, 46.08, |slot| {
                Slot::new((slot / 2 + slot % 2 * 16) as f32 * 4.0 / 3.0 - 92.0 / 3.0, 0.0, slot as f32 * 1.152)
            })),
            // The Puck Hi-Res is a VLP-16 with two thirds of the angles.
            VLP_16 | PUCK_HI_RES => Ok(Self::new(0.002, 110.592, |slot| {
                let laser = (slot % 16) as f32;
                let scale = if product == PUCK_HI_RES { 2.0 / 3.0 } else { 1.0 };
                let elevation = if slot % 2 == 0 { laser - 15.0 } else { laser };
                Slot::new(elevation * scale, 0.0, (slot / 16) as f32 * 55.296 + laser * 2.304)
            })),
            VLP_32C => Ok(Self::new(0.004, 55.296, |slot| {
                Slot::new(
                    VLP32C_ELEVATIONS_DEG[slot],
                    f32::from(VLP32C_AZIMUTH_OFFSETS[slot]) * 1.4,
                    (slot / 2) as f32 * 2.304,
                )
            })),
            _ => Err(Error::input(format!(
                "the packets' product id is {product:#04x}, which is not a VLP-16, VLP-32C or HDL-32E; \
                 convert them to PointCloud2 with the `velodyne_pointcloud` package"
            ))),
        }
    }

    /// The rotation rate within a packet that has `returns` returns per firing.
    fn degrees_per_s(&self, blocks: &[[u8; 100]], returns: usize) -> f32 {
        // A packet that spans the gap of a limited field of view has one long step, which the median leaves out.
        let mut steps: Vec<f32> = blocks
            .windows(returns + 1)
            .map(|run| (azimuth_deg(&run[returns]) - azimuth_deg(&run[0])).rem_euclid(360.0))
            .collect();
        steps.sort_by(f32::total_cmp);
        steps[steps.len() / 2] / self.block_s
    }

    /// Adds the points of a packet that starts `packet_s` after the scan's stamp.
    fn add_points(&self, blocks: &[[u8; 100]], returns: usize, packet_s: f32, builder: &mut Builder) {
        let degrees_per_s = self.degrees_per_s(blocks, returns);
        for (number, block) in blocks.iter().enumerate() {
            let first_returns = (number % returns == 1).then(|| blocks[number - 1][4..].as_chunks::<3>().0);
            for (at, &[low, high, intensity]) in block[4..].as_chunks::<3>().0.iter().enumerate() {
                let slot = self.slots[at];
                let Beam { ring, sin_elevation, cos_elevation } = self.beams[at];
                let range = f32::from(u16::from_le_bytes([low, high])) * self.metres_per_count;
                if range < MIN_RANGE_M || first_returns.is_some_and(|first| first[at][..2] == [low, high]) {
                    builder.push([0.0; 3]);
                    continue;
                }
                let azimuth = azimuth_deg(block) + slot.azimuth_offset_deg + degrees_per_s * slot.delay_s;
                let (sin_azimuth, cos_azimuth) = azimuth.to_radians().sin_cos();
                builder.push([
                    range * cos_elevation * cos_azimuth,
                    -range * cos_elevation * sin_azimuth,
                    range * sin_elevation,
                ]);
                builder.cloud.intensities.push(intensity.into());
                builder.cloud.rings.push(ring);
                builder.cloud.times.push(packet_s + (number / returns) as f32 * self.block_s + slot.delay_s);
            }
        }
    }
}

fn beams(slots: &[Slot; 32]) -> [Beam; 32] {
    let mut angles = slots.map(|slot| slot.elevation_deg).to_vec();
    angles.sort_by(f32::total_cmp);
    angles.dedup();
    slots.map(|slot| {
        let ring = angles.partition_point(|&angle| angle < slot.elevation_deg) as u16;
        let (sin_elevation, cos_elevation) = slot.elevation_deg.to_radians().sin_cos();
        Beam { ring, sin_elevation, cos_elevation }
    })
}

fn azimuth_deg(block: &[u8; 100]) -> f32 {
    f32::from(u16::from_le_bytes([block[2], block[3]])) / 100.0
}

pub(super) fn scan(reader: &mut Reader, stamp: Stamp, rule: TimeRule) -> Result<Decoded> {
    let packet = |reader: &mut Reader<'_>| Ok((reader.stamp()?, reader.take(PACKET_BYTES)?.to_vec()));
    let packets = (0..reader.structs(PACKET_BYTES + 8)?).map(|_| packet(reader)).collect::<Result<Vec<_>>>()?;
    let Some((first_stamp, first)) = packets.first() else { return Ok(Decoded::default()) };
    let product = first[PACKET_BYTES - 1];
    let sensor = SensorSpec::of(product)?;
    let mut builder = Builder::with_capacity(packets.len() * 384);
    let mut nominal_s = 0.0;
    for (index, (packet_stamp, packet)) in packets.iter().enumerate() {
        let blocks = packet.as_chunks::<100>().0;
        if packet[PACKET_BYTES - 1] != product || blocks.iter().any(|block| block[..2] != [0xff, 0xee]) {
            return Err(Error::input(format!("packet {index} is damaged, or from a Velodyne of more than 32 beams")));
        }
        let returns = 1 + usize::from(packet[PACKET_BYTES - 2] == DUAL_RETURNS);
        let firings = 12 / returns;
        // If the packets' stamps are unset, or all the same, the nominal firing schedule is used.
        let stated_s = packet_stamp.seconds_since(stamp) as f32;
        let is_stamped = stated_s.abs() < 1.0 && (index == 0 || packet_stamp != first_stamp);
        let packet_s = if is_stamped { stated_s } else { nominal_s };
        nominal_s = packet_s + firings as f32 * sensor.block_s;
        sensor.add_points(blocks, returns, packet_s, &mut builder);
    }
    let mut decoded = Decoded::from(builder.finish());
    if rule.unit_s == Some(0.0) {
        decoded.cloud.times = Vec::new();
        decoded.times = PointTimes::Unusable("turned off");
    } else {
        let times = &decoded.cloud.times;
        let span_s = if let Some(first) = times.first()
            && let Some(last) = times.last()
        {
            last - first
        } else {
            0.0
        };
        decoded.times = PointTimes::Read {
            field: "packets".into(),
            unit_s: 1.0,
            zero: "relative to the stamp",
            span_s: span_s.into(),
        };
    }
    Ok(decoded)
}
