//! The points that moving tracks cover, in this scan and in those before they were known to move.
//!
//! A car is seldom one cluster: windows cut off its roof and its far side. So all that is not ground
//! and lies in a moving track's box moves with it, unless it belongs to something that reaches well outside.

use super::{TrackedObject, predicted};
use crate::Object;
use crate::view::picked;
use fossor_core::geometry::transform;
use fossor_core::objects::{Class, Label, Track, Vacated};
use fossor_core::prelude::*;
use nalgebra::Point3;
use std::collections::VecDeque;
use std::sync::Arc;

/// How long, and for how many scans, a map can be corrected.
const MEMORY_S: f64 = 1.5;
const MAX_SCANS: usize = 15;
/// A cluster moves along if this fraction of it lies in the box.
const MIN_FRACTION_INSIDE: f32 = 0.6;

/// A cluster, and a sphere around it.
struct BoundedCluster {
    centre: Point,
    radius: f32,
    members: Vec<u32>,
}

struct RecentScan {
    stamp: Stamp,
    odom_from_base: Pose,
    points: Arc<Vec<Point>>,
    clusters: Vec<BoundedCluster>,
    /// The points of no cluster that are not ground.
    unclustered: Vec<u32>,
}

/// Labels moving points, and keeps the latest scans so as to label those in hindsight.
#[derive(Default)]
pub(crate) struct MotionLabeller {
    scans: VecDeque<RecentScan>,
    /// Each moving track, and when it was last seen.
    known: Vec<(u32, Stamp)>,
}

impl RecentScan {
    fn new(scan: &PosedScan, objects: &[Object], labels: &[Label]) -> Self {
        let cluster = |object: &Object| {
            let centre = scan.points[object.members[0] as usize];
            BoundedCluster { centre, radius: object.bounds.size.norm() + 1.0, members: object.members.clone() }
        };
        let unclustered =
            (0..).zip(labels).filter(|(_, label)| label.class == Class::None).map(|(point, _)| point).collect();
        let clusters = objects.iter().filter(|object| !object.members.is_empty()).map(cluster).collect();
        Self {
            stamp: scan.stamp,
            odom_from_base: scan.odom_from_base,
            points: scan.points.clone(),
            clusters,
            unclustered,
        }
    }

    /// The points in a track's box, when that is carried to this scan's time.
    fn covered(&self, track: &Track) -> Vec<u32> {
        let box_from_base = (predicted(*track, self.stamp).odom_from_box.inverse() * self.odom_from_base).cast::<f32>();
        // What is fast is long, and a box that is carried far is less sure.
        let speed = track.velocity.norm();
        let seconds = self.stamp.seconds_since(track.stamp).abs() as f32;
        let margin = (0.15 * track.size.max()).min(0.4) + (0.03 * speed).min(0.3);
        let ahead = (0.2 * speed).min(2.0) + 0.1 * speed * seconds;
        let half = (track.size / 2.0).add_scalar(margin) + Point::new(ahead, 0.0, 0.0);
        let local = |point: &Point| (box_from_base * Point3::from(*point)).coords;
        let is_inside = |member: &u32| local(&self.points[*member as usize]).abs() <= half;
        let mut found: Vec<u32> = self.unclustered.iter().copied().filter(is_inside).collect();
        for BoundedCluster { members, .. } in
            self.clusters.iter().filter(|it| local(&it.centre).norm() <= half.norm() + it.radius)
        {
            if members.iter().filter(|member| is_inside(member)).count() as f32
                >= MIN_FRACTION_INSIDE * members.len() as f32
            {
                found.extend(members);
            }
        }
        found
    }
}

impl MotionLabeller {
    /// Labels the moving points of a scan, and returns those of earlier scans that are only now known to be.
    pub fn label_moving(
        &mut self,
        scan: &PosedScan,
        objects: &[Object],
        tracks: &[TrackedObject],
        labels: &mut [Label],
    ) -> Vec<Vacated> {
        let now = RecentScan::new(scan, objects, labels);
        self.scans.retain(|seen| scan.stamp.seconds_since(seen.stamp) <= MEMORY_S);
        self.scans.drain(..self.scans.len().saturating_sub(MAX_SCANS));

        let moving = tracks.iter().filter(|it| it.confirmed && it.track.moving);
        let mut vacated = Vec::new();
        let mut known = Vec::new();
        let mut mark = |members: &[u32], track: &Track| {
            for &point in members {
                labels[point as usize] = Label::new(Class::Moving, track.id as usize);
            }
        };
        for TrackedObject { track, .. } in moving.clone() {
            let since = self.known.iter().find(|(id, _)| *id == track.id).map(|(_, stamp)| *stamp);
            let last_seen = if track.seen { scan.stamp } else { since.unwrap_or(scan.stamp) };
            known.push((track.id, last_seen));
            // A track that coasts may be gone, so what it covered is settled when it is seen again.
            if !track.seen {
                continue;
            }
            mark(&now.covered(track), track);
            for seen in self.scans.iter().filter(|seen| since.is_none_or(|since| seen.stamp > since)) {
                let members = seen.covered(track);
                let points: Vec<Point> =
                    picked(&seen.points, &members).map(|it| transform(&seen.odom_from_base, &it)).collect();
                if !points.is_empty() {
                    vacated.push(Vacated { stamp: seen.stamp, points: points.into() });
                }
            }
        }
        // Where two boxes overlap, each object stays with its own track.
        for tracked in moving {
            if let Some(object) = tracked.object {
                mark(&objects[object].members, &tracked.track);
            }
        }
        self.known = known;
        self.scans.push_back(now);
        vacated
    }
}
