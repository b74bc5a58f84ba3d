//! Depalletizing (Holz, 2016): find the most central object, localise the part's model in it, verify
//! that it is that part, and grasp it as the model prescribes.
//!
//! The thesis takes a second look with a camera on the wrist. There is no arm here, so one view serves
//! both ends. It gives no formula for verification; ours counts the points that the model does not
//! explain, and the points of the model that the camera sees through.

mod model;
mod surfels;

use crate::candidates::Target;
use crate::clearance::CollisionChecker;
use crate::{Grasp, GraspPlan, Grasping, PartMatch};
use fossor_core::Result;
use fossor_core::geometry::{planar_pose, position, transformed};
use fossor_core::prelude::*;
use fossor_segmentation::{Object, PlaneFrame, Segments};
use model::PartModel;
use rayon::prelude::*;

/// The score falls from 1 to 0 as the fractions of unexplained and of seen-through points add up to this.
const MAX_OUTLIER_FRACTION: f32 = 0.45;

settings! {
    /// Settings of `parts`.
    pub struct PartsSettings {
        /// The part as boxes, each the centre of its underside and its size. It rests on z = 0.
        blocks: Vec<[[f32; 3]; 2]> = vec![[[-0.035, 0.0, 0.0], [0.07, 0.05, 0.04]], [[0.035, 0.0, 0.0], [0.07, 0.05, 0.08]]];
        /// A dense cloud of the part's surface instead, in any format that Fossor reads.
        model: Option<String> = None;
        /// How far a point may be from the model.
        tolerance_m: f32 = 0.007, 0.0005..=0.1;
        /// The minimum score of a part that is taken, from 0 to 1.
        min_score: f32 = 0.7, 0.0..=1.0;
        /// Whether the pose from the footprint's box is refined by aligning surfels.
        align: bool = true;
        /// The gripper's maximum opening width.
        max_opening_m: f32 = 0.1, 0.01..=0.12;
        /// Whether to go on until no part is left, and then end the run.
        clear: bool = false;
    }
}

/// The `parts` method.
pub struct Parts {
    settings: PartsSettings,
    model: PartModel,
    levels: [surfels::SurfelMap; 3],
    /// In the part's frame, best first.
    grasps: Vec<Grasp>,
}

impl Parts {
    /// Builds the model and its grasps.
    pub fn new(settings: PartsSettings) -> Result<Self> {
        let model = match &settings.model {
            Some(path) => PartModel::read(path.as_ref())?,
            None => PartModel::of_blocks(&settings.blocks)?,
        };
        let support = PlaneFrame::new(Point::zeros(), Point::z());
        let heading = model.part_from_box.rotation.cast::<f32>() * Point::x();
        let target =
            Target { object: 0, points: &model.points, support, heading, max_opening_m: settings.max_opening_m };
        let centre = model.points.iter().sum::<Point>() / model.points.len() as f32;
        let grasps: Vec<Grasp> = target.downward(centre).chain(target.slanted()).chain(target.sideways(4)).collect();
        if grasps.is_empty() {
            return Err(Error::input(format!("the part fits no gripper that opens to {} m", settings.max_opening_m)));
        }
        Ok(Self { levels: surfels::levels(&model), model, grasps, settings })
    }

    /// The objects on the pallet, and the first of the scan's objects in each. A part's higher end can hide
    /// the way to its lower one, so objects that fit the model's box together are taken for one.
    fn merge_fragments(&self, scan: &Scan, found: &Segments) -> (Segments, Vec<usize>) {
        let mut segments = Segments::default();
        let mut originals = Vec::new();
        let up = found.supports[0].frame.normal;
        let room = self.model.size.add_scalar(2.0 * self.settings.tolerance_m);
        for (index, object) in
            found.objects.iter().enumerate().filter(|(index, _)| found.standing_on[*index] == Some(0))
        {
            let with = |other: &Object| {
                let gap = (position(&other.bounds.pose) - position(&object.bounds.pose)).norm();
                let is_near = gap < room.x;
                if !is_near {
                    return None;
                }
                let both = [&other.members[..], &object.members].concat();
                Some(Object::new(&scan.cloud().points, both, &up)).filter(|both| both.bounds.size.xy() <= room.xy())
            };
            match segments.objects.iter_mut().find_map(|other| Some((with(other)?, other))) {
                Some((both, other)) => *other = both,
                None => {
                    segments.objects.push(object.clone());
                    originals.push(index);
                }
            }
        }
        segments.supports = found.supports[..1].into();
        segments.standing_on = vec![Some(0); originals.len()];
        (segments, originals)
    }

