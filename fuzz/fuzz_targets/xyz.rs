//! Clouds as tables.
#![no_main]

use fossor_formats::{clouds::xyz, text::Lines};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let decoded = Lines::new(bytes, "a.xyz").and_then(|lines| xyz::parse(lines, Default::default()));
    fossor_fuzz::check(decoded.map(|decoded| decoded.cloud));
});
