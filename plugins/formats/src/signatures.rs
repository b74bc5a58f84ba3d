//! How the files that commands write begin, so that none replaces a file of another format.

use fossor_files::disk::Format;

/// A recording.
pub const MCAP: Format = Format::new("an MCAP file", |head| head.starts_with(mcap::MAGIC));
/// A cloud or a mesh.
pub const PLY: Format = Format::new("a PLY file", |head| head.starts_with(b"ply\n") || head.starts_with(b"ply\r"));
/// A mesh.
pub const GLB: Format = Format::new("a binary glTF file", |head| head.starts_with(b"glTF"));
/// A screenshot.
pub const PNG: Format = Format::new("a PNG image", |head| head.starts_with(b"\x89PNG"));
/// A pose graph.
pub const G2O: Format =
    Format::new("a g2o file", |head| ["VERTEX", "EDGE", "FIX", "PARAMS"].contains(&first_word(head).as_str()));
/// The results of tests.
pub const JUNIT: Format = Format::new("JUnit XML", |head| String::from_utf8_lossy(head).contains("<testsuite"));
/// A scene.
pub const SCENE: Format = Format::new("a scene", |head| first_word(head) == "Scene");
/// What `fossor train` fits.
pub const MODEL: Format = Format::new("a model", |head| first_word(head) == "Model");
/// What `fossor calibrate` finds.
pub const CALIBRATION: Format = Format::new("a calibration", |head| first_word(head) == "Calibration");

/// Edits of a stored map.
pub const EDITS: Format = Format::new("a file of edits", |head| first_word(head) == "Edits");

/// The letters with which a text begins, after its comment lines.
fn first_word(head: &[u8]) -> String {
    let text = crate::text::decode(head).unwrap_or_default();
    let mut lines = text.lines().map(str::trim_start);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with('#') && !line.starts_with("//"));
    first.unwrap_or_default().chars().take_while(char::is_ascii_alphabetic).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_a_byte_order_mark_come_before_the_first_word() {
        assert_eq!(first_word("\u{feff}// Model of a hall\r\n\r\n  Scene(version: 1)".as_bytes()), "Scene");
        assert_eq!(first_word(b"# saved by g2o\nVERTEX_SE2 0 0 0 0"), "VERTEX");
        assert_eq!(first_word(b"\x89MCAP0\r\n\0\0"), "");
    }
}
