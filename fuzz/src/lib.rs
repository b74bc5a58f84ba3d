//! What the fuzz targets share.

use fossor::core::geometry::RangeImage;
use fossor::core::{Cloud, Result};

/// Whatever a cloud was decoded from, its attributes line up and it makes a range image.
pub fn check(decoded: Result<Cloud>) {
    let Ok(cloud) = decoded else { return };
    let lengths = [cloud.times.len(), cloud.intensities.len(), cloud.colors.len(), cloud.rings.len()];
    assert!(lengths.iter().all(|&length| length == 0 || length == cloud.len()));
    assert!(cloud.points.iter().flatten().chain(&cloud.times).all(|number| number.is_finite()));
    assert_eq!(RangeImage::of(&cloud).pixels.len(), cloud.len());
}

/// A file that holds these bytes, for readers that take a path.
pub fn stored(bytes: &[u8]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}
