//! An Ouster's metadata, a zero byte, and then packets that each follow their length.
#![no_main]

use fossor_formats::bytes::Bytes;
use fossor_formats::ouster::{self, Frames, Metadata};
use std::sync::Arc;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(end) = bytes.iter().position(|&byte| byte == 0) else { return };
    let Ok(metadata) = Metadata::parse(&String::from_utf8_lossy(&bytes[..end])) else { return };
    let metadata = Arc::new(metadata);
    let mut frames = Frames::new(metadata.clone());
    let mut packets = Bytes(&bytes[end + 1..]);
    while let Ok(packet) = packets.counted() {
        let _ = ouster::imu(&metadata, packet);
        if let Ok(Some(frame)) = frames.push(packet) {
            fossor_fuzz::check(Ok(frame.cloud));
        }
    }
    if let Some(frame) = frames.finish() {
        fossor_fuzz::check(Ok(frame.cloud));
    }
});
