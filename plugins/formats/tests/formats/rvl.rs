//! RVL, and the compressedDepth messages that hold it.

use super::{flipped, flips, refusal};
use fossor_formats::images::{Picture, Pixels, decode_compressed};
use fossor_formats::rvl;
use proptest::prelude::*;

fn encode(mut depths: &[u16]) -> Vec<u8> {
    let mut numbers = Vec::new();
    let mut previous = 0;
    while !depths.is_empty() {
        let zeros = depths.iter().take_while(|&&depth| depth == 0).count();
        let nonzeros = depths[zeros..].iter().take_while(|&&depth| depth != 0).count();
        numbers.extend([zeros as u32, nonzeros as u32]);
        for &depth in &depths[zeros..zeros + nonzeros] {
            let difference = i32::from(depth) - previous;
            numbers.push(2 * difference.unsigned_abs() - u32::from(difference < 0));
            previous = depth.into();
        }
        depths = &depths[zeros + nonzeros..];
    }
    let mut nibbles = Vec::new();
    for mut number in numbers {
        while number > 7 {
            nibbles.push(8 + number % 8);
            number /= 8;
        }
        nibbles.push(number);
    }
    nibbles.resize(nibbles.len().next_multiple_of(8), 0);
    nibbles.chunks(8).flat_map(|word| word.iter().fold(0, |bits, nibble| bits * 16 + nibble).to_le_bytes()).collect()
}

fn message(quantisation: [f32; 2], size: [u32; 2], depths: &[u16]) -> Vec<u8> {
    let header = [0, quantisation[0].to_bits(), quantisation[1].to_bits(), size[0], size[1]];
    [header.map(u32::to_le_bytes).concat(), encode(depths)].concat()
}

#[test]
fn a_stream_worked_out_from_the_paper_decodes() {
    // 2 zeros, 2 others, +1000 (zigzag 2000, octal 3720), -1 (zigzag 1), 1 zero, 0 others.
    let words = [0x228a_f311u32, 0];
    assert_eq!(rvl::decode(&words.map(u32::to_le_bytes).concat(), 5).unwrap(), [0, 0, 1000, 999, 0]);
}

#[test]
fn compressed_depth_holds_counts_or_quantised_inverse_depths() {
    let counts = [0, 1500, 65535, 1, 0, 0];
    let picture = decode_compressed("16UC1; compressedDepth rvl", &message([f32::NAN; 2], [3, 2], &counts)).unwrap();
    assert_eq!(picture, Picture { size: [3, 2], pixels: Pixels::Counts(counts.into()) });

    // The transport's defaults: a quantisation of 100, to 10 m.
    let quantised = message([10_100.0, -1009.0], [3, 1], &[4041, 0, 1]);
    let picture = decode_compressed("32FC1; compressedDepth rvl", &quantised).unwrap();
    assert_eq!(picture.pixels, Pixels::Floats(vec![2.0, 0.0, 10.0]));
}

#[test]
fn refusals_name_their_cause() {
    let refused = |bytes: &[u8]| refusal(decode_compressed("16UC1; compressedDepth rvl", bytes));
    assert!(refused(&[0; 11]).contains("11 bytes are too few"));
    assert!(refused(&message([0.0; 2], [0, 2], &[])).contains("no width"));
    assert!(refused(&message([0.0; 2], [u32::MAX; 2], &[1])).contains("the limit is"));
    assert!(refused(&message([0.0; 2], [2, 1], &[1, 2, 3])).contains("more than the image's 2 pixels"));
    assert!(refused(&message([0.0; 2], [4, 1], &[1, 2, 3])).contains("ends before"));
    assert!(refusal(rvl::decode(&[255; 8], 1)).contains("more than 32 bits"));
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(256))]

    #[test]
    fn depths_round_trip_and_damage_never_changes_the_size(
        depths in prop::collection::vec(prop_oneof![Just(0), 990..1010u16, any::<u16>()], 1..200),
        flips in flips(),
    ) {
        let bytes = encode(&depths);
        prop_assert_eq!(&rvl::decode(&bytes, depths.len()).unwrap(), &depths);
        prop_assert!(rvl::decode(&bytes[..bytes.len() - 1], depths.len()).is_err());
        if let Ok(damaged) = rvl::decode(&flipped(&bytes, &flips), depths.len()) {
            prop_assert_eq!(damaged.len(), depths.len());
        }
    }
}
