//! NICP and its faster form (Serafin, 2017): partners share a pixel and have like normals and
//! curvatures, and the error holds the difference of their normals too.
//!
//! SNICP renders its model once, and moves the frame. Here the model moves in both, and SNICP settles
//! once a level which of its points are hidden, which saves the same work. Neither damps its steps:
//! the loop holds weak directions instead.

use super::Registration;
use super::verdict::judged_on;
use crate::align::{Aligner, Alignment, Cost, Kernel, Moved, Row};
use crate::projective::{LEVELS, Matcher, Picture, Pyramid, Sight, Sighting, Speck, View};
use crate::surface::Augmented;
use fossor_core::geometry::normals;
use fossor_core::prelude::*;

/// The squared error beyond which a pair's cost stops growing.
const CAP: f32 = 10.0;

settings! {
    /// NICP.
    pub struct Nicp {
        /// The width at which a camera's image is used. A lidar's is four times as wide.
        width_px: usize = 160, 16.0..=4096.0;
        /// The weight of the normals in the error.
        normal_weight: f32 = 1.0, 0.0..=100.0;
        /// Whether normals pull firmly sideways. That turns faster, but follows their bias.
        firm_normals: bool = false;
        /// The most steps.
        iterations: usize = 50, 1.0..=1000.0;
        /// As odometry, whether to merge the frames into a model, or to keep only the last.
        merge: bool = true;
    }
}

settings! {
    /// SNICP.
    pub struct Snicp {
        /// The width at which a camera's image is used. A lidar's is four times as wide.
        width_px: usize = 160, 16.0..=4096.0;
        /// How many resolutions are used, each half the one before.
        levels: usize = 3, 1.0..=3.0;
        /// The most steps at each.
        iterations: usize = 10, 1.0..=1000.0;
        /// As odometry, whether to merge the frames into a model, or to keep only the last.
        merge: bool = true;
    }
}

impl Cost<Sighting<'_>> for Augmented {
    #[inline]
    fn rows(&self, seen: &Sighting, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.rows(&seen.pair, moved, emit);
    }

    fn evidence(&self, seen: &Sighting, moved: &Moved, emit: &mut impl FnMut(Row)) {
        self.evidence(&seen.pair, moved, emit);
    }
}

/// The association with the thesis's gates.
fn sight<'a>(rig: &'a [Pyramid], level: usize, specks: &'a [Speck]) -> Sight<'a> {
    let (gate_m, least_cosine) = if rig[0][0].is_camera() { (0.5, 0.95) } else { (1.5, 0.9) };
    Sight::new(rig, level, specks, gate_m, least_cosine)
}

impl Matcher for Nicp {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn views(&self, picture: Picture, base_from_sensor: &Pose) -> Pyramid {
        let radius_m = if picture.grid.wraps { 0.25 } else { 0.06 };
        vec![View::new(&picture, normals::of_windows(&picture.grid, radius_m, [1, 15]), base_from_sensor)]
    }

    fn matched(&self, rig: &[Pyramid], model: &[Speck], guess: &Pose, calibrate: bool) -> Alignment {
        let (specks, source) = Sight::sample(rig, 0, model, 1.0);
        let mut sight = sight(rig, 0, &specks);
        (sight.curvature_gate, sight.renderings) = (1.3, usize::MAX);
        let cost = Augmented { normal_weight: self.normal_weight, firm_normals: self.firm_normals };
        let mut aligner = Aligner::new(sight, cost, Kernel::Capped(CAP)).until(self.iterations, 5e-4);
        aligner.calibrate = calibrate;
        aligner.align(&source, guess)
    }
}

impl Matcher for Snicp {
    fn width_px(&self) -> usize {
        self.width_px
    }

    fn views(&self, picture: Picture, base_from_sensor: &Pose) -> Pyramid {
        let view = |picture: &Picture| {
            let reach_px = if picture.grid.size[1] >= 100 { 2 } else { 1 };
            View::new(picture, normals::of_differences(&picture.grid, 1, reach_px), base_from_sensor)
        };
        View::pyramid(picture, self.levels.min(LEVELS), view)
    }

    fn matched(&self, rig: &[Pyramid], model: &[Speck], guess: &Pose, calibrate: bool) -> Alignment {
        (0..rig[0].len()).rev().fold(Alignment::failed(guess), |before, level| {
            let (specks, source) = Sight::sample(rig, level, model, 1.0);
            let mut sight = sight(rig, level, &specks);
            sight.renderings = 1;
            let cost = Augmented { normal_weight: 1.0, firm_normals: false };
            let mut aligner =
                Aligner::new(sight, cost, Kernel::Capped(CAP)).until(self.iterations, 1e-3 * (1 << level) as f32);
            aligner.calibrate = calibrate && level == 0;
            aligner.align(&source, &before.target_from_source)
        })
    }
}

impl Registration for Nicp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        judged_on(self.pair(target, source, guess), target, source)
    }
}

impl Registration for Snicp {
    fn align(&self, target: &Scan, source: &Scan, guess: &Pose) -> Alignment {
        judged_on(self.pair(target, source, guess), target, source)
    }
}
