//! Grasps for unknown objects (Holz, 2016): sample, filter, rank.
//!
//! Besides the thesis's side grasps and its top grasps at 45°, we try straight down, which is all that
//! is left in a crowd. There is no arm, so the shoulder is taken to be at the camera, and reach is a distance.

use crate::candidates::Target;
use crate::clearance::CollisionChecker;
use crate::{Grasp, GraspPlan, Grasping};
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_segmentation::Segments;
use rayon::prelude::*;

/// The maximum number of grasps that are returned for one object.
const MAX_GRASPS_PER_OBJECT: usize = 4;

settings! {
    /// Settings of `sampled`.
    pub struct Sampled {
        /// The gripper's maximum opening width.
        max_opening_m: f32 = 0.1, 0.01..=0.12;
        /// How far from the camera the gripper can reach.
        reach_m: f32 = 1.5, 0.1..=100.0;
        /// The lowest object that is grasped from the side.
        min_side_height_m: f32 = 0.05, 0.0..=10.0;
        /// The angle between two side grasps.
        step_deg: f32 = 15.0, 1.0..=90.0;
        /// Whether grasps that would collide are left out.
        avoid_collisions: bool = true;
        /// Whether to go on until nothing can be grasped, and then end the run.
        clear: bool = false;
    }
}

impl Sampled {
    /// An object's best grasps, each with its cost.
    fn ranked(&self, scan: &Scan, segments: &Segments, object: usize) -> Vec<(f32, Grasp)> {
        let found = &segments.objects[object];
        let Some(support) = segments.standing_on[object] else { return Vec::new() };
        let sample = found.members.iter().step_by((found.members.len() / 1500) | 1);
        let points: Vec<Point> = sample.map(|&member| scan.cloud().points[member as usize]).collect();
        let support = segments.supports[support].frame;
        let heading = found.bounds.pose.rotation.cast::<f32>() * Point::x();
        let target = Target { object, points: &points, support, heading, max_opening_m: self.max_opening_m };
        let centre = position(&found.bounds.pose);
        let up = support.normal;
        let is_upright = found.bounds.size.z > found.bounds.size.x;

        let sides = if target.height() < self.min_side_height_m { 0 } else { (360.0 / self.step_deg).round() as usize };
        let cost = |grasp: &Grasp| {
            let at = position(&grasp.sensor_from_gripper);
            let approach = grasp.sensor_from_gripper.rotation.cast::<f32>() * Point::x();
            let is_sideways = approach.dot(&up).abs() < 0.3;
            // Off its centre, against the shoulder's line, far from the shoulder, and of the wrong kind.
            (at - centre).norm() / found.bounds.size.norm()
                + approach.angle(&centre) / std::f32::consts::PI
                + at.norm() / self.reach_m
                + 0.5 * f32::from(is_sideways != is_upright)
        };
        let all = target.sideways(sides).chain(target.slanted()).chain(target.downward(centre));
        let mut ranked: Vec<(f32, Grasp)> = all
            .filter(|it| position(&it.sensor_from_gripper).norm() <= self.reach_m)
            .map(|it| (cost(&it), it))
            .collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        if self.avoid_collisions && !ranked.is_empty() {
            let checker = CollisionChecker::new(scan, segments, object);
            return ranked
                .into_iter()
                .filter(|(_, grasp)| checker.is_collision_free(grasp))
                .take(MAX_GRASPS_PER_OBJECT)
                .collect();
        }
        ranked.truncate(MAX_GRASPS_PER_OBJECT);
        ranked
    }
}

impl Grasping for Sampled {
    fn plan(&mut self, scan: &Scan, segments: &Segments) -> Result<GraspPlan> {
        let objects = (0..segments.objects.len()).into_par_iter();
        let mut ranked: Vec<(f32, Grasp)> =
            objects.flat_map_iter(|object| self.ranked(scan, segments, object)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let in_reach = segments.objects.iter().filter(|it| position(&it.bounds.pose).norm() <= self.reach_m);
        let objects = if segments.supports.is_empty() { None } else { Some(in_reach.count()) };
        Ok(GraspPlan { grasps: ranked.into_iter().map(|(_, grasp)| grasp).collect(), objects, ..GraspPlan::default() })
    }

    fn clears(&self) -> bool {
        self.clear
    }
}
