//! Clouds as surveyors and data sets write them.

use crate::{flipped, flips, is_valid_cloud, refusal};
use fossor_files::Result;
use fossor_formats::clouds::{self, Decoded, TimeRule};
use fossor_geometry::Cloud;
use nalgebra::Vector3;
use proptest::prelude::*;
use std::path::Path;

const US_FOOT_M: f64 = 1200.0 / 3937.0;

fn read(path: &Path) -> Result<Decoded> {
    clouds::read(path, TimeRule::default())
}

fn read_as(name: &str, bytes: impl AsRef<[u8]>) -> Result<Decoded> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    read(&folder.path().join(name))
}

fn position(cloud: &Cloud, point: usize) -> Vector3<f64> {
    cloud.origin + cloud.points[point].cast()
}

/// A LAS file with a withheld point, and one at (100, 20, 10).
fn las_with(format: u8, record_id: u16, data: Vec<u8>) -> Result<Decoded> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(if format == 0 { "a.las" } else { "a.laz" });
    let mut header = las::Builder::from((1, 4));
    header.point_format = las::point::Format::new(format).unwrap();
    header.vlrs.push(las::Vlr { user_id: "LASF_Projection".into(), record_id, data, ..Default::default() });
    let mut writer = las::Writer::from_path(&path, header.into_header().unwrap()).unwrap();
    for (x, is_withheld) in [(5.0, true), (100.0, false)] {
        let gps_time = (format == 6).then_some(1.0);
        writer.write_point(las::Point { x, y: 20.0, z: 10.0, is_withheld, gps_time, ..Default::default() }).unwrap();
    }
    drop(writer);
    read(&path)
}

fn las_with_keys(keys: &[[u16; 2]]) -> Result<Decoded> {
    let entries = keys.iter().flat_map(|&[key, value]| [key, 0, 1, value]);
    let shorts = [1, 1, 0, keys.len() as u16].into_iter().chain(entries);
    las_with(0, 34735, shorts.flat_map(u16::to_le_bytes).collect())
}

#[test]
fn las_becomes_metres_and_loses_its_withheld_points() {
    let wkt =
        r#"COMPD_CS["c",PROJCS["p",GEOGCS["g",UNIT["degree",0.017]],UNIT["ft",0.3048]],VERT_CS["v",UNIT["m",1]]]"#;
    for (decoded, horizontal_m, vertical_m) in [
        (las_with_keys(&[[3072, 32633]]), 1.0, 1.0),
        (las_with_keys(&[[3072, 2227]]), US_FOOT_M, US_FOOT_M),
        (las_with_keys(&[[3072, 2227], [4096, 5703]]), US_FOOT_M, 1.0),
        (las_with_keys(&[[3072, 26910], [4096, 6360]]), 1.0, US_FOOT_M),
        (las_with_keys(&[[3072, 26943], [3076, 9002], [4099, 9003]]), 0.3048, US_FOOT_M),
        (las_with(6, 2112, wkt.into()), 0.3048, 1.0),
    ] {
        let cloud = decoded.unwrap().cloud;
        assert_eq!((cloud.len(), cloud.input_index(0)), (1, 1));
        let expected = Vector3::new(100.0 * horizontal_m, 20.0 * horizontal_m, 10.0 * vertical_m);
        assert!((position(&cloud, 0) - expected).norm() < 1e-5, "{expected} {cloud:?}");
    }
    assert!(refusal(las_with_keys(&[[1024, 2]])).contains("longitude and latitude"));
    assert!(refusal(las_with_keys(&[[3076, 1234]])).contains("unknown unit of length 1234"));
}

#[test]
fn an_e57_miss_at_zero_is_no_point_at_the_scanner() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.e57");
    let mut file = e57::E57Writer::from_file(&path, "file").unwrap();
    let axes = vec![e57::Record::CARTESIAN_X_F64, e57::Record::CARTESIAN_Y_F64, e57::Record::CARTESIAN_Z_F64];
    let mut scan = file.add_pointcloud("scan", axes).unwrap();
    let rotation = e57::Quaternion { w: 0.0, x: 0.0, y: 0.0, z: 1.0 };
    scan.set_transform(Some(e57::Transform { rotation, translation: e57::Translation { x: 10.0, y: 0.0, z: 0.0 } }));
    for position in [[0.0; 3], [1.0, 2.0, 3.0]] {
        scan.add_point(position.map(e57::RecordValue::Double).into()).unwrap();
    }
    scan.finalize().and_then(|()| file.finalize()).unwrap();
    drop(file);
    assert_eq!(read(&path).unwrap().cloud.points, [fossor_geometry::Point::new(9.0, -2.0, 3.0)]);
    assert_eq!(clouds::read_viewpoint(&path).unwrap().unwrap().translation.x, 10.0);
}

