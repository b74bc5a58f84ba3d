use crate::{flipped, flips, refusal};
use fossor_files::Result;
use fossor_formats::text::{self, Lines};
use fossor_formats::trajectory::{self, Trajectory};
use fossor_formats::{carmen, urdf};
use fossor_geometry::pose_from_xyz_rpy;
use fossor_geometry::{Stamp, StampedPose};
use proptest::prelude::*;
use std::io::Write;
use std::path::Path;

const TUM: &str = "1305031102.160407 1.5 -2.25 3 0 0 0.6 0.8\n1305031102.25 2.5 0 0 0 0 0 1\n";
const URDF: &str = r#"<robot name="r"><joint name="j" type="fixed"><parent link="base"/><child link="lidar"/>
    <origin xyz="1 2 3" rpy="0 0 0.5"/></joint></robot>"#;

fn poses(bytes: &[u8]) -> Result<Trajectory> {
    trajectory::parse(Lines::new(bytes, "run.txt")?)
}

fn log(bytes: &[u8]) -> Result<(Vec<carmen::Entry>, Vec<String>)> {
    let mut lines = Lines::new(bytes, "run.clf")?;
    let mut warnings = Vec::new();
    let entries =
        std::iter::from_fn(|| carmen::next_entry(&mut lines, &mut warnings).transpose()).collect::<Result<_>>()?;
    Ok((entries, warnings))
}

fn log_of(ranges: &[f32]) -> String {
    let count = ranges.len();
    let ranges = ranges.iter().map(|range| format!("{range} ")).collect::<String>();
    format!(
        "ODOM 1 2 0.5 0.1 0 0 7.25 host 0\nFLASER {count} {ranges}1 2 0.5 1 2 0.5 7.5 host 1\n\
         ROBOTLASER1 0 -1.5 3 0.5 80 0.1 0 {count} {ranges}0 1.2 2 0 1 2 0 0 0 0 0 0 7.75 host 2\n"
    )
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(48))]

    #[test]
    fn tum_round_trips_and_a_cut_loses_only_its_end(numbers in prop::collection::vec(prop::array::uniform6(-3.0..3.0), 1..5)) {
        let pose = |(step, [x, y, z, a, b, c]): (i64, [f64; 6])| StampedPose::new(Stamp((1 << 60) + step), pose_from_xyz_rpy([x, y, z], [a, b, c]));
        let written: Vec<_> = (0..).zip(numbers).map(pose).collect();
        let mut bytes = Vec::new();
        trajectory::write_tum(&mut bytes, &written).unwrap();
        let read = poses(&bytes).unwrap().poses;
        prop_assert_eq!(read.len(), written.len());
        for (read, written) in read.iter().zip(&written) {
            prop_assert!(read.stamp == written.stamp && (read.pose.to_matrix() - written.pose.to_matrix()).amax() < 1e-8);
        }
        for cut in (0..bytes.len()).filter_map(|length| poses(&bytes[..length]).ok()) {
            prop_assert!(read.starts_with(&cut.poses[..cut.poses.len() - 1]));
        }
    }

    #[test]
    fn a_log_round_trips_and_a_cut_loses_only_its_end(ranges in prop::collection::vec(0.0..60.0f32, 1..6)) {
        let text = log_of(&ranges);
        let (entries, _) = log(text.as_bytes()).unwrap();
        prop_assert_eq!(entries.iter().map(|entry| entry.stamp.seconds()).collect::<Vec<_>>(), [7.25, 7.5, 7.75]);
        prop_assert!(entries[1..].iter().all(|it| matches!(&it.content, carmen::Content::Laser(laser) if laser.scan.ranges == ranges)));
        for length in 0..text.len() {
            let (mut cut, _) = log(&text.as_bytes()[..length]).unwrap();
            cut.retain(|entry| entry.content != carmen::Content::Other);
            prop_assert!(entries.starts_with(&cut), "{}", &text[..length]);
        }
    }

    #[test]
    fn text_is_the_same_in_each_encoding_whole_or_by_lines(lines in prop::collection::vec("[a-z ü€𝄞]{1,3000}", 1..6)) {
        let text = lines.join("\n");
        let marked = format!("\u{feff}{}", lines.join("\r\n"));
        let utf16 = |order: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(order).collect::<Vec<u8>>();
        for bytes in [text.clone().into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            prop_assert_eq!(&text::decode(&bytes).unwrap(), &text);
            let mut streamed = Lines::new(&bytes[..], "a.txt").unwrap();
            for line in &lines {
                prop_assert!(streamed.advance().unwrap());
                prop_assert_eq!(streamed.line(), line);
            }
            prop_assert!(!streamed.advance().unwrap());
        }
    }

    #[test]
    fn flipped_bytes_give_an_error_or_finite_poses(damages in prop::collection::vec(flips(), 20)) {
        let is_finite = |pose: &fossor_geometry::Pose| pose.to_matrix().iter().all(|number| number.is_finite());
        for flips in &damages {
            let read = poses(&flipped(TUM.as_bytes(), flips));
            prop_assert!(read.iter().flat_map(|it| &it.poses).all(|it| is_finite(&it.pose)));
            let joints = text::decode(&flipped(URDF.as_bytes(), flips)).and_then(|text| urdf::parse(&text, Path::new("r")));
            prop_assert!(joints.iter().flatten().all(|joint| is_finite(&joint.transform.parent_from_child)));
            let entries = log(&flipped(log_of(&[1.0, 2.0]).as_bytes(), flips)).unwrap_or_default().0;
            prop_assert!(entries.iter().all(|it| !matches!(it.content, carmen::Content::Odometry(wheels) if !is_finite(&wheels.pose))));
        }
    }
}

