//! The layout of a lidar packet. All numbers are little-endian.
//!
//! A packet holds a fixed number of columns, each a header and a pixel for every beam. In the
//! `LEGACY` profile a column also holds the frame id and ends in its status. The other profiles put
//! a header and a footer of 32 bytes round the columns.

use super::{has_size, stamp_of};
use crate::bytes::Bytes;
use crate::text::excerpt;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;

const PACKET_HEADER: usize = 32;
const PACKET_FOOTER: usize = 32;
const COLUMN_HEADER: usize = 12;
const LEGACY_COLUMN_HEADER: usize = 16;
const LEGACY_COLUMN_FOOTER: usize = 4;

/// The layout of a pixel, whose first word holds the range of the first return.
#[derive(Clone, Copy, Debug)]
pub(super) struct Profile {
    name: &'static str,
    pixel_size: usize,
    range_bits: u32,
    range_unit_mm: u32,
    /// The offset of the first return's signal. The profiles without one have its reflectivity in byte 2.
    signal: Option<usize>,
}

const PROFILES: [Profile; 5] = [
    Profile { name: "LEGACY", pixel_size: 12, range_bits: 20, range_unit_mm: 1, signal: Some(6) },
    Profile { name: "RNG19_RFL8_SIG16_NIR16", pixel_size: 12, range_bits: 19, range_unit_mm: 1, signal: Some(6) },
    Profile { name: "RNG19_RFL8_SIG16_NIR16_DUAL", pixel_size: 16, range_bits: 19, range_unit_mm: 1, signal: Some(8) },
    Profile { name: "RNG15_RFL8_NIR8", pixel_size: 4, range_bits: 15, range_unit_mm: 8, signal: None },
    Profile { name: "FUSA_RNG15_RFL8_NIR8_DUAL", pixel_size: 8, range_bits: 15, range_unit_mm: 8, signal: None },
];

impl Profile {
    fn named(name: &str) -> Result<Self> {
        PROFILES.into_iter().find(|profile| profile.name == name).ok_or_else(|| {
            let known = PROFILES.map(|profile| profile.name).join(", ");
            Error::input(format!("the lidar profile `{}` is not read; these are: {known}", excerpt(name)))
        })
    }

    /// The range in millimetres and the intensity of one beam's first return. A miss has range zero.
    #[inline]
    pub fn first_return(&self, pixels: &[u8], beam: usize) -> (u32, u16) {
        let pixel = &pixels[beam * self.pixel_size..][..self.pixel_size];
        let word = u32::from_le_bytes([pixel[0], pixel[1], pixel[2], pixel[3]]);
        let range_mm = (word & ((1 << self.range_bits) - 1)) * self.range_unit_mm;
        let intensity = match self.signal {
            Some(offset) => u16::from_le_bytes([pixel[offset], pixel[offset + 1]]),
            None => pixel[2].into(),
        };
        (range_mm, intensity)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Header {
    Legacy,
    Standard,
    FunctionalSafety,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub profile: Profile,
    pub columns_per_packet: usize,
    header: Header,
    beams: usize,
}

/// One firing of all beams.
pub(super) struct Column<'a> {
    pub stamp: Stamp,
    /// Its index in the revolution, which Ouster calls the measurement id.
    pub index: usize,
    pub is_valid: bool,
    pub pixels: &'a [u8],
}

pub(super) struct Packet<'a> {
    /// The low 16 bits, which all headers have.
    pub frame_id: u16,
    pub columns: Vec<Column<'a>>,
}

impl Layout {
    /// Firmware before 3.2 states no `header_type`, and the profile implies it.
    pub fn new(profile: &str, header_type: Option<&str>, beams: usize, columns_per_packet: usize) -> Result<Self> {
        let header = match header_type {
            _ if profile == "LEGACY" => Header::Legacy,
            Some("FUSA") => Header::FunctionalSafety,
            None if profile.starts_with("FUSA") => Header::FunctionalSafety,
            Some("STANDARD") | None => Header::Standard,
            Some(other) => return Err(Error::input(format!("the `header_type` `{}` is not read", excerpt(other)))),
        };
        Ok(Self { profile: Profile::named(profile)?, columns_per_packet, header, beams })
    }

    pub fn packet_size(&self) -> usize {
        let pixels = self.beams * self.profile.pixel_size;
        if self.header == Header::Legacy {
            self.columns_per_packet * (LEGACY_COLUMN_HEADER + pixels + LEGACY_COLUMN_FOOTER)
        } else {
            PACKET_HEADER + self.columns_per_packet * (COLUMN_HEADER + pixels) + PACKET_FOOTER
        }
    }

    pub fn split<'a>(&self, packet: &'a [u8]) -> Result<Packet<'a>> {
        if !has_size(packet, self.packet_size()) {
            return Err(Error::input(format!(
                "an Ouster lidar packet has {} bytes, but its metadata calls for {} ({} beams, profile {})",
                packet.len(),
                self.packet_size(),
                self.beams,
                self.profile.name
            )));
        }
        let frame_id_offset = match self.header {
            Header::Legacy => 10,
            Header::Standard => 2,
            Header::FunctionalSafety => 4,
        };
        let frame_id = Bytes(&packet[frame_id_offset..]).u16()?;
        let mut bytes = Bytes(if self.header == Header::Legacy { packet } else { &packet[PACKET_HEADER..] });
        let columns = (0..self.columns_per_packet).map(|_| self.column(&mut bytes)).collect::<Result<_>>()?;
        Ok(Packet { frame_id, columns })
    }

    fn column<'a>(&self, bytes: &mut Bytes<'a>) -> Result<Column<'a>> {
        let stamp = stamp_of(bytes.u64()?);
        let index = bytes.u16()?.into();
        let pixels_size = (self.beams * self.profile.pixel_size) as u64;
        if self.header == Header::Legacy {
            let _frame_id_and_encoder_count = bytes.take(6)?;
            let pixels = bytes.take(pixels_size)?;
            Ok(Column { stamp, index, is_valid: bytes.u32()? & 1 == 1, pixels })
        } else {
            let is_valid = bytes.u16()? & 1 == 1;
            Ok(Column { stamp, index, is_valid, pixels: bytes.take(pixels_size)? })
        }
    }
}
