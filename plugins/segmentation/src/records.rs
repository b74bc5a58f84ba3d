//! `labels/` and `objects.jsonl`.

use crate::{Plane, Primitive, Segmented, Shape, Staircase};
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::disk::Output;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use serde_json::{Value, json};

/// The version of the lines of `objects.jsonl`.
const VERSION: u32 = 1;

/// A number, rounded to five decimals.
pub fn number(value: f32) -> Value {
    json!((f64::from(value) * 1e5).round() / 1e5 + 0.0)
}

/// A point or direction.
pub fn vector(point: &Point) -> Value {
    point.iter().copied().map(number).collect()
}

/// A rotation, as x, y, z and w.
pub fn rotation(pose: &Pose) -> Value {
    pose.rotation.coords.iter().map(|&part| number(part as f32)).collect()
}

/// Adds lines to `objects.jsonl`: each of `records`, after the version and the fields of `head`.
pub fn append(output: &Output, head: Value, records: impl IntoIterator<Item = Value>) -> Result<()> {
    output.append("objects.jsonl", |out| {
        for record in records {
            let fields = [json!({"version": VERSION}), head.clone(), record].into_iter();
            let line: serde_json::Map<_, _> =
                fields.flat_map(|it| if let Value::Object(it) = it { it } else { Default::default() }).collect();
            writeln!(out, "{}", Value::Object(line))?;
        }
        Ok(())
    })
}

fn plane(kind: &str, instance: usize, plane: &Plane) -> Value {
    let polygons: Value = plane.polygons.iter().map(|polygon| polygon.iter().map(vector).collect::<Value>()).collect();
    json!({
        "kind": kind, "instance": instance, "points": plane.members.len(), "centre_m": vector(&plane.frame.centre),
        "normal": vector(&plane.frame.normal), "rms_m": number(plane.rms_m), "tilt_sigma_rad": number(plane.tilt_sigma),
        "area_m2": number(plane.area_m2()), "polygons_m": polygons,
    })
}

fn shape(shape: &Shape, instance: u16) -> Value {
    let points = shape.members.len();
    let rms_m = number(shape.rms_m);
    match shape.primitive {
        Primitive::Plane(frame) => json!({
            "kind": "plane", "instance": instance, "points": points, "centre_m": vector(&frame.centre),
            "normal": vector(&frame.normal), "rms_m": rms_m,
        }),
        Primitive::Cylinder { centre, axis, radius } => json!({
            "kind": "cylinder", "instance": instance, "points": points, "centre_m": vector(&centre),
            "axis": vector(&axis), "radius_m": number(radius), "length_m": number(shape.length_m), "rms_m": rms_m,
        }),
        Primitive::Sphere { centre, radius } => json!({
            "kind": "sphere", "instance": instance, "points": points, "centre_m": vector(&centre),
            "radius_m": number(radius), "rms_m": rms_m,
        }),
    }
}

fn staircase(staircase: &Staircase) -> Value {
    let step = |step: &crate::Stair| {
        json!({
            "nosing_m": vector(&step.nosing), "uphill": vector(&step.uphill), "rise_m": number(step.rise_m),
            "width_m": number(step.width_m),
        })
    };
    json!({"kind": "stairs", "ascends": staircase.ascends, "steps": staircase.steps.iter().map(step).collect::<Value>()})
}

fn records(Segmented { segments, labels, .. }: &Segmented) -> Vec<Value> {
    let mut lines: Vec<Value> =
        (1..).zip(&segments.supports).map(|(number, it)| plane("support", number, it)).collect();
    for ((object, instance), support) in segments.objects.iter().zip(segments.instances()).zip(&segments.standing_on) {
        let pose = &object.bounds.pose;
        let size = &object.bounds.size;
        lines.push(json!({
            "kind": "object", "instance": instance, "points": object.members.len(), "centre_m": vector(&position(pose)),
            "rotation": rotation(pose), "size_m": vector(size), "support": support.map(|index| index + 1),
        }));
    }
    lines.extend((1..).zip(&segments.planes).map(|(number, it)| plane("plane", number, it)));
    // Where a `planes` stage has listed the planes, they are not listed again.
    let shapes = segments.shapes.iter().filter(|it| segments.planes.is_empty() || it.primitive.radius().is_some());
    for found in shapes {
        if let Some(&middle) = found.members.get(found.members.len() / 2) {
            lines.push(shape(found, labels[middle as usize].instance));
        }
    }
    lines.extend(segments.staircases.iter().map(staircase));
    for track in segments.tracks.iter().filter(|it| it.confirmed).map(|it| it.track) {
        lines.push(json!({
            "kind": "track", "id": track.id, "centre_m": vector(&position(&track.odom_from_box)),
            "rotation": rotation(&track.odom_from_box), "size_m": vector(&track.size),
            "velocity_m_s": vector(&track.velocity), "moving": track.moving, "seen": track.seen,
        }));
    }
    lines
}

fn write_scan(output: &Output, found: &Segmented) -> Result<()> {
    let cloud = found.scan.cloud();
    let inputs = (cloud.shape[0] as usize * cloud.shape[1] as usize).max(cloud.len());
    let mut words = vec![[0u8; 4]; inputs.max(cloud.indices.iter().max().map_or(0, |&last| last as usize + 1))];
    for (point, label) in found.labels.iter().enumerate() {
        words[cloud.input_index(point)] = label.bits().to_le_bytes();
    }
    output.write(&format!("labels/{:06}.label", found.frame), |out| out.write_all(words.as_flattened()))?;
    append(output, json!({"frame": found.frame, "stamp_s": found.stamp.seconds()}), records(found))
}

pub(crate) fn write(
    mut results: MessageReader<Segmented>,
    output: Res<OutputFolder>,
    ending: Res<Ending>,
    timings: Res<Timings>,
) {
    if !output.is_wanted() {
        results.clear();
        return;
    }
    for found in results.read() {
        let _watch = timings.measure("labels");
        if let Err(error) = write_scan(&output, found) {
            ending.fail(error);
        }
    }
}
