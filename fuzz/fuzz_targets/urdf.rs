//! Robot descriptions.
#![no_main]

use fossor_formats::{text, urdf};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = text::decode(bytes).and_then(|text| urdf::parse(&text, "a.urdf".as_ref()));
});