#[test]
fn however_it_is_saved_a_table_reads_as_the_clean_one() {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(TUM.as_bytes()).unwrap();
    let variants = [
        format!("\u{feff}{}", TUM.replace('\n', "\r\n\r\n")).into_bytes(),
        TUM.replace('\n', "\r").replace(' ', "\t").into_bytes(),
        format!("Run 7, 2024\ntime,x,y,z,qx,qy,qz,qw\n{},,,\n", TUM.replace(' ', ", ")).into_bytes(),
        format!("sep=;\n{}", TUM.replace(' ', ";").replace('.', ",")).into_bytes(),
        TUM.replace('.', ",").into_bytes(),
        format!("\u{feff}{TUM}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        format!("\u{feff}{TUM}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [b"# M\xfcller, 20 \xb0C\n", TUM.as_bytes()].concat(),
        packed.finish().unwrap(),
        b"1305031102160407000,1.5,-2.25,3,0.8,0,0,0.6\n1305031102250000000,2.5,0,0,1,0,0,0".into(),
        b"#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z [],v\n\
          1305031102160407000,1.5,-2.25,3,0.8,0,0,0.6,9\n1305031102250000000,2.5,0,0,1,0,0,0,9"
            .into(),
    ];
    let clean = poses(TUM.as_bytes()).unwrap();
    assert_eq!((clean.poses[0].stamp, clean.poses[0].pose.rotation.k), (Stamp(1_305_031_102_160_407_000), 0.6));
    for bytes in &variants {
        assert_eq!(poses(bytes).unwrap(), clean, "{}", String::from_utf8_lossy(bytes));
    }
}

#[test]
fn what_is_wrong_or_ambiguous_is_named_with_its_line() {
    for (text, wanted) in [
        ("1;1.234;0;0;0;0;0;1\n2;1,5;0;0;0;0;0;1\n", "run.txt:2: some numbers have a point and some a comma"),
        ("1 0 0 0 0 0 0 1\n2 0 x 0 0 0 0 1\n", "run.txt:2: expected a number in column 3, but found `x`"),
        ("1 0 0 0 0 0 0 1\n2 0 0 0 0 0 1\n", "run.txt:2: expected 8 values"),
        ("1,0,0,0,0,0,0,1\n#N/A,0,0,0,0,0,0,1\n", "run.txt:2: expected a number in column 1"),
        ("1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0\n", "run.txt:2: the quaternion"),
        ("1\0 \x000\0", "run.txt:1: expected text, but found binary data, or UTF-16 without a BOM"),
        ("", "found no poses"),
    ] {
        assert!(refusal(poses(text.as_bytes())).contains(wanted), "{wanted}");
    }
    assert!(refusal(poses(&vec![b'1'; 2 << 20])).contains("the limit is 1048576"));
}

#[test]
fn endless_utf16_is_read_a_line_at_a_time() {
    // U+0A0A is a letter, so the second line never ends.
    let endless = std::io::Read::chain(&b"\xff\xfea\0\n\0"[..], std::io::repeat(0x0a));
    let mut lines = Lines::new(std::io::BufReader::new(endless), "a.txt").unwrap();
    assert!(lines.advance().unwrap() && lines.line() == "a");
    assert!(refusal(lines.advance()).starts_with("a.txt:2: the line has"));
}

#[test]
fn a_urdf_gives_its_joints_and_refuses_any_cut_or_endless_nesting() {
    let parse = |text: &str| urdf::parse(text, Path::new("r.urdf"));
    assert_eq!(
        parse(URDF).unwrap()[0].transform.parent_from_child,
        pose_from_xyz_rpy([1.0, 2.0, 3.0], [0.0, 0.0, 0.5])
    );
    assert!((0..URDF.len()).all(|length| parse(&URDF[..length]).is_err()));
    assert!(refusal(parse(&URDF.replace("1 2 3", "${x} 2 3"))).starts_with("r.urdf:1: joint `j`"));
    assert!(refusal(parse(&"<a b='/>'>".repeat(100_000))).contains("nested"));
}
