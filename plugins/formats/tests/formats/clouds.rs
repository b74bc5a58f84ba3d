use crate::{flipped, flips, is_valid_cloud, refusal};
use fossor_files::Result;
use fossor_formats::clouds::{self, Decoded, TimeRule, kitti, pcd, xyz};
use fossor_formats::{ply, text::Lines};
use fossor_geometry::{Cloud, Point};
use proptest::prelude::*;
use std::path::Path;

type Decoder = fn(&[u8]) -> Result<Decoded>;
const PCD: Decoder = |bytes| pcd::decode(bytes, Path::new("a.pcd"), TimeRule::default());
const PLY: Decoder = |bytes| ply::decode(bytes, Path::new("a.ply"), TimeRule::default());
const XYZ: Decoder = |bytes| xyz::parse(Lines::new(bytes, "a.xyz")?, TimeRule::default());
const BIN: Decoder = |bytes| kitti::decode(bytes).map(Decoded::from);

/// x, y, z and intensity.
fn rows() -> impl Strategy<Value = Vec<[f32; 4]>> {
    prop::collection::vec([0.1..99.0f32, -99.0..99.0f32, -9.0..9.0f32, 0.0..255.0f32], 1..8)
}

fn cloud_of(rows: &[[f32; 4]]) -> Cloud {
    let mut cloud = Cloud::from_points(rows.iter().map(|row| Point::new(row[0], row[1], row[2])).collect());
    cloud.intensities = rows.iter().map(|row| row[3]).collect();
    cloud
}

fn pcd_header(count: usize, data: &str) -> Vec<u8> {
    format!(
        "FIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nWIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {data}\n"
    )
    .into()
}

/// The same points in every encoding that we parse, and whether it is binary.
fn encodings(rows: &[[f32; 4]]) -> Vec<(Decoder, Vec<u8>, bool)> {
    let binary: Vec<u8> = rows.iter().flatten().flat_map(|number| number.to_le_bytes()).collect();
    let swapped: Vec<u8> = rows.iter().flatten().flat_map(|number| number.to_be_bytes()).collect();
    let text: Vec<u8> = rows.iter().flat_map(|[x, y, z, i]| format!("{x} {y} {z} {i}\n").into_bytes()).collect();
    let by_field: Vec<u8> =
        (0..4).flat_map(|field| rows.iter().flat_map(move |row| row[field].to_le_bytes())).collect();
    let lzf: Vec<u8> = by_field.chunks(32).flat_map(|run| [&[run.len() as u8 - 1], run].concat()).collect();
    let sizes = [lzf.len(), by_field.len()].map(|size| (size as u32).to_le_bytes()).concat();
    let ply_header = |format| {
        let properties = ["x", "y", "z", "intensity"].map(|name| format!("property float {name}\n")).concat();
        format!("ply\nformat {format} 1.0\nelement vertex {}\n{properties}end_header\n", rows.len()).into_bytes()
    };
    let mut ours = Vec::new();
    ply::write_cloud(&mut ours, &cloud_of(rows)).unwrap();
    vec![
        (PCD, [pcd_header(rows.len(), "ascii"), text.clone()].concat(), false),
        (PCD, [pcd_header(rows.len(), "binary"), binary.clone()].concat(), true),
        (PCD, [pcd_header(rows.len(), "binary_compressed"), sizes, lzf].concat(), true),
        (PLY, [ply_header("ascii"), text.clone()].concat(), false),
        (PLY, [ply_header("binary_big_endian"), swapped].concat(), true),
        (PLY, ours, true),
        (XYZ, text, false),
        (BIN, binary, true),
    ]
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(24))]

    #[test]
    fn every_encoding_round_trips(rows in rows()) {
        for (decode, bytes, _) in encodings(&rows) {
            prop_assert_eq!(decode(&bytes).unwrap().cloud, cloud_of(&rows));
        }
    }

    #[test]
    fn a_truncated_file_is_refused_or_gives_its_first_points(rows in rows()) {
        for (decode, bytes, is_binary) in encodings(&rows) {
            for cut in (0..bytes.len()).filter_map(|length| decode(&bytes[..length]).ok()) {
                // Text that stops within its last number cannot be told from a shorter number.
                let intact = cut.cloud.len().saturating_sub(usize::from(!is_binary));
                prop_assert_eq!(&cut.cloud.points[..intact], &cloud_of(&rows).points[..intact]);
                prop_assert!(!is_binary || cut.cloud.len() < rows.len());
            }
        }
    }

    #[test]
    fn flipped_bytes_give_an_error_or_a_sound_cloud(rows in rows(), damages in prop::collection::vec(flips(), 40)) {
        for (decode, bytes, _) in encodings(&rows) {
            prop_assert!(damages.iter().all(|flips| decode(&flipped(&bytes, flips)).map_or(true, |it| is_valid_cloud(&it.cloud))));
        }
    }
}

