//! Depalletizing (Holz, 2016): find the most central object, localise the part's model in it, verify
//! that it is that part, and grasp it as the model prescribes.
//!
//! The thesis takes a second look with a camera on the wrist. There is no arm here, so one view serves
//! both ends. It gives no formula for verification; ours counts the points that the model does not
//! explain, and the points of the model that the camera sees through.

mod model;
mod surfels;

use crate::candidates::Target;
use crate::clearance::Surroundings;
use crate::{Grasp, Grasping, Picks, Verdict};
use fossor_core::Result;
use fossor_core::geometry::{planar_pose, position, transformed};
use fossor_core::prelude::*;
use fossor_segmentation::{Flat, Object, Segments};
use model::Model;
use rayon::prelude::*;

/// The score falls from 1 to 0 as the two shares of misfit add up to this.
const WORST_MISFIT: f32 = 0.45;

settings! {
    /// Settings of `parts`.
    pub struct PartsSettings {
        /// The part as boxes, each the centre of its underside and its size. It rests on z = 0.
        blocks: Vec<[[f32; 3]; 2]> = vec![[[-0.035, 0.0, 0.0], [0.07, 0.05, 0.04]], [[0.035, 0.0, 0.0], [0.07, 0.05, 0.08]]];
        /// A dense cloud of the part's surface instead, in any format that Fossor reads.
        model: Option<String> = None;
        /// How far a point may be from the model.
        tolerance_m: f32 = 0.007, 0.0005..=0.1;
        /// The least score of a part that is taken, from 0 to 1.
        min_score: f32 = 0.7, 0.0..=1.0;
        /// Whether the pose from the footprint's box is refined by aligning surfels.
        align: bool = true;
        /// The gripper's widest opening.
        max_opening_m: f32 = 0.1, 0.01..=0.12;
        /// Whether to go on until no part is left, and then end the run.
        clear: bool = false;
    }
}

/// The `parts` method.
pub struct Parts {
    settings: PartsSettings,
    model: Model,
    levels: [surfels::Level; 3],
    /// In the part's frame, best first.
    grasps: Vec<Grasp>,
}

impl Parts {
    /// Builds the model and its grasps.
    pub fn new(settings: PartsSettings) -> Result<Self> {
        let model = settings
            .model
            .as_ref()
            .map_or_else(|| Model::of_blocks(&settings.blocks), |path| Model::read(path.as_ref()))?;
        let (support, heading) =
            (Flat::new(Point::zeros(), Point::z()), model.part_from_box.rotation.cast::<f32>() * Point::x());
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
    fn reunited(&self, scan: &Scan, found: &Segments) -> (Segments, Vec<usize>) {
        let (mut segments, mut originals) = (Segments::default(), Vec::new());
        let (up, room) = (found.supports[0].flat.normal, self.model.size.add_scalar(2.0 * self.settings.tolerance_m));
        for (index, object) in
            found.objects.iter().enumerate().filter(|(index, _)| found.standing_on[*index] == Some(0))
        {
            let with = |other: &Object| {
                let gap = (position(&other.bounds.pose) - position(&object.bounds.pose)).norm();
                let both = (gap < room.x).then(|| [&other.members[..], &object.members].concat())?;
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
        (segments.supports, segments.standing_on) = (found.supports[..1].into(), vec![Some(0); originals.len()]);
        (segments, originals)
    }

    /// From 0 to 1: how well the model at this pose and the object's points bear each other out.
    fn score(&self, scan: &Scan, points: &[Point], sensor_from_part: &Pose) -> f32 {
        let (image, tolerance) = (scan.range_image(), self.settings.tolerance_m);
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
        let verdicts: Vec<bool> =
            transformed(sensor_from_part, &self.model.points).step_by(3).filter_map(is_seen_through).collect();
        let missing = verdicts.iter().filter(|&&it| it).count() as f32 / verdicts.len().max(1) as f32;
        (1.0 - (unexplained.count() as f32 / points.len() as f32 + missing) / WORST_MISFIT).max(0.0)
    }

    fn verdict(&self, scan: &Scan, segments: &Segments, object: usize) -> Verdict {
        let (found, model) = (&segments.objects[object], &self.model);
        let sample = found.members.iter().step_by((found.members.len() / 300) | 1);
        let points: Vec<Point> = sample.map(|&member| scan.cloud().points[member as usize]).collect();
        // Both boxes stand on the support.
        let above = segments.supports[0].flat.height(&position(&found.bounds.pose));
        let sensor_from_box = found.bounds.pose * Pose::translation(0.0, 0.0, f64::from(model.size.z / 2.0 - above));
        let in_box: Vec<Point> = transformed(&sensor_from_box.inverse(), &points).collect();
        let attempt = |quarter: usize| {
            let guess = model.part_from_box * planar_pose(0.0, 0.0, quarter as f64 * std::f64::consts::FRAC_PI_2);
            // The box of a part that is seen whole is often better than the surfels, which noise can bias.
            let poses =
                [guess].into_iter().chain(self.settings.align.then(|| surfels::align(&self.levels, &in_box, guess)));
            poses
                .map(|part_from_box| sensor_from_box * part_from_box.inverse())
                .map(|pose| (self.score(scan, &points, &pose), pose))
        };
        let attempts: Vec<(f32, Pose)> = [0, 2, 1, 3].into_par_iter().flat_map_iter(attempt).collect();
        let (score, sensor_from_part) =
            attempts.into_iter().reduce(|best, next| if next.0 > best.0 { next } else { best }).unwrap_or_default();
        Verdict { object, sensor_from_part, score, accepted: score >= self.settings.min_score }
    }
}

impl Grasping for Parts {
    fn plan(&mut self, scan: &Scan, segments: &Segments) -> Picks {
        // The pallet is the highest support.
        let Some(pallet) = segments.supports.first() else { return Picks::default() };
        let (segments, originals) = &self.reunited(scan, segments);
        let off_centre = |object: usize| pallet.flat.project(&position(&segments.objects[object].bounds.pose)).norm();
        let mut objects: Vec<usize> = (0..segments.objects.len()).collect();
        objects.sort_by(|&a, &b| off_centre(a).total_cmp(&off_centre(b)));

        let mut picks = Picks { objects: Some(objects.len()), ..Picks::default() };
        let mut graspable = 0;
        for object in objects {
            let verdict = self.verdict(scan, segments, object);
            picks.verdicts.push(verdict);
            if verdict.accepted {
                let around = Surroundings::new(scan, segments, object);
                let placed = |it: &Grasp| Grasp {
                    object,
                    sensor_from_gripper: verdict.sensor_from_part * it.sensor_from_gripper,
                    ..*it
                };
                picks.grasps.extend(self.grasps.iter().map(placed).filter(|grasp| around.admit(grasp)).take(4));
                graspable += usize::from(picks.grasps.last().is_some_and(|grasp| grasp.object == object));
            }
            // A second part is kept in reserve, in case the first has defeated every grasp.
            if self.settings.clear && graspable == 2 {
                break;
            }
        }
        picks.verdicts.iter_mut().for_each(|verdict| verdict.object = originals[verdict.object]);
        picks.grasps.iter_mut().for_each(|grasp| grasp.object = originals[grasp.object]);
        picks
    }

    fn clears(&self) -> bool {
        self.settings.clear
    }
}
