//! CARMEN logs.
#![no_main]

use fossor_formats::{carmen, text::Lines};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(mut lines) = Lines::new(bytes, "a.clf") {
        while let Ok(Some(_)) = carmen::next_entry(&mut lines, &mut Vec::new()) {}
    }
});
