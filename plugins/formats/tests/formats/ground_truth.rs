//! Ground truth as data sets publish it.

use crate::{flipped, flips, refusal};
use fossor_files::Result;
use fossor_formats::text::Lines;
use fossor_formats::trajectory::{self, Trajectory};
use fossor_geometry::Stamp;
use fossor_geometry::pose_from_xyz_rpy;
use proptest::prelude::*;

fn parse(text: impl AsRef<[u8]>) -> Result<Trajectory> {
    trajectory::parse(Lines::new(text.as_ref(), "truth.csv")?)
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(32))]

    #[test]
    fn every_layout_gives_the_same_pose(micros in 0..1_000_000i64, rpy in prop::array::uniform3(-1.5..1.5f64), damage in flips()) {
        let pose = pose_from_xyz_rpy([1.0, 2.0, 3.0], rpy);
        let join = |numbers: &[f64]| numbers.iter().map(|it| format!(",{it}")).collect::<String>();
        let quaternion = join(pose.rotation.coords.as_slice());
        let nanos = micros * 1000;
        let radians = join(&rpy);
        let degrees = join(&rpy.map(f64::to_degrees));
        for text in [
            format!("#sec,nsec,x,y,z,qx,qy,qz,qw\n1583836591,{nanos},1,2,3{quaternion}\n"),
            format!("# counter, sec, nsec, x, y, z, qx, qy, qz, qw\n7,1583836591,{nanos},1,2,3{quaternion}\n"),
            format!("1583836591,{nanos},1,2,3{quaternion}\n"),
            format!("1583836590000000,NaN,NaN,NaN,NaN,NaN,NaN\n1583836591{micros:06},1,2,3{radians}\n"),
            format!("time,x,y,z,roll [deg],pitch [deg],yaw [deg]\n1583836591.{micros:06},1,2,3{degrees}\n"),
        ] {
            let read = parse(&text).unwrap().poses;
            prop_assert_eq!((read.len(), read[0].stamp), (1, Stamp(1_583_836_591_000_000_000 + nanos)));
            prop_assert!((read[0].pose.to_matrix() - pose.to_matrix()).norm() < 1e-9, "{text}");
            _ = parse(flipped(text.as_bytes(), &damage));
        }
    }
}

#[test]
fn surveyed_points_need_no_orientation() {
    for text in ["1.5 4 5 6\n", "1.5 4 5 6 0 0 0 0\n", "x,y,z,time\n4,5,6,1.5\n"] {
        let read = parse(text).unwrap().poses[0];
        assert_eq!((read.stamp.seconds(), read.pose), (1.5, fossor_geometry::Pose::translation(4.0, 5.0, 6.0)));
    }
}

#[test]
fn unlabelled_degrees_and_overlong_nanoseconds_are_refused() {
    assert!(refusal(parse("1 0 0 0 0 0 1\n2 0 0 0 0 0 90\n")).contains("truth.csv:2: read as roll, pitch and yaw"));
    assert!(refusal(parse("1,1000000000,0,0,0,0,0,0,1\n")).contains("column 2 is no nanoseconds"));
}
