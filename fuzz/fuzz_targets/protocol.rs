//! What a program of the method `external` answers.
#![no_main]

use fossor::external::Message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let framed = [b"FSR1", &(bytes.len() as u32).to_le_bytes(), bytes].concat();
    for mut input in [bytes, &framed] {
        if let Ok(Some(message)) = Message::read(&mut input) {
            _ = (message.text("tracking"), message.table("pose", Some(4), &[4]), message.table("goal", None, &[2, 3]));
        }
    }
});
