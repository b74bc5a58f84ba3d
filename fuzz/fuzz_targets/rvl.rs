//! Depth images in RVL, behind the header of compressedDepth.
#![no_main]

use fossor_formats::images;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(picture) = images::decode_compressed("32FC1; compressedDepth rvl", bytes) {
        let [width, height] = picture.size;
        assert!(picture.into_depths(1.0).into_iter().all(|depths| depths.len() == width * height));
    }
});
