//! Occupancy maps of ROS. A zero byte parts the YAML from the image.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (yaml, image) = bytes.split_at(bytes.iter().position(|&byte| byte == 0).unwrap_or(0));
    // The YAML names a file, and this target is to open none outside its folder.
    if yaml.contains(&b'/') {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("map.yaml"), yaml).unwrap();
    std::fs::write(folder.path().join("map.pgm"), image.get(1..).unwrap_or_default()).unwrap();
    if let Ok(plan) = fossor_formats::occupancy::read(&folder.path().join("map.yaml")) {
        assert!(plan.cells.len().is_multiple_of(plan.width.max(1)));
    }
});
