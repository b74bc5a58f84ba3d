//! Scans as files.

use crate::{Content, Item, PlaybackSettings, Recording};
use fossor_core::Place;
use fossor_core::disk::{Guard, Planned, Writer};
use fossor_core::prelude::*;
use fossor_formats::ply;
use std::path::Path;

/// Writes each frame of the main sensor as `NNNNNN.ply`: its valid points, in the frame in which they are stored.
/// `warn` receives the warnings, and `progress` the fraction that is done. Returns the number of files.
pub fn export(
    recording: &Recording,
    settings: &PlaybackSettings,
    guard: &Guard,
    folder: &Path,
    mut warn: impl FnMut(String),
    mut progress: impl FnMut(f64),
) -> Result<usize> {
    recording.require_sensor()?;
    let window = recording.window(settings)?;
    let mut count = 0;
    let planned = Planned::default().for_frames(recording.frames());
    planned.add_series("", "ply");
    let output = guard.folder(folder, Writer::Export, &planned)?;
    let length_s = window.to.min(recording.end).seconds_since(window.from);
    for item in recording.read_ahead(window)? {
        let Item { delivered, content } = item?;
        progress(delivered.seconds_since(window.from) / length_s.max(1e-9));
        match content {
            Content::Reading { sensor, reading: Reading::Scan(scan), .. } if Some(sensor) == recording.main => {
                output.write(&format!("{count:06}.ply"), |out| ply::write_cloud(out, scan.cloud()))?;
                count += 1;
            }
            Content::Warning(warning) => warn(warning),
            _ => {}
        }
    }
    if count == 0 {
        return Err(Error::input("it has no scan or depth frame to export").at(Place::file(&recording.path)));
    }
    output.publish()?;
    Ok(count)
}
