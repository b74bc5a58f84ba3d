//! A program as an explorer. It gives waypoints, and is asked again when they are done or one cannot be reached.

use crate::program::Program;
use crate::{Message, Values};
use fossor_core::geometry::{Occupancy, position, transformed};
use fossor_core::prelude::*;
use fossor_exploration::{Exploration, Outlook};
use fossor_navigation::{Goal, Progress};
use std::collections::VecDeque;

const TOLERANCE_M: f32 = 0.25;
const FARTHEST_M: f64 = 1e5;

pub(crate) struct Explorer {
    program: Program,
    /// The first is the one that the robot is making for.
    goals: VecDeque<Goal>,
}

impl Explorer {
    pub fn new(program: Program) -> Self {
        Self { program, goals: VecDeque::new() }
    }
}

fn question(outlook: &Outlook) -> Message {
    let grid = outlook.terrain.occupancy();
    let (width, corner, cell_m) = grid.as_ref().map_or((0, [0.0; 2], 0.0), |it| (it.width, it.origin_m(), it.cell_m));
    let number = |cell: &Occupancy| match cell {
        Occupancy::Unknown => 0,
        Occupancy::Free => 1,
        Occupancy::Occupied => 2,
    };
    let in_map = |scan: &PosedScan| {
        transformed(&(outlook.keyframes.map_from_odom_at(scan.stamp) * scan.odom_from_base), &scan.points).collect()
    };
    let points: Vec<Point> = outlook.scan.map(in_map).unwrap_or_default();
    Message::new("exploration")
        .with_pose("map_from_base", &outlook.map_from_base)
        .with("home", 1, Values::F32(outlook.home.as_slice().into()))
        .with("failed", 1, Values::U8(vec![(outlook.progress == Progress::Failed).into()]))
        .with_points("points", &points)
        .with("occupancy", width, Values::U8(grid.iter().flat_map(|grid| &grid.cells).map(number).collect()))
        .with("corner_m", 1, Values::F32(corner.into()))
        .with("cell_m", 1, Values::F32(vec![cell_m]))
}

impl Exploration for Explorer {
    fn choose(&mut self, outlook: &Outlook) -> Option<Goal> {
        match outlook.progress {
            Progress::Arrived => _ = self.goals.pop_front(),
            Progress::Failed => self.goals.clear(),
            _ => {}
        }
        if self.goals.is_empty() {
            let height_m = f64::from(position(&outlook.map_from_base).z);
            let goal = |row: &[f64]| {
                let spot = [row[0], row[1], row.get(2).copied().unwrap_or(height_m)].map(|it| it as f32);
                Goal::new(outlook.keyframes.anchor(&spot.into()), TOLERANCE_M)
            };
            let goals = |answer: &Message| match answer.table("waypoints", None, &[3, 2])? {
                numbers if numbers.len() > 300_000 || numbers.iter().any(|it| it.abs() > FARTHEST_M) => {
                    Err(Error::input(format!("`waypoints` may be 100000, each within {FARTHEST_M} m")))
                }
                numbers => Ok(numbers.chunks(answer.columns("waypoints").unwrap_or(3).max(1)).map(goal).collect()),
            };
            self.goals = self.program.ask(question(outlook), goals).unwrap_or_default();
        }
        self.goals.front().copied()
    }
}
