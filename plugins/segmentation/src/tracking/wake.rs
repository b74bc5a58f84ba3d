//! The points that moving tracks cover, in this scan and in those before they were known to move.
//!
//! A car is seldom one cluster: windows cut off its roof and its far side. So all that is not ground
//! and lies in a moving track's box moves with it, unless it belongs to something that reaches well outside.

use super::{Followed, carried};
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
const MOST_SCANS: usize = 15;
/// A cluster moves along if this share of it lies in the box.
const SHARE_INSIDE: f32 = 0.6;

struct Seen {
    stamp: Stamp,
    odom_from_base: Pose,
    points: Arc<Vec<Point>>,
    /// A ball around each cluster, and its points.
    clusters: Vec<(Point, f32, Vec<u32>)>,
    /// The points of no cluster that are not ground.
    strays: Vec<u32>,
}

/// The latest scans of a tracker.
#[derive(Default)]
pub(crate) struct Wake {
    scans: VecDeque<Seen>,
    /// Each moving track, and when it was last seen.
    known: Vec<(u32, Stamp)>,
}

impl Seen {
    /// The points in a track's box, when that is carried to this scan's time.
    fn covered(&self, track: &Track) -> Vec<u32> {
        let box_from_base = (carried(*track, self.stamp).odom_from_box.inverse() * self.odom_from_base).cast::<f32>();
        // What is fast is long, and a box that is carried far is less sure.
        let (speed, seconds) = (track.velocity.norm(), self.stamp.seconds_since(track.stamp).abs() as f32);
        let margin = (0.15 * track.size.max()).min(0.4) + (0.03 * speed).min(0.3);
        let ahead = (0.2 * speed).min(2.0) + 0.1 * speed * seconds;
        let half = (track.size / 2.0).add_scalar(margin) + Point::new(ahead, 0.0, 0.0);
        let local = |point: &Point| (box_from_base * Point3::from(*point)).coords;
        let is_inside = |member: &u32| local(&self.points[*member as usize]).abs() <= half;
        let mut found: Vec<u32> = self.strays.iter().copied().filter(is_inside).collect();
        for (.., members) in
            self.clusters.iter().filter(|(centre, radius, _)| local(centre).norm() <= half.norm() + radius)
        {
            if members.iter().filter(|member| is_inside(member)).count() as f32 >= SHARE_INSIDE * members.len() as f32 {
                found.extend(members);
            }
        }
        found
    }
}

impl Wake {
    /// Labels the moving points of a scan, and returns those of earlier scans that are only now known to be.
    pub fn sweep(
        &mut self,
        scan: &PosedScan,
        objects: &[Object],
        tracks: &[Followed],
        labels: &mut [Label],
    ) -> Vec<Vacated> {
        let cluster = |object: &Object| {
            let centre = scan.points[object.members[0] as usize];
            (centre, object.bounds.size.norm() + 1.0, object.members.clone())
        };
        let strays =
            (0..).zip(&*labels).filter(|(_, label)| label.class == Class::None).map(|(point, _)| point).collect();
        let clusters = objects.iter().filter(|object| !object.members.is_empty()).map(cluster).collect();
        let now = Seen {
            stamp: scan.stamp,
            odom_from_base: scan.odom_from_base,
            points: scan.points.clone(),
            clusters,
            strays,
        };
        self.scans.retain(|seen| scan.stamp.seconds_since(seen.stamp) <= MEMORY_S);
        self.scans.drain(..self.scans.len().saturating_sub(MOST_SCANS));

        let moving = tracks.iter().filter(|it| it.confirmed && it.track.moving);
        let (mut vacated, mut known) = (Vec::new(), Vec::new());
        let mut mark = |members: &[u32], track: &Track| {
            members.iter().for_each(|&point| labels[point as usize] = Label::new(Class::Moving, track.id as usize));
        };
        for Followed { track, .. } in moving.clone() {
            let since = self.known.iter().find(|(id, _)| *id == track.id).map(|(_, stamp)| *stamp);
            known.push((track.id, since.filter(|_| !track.seen).unwrap_or(scan.stamp)));
            // A track that coasts may be gone, so what it covered is settled when it is seen again.
            if !track.seen {
                continue;
            }
            mark(&now.covered(track), track);
            for seen in self.scans.iter().filter(|seen| since.is_none_or(|since| seen.stamp > since)) {
                let members = seen.covered(track);
                let points: Vec<Point> =
                    picked(&seen.points, &members).map(|it| transform(&seen.odom_from_base, &it)).collect();
                vacated.extend((!points.is_empty()).then(|| Vacated { stamp: seen.stamp, points: points.into() }));
            }
        }
        // Where two boxes overlap, each object stays with its own track.
        moving.for_each(|it| it.object.into_iter().for_each(|object| mark(&objects[object].members, &it.track)));
        self.known = known;
        self.scans.push_back(now);
        vacated
    }
}
