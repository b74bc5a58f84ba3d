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

use super::columns::{Columns, GroundPlane, PATCHES_PER_RING, TOLERANCE_PER_METRE, patch_of};
use super::{Ground, level};
use crate::View;
use fossor_core::prelude::*;
use fossor_core::quantile;

/// The gradient that ground is trusted to keep where it cannot be seen.
const UNSEEN_GRADIENT: f32 = 0.12;

settings! {
    /// Settings of `patches`.
    pub struct Patches {
        /// The maximum slope of the ground, against the plane beneath the sensor.
        max_slope_deg: f32 = 18.0, 1.0..=60.0;
        /// The maximum height of a kerb or step. Without one, 0.12 of the sensor's height.
        max_step_m: Option<f32> = None, 0.0..=10.0;
        /// How far above its patch a point is still ground. Without one, 0.07 of the sensor's height.
        thickness_m: Option<f32> = None, 0.001..=10.0;
        /// How far the sensor may lean from its mount, or from gravity where an IMU measures that.
        max_tilt_deg: f32 = 50.0, 1.0..=80.0;
    }
}

/// A patch that is ground, from which its neighbours are judged.
#[derive(Clone, Copy)]
struct GroundAnchor {
    slope: GroundPlane,
    /// The height that it would have if the ground had never risen too fast.
    envelope: f32,
}

/// The nearest one to each patch of a ring.
type RingAnchors = [Option<GroundAnchor>; PATCHES_PER_RING];

/// The ground under one patch.
#[derive(Clone, Copy, Default)]
struct PatchGround {
    slope: GroundPlane,
    /// Whether the plane is the patch's own fit, and not carried over from a neighbour.
    is_own: bool,
}

/// Accepts patches ring by ring.
struct GroundGrowing<'a> {
    columns: &'a Columns,
    /// Each patch's plane, and the standard deviation of its residuals.
    fits: &'a [Option<(GroundPlane, f32)>],
    sensor_height: f32,
    max_gradient: f32,
    max_step: f32,
    max_deviation: f32,
    grounds: Vec<PatchGround>,
}

impl GroundGrowing<'_> {
    fn run(mut self) -> Vec<PatchGround> {
        let mut anchors = [None; PATCHES_PER_RING];
        let mut has_begun = false;
        for ring in 0..self.fits.len() / PATCHES_PER_RING {
            anchors = self.grow_ring(ring, anchors, f32::MAX);
            // Rising ground comes into view before any that lies on the level, so it is reached from outside.
            if !has_begun && anchors.iter().any(Option::is_some) {
                has_begun = true;
                let mut outer = anchors;
                for inner_ring in (0..ring).rev() {
                    outer = self.grow_ring(inner_ring, outer, 0.3 * self.sensor_height);
                }
            }
        }
        self.grounds
    }

    /// Goes round a ring in both directions, from the anchors of the `previous` one. Returns its own.
    fn grow_ring(&mut self, ring: usize, previous: RingAnchors, max_gap: f32) -> RingAnchors {
        let mut anchors = previous;
        let forwards = (0..PATCHES_PER_RING).map(|sector| (sector, sector + PATCHES_PER_RING - 1));
        let backwards = (0..PATCHES_PER_RING).rev().map(|sector| (sector, sector + 1));
        for (sector, beside) in forwards.chain(backwards) {
            let patch = ring * PATCHES_PER_RING + sector;
            let beside = beside % PATCHES_PER_RING;
            if self.grounds[patch].is_own {
                continue;
            }
            let at = self.columns.origins[patch].xy();
            let gap = |anchor: &GroundAnchor| (anchor.slope.centre.xy() - at).norm_squared();
            let near = [anchors[sector], previous[beside], anchors[beside]].into_iter().flatten();
            anchors[sector] = near.min_by(|a, b| gap(a).total_cmp(&gap(b)));
            let level =
                GroundAnchor { slope: GroundPlane { centre: at.push(0.0), ..GroundPlane::default() }, envelope: 0.0 };
            let mut known = anchors[sector].unwrap_or(level);
            // A slope is extrapolated for the size of a patch, and no further.
            known.slope.gradient *= (0.3 * at.norm() / (at - known.slope.centre.xy()).norm().max(1e-6)).min(1.0);
            self.grounds[patch].slope = known.slope;

            if let Some(accepted) = self.accept(patch, &known, max_gap) {
                self.grounds[patch] = PatchGround { slope: accepted.slope, is_own: true };
                anchors[sector] = Some(accepted);
            }
        }
        anchors
    }

    /// The patch as an anchor, if it is smooth and its height can be reached from `known`.
    fn accept(&self, patch: usize, known: &GroundAnchor, max_gap: f32) -> Option<GroundAnchor> {
        let (slope, deviation) = self.fits[patch]?;
        let centre = slope.centre;
        let gap = (centre - known.slope.centre).xy().norm().min(max_gap);
        let max_rise =
            UNSEEN_GRADIENT * gap + (self.max_gradient - UNSEEN_GRADIENT) * gap.min(0.5 * self.sensor_height);
        let trend = known.slope.height_at(&centre.xy()) - known.slope.centre.z;
        let is_smooth = deviation < self.max_deviation + TOLERANCE_PER_METRE / 4.0 * centre.xy().norm()
            && slope.gradient.norm() < self.max_gradient;
        let lowest = known.slope.centre.z + trend.min(0.0) - max_rise - 1.5 * self.max_step;
        let highest = known.envelope + max_rise.max(trend);
        let is_reachable = (lowest..highest + self.max_step).contains(&centre.z);
        (is_smooth && is_reachable).then_some(GroundAnchor { slope, envelope: centre.z.min(highest) })
    }
}

