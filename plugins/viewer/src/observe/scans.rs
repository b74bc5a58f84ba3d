//! What the sensors deliver: live scans, images, and each sensor's field of view.

use super::attachment::Attachment;
use super::voxel_map::AccumulatedMap;
use bevy::ecs::message::MessageCursor;
use bevy::ecs::prelude::*;
use fossor_core::drawing::Picture;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::Image;
use std::collections::{BTreeMap, BTreeSet};
use std::f32::consts::TAU;

#[derive(Default)]
pub(super) struct Scans {
    measurements: MessageCursor<Measurement>,
    posed: MessageCursor<PosedScan>,
    /// One for each sensor whose scans get poses.
    maps: BTreeMap<SensorId, AccumulatedMap>,
    outlined: BTreeSet<SensorId>,
}

impl Scans {
    pub fn draw(&mut self, world: &World, attachment: Attachment, canvas: &Canvas) {
        let robot = world.resource::<Robot>();
        let name = |sensor| robot.sensor(sensor).name.trim_start_matches('/');
        let mut newest = BTreeMap::new();
        for scan in self.posed.read(world.resource()) {
            self.maps.entry(scan.sensor).or_default().add(scan, attachment, canvas);
            newest.insert(scan.sensor, scan);
        }
        for (sensor, scan) in newest {
            let points =
                attributed(scan.points.to_vec(), scan.scan.cloud()).at(scan.odom_from_base).in_odom(scan.robot);
            // White sets it off from the map that it lies on, but would hide a camera's colours.
            let drawing =
                if scan.scan.cloud().colors.is_empty() { points.color(Color::WHITE).width(1.5) } else { points };
            canvas.draw(&format!("scan/{}", name(sensor)), || drawing);
        }

        let newest: BTreeMap<_, _> =
            self.measurements.read(world.resource()).map(|it| (it.sensor, &it.reading)).collect();
        for (sensor, reading) in newest {
            let name = name(sensor);
            match reading {
                Reading::Scan(scan) => {
                    if !self.maps.contains_key(&sensor) {
                        let cloud = scan.cloud();
                        canvas.draw(&format!("scan/{name}"), || {
                            attributed(cloud.points.clone(), cloud).at(cloud.origin.into()).on(sensor)
                        });
                    }
                    draw_images(canvas, name, scan);
                }
                Reading::Image(image) => draw_color(canvas, name, image),
                _ => continue,
            }
            if !self.outlined.contains(&sensor)
                && let Some(strips) = field_of_view(reading)
            {
                self.outlined.insert(sensor);
                canvas.draw_part("robot/sensors", sensor.0 as u64, || {
                    Drawing::lines(strips).color(Color::YELLOW).width(1.2).on(sensor)
                });
            }
        }
    }
}

fn attributed(points: Vec<Point>, cloud: &Cloud) -> Drawing {
    Drawing::points(points).intensities(cloud.intensities.clone()).colors(cloud.colors.clone())
}

fn draw_color(canvas: &Canvas, sensor: &str, image: &Image) {
    canvas.image(&format!("{sensor}/colour"), || Picture::colors(image.size[0], image.pixels.clone()));
}

fn draw_images(canvas: &Canvas, sensor: &str, scan: &Scan) {
    let metres = |width, values: &[f32]| {
        Picture::values(width, values.iter().map(|&it| if it > 0.0 { it } else { f32::NAN }).collect())
    };
    if let Some(frame) = scan.depth() {
        canvas.image(&format!("{sensor}/depth"), || metres(frame.camera.size[0], &frame.depths));
        if let Some(image) = &frame.color {
            draw_color(canvas, sensor, image);
        }
    } else if scan.laser_scan().is_none() {
        let image = scan.range_image();
        canvas.image(&format!("{sensor}/range"), || metres(image.size()[0], &image.ranges));
    }
}

/// The outline of what a sensor sees, at a size that suits its surroundings.
fn field_of_view(reading: &Reading) -> Option<Vec<Vec<Point>>> {
    let scan = match reading {
        Reading::Scan(scan) if !scan.cloud().is_empty() => scan,
        Reading::Image(image) => return Some(frustum(&image.camera?, 0.25)),
        _ => return None,
    };
    let radius = 0.15 * scan.median_range_m();
    if let Some(frame) = scan.depth() {
        return Some(frustum(&frame.camera, radius));
    }
    let elevations = scan.cloud().points.iter().map(|point| point.z.atan2(point.xy().norm()));
    let ends = elevations.fold([f32::MAX, f32::MIN], |[low, high], it| [low.min(it), high.max(it)]);
    let on_ring = |elevation: f32, azimuth: f32| {
        Point::new(azimuth.cos() * elevation.cos(), azimuth.sin() * elevation.cos(), elevation.sin()) * radius
    };
    let ring = |elevation| (0..=32).map(|step| on_ring(elevation, step as f32 / 32.0 * TAU)).collect();
    let ahead = vec![on_ring(ends[0], 0.0), Point::zeros(), on_ring(ends[1], 0.0)];
    Some(vec![ring(ends[0]), ring(ends[1]), ahead])
}

fn frustum(camera: &Pinhole, depth: f32) -> Vec<Vec<Point>> {
    let corner = |ends: [usize; 2]| {
        let [x, y] = [0, 1].map(|axis| camera.slope(axis, (ends[axis] * camera.size[axis]) as f32 - 0.5));
        Point::new(x, y, 1.0) * depth
    };
    let [a, b, c, d] = [[0, 0], [1, 0], [1, 1], [0, 1]].map(corner);
    vec![vec![a, b, c, d, a], vec![a, Point::zeros(), c], vec![b, Point::zeros(), d]]
}