#[test]
fn invalid_points_go_with_their_times_and_labels_still_line_up() {
    let text = "FIELDS label x y z t\r\nWIDTH 2\r\nHEIGHT 2\r\nDATA ascii\r\n7 nan 1 1 0\r\n8 1 2 3 0.02\r\n9 0 0 0 0.04\r\n5 4 5 6 0.06\r\n";
    let Decoded { cloud, labels, .. } = PCD(text.as_bytes()).unwrap();
    assert_eq!([0, 1].map(|point| labels[cloud.input_index(point)]), [8, 5]);
    assert_eq!((cloud.times, cloud.shape), (vec![0.02, 0.06], [2, 2]));
}

#[test]
fn sizes_that_lie_are_refused() {
    assert!(refusal(PCD(&pcd_header(4_000_000_000, "binary"))).contains("the limit is 200000000"));
    assert!(refusal(PCD(&pcd_header(100_000_000, "binary"))).contains("fewer than the 100000000 points"));
    let bomb =
        [pcd_header(100_000_000, "binary_compressed"), [1u32, 1_600_000_000].map(u32::to_le_bytes).concat(), vec![0]];
    assert!(refusal(PCD(&bomb.concat())).contains("does not inflate"));
    let lying = "ply\nformat binary_little_endian 1.0\nelement vertex 99999999\nproperty float x\nend_header\n";
    assert!(refusal(PLY(lying.as_bytes())).contains("fewer than the 99999999 vertices"));
}

#[test]
fn a_header_gives_columns_and_units_and_far_points_stay_exact() {
    let text = "Survey\nid;Z [mm];X [m];Y [m];R;G;B\np1;1500;691234,567;5334567,891;255;0;9\n";
    let cloud = XYZ(text.as_bytes()).unwrap().cloud;
    let position = cloud.origin + cloud.points[0].cast();
    assert!((position - nalgebra::Vector3::new(691_234.567, 5_334_567.891, 1.5)).norm() < 1e-5);
    assert_eq!(cloud.colors, [[255, 0, 9]]);
}

#[test]
fn las_laz_and_e57_keep_millimetres_far_from_zero_and_refuse_a_cut() {
    let folder = tempfile::tempdir().unwrap();
    let positions: Vec<[f64; 3]> =
        (0..500).map(|step| [691_234.567 + f64::from(step), 5_334_567.891, 512.25]).collect();
    for name in ["a.LAS", "b.laz"] {
        let mut header = las::Builder::from((1, 4));
        header.transforms.y.offset = 5e6;
        let mut writer = las::Writer::from_path(folder.path().join(name), header.into_header().unwrap()).unwrap();
        for &[x, y, z] in &positions {
            writer.write_point(las::Point { x, y, z, ..Default::default() }).unwrap();
        }
    }
    let mut file = e57::E57Writer::from_file(folder.path().join("c.e57"), "file").unwrap();
    let axes = vec![e57::Record::CARTESIAN_X_F64, e57::Record::CARTESIAN_Y_F64, e57::Record::CARTESIAN_Z_F64];
    let mut scan = file.add_pointcloud("scan", axes).unwrap();
    for position in &positions {
        scan.add_point(position.map(e57::RecordValue::Double).into()).unwrap();
    }
    scan.finalize().and_then(|()| file.finalize()).unwrap();
    drop(file);

    for path in ["a.LAS", "b.laz", "c.e57"].map(|name| folder.path().join(name)) {
        let cloud = clouds::read(&path, TimeRule::default()).unwrap().cloud;
        assert_eq!(cloud.len(), 500);
        assert!((cloud.origin + cloud.points[499].cast() - nalgebra::Vector3::from(positions[499])).norm() < 1e-3);
        let bytes = std::fs::read(&path).unwrap();
        std::fs::write(&path, &bytes[..bytes.len() * 3 / 4]).unwrap();
        assert!(refusal(clouds::read(&path, TimeRule::default())).contains("cut off or damaged"));
    }
}