#[test]
fn a_pts_file_may_hold_several_scans() {
    let decoded = read_as("a.pts", "0\n1\n1 2 3 -500 10 20 30\n0\n2\n4 2 3 0 1 2 3\n5 2 3 0 1 2 3\n").unwrap();
    assert_eq!((decoded.cloud.len(), decoded.cloud.points[2].x, decoded.warnings.len()), (3, 5.0, 0));
    assert!(read_as("a.pts", "1\n1 2 3\n2\n4 5 6\n").unwrap().warnings[0].contains("declares 3 points, but it has 2"));
}

#[test]
fn tables_of_poses_and_imu_samples_are_no_clouds() {
    let rows = |row: &str| (0..20).map(|step| format!("{} {row}\n", f64::from(step) / 100.0)).collect::<String>();
    for (text, holds) in [
        ("#timestamp [ns],w_RS_S_x,w_RS_S_y,w_RS_S_z,a_x,a_y,a_z\n1,0.1,0,0,0,0,9.8\n".into(), "IMU samples"),
        (rows("0.1 0.2 0.3 0.1 0.2 9.8"), "a time series"),
        (rows("1 2 3 0 0 0 1"), "poses"),
        ("time,x,y,z,qx,qy,qz,qw\n0,1,2,3,0,0,0,1\n".into(), "poses"),
        ("1 0 0 5\n0 1 0 6\n0 0 1 7\n0 0 0 1\n".into(), "poses"),
    ] {
        assert!(refusal(read_as("a.txt", text)).contains(&format!("a.txt: it is no cloud: it holds {holds}")));
    }
    assert_eq!(read_as("a.txt", rows("2 3 0.5 10 20 30")).unwrap().cloud.len(), 20);
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(24))]

    #[test]
    fn no_first_point_costs_a_cloud_its_millimetres(
        stray in prop::array::uniform3(prop::sample::select(vec![-9999.0, 0.0, 1.0, 9e6])),
        centre in prop::sample::select(vec![[3.0, 4.0, 5.0], [500_000.0, 5_400_000.0, 100.0]]),
    ) {
        let wanted = |step: u8| Vector3::from(centre).add_scalar(f64::from(step) * 0.013);
        let rows = [stray.into()].into_iter().chain((0..9).map(wanted));
        let text: String = rows.map(|it: Vector3<f64>| format!("{} {} {}\n", it.x, it.y, it.z)).collect();
        let cloud = read_as("a.xyz", text).unwrap().cloud;
        let mut pcd = Vec::new();
        clouds::write::pcd(&mut pcd, &cloud).unwrap();
        for cloud in [cloud, read_as("a.pcd", pcd).unwrap().cloud] {
            prop_assert!((position(&cloud, cloud.len() - 1) - wanted(8)).norm() < 1e-5);
        }
    }

    #[test]
    fn nuscenes_scans_have_five_fields_whatever_their_name(x in 0.1f32..0.9, damage in flips()) {
        let record = |ring: u8| [x, 2.0, 3.0, 40.0, f32::from(ring)].map(f32::to_le_bytes).concat();
        let bytes: Vec<u8> = (0..32).flat_map(record).collect();
        for name in ["a.pcd.bin", "a.bin"] {
            let cloud = read_as(name, &bytes).unwrap().cloud;
            prop_assert_eq!((cloud.len(), cloud.points[31].x, cloud.rings[31], cloud.intensities[31]), (32, x, 31, 40.0));
            prop_assert!(read_as(name, flipped(&bytes, &damage)).map_or(true, |it| is_valid_cloud(&it.cloud)));
        }
        prop_assert!(refusal(read_as("a.pcd.bin", &bytes[..32])).contains("cut off"));
    }
}
