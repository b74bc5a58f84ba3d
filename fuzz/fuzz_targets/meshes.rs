//! Meshes. The first byte chooses the format.
#![no_main]

use fossor_formats::meshes::{self, EXTENSIONS};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let name = format!("a.{}", EXTENSIONS[usize::from(choice) % EXTENSIONS.len()]);
    if let Ok(model) = meshes::decode(bytes, name.as_ref()) {
        assert!(model.upright().0.corners().count() > 0);
    }
});
