//! ROS messages. The first byte chooses the type and the encoding.
#![no_main]

use fossor::core::sensing::Scan;
use fossor_formats::ros::{self, Encoding, Message, Type};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let encoding = if choice < 128 { Encoding::Ros1 } else { Encoding::Cdr };
    match ros::decode(Type::ALL[usize::from(choice % 128) % Type::ALL.len()], encoding, bytes, Default::default()) {
        Ok((_, Message::Cloud(decoded))) => fossor_fuzz::check(Ok(decoded.cloud)),
        Ok((_, Message::LaserScan(scan))) => fossor_fuzz::check(Ok(Scan::from_laser_scan(scan).cloud().clone())),
        _ => {}
    }
});
