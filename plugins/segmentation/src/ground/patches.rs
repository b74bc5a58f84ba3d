//! Ground as smooth, gentle patches that carry on from the ground further in.
//!
//! The scan is levelled on the plane beneath the sensor, and cut into the columns of a polar grid.
//! Columns in which something stands are set aside, and a plane is fitted to the rest of each block of
//! 8 × 8. Ring by ring, a patch is accepted if it is about as smooth as the ground nearby, not too
//! steep, and within reach of the nearest accepted one. A step's worth of extra rise is granted only
//! once along the way, so the ground cannot creep up a rounded wall. Lengths scale with the sensor's
//! height, so a street and a gallery take the same settings.
//!
//! Fitting planes in a polar grid is the idea of Patchwork (Lim, Oh and Myung, 2021).

use super::columns::{Columns, GROWTH, PATCHES_A_RING, Slope, patch_of};
use super::{Ground, level};
use crate::View;
use crate::view::quantile;
use fossor_core::prelude::*;

/// The gradient that ground is trusted to keep where it cannot be seen.
const UNSEEN_GRADIENT: f32 = 0.12;

settings! {
    /// Settings of `patches`.
    pub struct Patches {
        /// The steepest ground, against the plane beneath the sensor.
        max_slope_deg: f32 = 18.0, 1.0..=60.0;
        /// The highest kerb or step. Without one, 0.12 of the sensor's height.
        max_step_m: Option<f32> = None, 0.0..=10.0;
        /// How far above its patch a point is still ground. Without one, 0.07 of the sensor's height.
        thickness_m: Option<f32> = None, 0.001..=10.0;
        /// How far the sensor may lean from its mount, or from gravity where an IMU measures that.
        max_tilt_deg: f32 = 50.0, 1.0..=80.0;
    }
}

/// An accepted patch, and the height that it would have if the ground had never risen too fast.
type Anchor = (Slope, f32);
/// The nearest one to each patch of a ring.
type Anchors = [Option<Anchor>; PATCHES_A_RING];

impl Patches {
    /// Each patch's ground, and whether it is the patch's own or carried over from a neighbour.
    fn accept(&self, columns: &Columns, fits: &[Option<(Slope, f32)>], height: f32, rough: f32) -> Vec<(Slope, bool)> {
        let (steepest, step) = (self.max_slope_deg.to_radians().tan(), self.max_step_m.unwrap_or(0.12 * height));
        let reach = |gap: f32| UNSEEN_GRADIENT * gap + (steepest - UNSEEN_GRADIENT) * gap.min(0.5 * height);
        let mut grounds = vec![(Slope::default(), false); fits.len()];
        let mut sweep = |ring: usize, inner: Anchors, widest_gap: f32| {
            let (first, mut anchors) = (ring * PATCHES_A_RING, inner);
            let there = (0..PATCHES_A_RING).map(|sector| (sector, sector + PATCHES_A_RING - 1));
            for (sector, beside) in there.chain((0..PATCHES_A_RING).rev().map(|sector| (sector, sector + 1))) {
                let (patch, beside) = (first + sector, beside % PATCHES_A_RING);
                if grounds[patch].1 {
                    continue;
                }
                let at = columns.origins[patch].xy();
                let gap = |anchor: &Anchor| (anchor.0.centre.xy() - at).norm_squared();
                let near = [anchors[sector], inner[beside], anchors[beside]].into_iter().flatten();
                anchors[sector] = near.min_by(|a, b| gap(a).total_cmp(&gap(b)));
                let (known, envelope) =
                    anchors[sector].unwrap_or((Slope { centre: at.push(0.0), ..Slope::default() }, 0.0));
                // A slope is carried on for the size of a patch, and no further.
                let carried = (0.3 * at.norm() / (at - known.centre.xy()).norm().max(1e-6)).min(1.0);
                let known = Slope { gradient: known.gradient * carried, ..known };
                grounds[patch].0 = known;

                let Some((slope, deviation)) = fits[patch] else { continue };
                let (centre, radius) = (slope.centre, slope.centre.xy().norm());
                let room = reach((centre - known.centre).xy().norm().min(widest_gap));
                let trend = known.height_at(&centre.xy()) - known.centre.z;
                let is_smooth = deviation < rough + GROWTH / 4.0 * radius && slope.gradient.norm() < steepest;
                let lowest = known.centre.z + trend.min(0.0) - room - 1.5 * step;
                let highest = envelope + room.max(trend);
                if is_smooth && (lowest..highest + step).contains(&centre.z) {
                    grounds[patch] = (slope, true);
                    anchors[sector] = Some((slope, centre.z.min(highest)));
                }
            }
            anchors
        };
        let (mut anchors, mut has_begun) = ([None; PATCHES_A_RING], false);
        for ring in 0..fits.len() / PATCHES_A_RING {
            anchors = sweep(ring, anchors, f32::MAX);
            // Rising ground comes into view before any that lies on the level, so it is reached from outside.
            if !has_begun && anchors.iter().any(Option::is_some) {
                has_begun = true;
                (0..ring).rev().fold(anchors, |outer, ring| sweep(ring, outer, 0.3 * height));
            }
        }
        grounds
    }
}

impl Ground for Patches {
    fn find(&mut self, view: &View) -> Vec<bool> {
        let Some(level) = level::find(view, self.max_tilt_deg.to_radians()) else {
            return vec![false; view.points().len()];
        };
        let height = level.height(&Point::zeros());
        let columns = Columns::new(view.points(), &level);
        let fits = columns.fit(view.points());
        let on_level = fits.iter().flatten().filter(|(slope, _)| slope.centre.z.abs() < 0.1 * height);
        let usual = quantile(on_level.map(|(_, deviation)| *deviation), 0.5);
        let grounds = self.accept(&columns, &fits, height, (3.0 * usual).max(0.01 * height));

        let thickness = self.thickness_m.unwrap_or((0.07 * height).max(5.0 * usual));
        // Each patch's plane in the sensor's frame, with the limits along its normal in open columns, and
        // in those where something stands, such as a pit's wall.
        let test = |(&(slope, is_own), origin): (&(Slope, bool), &Point)| {
            let open = thickness * if is_own { 1.0 } else { 0.75 } + GROWTH * origin.xy().norm();
            let normal = level.normal - (columns.level.lift(&slope.gradient) - columns.level.centre);
            let offset = slope.height_at(&Default::default()) - height;
            (normal, [[f32::MIN, offset + open], [offset - 2.0 * open, offset + 0.4 * thickness]])
        };
        let tests: Vec<(Point, [[f32; 2]; 2])> = grounds.iter().zip(&columns.origins).map(test).collect();
        let is_ground = |(point, &column): (&Point, &u32)| {
            let (normal, limits) = &tests[patch_of(column)];
            let ([low, high], along) = (limits[usize::from(columns.occupied[column as usize])], normal.dot(point));
            (along > low) & (along < high)
        };
        view.points().iter().zip(&columns.of_point).map(is_ground).collect()
    }
}
