//! Ouster packets, written here from the layouts in the sensor's manual.

use super::{flipped, flips, is_valid_cloud, refusal};
use fossor_formats::ouster::{self, Frame, Frames, Metadata};
use fossor_geometry::{Point, Stamp};
use nalgebra::Vector3;
use proptest::prelude::*;
use serde_json::{Value, json};
use std::sync::Arc;

const LEGACY: &str = "LEGACY";
const SINGLE: &str = "RNG19_RFL8_SIG16_NIR16";
const DUAL: &str = "RNG19_RFL8_SIG16_NIR16_DUAL";
const LOW_RATE: &str = "RNG15_RFL8_NIR8";
const FUSA: &str = "FUSA_RNG15_RFL8_NIR8_DUAL";
const PROFILES: [&str; 5] = [LEGACY, SINGLE, DUAL, LOW_RATE, FUSA];

const BEAMS: usize = 4;
const COLUMNS: usize = 64;
const START_NS: u64 = 1_700_000_000_000_000_000;
const COLUMN_NS: u64 = 1_562_500;
const SIGNAL: u16 = 1234;
const REFLECTIVITY: u8 = 77;

fn nested(profile: &str) -> Value {
    json!({
        "beam_intrinsics": {
            "beam_altitude_angles": [30.0, 10.5, -10, -40],
            "beam_azimuth_angles": [11, 4.5, -3, -10],
            "beam_to_lidar_transform": [1, 0, 0, 30, 0, 1, 0, 0, 0, 0, 1, 40, 0, 0, 0, 1],
            "lidar_origin_to_beam_origin_mm": 50,
        },
        "imu_intrinsics": { "imu_to_sensor_transform": [1, 0, 0, -2, 0, 1, 0, -10, 0, 0, 1, 7, 0, 0, 0, 1] },
        "lidar_intrinsics": { "lidar_to_sensor_transform": [-1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 1, 38, 0, 0, 0, 1] },
        "lidar_data_format": {
            "column_window": [0, COLUMNS - 1],
            "columns_per_frame": COLUMNS,
            "columns_per_packet": 16,
            "pixel_shift_by_row": [2, 1, -1, -2],
            "pixels_per_column": BEAMS,
            "udp_profile_lidar": profile,
        },
    })
}

fn with_format(profile: &str, key: &str, value: Value) -> Value {
    let mut json = nested(profile);
    json["lidar_data_format"][key] = value;
    json
}

fn metadata(json: &Value) -> Arc<Metadata> {
    Arc::new(Metadata::parse(&json.to_string()).unwrap())
}

fn range_mm(beam: usize, column: usize) -> u32 {
    (200_000 + 1000 * beam + 8 * column) as u32
}

/// Every bit that is not the first return's range, signal or reflectivity is set.
fn pixel(profile: &str, range_mm: u32) -> Vec<u8> {
    let [low, high] = SIGNAL.to_le_bytes();
    let (word, rest) = match profile {
        LEGACY => (range_mm | 0xfff0_0000, vec![REFLECTIVITY, 0, low, high, 255, 255, 255, 255]),
        SINGLE => (range_mm | 0xfff8_0000, vec![REFLECTIVITY, 255, low, high, 255, 255, 255, 255]),
        DUAL => (range_mm | 0xfff8_0000, [[255; 4], [low, high, 255, 255], [255; 4]].concat()),
        _ => {
            let word = (range_mm / 8) | 0xff00_8000 | (u32::from(REFLECTIVITY) << 16);
            (word, vec![255; if profile == FUSA { 4 } else { 0 }])
        }
    };
    [&word.to_le_bytes()[..], &rest].concat()
}

/// The packet with this number in its frame. `stamp_ns` gives none for an invalid column.
fn packet_with(profile: &str, frame_id: u32, number: usize, stamp_ns: impl Fn(usize) -> Option<u64>) -> Vec<u8> {
    let mut packet = vec![0; if profile == LEGACY { 0 } else { 32 }];
    if profile == FUSA {
        packet[4..8].copy_from_slice(&frame_id.to_le_bytes());
    } else if profile != LEGACY {
        packet[2..4].copy_from_slice(&(frame_id as u16).to_le_bytes());
    }
    for column in number * 16..(number + 1) * 16 {
        let is_valid = stamp_ns(column).is_some();
        packet.extend(stamp_ns(column).unwrap_or(0).to_le_bytes());
        packet.extend((column as u16).to_le_bytes());
        let pixels = (0..BEAMS).flat_map(|beam| pixel(profile, range_mm(beam, column)));
        if profile == LEGACY {
            packet.extend((frame_id as u16).to_le_bytes());
            packet.extend([0; 4]);
            packet.extend(pixels);
            packet.extend([if is_valid { 255 } else { 0 }; 4]);
        } else {
            packet.extend(u16::from(is_valid).to_le_bytes());
            packet.extend(pixels);
        }
    }
    if profile != LEGACY {
        packet.extend([0; 32]);
    }
    packet
}

