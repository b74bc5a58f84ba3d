//! Homing that trusts the map only where it has tested it, and otherwise rewinds.
//!
//! After I. Bogoslavskyi, *Robot Mapping and Navigation in Real-World Environments*, PhD thesis,
//! University of Bonn, 2018, chapter 4. Ours is that each way of homing stands in when the other gives up:
//! a map can be wrong where no two scans show it, and a trail can be blocked.

mod consistency;
mod outline;

use crate::{Homeward, Homing, Leg, Planned, PlannedSettings, Rewind, RewindSettings};
use fossor_core::geometry::{position, transformed};
use fossor_core::prelude::*;
use fossor_navigation::Progress;
use outline::Outline;

/// A sensor's outline is kept after so much travel, and a camera's also after such a turn.
const SPACING_M: f64 = 0.7;
const SPACING_RAD: f64 = 0.5;
/// The map is tested again when a correction has moved home by this much.
const MOVED_M: f32 = 0.3;
/// The two ways of homing get so many turns in all. What stopped the first may have gone, or been seen better.
const TURNS: usize = 3;

settings! {
    /// Settings of [`Checked`].
    pub struct CheckedSettings {
        /// The standard deviation of a range. Scans that differ by more than that explains contradict each other.
        sigma_m: f64 = 0.04, 0.001..=1.0;
        /// How near to its start the robot drives by the map.
        tolerance_m: f32 = 0.05, 0.02..=5.0;
    }
}

/// The `checked` method.
pub struct Checked {
    sigma_m: f64,
    journal: Journal,
    planned: Planned,
    rewind: Rewind,
    outlines: Vec<Outline>,
    /// Where each sensor's last one was taken.
    outlined_at: Vec<(SensorId, Pose)>,
    /// Home in `odom` when the map was last tested.
    tested_with: Option<Point>,
    condemned: usize,
    is_rewinding: bool,
    has_rewound: bool,
    /// Why the ways of homing have given up so far.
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
            outlines: Vec::new(),
            outlined_at: Vec::new(),
            tested_with: None,
            condemned: 0,
            is_rewinding: false,
            has_rewound: false,
            failures: Vec::new(),
        }
    }

    /// Whether the map has just been found broken along the route.
    fn finds_a_fault(&mut self, homeward: &Homeward) -> bool {
        let map_from_odom = homeward.map_from_base * homeward.odom_from_base.inverse();
        let home = fossor_core::geometry::transform(&map_from_odom.inverse(), &homeward.home);
        if homeward.progress != Progress::Underway
            || self.tested_with.is_some_and(|then| (then - home).norm() < MOVED_M)
        {
            return false;
        }
        self.tested_with = Some(home);
        let route: Vec<Point> = transformed(&map_from_odom, homeward.route)
            .chain([position(&homeward.map_from_base), homeward.home])
            .collect();
        let condemned = consistency::condemned(&self.outlines, homeward.keyframes, &route, self.sigma_m);
        self.condemned += condemned.len();
        condemned
            .first()
            .inspect(|it| {
                self.journal
                    .warn(format!("the map contradicts itself near ({:.1}, {:.1}), on the way home", it.x, it.y))
            })
            .is_some()
    }

    /// Hands over to the other way of homing.
    fn switch(&mut self, homeward: &Homeward) -> Leg {
        self.is_rewinding ^= true;
        self.has_rewound = true;
        self.rewind.pause();
        self.planned.renew();
        self.journal.event(if self.is_rewinding {
            "rewinding the way that the robot came"
        } else {
            "going home by the map"
        });
        self.guide(&Homeward { progress: Progress::Idle, ..*homeward })
    }
}

impl Homing for Checked {
    fn observe(&mut self, scan: &PosedScan) {
        self.rewind.observe(scan);
        let motion =
            self.outlined_at.iter().find(|it| it.0 == scan.sensor).map(|it| it.1.inv_mul(&scan.odom_from_base));
        let is_camera = scan.scan.depth().is_some();
        if motion
            .is_none_or(|it| it.translation.vector.norm() > SPACING_M || is_camera && it.rotation.angle() > SPACING_RAD)
        {
            self.outlined_at.retain(|it| it.0 != scan.sensor);
            self.outlined_at.push((scan.sensor, scan.odom_from_base));
            self.outlines.push(Outline::of(scan));
        }
    }

    fn guide(&mut self, homeward: &Homeward) -> Leg {
        if !self.has_rewound && self.finds_a_fault(homeward) {
            return self.switch(homeward);
        }
        match if self.is_rewinding { self.rewind.guide(homeward) } else { self.planned.guide(homeward) } {
            Leg::GiveUp(reason) if self.failures.len() + 1 < TURNS => {
                self.failures.push(reason);
                self.switch(homeward)
            }
            Leg::GiveUp(reason) => Leg::GiveUp(format!("{}, and {reason}", self.failures[TURNS - 2])),
            leg => leg,
        }
    }

    fn doubts_map(&self) -> bool {
        self.condemned > 0 && !self.is_rewinding
    }

    fn figures(&self) -> Vec<(&'static str, f64)> {
        vec![("inconsistent_scans", self.condemned as f64), ("rewound", f64::from(self.has_rewound))]
    }
}
