//! Joins the outside of a bowl or a box to its inside.
//!
//! The near wall hides the way from one to the other, so they are two clusters. But their top edges
//! are at one height, and make one ring round an empty middle.

use crate::PlaneFrame;
use crate::outline::PlanePoint;
use crate::view::subsampled;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_core::quantile;

/// A rim is the points this near an object's top.
const RIM_M: f32 = 0.02;
/// Of so many directions from the middle, all but so many must meet the rim.
const SECTORS: usize = 16;
const OPEN_SECTORS: u32 = 2;

struct Rim {
    height: f32,
    points: Vec<Point>,
}

impl Rim {
    fn of(points: &[Point], members: &[u32], support: &PlaneFrame) -> Self {
        let mut points: Vec<Point> = subsampled(members, 1500).map(|member| points[member as usize]).collect();
        let height = quantile(points.iter().map(|point| support.height(point)), 0.99).unwrap_or(0.0);
        points.retain(|point| support.height(point) > height - RIM_M);
        Self { height, points }
    }

    /// A bit for each direction from `middle` in which it lies; `None` if it comes within `hollow_m`.
    fn sectors(&self, support: &PlaneFrame, middle: &PlanePoint, hollow_m: f32) -> Option<u32> {
        self.points.iter().map(|point| support.project(point) - middle).try_fold(0, |bits, offset| {
            let sector = (offset.y.atan2(offset.x) / std::f32::consts::TAU + 0.5) * SECTORS as f32;
            (offset.norm() > hollow_m).then_some(bits | 1 << (sector as usize % SECTORS))
        })
    }

    fn closes_with(&self, other: &Self, support: &PlaneFrame) -> bool {
        if (self.height - other.height).abs() > RIM_M {
            return false;
        }
        let ring = support.box_around(self.points.iter().chain(&other.points).copied());
        let halves =
            [self, other].map(|rim| rim.sectors(support, &support.project(&position(&ring.pose)), 0.3 * ring.size.y));
        let is_closed = |bits: u32| bits.count_ones() + OPEN_SECTORS >= SECTORS as u32;
        matches!(halves, [Some(a), Some(b)] if is_closed(a | b) && !is_closed(a) && !is_closed(b))
    }
}

pub(super) fn joined(points: &[Point], clusters: Vec<Vec<u32>>, support: &PlaneFrame) -> Vec<Vec<u32>> {
    let mut kept: Vec<(Rim, Vec<u32>)> = Vec::new();
    for members in clusters {
        let rim = Rim::of(points, &members, support);
        match kept.iter_mut().find(|(other, _)| other.closes_with(&rim, support)) {
            Some((_, held)) => {
                held.extend(members);
                held.sort_unstable();
            }
            None => kept.push((rim, members)),
        }
    }
    kept.into_iter().map(|(_, members)| members).collect()
}
