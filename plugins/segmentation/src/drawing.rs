//! The viewer's layers.

use crate::{PlaneFrame, Primitive, Segmented, Shape};
use bevy_ecs::prelude::*;
use fossor_core::drawing::Cuboid;
use fossor_core::geometry::position;
use fossor_core::objects::Class;
use fossor_core::prelude::*;

fn circle(centre: Point, axis: Point, radius: f32) -> Vec<Point> {
    let frame = PlaneFrame::new(centre, axis);
    let angles = (0..=32).map(|step| step as f32 * std::f32::consts::TAU / 32.0);
    angles.map(|angle| frame.lift(&[radius * angle.cos(), radius * angle.sin()].into())).collect()
}

fn rings(shape: &Shape) -> Vec<Vec<Point>> {
    match shape.primitive {
        Primitive::Plane(_) => Vec::new(),
        Primitive::Cylinder { centre, axis, radius } => {
            [-0.5, 0.0, 0.5].map(|along| circle(centre + axis * along * shape.length_m, axis, radius)).into()
        }
        Primitive::Sphere { centre, radius } => {
            [Point::x(), Point::y(), Point::z()].map(|axis| circle(centre, axis, radius)).into()
        }
    }
}

pub(crate) fn draw(mut results: MessageReader<Segmented>, canvas: Res<Canvas>, mut drawn: Local<Vec<&'static str>>) {
    let Some(Segmented { robot, sensor, scan, segments, labels, .. }) = results.read().last() else { return };
    // A layer appears once it has something to show, and is kept up to date from then on.
    let mut show = |layer: &'static str, is_empty: bool, drawing: Drawing| {
        if !is_empty && !drawn.contains(&layer) {
            drawn.push(layer);
        }
        if drawn.contains(&layer) {
            canvas.draw(layer, || drawing);
        }
    };
    let of_class = |is_wanted: fn(Class) -> bool| -> (Vec<Point>, Vec<u32>) {
        let wanted = scan.cloud().points.iter().zip(labels.iter()).filter(|(_, label)| is_wanted(label.class));
        wanted.map(|(point, label)| (*point, u32::from(label.instance))).unzip()
    };
    let (ground, _) = of_class(|class| class == Class::Ground);
    show("segments/ground", ground.is_empty(), Drawing::points(ground).color(Color::GREEN).on(*sensor));
    let (points, instances) = of_class(|class| class > Class::Ground);
    show("segments/instances", points.is_empty(), Drawing::points(points).labels(instances).width(3.0).on(*sensor));
    let boxes: Vec<Cuboid> = segments.objects.iter().map(|object| object.bounds).collect();
    show("segments/boxes", boxes.is_empty(), Drawing::boxes(boxes).color(Color::GREY).on(*sensor));

    let polygons = segments.planes.iter().chain(&segments.supports).flat_map(|plane| &plane.polygons);
    let closed = polygons.map(|polygon| polygon.iter().chain(polygon.first()).copied().collect());
    let outlines: Vec<Vec<Point>> = closed.chain(segments.shapes.iter().flat_map(rings)).collect();
    show("segments/outlines", outlines.is_empty(), Drawing::lines(outlines).color(Color::WHITE).on(*sensor));
    let nosings = segments.staircases.iter().flat_map(|staircase| {
        staircase
            .steps
            .iter()
            .map(|it| [-0.5, 0.5].map(|end| it.nosing + staircase.up.cross(&it.uphill) * end * it.width_m).into())
    });
    show(
        "segments/stairs",
        segments.staircases.is_empty(),
        Drawing::lines(nosings.collect()).color(Color::YELLOW).on(*sensor),
    );

    let moving = segments.tracks.iter().filter(|it| it.confirmed && it.track.moving).map(|it| it.track);
    let boxes: Vec<Cuboid> =
        moving.clone().map(|track| Cuboid { pose: track.odom_from_box, size: track.size }).collect();
    let arrows = moving.map(|it| vec![position(&it.odom_from_box), it.centre_at(it.stamp.plus_seconds(1.0))]).collect();
    show("tracks/velocities", boxes.is_empty(), Drawing::lines(arrows).color(Color::RED).in_odom(*robot));
    show("tracks/moving", boxes.is_empty(), Drawing::boxes(boxes).color(Color::RED).in_odom(*robot));
}