fn column_ns(column: usize) -> u64 {
    START_NS + column as u64 * COLUMN_NS
}

fn packet(profile: &str, frame_id: u32, number: usize) -> Vec<u8> {
    packet_with(profile, frame_id, number, |column| Some(column_ns(column)))
}

fn frames(json: &Value, packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<Frame> {
    let mut frames = Frames::new(metadata(json));
    let mut given: Vec<Frame> = packets.into_iter().filter_map(|packet| frames.push(&packet).unwrap()).collect();
    given.extend(frames.finish());
    given
}

fn whole_frame(json: &Value, profile: &str) -> Frame {
    frames(json, (0..4).map(|number| packet(profile, 7, number))).remove(0)
}

#[test]
fn every_profile_gives_the_points_of_ouster_s_own_decoder() {
    // Pixels of the destaggered image, and their points from `XYZLut` of ouster-sdk 1.0.1.
    let reference = [
        (0, [-173.6191, -0.7633, 100.301]),
        (75, [-96.5994, 172.4858, 36.7128]),
        (160, [198.9628, -9.1234, -35.0361]),
        (255, [-155.0517, -11.8573, -130.3809]),
    ];
    for profile in PROFILES {
        let Frame { stamp, cloud, is_whole, .. } = whole_frame(&nested(profile), profile);
        assert_eq!((stamp, cloud.shape, cloud.len(), is_whole), (Stamp(START_NS as i64), [64, 4], 256, true));
        for (pixel, point) in reference {
            assert!((cloud.points[pixel] - Point::from(point)).norm() < 2e-4, "{profile}: {}", cloud.points[pixel]);
        }
        let intensity = if profile.contains("SIG") || profile == LEGACY { SIGNAL } else { REFLECTIVITY.into() };
        assert_eq!(cloud.intensities, [f32::from(intensity); 256], "{profile}");
        assert_eq!([cloud.rings[63], cloud.rings[64], cloud.rings[255]], [0, 1, 3]);
        assert_eq!([cloud.times[2], cloud.times[34], cloud.times[3 * 64 + 14]], [0.0, 0.05, 0.025]);
    }
}

#[test]
fn flat_metadata_of_old_firmware_takes_the_maker_s_defaults() {
    let flat = json!({
        "beam_altitude_angles": [30, 0, -10, -40],
        "beam_azimuth_angles": [3, 0, -1, -3],
        "lidar_mode": "512x20",
        "prod_line": "OS-0-32",
    });
    assert_eq!(metadata(&flat).packets_per_frame(), 32);
    assert_eq!(metadata(&flat).sensor_from_imu().translation.vector, Vector3::new(0.006253, -0.011775, 0.007645));
    let cloud = frames(&flat, [packet(LEGACY, 0, 0)]).remove(0).cloud;
    // The second beam's first column looks backwards, and is shifted by six.
    assert_eq!(cloud.indices[16], 512 + 6);
    assert!((cloud.points[16] - Point::new(-201.0, 0.0, 0.03618)).norm() < 1e-4);
    let height_m = (200.0 - 0.02767) / 2.0 + 0.03618;
    assert!((cloud.points[0].z - height_m).abs() < 1e-4);
}

#[test]
fn flat_and_nested_metadata_agree() {
    let mut flat = json!({ "data_format": nested(DUAL)["lidar_data_format"] });
    for section in ["beam_intrinsics", "lidar_intrinsics"] {
        flat.as_object_mut().unwrap().extend(nested(DUAL)[section].as_object().unwrap().clone());
    }
    assert_eq!(whole_frame(&flat, DUAL), whole_frame(&nested(DUAL), DUAL));
}

#[test]
fn a_frame_comes_with_its_last_packet_in_any_order_and_with_a_spare_byte() {
    for profile in PROFILES {
        let mut frames = Frames::new(metadata(&nested(profile)));
        for number in [2, 0, 2, 3] {
            assert_eq!(frames.push(&packet(profile, 7, number)).unwrap(), None);
        }
        let padded = [packet(profile, 7, 1), vec![9]].concat();
        assert_eq!(frames.push(&padded).unwrap(), Some(whole_frame(&nested(profile), profile)));
        assert_eq!((frames.push(&padded).unwrap(), frames.finish()), (None, None));
    }
}

#[test]
fn lost_and_late_packets_cost_their_columns_across_the_wrap_and_a_restart() {
    let order = [(65535, 1), (65535, 3), (65536, 0), (65535, 2), (65536, 1), (65536, 2), (65536, 3), (40, 0), (1, 0)];
    for profile in PROFILES {
        let given = frames(&nested(profile), order.map(|(frame_id, number)| packet(profile, frame_id, number)));
        let sizes: Vec<_> = given.iter().map(|frame| (frame.cloud.len(), frame.is_whole)).collect();
        assert_eq!(sizes, [(128, false), (256, true), (64, false), (64, false)], "{profile}");
        assert_eq!(given[0].stamp, Stamp(column_ns(16) as i64));
        assert_eq!(given[0].cloud.indices[..3], [0, 1, 18]);
    }
}

#[test]
fn a_column_window_may_pass_through_zero_and_invalid_columns_give_no_points() {
    let cases = [([20, 40], &[1, 2][..], 21, 20), ([50, 5], &[0, 3], 20, 0), ([10, 5], &[0, 1, 2, 3], 60, 0)];
    for profile in PROFILES {
        for ([first, last], numbers, columns, first_valid) in cases {
            let json = with_format(profile, "column_window", json!([first, last]));
            assert_eq!(metadata(&json).packets_per_frame(), numbers.len());
            let is_valid = |column: usize| (column + COLUMNS - first) % COLUMNS < columns;
            let stamp_ns = |column| is_valid(column).then(|| column_ns(column));
            let frame = frames(&json, numbers.iter().map(|&it| packet_with(profile, 0, it, stamp_ns))).remove(0);
            assert_eq!((frame.cloud.len(), frame.is_whole), (columns * BEAMS, true));
            assert_eq!(frame.stamp, Stamp(column_ns(first_valid) as i64));
        }
        assert_eq!(frames(&nested(profile), [packet_with(profile, 0, 0, |_| None)]), []);
    }
}

#[test]
fn a_window_of_one_packet_loses_no_frame() {
    let json = with_format(SINGLE, "column_window", json!([0, 15]));
    assert_eq!(frames(&json, (0..3).map(|frame_id| packet(SINGLE, frame_id, 0))).len(), 3);
}

#[test]
fn a_range_of_zero_is_a_miss() {
    let mut missing = packet(SINGLE, 0, 0);
    missing[44..56].copy_from_slice(&pixel(SINGLE, 0));
    let cloud = frames(&nested(SINGLE), [missing]).remove(0).cloud;
    assert_eq!((cloud.len(), cloud.indices[0]), (63, 3));
}

#[test]
fn a_step_of_the_clock_within_a_frame_leaves_the_nominal_times() {
    let stamp_ns = |column| Some(column_ns(column) - if column < 20 { START_NS } else { 0 });
    let stepped = frames(&nested(SINGLE), (0..4).map(|number| packet_with(SINGLE, 0, number, stamp_ns))).remove(0);
    assert_eq!(stepped.cloud.times, whole_frame(&nested(SINGLE), SINGLE).cloud.times);
}

#[test]
fn a_stated_header_type_moves_the_frame_id() {
    let json = with_format(SINGLE, "header_type", json!("FUSA"));
    let with_id = |frame_id: u8| {
        let mut packet = packet(SINGLE, 0, 0);
        packet[4] = frame_id;
        packet
    };
    assert_eq!(frames(&json, [with_id(1), with_id(2)]).len(), 2);
}

fn imu_packet(numbers: [f32; 6]) -> Vec<u8> {
    [[1u64, 2, 3].map(u64::to_le_bytes).concat(), numbers.map(f32::to_le_bytes).concat()].concat()
}

#[test]
fn an_imu_packet_is_in_si_units_at_the_gyro_s_stamp() {
    let metadata = metadata(&nested(LEGACY));
    let bytes = imu_packet([0.5, 0.0, 1.0, 0.0, -90.0, 180.0]);
    let (stamp, sample) = ouster::imu(&metadata, &[&bytes[..], &[0]].concat()).unwrap();
    assert_eq!((stamp, sample.acceleration), (Stamp(3), Vector3::new(0.5, 0.0, 1.0) * 9.80665));
    assert_eq!(sample.angular_velocity, Vector3::new(0.0, -0.5, 1.0) * std::f64::consts::PI);
    assert_eq!(metadata.sensor_from_imu().translation.vector, Vector3::new(-0.002, -0.01, 0.007));
    let is_lidar_packet = |packet: &[u8]| Frames::new(metadata.clone()).push(packet).is_ok();
    assert!(metadata.is_imu_packet(&bytes) && !is_lidar_packet(&bytes));
    assert!(is_lidar_packet(&packet(LEGACY, 0, 0)) && !metadata.is_imu_packet(&packet(LEGACY, 0, 0)));
}

#[test]
fn refusals_name_their_cause() {
    for (key, value, cause) in [
        ("udp_profile_lidar", json!("FIVE_WORD_PIXEL"), "`FIVE_WORD_PIXEL` is not read"),
        ("header_type", json!("NEW"), "`NEW` is not read"),
        ("columns_per_frame", json!(1u64 << 40), "1099511627776 columns"),
        ("columns_per_frame", Value::Null, "no `columns_per_frame`"),
        ("columns_per_packet", json!(0), "`columns_per_packet` is 0"),
        ("pixels_per_column", json!(8), "8 beams, but has 4 `beam_altitude_angles`"),
        ("pixel_shift_by_row", json!([1]), "1 `pixel_shift_by_row`"),
        ("column_window", json!([0, 64]), "outside the 64 columns"),
        ("column_window", json!("all"), "`column_window` is malformed"),
    ] {
        let message = refusal(Metadata::parse(&with_format(SINGLE, key, value).to_string()));
        assert!(message.contains(cause), "{message}");
    }
    assert!(refusal(Metadata::parse("{")).contains("not JSON"));

    let single = metadata(&nested(SINGLE));
    let mut frames = Frames::new(single.clone());
    assert!(refusal(frames.push(&packet(DUAL, 0, 0))).contains("1280 bytes, but its metadata calls for 1024"));
    assert!(refusal(frames.push(&packet(SINGLE, 0, 4))).contains("column 64"));
    assert!(refusal(ouster::imu(&single, &[0; 47])).contains("47 bytes"));
    assert!(refusal(ouster::imu(&single, &imu_packet([f32::NAN; 6]))).contains("not finite"));
    let newer = metadata(&with_format(SINGLE, "udp_profile_imu", json!("ACCEL32_GYRO32_NMEA")));
    assert!(refusal(ouster::imu(&newer, &[0; 48])).contains("`ACCEL32_GYRO32_NMEA` is not read"));
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(256))]

    #[test]
    fn damaged_packets_give_sound_frames_or_errors(profile in prop::sample::select(&PROFILES[..]), flips in flips()) {
        let mut frames = Frames::new(metadata(&nested(profile)));
        for number in 0..8 {
            if let Ok(Some(frame)) = frames.push(&flipped(&packet(profile, number / 4, number as usize % 4), &flips)) {
                prop_assert!(is_valid_cloud(&frame.cloud));
            }
        }
        prop_assert!(frames.finish().is_none_or(|frame| is_valid_cloud(&frame.cloud)));
    }

    #[test]
    fn metadata_with_an_extreme_number_gives_sound_frames_or_errors(
        place: prop::sample::Index,
        number in prop::sample::select(&["0", "1", "7", "4096", "1e308", "9223372036854775807", "18446744073709551615"][..]),
    ) {
        let mut text = nested(SINGLE).to_string();
        let starts: Vec<usize> = text.match_indices([':', ',', '[']).map(|(at, _)| at + 1).collect();
        let start = *place.get(&starts);
        let digits = text[start..].bytes().take_while(u8::is_ascii_digit).count();
        text.replace_range(start..start + digits, number);
        if let Ok(metadata) = Metadata::parse(&text) {
            let mut frames = Frames::new(Arc::new(metadata));
            let frame = frames.push(&packet(SINGLE, 0, 0)).ok().flatten().or_else(|| frames.finish());
            prop_assert!(frame.is_none_or(|frame| is_valid_cloud(&frame.cloud)));
        }
    }
}
