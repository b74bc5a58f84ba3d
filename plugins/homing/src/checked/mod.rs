//! Homing that trusts the map only where it has tested it, and otherwise rewinds.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. Unlike there, each strategy takes over when the other gives up:
//! a map can be wrong where no two scans show it, and a trail can be blocked. The thesis tests level
//! slices of the scans, which differ on sloping walls and uneven floors even in a good map. So what that test finds
//! counts only if the map check confirms it in three dimensions.

mod consistency;
mod polygon;

use crate::{Homing, HomingAction, HomingInput, Planned, PlannedSettings, Rewind, RewindSettings};
use fossor_core::geometry::{position, transform, transformed};
use fossor_core::prelude::*;
use fossor_mapping::check::is_wrong_near;
use fossor_navigation::Progress;
use polygon::{FreeSpacePolygon, RANGE_M};

/// A sensor's free-space polygon is kept after this translation, and a camera's also after this rotation.
const SPACING_M: f64 = 0.7;
const SPACING_RAD: f64 = 0.5;
/// The map is tested again when a correction has moved home by this much.
const RETEST_DISTANCE_M: f32 = 0.3;
/// The two strategies get this many attempts in all. What stopped the first may have gone, or been seen better.
const MAX_ATTEMPTS: usize = 3;

settings! {
    /// Settings of [`Checked`].
    pub struct CheckedSettings {
        /// The standard deviation of a range. Scans that differ by more than that explains contradict each other.
        sigma_m: f64 = 0.04, 0.001..=1.0;
        /// The goal tolerance at the start, when homing by the map.
        tolerance_m: f32 = 0.05, 0.02..=5.0;
    }
}

/// The `checked` method.
pub struct Checked {
    sigma_m: f64,
    journal: Journal,
    planned: Planned,
    rewind: Rewind,
    polygons: Vec<FreeSpacePolygon>,
    /// Where each sensor's last one was taken.
    last_poses: Vec<(SensorId, Pose)>,
    /// Home in `odom` when the map was last tested.
    tested_with: Option<Point>,
    inconsistent_scans: usize,
    is_rewinding: bool,
    has_rewound: bool,
    /// Why the strategies have given up so far.
    failures: Vec<String>,
}

impl Checked {
    /// A method that has seen nothing yet.
    pub fn new(settings: CheckedSettings, body: &Body, journal: Journal) -> Self {
        Self {
            sigma_m: settings.sigma_m,
            journal,
            planned: Planned::new(PlannedSettings { tolerance_m: settings.tolerance_m, ..Default::default() }),
            rewind: Rewind::new(RewindSettings::default(), body),
            polygons: Vec::new(),
            last_poses: Vec::new(),
            tested_with: None,
            inconsistent_scans: 0,
            is_rewinding: false,
            has_rewound: false,
            failures: Vec::new(),
        }
    }

    /// Whether the map has just been found inconsistent along the route.
    fn finds_inconsistency(&mut self, input: &HomingInput) -> Result<bool> {
        let map_from_odom = input.map_from_base * input.odom_from_base.inverse();
        let home = transform(&map_from_odom.inverse(), &input.home);
        if input.progress != Progress::Underway
            || self.tested_with.is_some_and(|then| (then - home).norm() < RETEST_DISTANCE_M)
        {
            return Ok(false);
        }
        self.tested_with = Some(home);
        let route: Vec<Point> =
            transformed(&map_from_odom, input.route).chain([position(&input.map_from_base), input.home]).collect();
        let inconsistent = consistency::inconsistent_scans(&self.polygons, input.keyframes, &route, self.sigma_m);
        let Some(first) = inconsistent.first() else { return Ok(false) };
        if let Some(atlas) = input.atlas
            && !atlas.is_disconnected()
            && !is_wrong_near(atlas, &inconsistent, RANGE_M)?
        {
            return Ok(false);
        }
        self.inconsistent_scans += inconsistent.len();
        self.journal.warn(format!("the map contradicts itself near ({:.1}, {:.1}), on the way home", first.x, first.y));
        Ok(true)
    }

    /// Hands over to the other strategy.
    fn switch(&mut self, input: &HomingInput) -> Result<HomingAction> {
        self.is_rewinding = !self.is_rewinding;
        self.has_rewound = true;
        self.rewind.pause();
        self.planned.reset();
        self.journal.event(if self.is_rewinding {
            "rewinding the way that the robot came"
        } else {
            "going home by the map"
        });
        self.guide(&HomingInput { progress: Progress::Idle, ..*input })
    }
}

impl Homing for Checked {
    fn observe(&mut self, scan: &PosedScan) -> Result<()> {
        self.rewind.observe(scan)?;
        let motion = self
            .last_poses
            .iter()
            .find(|(sensor, _)| *sensor == scan.sensor)
            .map(|(_, last)| last.inv_mul(&scan.odom_from_base));
        let is_camera = scan.scan.depth().is_some();
        if motion.is_none_or(|motion| {
            motion.translation.vector.norm() > SPACING_M || is_camera && motion.rotation.angle() > SPACING_RAD
        }) {
            self.last_poses.retain(|(sensor, _)| *sensor != scan.sensor);
            self.last_poses.push((scan.sensor, scan.odom_from_base));
            self.polygons.push(FreeSpacePolygon::of(scan));
        }
        Ok(())
    }

    fn guide(&mut self, input: &HomingInput) -> Result<HomingAction> {
        if !self.has_rewound && self.finds_inconsistency(input)? {
            return self.switch(input);
        }
        let action = if self.is_rewinding { self.rewind.guide(input)? } else { self.planned.guide(input)? };
        match action {
            HomingAction::GiveUp(reason) if self.failures.len() + 1 < MAX_ATTEMPTS => {
                self.failures.push(reason);
                self.switch(input)
            }
            HomingAction::GiveUp(reason) => {
                Ok(HomingAction::GiveUp(format!("{}, and {reason}", self.failures[MAX_ATTEMPTS - 2])))
            }
            action => Ok(action),
        }
    }

    fn distrusts_map(&self) -> bool {
        self.inconsistent_scans > 0 && !self.is_rewinding
    }

    fn metrics(&self) -> Vec<(&'static str, f64)> {
        vec![("inconsistent_scans", self.inconsistent_scans as f64), ("rewound", f64::from(self.has_rewound))]
    }
}
