//! Raw packets of the VLP-16, VLP-32C and HDL-32E, with the nominal angles and timing of their
//! manuals. Every beam starts at the sensor's origin, as in the ROS drivers.
//!
//! A packet is twelve blocks of an azimuth and 32 returns. With dual returns, each firing fills two
//! blocks, and a second return that equals the first is dropped.

use super::wire::Reader;
use crate::clouds::{Builder, Decoded, PointTimes, TimeRule};
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;

const PACKET: usize = 1206;
const DUAL_RETURNS: u8 = 0x39;

/// Nearer returns are the sensor's own window.
const SHORTEST_M: f32 = 0.5;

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

struct Model {
    slots: [Slot; 32],
    metres_per_count: f32,
    block_s: f32,
}

impl Model {
    /// The model with this product id, which is a packet's last byte.
    fn of(product: u8) -> Result<Self> {
        let model = |metres_per_count, block_us: f32, slot: &dyn Fn(usize) -> [f32; 3]| {
            let slots = std::array::from_fn(slot);
            let slots = slots.map(|[elevation_deg, azimuth_offset_deg, us]| Slot {
                elevation_deg,
                azimuth_offset_deg,
                delay_s: us * 1e-6,
            });
            Ok(Self { slots, metres_per_count, block_s: block_us * 1e-6 })
        };
        match product {
            0x21 => model(0.002, 46.08, &|slot| {
                [(slot / 2 + slot % 2 * 16) as f32 * 4.0 / 3.0 - 92.0 / 3.0, 0.0, slot as f32 * 1.152]
            }),
            // The Puck Hi-Res is a VLP-16 with two thirds of the angles.
            0x22 | 0x24 => model(0.002, 110.592, &|slot| {
                let (laser, scale) = ((slot % 16) as f32, if product == 0x24 { 2.0 / 3.0 } else { 1.0 });
                let elevation = if slot % 2 == 0 { laser - 15.0 } else { laser };
                [elevation * scale, 0.0, (slot / 16) as f32 * 55.296 + laser * 2.304]
            }),
            0x28 => model(0.004, 55.296, &|slot| {
                [VLP32C_ELEVATIONS_DEG[slot], f32::from(VLP32C_AZIMUTH_OFFSETS[slot]) * 1.4, (slot / 2) as f32 * 2.304]
            }),
            _ => Err(Error::input(format!(
                "the packets' product id is {product:#04x}, which is not a VLP-16, VLP-32C or HDL-32E; \
                 convert them to PointCloud2 with the `velodyne_pointcloud` package"
            ))),
        }
    }

    /// Each slot's ring, counted from the lowest beam, and the sine and cosine of its elevation.
    fn beams(&self) -> [(u16, (f32, f32)); 32] {
        let mut angles = self.slots.map(|slot| slot.elevation_deg).to_vec();
        angles.sort_by(f32::total_cmp);
        angles.dedup();
        let ring = |slot: &Slot| angles.partition_point(|&angle| angle < slot.elevation_deg) as u16;
        self.slots.map(|slot| (ring(&slot), slot.elevation_deg.to_radians().sin_cos()))
    }
}

pub(super) fn scan(reader: &mut Reader, stamp: Stamp, rule: TimeRule) -> Result<Decoded> {
    let packet = |reader: &mut Reader<'_>| Ok((reader.stamp()?, reader.take(PACKET)?.to_vec()));
    let packets = (0..reader.structs(PACKET + 8)?).map(|_| packet(reader)).collect::<Result<Vec<_>>>()?;
    let Some((first_stamp, first)) = packets.first() else { return Ok(Decoded::default()) };
    let model = Model::of(first[PACKET - 1])?;
    let (beams, mut builder) = (model.beams(), Builder::with_capacity(packets.len() * 384));
    let mut nominal_s = 0.0;
    for (index, (packet_stamp, packet)) in packets.iter().enumerate() {
        let blocks = packet.as_chunks::<100>().0;
        if packet[PACKET - 1] != first[PACKET - 1] || blocks.iter().any(|block| block[..2] != [0xff, 0xee]) {
            return Err(Error::input(format!("packet {index} is damaged, or from a Velodyne of more than 32 beams")));
        }
        let returns = 1 + usize::from(packet[PACKET - 2] == DUAL_RETURNS);
        let firings = 12 / returns;
        let azimuth_deg = |block: &[u8; 100]| f32::from(u16::from_le_bytes([block[2], block[3]])) / 100.0;
        // A packet that spans the gap of a limited field of view has one long step, which the median leaves out.
        let mut steps: Vec<f32> = blocks
            .windows(returns + 1)
            .map(|run| (azimuth_deg(&run[returns]) - azimuth_deg(&run[0])).rem_euclid(360.0))
            .collect();
        steps.sort_by(f32::total_cmp);
        let degrees_per_s = steps[steps.len() / 2] / model.block_s;
        // Packets' stamps that are unset, or all the same, give way to the firing schedule.
        let stated_s = packet_stamp.seconds_since(stamp) as f32;
        let is_stamped = stated_s.abs() < 1.0 && (index == 0 || packet_stamp != first_stamp);
        let packet_s = if is_stamped { stated_s } else { nominal_s };
        nominal_s = packet_s + firings as f32 * model.block_s;
        for (number, block) in blocks.iter().enumerate() {
            let earlier = (number % returns == 1).then(|| blocks[number - 1][4..].as_chunks::<3>().0);
            for (at, &[low, high, intensity]) in block[4..].as_chunks::<3>().0.iter().enumerate() {
                let (slot, (ring, (up, level))) = (model.slots[at], beams[at]);
                let range = f32::from(u16::from_le_bytes([low, high])) * model.metres_per_count;
                if range < SHORTEST_M || earlier.is_some_and(|earlier| earlier[at][..2] == [low, high]) {
                    builder.push([0.0; 3]);
                    continue;
                }
                let azimuth = azimuth_deg(block) + slot.azimuth_offset_deg + degrees_per_s * slot.delay_s;
                let (right, ahead) = azimuth.to_radians().sin_cos();
                builder.push([range * level * ahead, -range * level * right, range * up]);
                builder.cloud.intensities.push(intensity.into());
                builder.cloud.rings.push(ring);
                builder.cloud.times.push(packet_s + (number / returns) as f32 * model.block_s + slot.delay_s);
            }
        }
    }
    let mut decoded = Decoded::from(builder.finish());
    let span_s = decoded.cloud.times.last().zip(decoded.cloud.times.first()).map_or(0.0, |(last, first)| last - first);
    decoded.times =
        PointTimes::Read { field: "packets".into(), unit_s: 1.0, zero: "relative to the stamp", span_s: span_s.into() };
    if rule.unit_s == Some(0.0) {
        (decoded.cloud.times, decoded.times) = (Vec::new(), PointTimes::Useless("turned off"));
    }
    Ok(decoded)
}
