//! Maps as `map_server` reads them. A row of cells is spelt `#` for occupied, `.` for free and `?` for unknown.

use crate::{flipped, flips, refusal};
use fossor_files::Result;
use fossor_formats::occupancy::{self, FloorPlan};
use fossor_geometry::{Occupancy, planar_pose};
use image::ImageEncoder;
use proptest::prelude::*;

const YAML: &str = "image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.25\n";
const PGM: &[u8] = b"P5\n# CREATOR: M\xfcller\n8 1\n255\n\x00\x14\x32\x64\x65\xcd\xfe\xff";

fn read(yaml: impl AsRef<[u8]>, image: &[u8]) -> Result<FloorPlan> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("map.yaml"), yaml).unwrap();
    std::fs::write(folder.path().join("map.pgm"), image).unwrap();
    occupancy::read(&folder.path().join("map.yaml"))
}

fn row(more_yaml: &str, image: &[u8]) -> String {
    let letter = |cell: &Occupancy| match cell {
        Occupancy::Occupied => '#',
        Occupancy::Free => '.',
        Occupancy::Unknown => '?',
    };
    read(format!("{YAML}{more_yaml}"), image).unwrap().cells.iter().map(letter).collect()
}

#[test]
fn each_mode_gives_its_cells() {
    // The pixels are 0, 20, 50, 100, 101, 205, 254 and 255.
    for (yaml, cells) in [
        ("", "###???.."),
        ("mode: trinary\nnegate: false", "###???.."),
        ("negate: 1", "...??###"),
        ("negate: True", "...??###"),
        ("mode: scale", "###??..."),
        ("mode: scale\nnegate: 1", "...??###"),
        ("mode: raw", "..?#????"),
        ("mode: \"Raw\"\nnegate: 1", "..?#????"),
    ] {
        assert_eq!(row(yaml, PGM), cells, "{yaml}");
    }
}

#[test]
fn transparent_pixels_are_unknown_and_white_is_the_image_s_own() {
    let pixels = [[0, 0, 0, 255], [255, 255, 255, 255], [0, 0, 0, 0], [255, 255, 255, 0], [255, 0, 0, 255]];
    let mut png = Vec::new();
    let encoder = image::codecs::png::PngEncoder::new(&mut png);
    encoder.write_image(pixels.as_flattened(), 5, 1, image::ExtendedColorType::Rgba8).unwrap();
    assert_eq!(row("mode: scale", &png), "#.??#");
    assert_eq!(row("", b"P5 3 1 65535\n\x00\x00\x80\x00\xff\xff"), "#?.");
    assert_eq!(row("", b"P2 3 1 15\n0 8 15"), "#?.");
}

#[test]
fn an_origin_in_utm_keeps_its_millimetres_in_any_style_of_yaml() {
    let yaml = b"--- # M\xfcller\n{image: \"map.pgm\", resolution: '5e-2', occupied_thresh: .65, free_thresh: 0,\n \
                 origin: [32691234.567, 5334567.891, 0.5], site: {resolution: 7}}";
    let plan = read(yaml, PGM).unwrap();
    assert_eq!((plan.cell_m, plan.map_from_plan), (0.05, planar_pose(32_691_234.567, 5_334_567.891, 0.5)));
}

#[test]
fn faults_are_named_with_their_place() {
    let aliases: String = (1..40).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)).collect();
    for (yaml, words) in [
        (format!("{YAML}mode: rae"), "map.yaml:6: unknown mode `rae`"),
        (format!("{YAML}negate: perhaps"), "expected 0, 1, false or true"),
        (YAML.replace("0.05", "0"), "map.yaml:2: `resolution` has 0.0"),
        (YAML.replace("0.05", "fine"), "map.yaml:2: "),
        (YAML.replace("[0, 0, 0]", "[0, 0]"), "map.yaml:3: "),
        (YAML.replace("[0, 0, 0]", "[0, 0, .nan]"), "map.yaml:3: "),
        (YAML.replace("free_thresh", "free"), "free_thresh"),
        (format!("{YAML}a0: &a0 [0]\n{aliases}"), "map.yaml"),
        (format!("{YAML}a: {}", "[".repeat(100_000)), "map.yaml"),
    ] {
        let message = refusal(read(yaml, PGM));
        assert!(message.contains(words), "{message}");
    }
    assert!(refusal(read(YAML, b"P5 0 0 255\n")).contains("map.pgm: "));
    assert!(refusal(read(YAML, b"P5 9000 9000 255\n")).contains("the limit is 67108864"));
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(256))]

    #[test]
    fn flipped_bytes_give_whole_rows_or_an_error(flips in flips()) {
        let results = [read(flipped(YAML.as_bytes(), &flips), PGM), read(YAML, &flipped(PGM, &flips))];
        for plan in results.into_iter().flatten() {
            prop_assert!(plan.width > 0 && plan.cells.len().is_multiple_of(plan.width));
        }
    }
}
