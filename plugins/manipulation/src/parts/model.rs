//! A part's surface as a dense cloud, in a frame in which it rests on z = 0.

use fossor_core::geometry::{KdTree, VoxelMeans};
use fossor_core::prelude::*;
use fossor_formats::clouds::{self, TimeRule};
use fossor_segmentation::PlaneFrame;
use std::path::Path;

/// A model is sampled at this fraction of its longest side.
const RELATIVE_SPACING: f32 = 1.0 / 60.0;
/// The shortest and longest part.
const LENGTHS_M: std::ops::RangeInclusive<f32> = 0.02..=3.0;

pub(super) struct PartModel {
    pub points: Vec<Point>,
    pub tree: KdTree,
    /// The distance between its points.
    pub spacing_m: f32,
    /// The box around it, with x along its footprint's longer side.
    pub part_from_box: Pose,
    pub size: Point,
}

impl PartModel {
    fn new(points: &[Point]) -> Result<Self> {
        let bounds = PlaneFrame::new(Point::zeros(), Point::z()).box_around(points.iter().copied());
        let length = bounds.size.max();
        let lowest = bounds.pose.translation.z as f32 - bounds.size.z / 2.0;
        if !LENGTHS_M.contains(&length) {
            return Err(Error::input(format!("the part is {length} m long, but must be between 0.02 and 3")));
        }
        if lowest.abs() > 0.2 * length {
            return Err(Error::input(format!("the part must rest on z = 0, but its lowest point is at {lowest}")));
        }
        let mut subsampled = VoxelMeans::new(length * RELATIVE_SPACING);
        for &point in points {
            subsampled.add(point);
        }
        let points = subsampled.points();
        if points.len() < 300 {
            return Err(Error::input(format!(
                "the part has only {} distinct points; its faces must be covered by at least 300",
                points.len()
            )));
        }
        Ok(Self {
            tree: KdTree::new(&points),
            points,
            spacing_m: length * RELATIVE_SPACING,
            part_from_box: bounds.pose,
            size: bounds.size,
        })
    }

    pub fn read(path: &Path) -> Result<Self> {
        let cloud = clouds::read(path, TimeRule::default())?.cloud;
        let points: Vec<Point> = cloud.points.iter().map(|point| point + cloud.origin.cast()).collect();
        Self::new(&points).map_err(|error| error.at(fossor_core::Place::file(path)))
    }

    /// The outside of some boxes, each the centre of its underside and its size. Undersides are left out.
    pub fn of_blocks(blocks: &[[[f32; 3]; 2]]) -> Result<Self> {
        let boxes: Vec<(Point, Point)> = blocks
            .iter()
            .map(|&[at, size]| (Point::from(at) + Point::z() * size[2] / 2.0, Point::from(size) / 2.0))
            .collect();
        if !(1..=64).contains(&boxes.len())
            || !boxes
                .iter()
                .all(|(centre, half)| centre.norm() <= 3.0 && half.iter().all(|it| (1e-4..=1.5).contains(it)))
        {
            return Err(Error::input(
                "`blocks` must be 1 to 64 boxes within 3 m of the origin, with sides from 0.0002 to 3",
            ));
        }
        let step = boxes.iter().map(|(_, half)| half.max()).fold(0.0, f32::max) * RELATIVE_SPACING;
        let mut points = Vec::new();
        for (centre, half) in &boxes {
            for (axis, side) in [(0, -1.0), (0, 1.0), (1, -1.0), (1, 1.0), (2, 1.0)] {
                let outward = Point::ith(axis, side);
                let [u, v] = [(axis + 1) % 3, (axis + 2) % 3];
                let along = |axis: usize| {
                    let count = (2.0 * half[axis] / step).ceil() as usize;
                    (0..=count)
                        .map(move |index| Point::ith(axis, half[axis] * (2.0 * index as f32 / count as f32 - 1.0)))
                };
                let face = along(u).flat_map(|a| along(v).map(move |b| centre + outward * half[axis] + a + b));
                let is_buried = |point: &Point| {
                    boxes.iter().any(|(other, half)| (point + outward * 1e-4 - other).abs() <= half.add_scalar(1e-6))
                };
                points.extend(face.filter(|point| !is_buried(point)));
            }
        }
        Self::new(&points)
    }
}