impl Ground for Patches {
    fn find(&mut self, view: &View) -> Result<Vec<bool>> {
        let Some(level) = level::find(view, self.max_tilt_deg.to_radians()) else {
            return Ok(vec![false; view.points().len()]);
        };
        let height = level.height(&Point::zeros());
        let columns = Columns::new(view.points(), &level);
        let fits = columns.fit(view.points());
        let on_level = fits.iter().flatten().filter(|(slope, _)| slope.centre.z.abs() < 0.1 * height);
        let median_deviation = quantile(on_level.map(|(_, deviation)| *deviation), 0.5).unwrap_or(0.0);
        let growing = GroundGrowing {
            columns: &columns,
            fits: &fits,
            sensor_height: height,
            max_gradient: self.max_slope_deg.to_radians().tan(),
            max_step: self.max_step_m.unwrap_or(0.12 * height),
            max_deviation: (3.0 * median_deviation).max(0.01 * height),
            grounds: vec![PatchGround::default(); fits.len()],
        };
        let grounds = growing.run();

        let thickness = self.thickness_m.unwrap_or((0.07 * height).max(5.0 * median_deviation));
        // Each patch's plane in the sensor's frame, with the limits along its normal in open columns, and
        // in those where something stands, such as a pit's wall.
        let test = |(&PatchGround { slope, is_own }, origin): (&PatchGround, &Point)| {
            let open = thickness * if is_own { 1.0 } else { 0.75 } + TOLERANCE_PER_METRE * origin.xy().norm();
            let normal = level.normal - (columns.level.lift(&slope.gradient) - columns.level.centre);
            let offset = slope.height_at(&Default::default()) - height;
            (normal, [[f32::MIN, offset + open], [offset - 2.0 * open, offset + 0.4 * thickness]])
        };
        let tests: Vec<(Point, [[f32; 2]; 2])> = grounds.iter().zip(&columns.origins).map(test).collect();
        let is_ground = |(point, &column): (&Point, &u32)| {
            let (normal, limits) = &tests[patch_of(column)];
            let [low, high] = limits[usize::from(columns.occupied[column as usize])];
            let along = normal.dot(point);
            (along > low) & (along < high)
        };
        Ok(view.points().iter().zip(&columns.of_point).map(is_ground).collect())
    }
}
