//! Pose graphs and relations.
#![no_main]

use fossor_formats::{g2o, relations, text::Lines};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(file) = Lines::new(bytes, "a.g2o").and_then(g2o::parse) {
        assert!(file.edges.iter().flat_map(|edge| edge.vertices).all(|vertex| vertex < file.vertices.len()));
    }
    _ = Lines::new(bytes, "a.relations").and_then(|lines| relations::parse(lines, &mut Vec::new()));
});
