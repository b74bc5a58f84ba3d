//! KITTI scans and labels.
#![no_main]

use fossor_formats::clouds::kitti;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fossor_fuzz::check(kitti::decode(bytes));
    _ = kitti::decode_labels(bytes, bytes.len() / 4);
});
