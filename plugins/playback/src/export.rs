//! Scans as files.

use crate::{Content, PlaybackSettings, Recording};
use fossor_core::Place;
use fossor_core::prelude::*;
use fossor_formats::{atomic, ply};
use std::path::Path;

/// Writes each frame of the main sensor as `NNNNNN.ply`: its valid points, in the sensor's frame.
/// `warn` hears what is lost or guessed on the way. Returns the number of files.
pub fn export(
    recording: &Recording,
    settings: &PlaybackSettings,
    folder: &Path,
    mut warn: impl FnMut(String),
) -> Result<usize> {
    recording.require_sensor()?;
    let mut count = 0;
    for item in recording.read_ahead(recording.window(settings)?)? {
        match item?.content {
            Content::Reading { sensor, reading: Reading::Scan(scan), .. } if Some(sensor) == recording.main => {
                atomic::write(&folder.join(format!("{count:06}.ply")), |out| ply::write_cloud(out, scan.cloud()))?;
                count += 1;
            }
            Content::Warning(warning) => warn(warning),
            _ => {}
        }
    }
    if count == 0 {
        return Err(Error::input("it has no scan or depth frame to export").at(Place::file(&recording.path)));
    }
    if folder.join(format!("{count:06}.ply")).exists() {
        warn(format!("{} also holds files of an earlier export, from {count:06}.ply on", folder.display()));
    }
    Ok(count)
}
