//! Depth and colour cameras, as their drivers describe them.

use crate::made::{Cdr, Entry, bag, edge, header};
use crate::rig::{play, play_and_copy};
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, Image};
use fossor_formats::ros::{Type, encode};

const WIDTH: u32 = 80;
const HEIGHT: u32 = 60;
/// fx, fy, cx and cy of the camera matrix, and of the projection matrix.
const K: [f64; 4] = [60.0, 61.0, 40.0, 30.0];
const P: [f64; 4] = [50.0, 51.0, 38.0, 29.0];

/// `window` is the binning in x and y, and the region's x, y, height and width.
fn info(topic: &'static str, frame: &str, model: &str, distortion: &[f64], window: [u32; 6]) -> Entry {
    let cdr = Cdr::stamped(1.0, frame).counts(&[HEIGHT, WIDTH]).text(model).counts(&[distortion.len() as u32]);
    let cdr = cdr.doubles(distortion).doubles(&[K[0], 0.0, K[2], 0.0, K[1], K[3], 0.0, 0.0, 1.0]);
    let cdr = cdr.doubles(&[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    let cdr = cdr.doubles(&[P[0], 0.0, P[2], 0.0, 0.0, P[1], P[3], 0.0, 0.0, 0.0, 1.0, 0.0]);
    (topic, 1.0, cdr.counts(&window).bytes(1, &[0]).of(Type::CameraInfo))
}

fn image(topic: &'static str, frame: &str, [width, height]: [u32; 2], encoding: &str, data: &[u8]) -> Entry {
    let cdr = Cdr::stamped(1.0, frame).counts(&[height, width]).text(encoding).bytes(1, &[0]);
    (topic, 1.0, cdr.counts(&[data.len() as u32 / height]).blob(data).of(Type::Image))
}

fn flat(topic: &'static str, size: [u32; 2], encoding: &str, pixel: &[u8]) -> Entry {
    image(topic, "eye", size, encoding, &pixel.repeat((size[0] * size[1]) as usize))
}

fn first_frame(entries: Vec<Entry>) -> DepthFrame {
    play_and_copy(bag(&[entries]).path(), &[]).scans()[0].1.depth().unwrap().clone()
}

#[test]
fn rectified_images_take_p_and_raw_ones_k() {
    for (topic, wanted) in [("/cam/depth/image_rect_raw", P), ("/cam/depth/image_raw", K)] {
        let info = info("/cam/depth/camera_info", "eye", "plumb_bob", &[0.0; 5], [0; 6]);
        let frame = first_frame(vec![info, flat(topic, [WIDTH, HEIGHT], "16UC1", &2000u16.to_le_bytes())]);
        assert_eq!(frame.camera, Pinhole::new([80, 60], wanted), "{topic}");
    }
}

#[test]
fn a_region_and_binning_move_and_scale_the_intrinsics() {
    let info = info("/cam/depth/camera_info", "eye", "plumb_bob", &[0.0; 5], [2, 2, 10, 6, 40, 60]);
    let frame = first_frame(vec![info, flat("/cam/depth/image_raw", [30, 20], "16UC1", &2000u16.to_le_bytes())]);
    assert_eq!(frame.camera, Pinhole::new([30, 20], [30.0, 30.5, 15.0, 12.0]));
}

/// A slanted wall, seen through a lens that moves a ray from the radius `r` to `distort(r)`, comes out flat.
#[test]
fn each_distortion_model_is_undone() {
    type Distort = fn(f64) -> f64;
    let models: [(&str, &[f64], Distort); 3] = [
        ("plumb_bob", &[0.3, 0.1, 0.0, 0.0, 0.0], |r| r * (1.0 + 0.3 * r.powi(2) + 0.1 * r.powi(4))),
        ("rational_polynomial", &[0.6, 0.0, 0.0, 0.0, 0.0, 0.2, 0.0, 0.0], |r| {
            r * (1.0 + 0.6 * r * r) / (1.0 + 0.2 * r * r)
        }),
        ("equidistant", &[-0.05, 0.0, 0.0, 0.0], |r| r.atan() * (1.0 - 0.05 * r.atan().powi(2))),
    ];
    for (model, coefficients, distort) in models {
        let depth = |pixel: u32| {
            let [x, y] = [(f64::from(pixel % WIDTH) - K[2]) / K[0], (f64::from(pixel / WIDTH) - K[3]) / K[1]];
            let distorted = x.hypot(y).max(1e-9);
            let mut radius = x.hypot(y).max(1e-9);
            for _ in 0..200 {
                radius += 0.4 * (distorted - distort(radius));
            }
            (2.0 / (1.0 - 0.5 * x * radius / distorted)).to_le_bytes()
        };
        let data: Vec<u8> = (0..WIDTH * HEIGHT).flat_map(depth).collect();
        let info = info("/cam/depth/camera_info", "eye", model, coefficients, [0; 6]);
        let scan = Scan::from_depth(first_frame(vec![
            info,
            image("/cam/depth/image_raw", "eye", [WIDTH, HEIGHT], "64FC1", &data),
        ]));
        let worst = scan.cloud().points.iter().map(|it| (it.z - 0.5 * it.x - 2.0).abs()).fold(0.0, f32::max);
        assert!(scan.cloud().len() > 3000 && worst < 0.025, "{model}: {worst} m");
    }
}

#[test]
fn signed_depths_below_zero_are_misses() {
    let info = info("/cam/depth/camera_info", "eye", "", &[], [0; 6]);
    let pair = [1500i16.to_le_bytes(), (-3i16).to_le_bytes()].concat();
    let frame =
        first_frame(vec![info, image("/cam/depth/image_raw", "eye", [WIDTH, HEIGHT], "16SC1", &pair.repeat(2400))]);
    assert_eq!(frame.depths[..2], [1.5, 0.0]);
}

#[test]
fn a_mono16_camera_is_no_depth_sensor() {
    let boson = flat("/boson/image_raw", [WIDTH, HEIGHT], "mono16", &8000u16.to_le_bytes());
    let entries = vec![info("/boson/camera_info", "eye", "", &[], [0; 6]), boson, crate::made::scan("/points", 1.0)];
    let kinds: Vec<_> = play(bag(&[entries]).path(), &[]).unwrap().sensors.iter().map(|it| it.kind).collect();
    assert!(kinds.contains(&SensorKind::Lidar) && !kinds.contains(&SensorKind::Depth), "{kinds:?}");
}

#[test]
fn colour_of_another_size_and_frame_is_registered_through_tf() {
    // Each pixel's red is its column, and its green its row.
    let size = [160, 120];
    let camera = Pinhole::new([160, 120], [100.0, 100.0, 80.0, 60.0]);
    let pixels = (0..160 * 120).map(|pixel| [(pixel % 160) as u8, (pixel / 160) as u8, 255]).collect();
    let frame = first_frame(vec![
        ("/tf_static", 1.0, encode::transforms(&[edge(1.0, "eye", "rgb", Pose::translation(0.1, 0.0, 0.0))])),
        info("/cam/depth/camera_info", "eye", "", &[], [0; 6]),
        ("/cam/color/camera_info", 1.0, encode::camera_info(&header(1.0, "rgb"), &camera)),
        ("/cam/color/image_raw", 1.0, encode::color_image(&header(1.0, "rgb"), &Image::new(size, pixels, None))),
        flat("/cam/depth/image_raw", [WIDTH, HEIGHT], "16UC1", &2000u16.to_le_bytes()),
    ]);
    assert_eq!(frame.color.unwrap().pixels[30 * 80 + 40], [75, 60, 255]);
}

#[test]
fn the_realsense_sdk_s_intrinsics_and_unit_are_found() {
    let unit = Cdr::new().bytes(4, &0.00025f32.to_le_bytes()).of(Type::Float32);
    let frame = first_frame(vec![
        ("/device_0/sensor_0/option/Depth Units/value", 1.0, unit),
        info("/device_0/sensor_0/Depth_0/info/camera_info", "", "Brown Conrady", &[0.0; 5], [0; 6]),
        image(
            "/device_0/sensor_0/Depth_0/image/data",
            "0",
            [WIDTH, HEIGHT],
            "mono16",
            &8000u16.to_le_bytes().repeat(4800),
        ),
    ]);
    assert_eq!(frame.camera, Pinhole::new([80, 60], K));
    assert!((frame.depths[0] - 2.0).abs() < 1e-5);
}
