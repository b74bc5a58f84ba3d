//! PLY in text and binary.
#![no_main]

use fossor_formats::ply;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fossor_fuzz::check(ply::decode(bytes, "a.ply".as_ref(), Default::default()).map(|decoded| decoded.cloud));
});