    /// From 0 to 1: how well the model at this pose and the object's points agree.
    fn score(&self, scan: &Scan, points: &[Point], sensor_from_part: &Pose) -> f32 {
        let image = scan.range_image();
        let tolerance = self.settings.tolerance_m;
        let reach = tolerance.hypot(self.model.spacing_m / 2.0);
        let unexplained =
            transformed(&sensor_from_part.inverse(), points).filter(|it| self.model.tree.nearest(it, reach).is_none());
        let width = image.size()[0];
        let is_seen_through = |point: Point| {
            // The outline may be off by a pixel.
            let pixel = image.lens.pixel(&point)?;
            let around = [pixel, pixel + 1, pixel + width, pixel.wrapping_sub(1), pixel.wrapping_sub(width)];
            let ranges = around.iter().filter_map(|&pixel| image.ranges.get(pixel)).filter(|&&range| range > 0.0);
            Some(ranges.copied().reduce(f32::min)? > point.norm() + 1.5 * tolerance)
        };
        let seen_through: Vec<bool> =
            transformed(sensor_from_part, &self.model.points).step_by(3).filter_map(is_seen_through).collect();
        let missing = seen_through.iter().filter(|&&it| it).count() as f32 / seen_through.len().max(1) as f32;
        (1.0 - (unexplained.count() as f32 / points.len() as f32 + missing) / MAX_OUTLIER_FRACTION).max(0.0)
    }

    /// Fits the model to an object from four headings, and scores the best fit.
    fn localise(&self, scan: &Scan, segments: &Segments, object: usize) -> PartMatch {
        let found = &segments.objects[object];
        let model = &self.model;
        let sample = found.members.iter().step_by((found.members.len() / 300) | 1);
        let points: Vec<Point> = sample.map(|&member| scan.cloud().points[member as usize]).collect();
        // Both boxes stand on the support.
        let above = segments.supports[0].frame.height(&position(&found.bounds.pose));
        let sensor_from_box = found.bounds.pose * Pose::translation(0.0, 0.0, f64::from(model.size.z / 2.0 - above));
        let in_box: Vec<Point> = transformed(&sensor_from_box.inverse(), &points).collect();
        let attempt = |quarter: usize| {
            let guess = model.part_from_box * planar_pose(0.0, 0.0, quarter as f64 * std::f64::consts::FRAC_PI_2);
            // The box of a part that is seen whole is often better than the surfels, which noise can bias.
            let aligned = if self.settings.align { Some(surfels::align(&self.levels, &in_box, guess)) } else { None };
            [guess]
                .into_iter()
                .chain(aligned)
                .map(|part_from_box| sensor_from_box * part_from_box.inverse())
                .map(|pose| (self.score(scan, &points, &pose), pose))
        };
        let attempts: Vec<(f32, Pose)> = [0, 2, 1, 3].into_par_iter().flat_map_iter(attempt).collect();
        let (score, sensor_from_part) =
            attempts.into_iter().reduce(|best, next| if next.0 > best.0 { next } else { best }).unwrap_or_default();
        PartMatch { object, sensor_from_part, score, accepted: score >= self.settings.min_score }
    }
}

impl Grasping for Parts {
    fn plan(&mut self, scan: &Scan, segments: &Segments) -> Result<GraspPlan> {
        // The pallet is the highest support.
        let Some(pallet) = segments.supports.first() else { return Ok(GraspPlan::default()) };
        let (segments, originals) = &self.merge_fragments(scan, segments);
        let off_centre = |object: usize| pallet.frame.project(&position(&segments.objects[object].bounds.pose)).norm();
        let mut objects: Vec<usize> = (0..segments.objects.len()).collect();
        objects.sort_by(|&a, &b| off_centre(a).total_cmp(&off_centre(b)));

        let mut plan = GraspPlan { objects: Some(objects.len()), ..GraspPlan::default() };
        let mut graspable = 0;
        for object in objects {
            let part_match = self.localise(scan, segments, object);
            plan.matches.push(part_match);
            if part_match.accepted {
                let checker = CollisionChecker::new(scan, segments, object);
                let placed = |it: &Grasp| Grasp {
                    object,
                    sensor_from_gripper: part_match.sensor_from_part * it.sensor_from_gripper,
                    ..*it
                };
                plan.grasps
                    .extend(self.grasps.iter().map(placed).filter(|grasp| checker.is_collision_free(grasp)).take(4));
                graspable += usize::from(plan.grasps.last().is_some_and(|grasp| grasp.object == object));
            }
            // A second part is kept in reserve, in case the first has defeated every grasp.
            if self.settings.clear && graspable == 2 {
                break;
            }
        }
        for part_match in &mut plan.matches {
            part_match.object = originals[part_match.object];
        }
        for grasp in &mut plan.grasps {
            grasp.object = originals[grasp.object];
        }
        Ok(plan)
    }

    fn clears(&self) -> bool {
        self.settings.clear
    }
}
