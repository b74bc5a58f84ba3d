//! TUM, KITTI and EuRoC poses, and dates.
#![no_main]

use fossor_formats::text::{self, Lines};
use fossor_formats::trajectory;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(read) = Lines::new(bytes, "a.tum").and_then(trajectory::parse) {
        assert!(read.poses.is_sorted_by_key(|pose| pose.stamp));
    }
    _ = text::decode(bytes).map(|text| text::parse_date_time(&text));
});
