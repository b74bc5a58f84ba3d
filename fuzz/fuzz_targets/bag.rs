//! ROS 1 bags, MCAP and SQLite, told apart by their first bytes.
#![no_main]

use fossor_formats::bag::{Bag, Messages};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = fossor_fuzz::stored(bytes);
    if let Ok(bag) = Bag::open(file.path()) {
        let mut messages = Messages::all(bag.into(), |_| true);
        while let Ok(Some(_)) = messages.next_message() {}
    }
});
