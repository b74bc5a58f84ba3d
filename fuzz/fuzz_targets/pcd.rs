//! PCD in its three encodings, with LZF.
#![no_main]

use fossor_formats::clouds::pcd;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fossor_fuzz::check(pcd::decode(bytes, "a.pcd".as_ref(), Default::default()).map(|decoded| decoded.cloud));
});
