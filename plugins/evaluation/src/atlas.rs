//! The figures of a robot's map, when the run ends.

use crate::maps::{Sharpness, error_m};
use crate::paths::true_pose_at;
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_mapping::export::PointMap;
use fossor_mapping::{Atlas, Link, LinkKind};
use fossor_truth::{TruePath, TrueSite};

/// A loop is false if it is off by this many metres plus this share of its length, or by this many degrees.
const FALSE_M: [f64; 2] = [0.3, 0.05];
const FALSE_DEG: f64 = 5.0;

pub(crate) fn measure(
    robots: Query<(&Atlas, &PointMap, Option<&TruePath>)>,
    (site, metrics, timings): (Option<Res<TrueSite>>, Res<Metrics>, Res<Timings>),
) {
    let _watch = timings.measure("evaluation");
    for (atlas, PointMap(map), truth) in &robots {
        if let Some(sharpness) =
            atlas.voxel_m().and_then(|voxel_m| Sharpness::of(&map.points, voxel_m, atlas.is_planar()))
        {
            metrics.set("map_entropy", sharpness.map_entropy);
            metrics.set("wall_thickness_m", sharpness.wall_thickness_m);
        }
        let Some(truth) = truth else { continue };
        let true_pose = |keyframe: usize| {
            let stamp = atlas.keyframes()[keyframe].stamp;
            let (pose, next) = (true_pose_at(truth, stamp)?, true_pose_at(truth, stamp.plus_seconds(0.01)));
            // A scan that begins as the robot is carried off shows the new place.
            let is_carried_off = next.is_some_and(|next| next.inv_mul(&pose).translation.vector.norm() > 0.5);
            (keyframe >= atlas.stored() && !is_carried_off).then_some(pose)
        };
        let is_false = |link: &Link| {
            let [a, b] = link.keyframes.map(true_pose);
            let (off, length_m) = (a?.inv_mul(&b?).inv_mul(&link.a_from_b), link.a_from_b.translation.vector.norm());
            Some(
                off.translation.vector.norm() > FALSE_M[0] + FALSE_M[1] * length_m
                    || off.rotation.angle().to_degrees() > FALSE_DEG,
            )
        };
        let loops = atlas.links().iter().filter(|link| link.kind == LinkKind::Loop);
        metrics.set("false_loops", loops.filter(|link| is_false(link) == Some(true)).count() as f64);

        // The middle of the run is nearer to all of the map than its start is.
        let middle = (atlas.stored() + atlas.keyframes().len()) / 2;
        let placed = (middle..atlas.keyframes().len()).find_map(|it| Some(true_pose(it)? * atlas.pose(it).inverse()));
        if let Some(error_m) = site
            .as_ref()
            .filter(|_| !atlas.is_planar())
            .zip(placed)
            .and_then(|(site, pose)| error_m(&map.points, &site.mesh, &pose))
        {
            metrics.set("map_error_m", error_m);
        }
    }
}
