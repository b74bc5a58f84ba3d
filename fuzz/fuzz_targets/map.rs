//! Stored maps. The input is cut into records at a marker, and each gets the checksum that it needs.
#![no_main]

use fossor::mapping::Atlas;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = b"FOSSORMAP\n\x01\0\0\0".to_vec();
    let mut rest = bytes;
    while !rest.is_empty() {
        let length = rest.windows(4).position(|marker| marker == b"NEXT").unwrap_or(rest.len());
        let record = &rest[..length];
        file.extend([&(length as u32).to_le_bytes(), record, &crc32fast::hash(record).to_le_bytes()].concat());
        rest = rest.get(length + 4..).unwrap_or_default();
    }
    if let Ok(mut atlas) = Atlas::load(fossor_fuzz::stored(&file).path(), Default::default()) {
        assert!(atlas.local_maps().all(|map| map.is_ok()));
        atlas.optimize(0);
    }
});
