//! Gathers lidar packets into frames.

use super::Metadata;
use super::packet::Column;
use crate::clouds::Builder;
use fossor_files::{Error, Result};
use fossor_geometry::{Cloud, Stamp};
use std::sync::Arc;

/// A packet at most this many frames behind the newest is late. One further behind is from a sensor that restarted.
const MAX_LATE_FRAMES: u16 = 2;

/// A column that is further than this from its frame's stamp was stamped after a step of the clock.
const MAX_FRAME_S: f64 = 1.0;

/// One revolution of the lidar.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The time of the first valid column, on the sensor's clock.
    pub stamp: Stamp,
    /// The first returns in the sensor frame, `os_sensor`, as a destaggered image whose ring 0 is
    /// the top beam. Intensity is the signal, or the reflectivity in profiles that have no signal.
    pub cloud: Cloud,
    /// Whether every packet of the column window arrived.
    pub is_whole: bool,
}

/// Gathers one sensor's lidar packets. Those of a frame may come in any order; one that comes
/// after its frame was returned is dropped.
#[derive(Debug)]
pub struct Frames {
    metadata: Arc<Metadata>,
    /// The id of the newest frame, which may have been returned already.
    frame_id: Option<u16>,
    open: Option<OpenFrame>,
}

impl Frames {
    /// Begins with no packets.
    pub fn new(metadata: Arc<Metadata>) -> Self {
        Self { metadata, frame_id: None, open: None }
    }

    /// Takes a packet, and returns a frame as soon as it is complete or the next one begins.
    /// A packet that is refused changes nothing.
    pub fn push(&mut self, packet: &[u8]) -> Result<Option<Frame>> {
        let packet = self.metadata.layout.split(packet)?;
        let width = self.metadata.columns;
        if let Some(column) = packet.columns.iter().find(|column| column.is_valid && column.index >= width) {
            return Err(Error::input(format!(
                "an Ouster lidar packet holds column {}, but its metadata describes {width} columns",
                column.index
            )));
        }
        let mut previous = None;
        match self.frame_id.map(|newest| newest.wrapping_sub(packet.frame_id)) {
            Some(0) => {}
            Some(1..=MAX_LATE_FRAMES) => return Ok(None),
            _ => {
                previous = self.finish();
                self.frame_id = Some(packet.frame_id);
                self.open = Some(OpenFrame::new(&self.metadata));
            }
        }
        let Some(open) = &mut self.open else { return Ok(None) };
        open.add(&packet.columns);
        if previous.is_none() && open.is_whole() {
            return Ok(self.finish());
        }
        Ok(previous)
    }

    /// Returns the frame in progress, unless it has no valid column.
    pub fn finish(&mut self) -> Option<Frame> {
        self.open.take()?.into_frame(&self.metadata)
    }
}

#[derive(Clone, Debug)]
struct StoredColumn {
    stamp: Stamp,
    pixels: Vec<u8>,
}

#[derive(Debug)]
struct OpenFrame {
    /// `None` for a column that is invalid or has not arrived.
    columns: Vec<Option<StoredColumn>>,
    /// For each packet of a revolution, whether it is still expected.
    is_missing: Vec<bool>,
}

impl OpenFrame {
    fn new(metadata: &Metadata) -> Self {
        Self { columns: vec![None; metadata.columns], is_missing: metadata.is_sent.clone() }
    }

    /// Takes the columns of one packet.
    fn add(&mut self, columns: &[Column]) {
        for column in columns.iter().filter(|column| column.is_valid) {
            self.columns[column.index] = Some(StoredColumn { stamp: column.stamp, pixels: column.pixels.to_vec() });
        }
        // The header of an invalid column may be blank.
        let reference = columns.iter().find(|column| column.is_valid).unwrap_or(&columns[0]);
        if let Some(is_missing) = self.is_missing.get_mut(reference.index / columns.len()) {
            *is_missing = false;
        }
    }

    fn is_whole(&self) -> bool {
        !self.is_missing.contains(&true)
    }

    /// The frame's stamp, and each column's seconds after it.
    fn times(&self, column_period_s: f64) -> Option<(Stamp, Vec<f32>)> {
        let first = self.columns.iter().position(Option::is_some)?;
        let stamp = self.columns[first].as_ref()?.stamp;
        let mut times = vec![0.0; self.columns.len()];
        for (index, column) in self.columns.iter().enumerate() {
            let Some(column) = column else { continue };
            let stated_s = column.stamp.seconds_since(stamp);
            let nominal_s = (index - first) as f64 * column_period_s;
            times[index] = if stated_s.abs() < MAX_FRAME_S { stated_s } else { nominal_s } as f32;
        }
        Some((stamp, times))
    }

    fn into_frame(self, metadata: &Metadata) -> Option<Frame> {
        let (stamp, times) = self.times(metadata.column_period_s)?;
        let width = metadata.columns;
        let height = metadata.geometry.beams();
        let mut builder = Builder::with_capacity(self.columns.iter().flatten().count() * height);
        for (beam, shift) in metadata.pixel_shifts.iter().enumerate() {
            for column in (width - shift..width).chain(0..width - shift) {
                let (range_mm, intensity) = match &self.columns[column] {
                    Some(StoredColumn { pixels, .. }) => metadata.layout.profile.first_return(pixels, beam),
                    None => (0, 0),
                };
                if range_mm == 0 {
                    builder.push([0.0; 3]);
                } else if builder.push(metadata.geometry.point(beam, column, range_mm as f32 / 1000.0).into()) {
                    builder.cloud.times.push(times[column]);
                    builder.cloud.intensities.push(intensity.into());
                    builder.cloud.rings.push(beam as u16);
                }
            }
        }
        let mut cloud = builder.finish();
        cloud.shape = [width as u32, height as u32];
        Some(Frame { stamp, cloud, is_whole: self.is_whole() })
    }
}
