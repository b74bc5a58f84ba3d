//! A program as an explorer. It gives waypoints, and is asked again when they are done or one cannot be reached.

use crate::program::Program;
use crate::{Message, Values};
use fossor_core::geometry::{Occupancy, position, transformed};
use fossor_core::prelude::*;
use fossor_exploration::{Exploration, ExplorationInput};
use fossor_navigation::{Goal, Progress};
use std::collections::VecDeque;

const TOLERANCE_M: f32 = 0.25;
const MAX_COORDINATE_M: f64 = 1e5;
const MAX_WAYPOINTS: usize = 100_000;

pub(crate) struct Explorer {
    program: Program,
    /// The first is the one that the robot is heading for.
    goals: VecDeque<Goal>,
}

impl Explorer {
    pub fn new(program: Program) -> Self {
        Self { program, goals: VecDeque::new() }
    }
}

fn request(input: &ExplorationInput) -> Message {
    let grid = input.terrain.occupancy();
    let (width, corner, cell_m) = grid.as_ref().map_or((0, [0.0; 2], 0.0), |it| (it.width, it.origin_m(), it.cell_m));
    let number = |cell: &Occupancy| match cell {
        Occupancy::Unknown => 0,
        Occupancy::Free => 1,
        Occupancy::Occupied => 2,
    };
    let in_map = |scan: &PosedScan| {
        transformed(&(input.keyframes.map_from_odom_at(scan.stamp) * scan.odom_from_base), &scan.points).collect()
    };
    let points: Vec<Point> = input.scan.map(in_map).unwrap_or_default();
    Message::new("exploration")
        .with_pose("map_from_base", &input.map_from_base)
        .with("home", 1, Values::F32(input.home.as_slice().into()))
        .with("failed", 1, Values::U8(vec![(input.progress == Progress::Failed).into()]))
        .with_points("points", &points)
        .with("occupancy", width, Values::U8(grid.iter().flat_map(|grid| &grid.cells).map(number).collect()))
        .with("corner_m", 1, Values::F32(corner.into()))
        .with("cell_m", 1, Values::F32(vec![cell_m]))
}

/// The goals in an answer. A waypoint without a height is at the robot's.
fn goals(answer: &Message, input: &ExplorationInput) -> Result<VecDeque<Goal>> {
    let numbers = answer.table("waypoints", None, &[3, 2])?;
    if numbers.len() > 3 * MAX_WAYPOINTS || numbers.iter().any(|it| it.abs() > MAX_COORDINATE_M) {
        return Err(Error::input(format!("`waypoints` may be {MAX_WAYPOINTS}, each within {MAX_COORDINATE_M} m")));
    }
    let height_m = f64::from(position(&input.map_from_base).z);
    let goal = |row: &[f64]| {
        let waypoint = [row[0], row[1], row.get(2).copied().unwrap_or(height_m)].map(|it| it as f32);
        Goal::new(input.keyframes.anchor(&waypoint.into()), TOLERANCE_M)
    };
    Ok(numbers.chunks(answer.columns("waypoints").unwrap_or(3).max(1)).map(goal).collect())
}

impl Exploration for Explorer {
    fn choose(&mut self, input: &ExplorationInput) -> Result<Option<Goal>> {
        match input.progress {
            Progress::Arrived => {
                self.goals.pop_front();
            }
            Progress::Failed => self.goals.clear(),
            _ => {}
        }
        if self.goals.is_empty() {
            // A program that breaks down reports that itself.
            self.goals = self.program.ask(request(input), |answer| goals(answer, input)).unwrap_or_default();
        }
        Ok(self.goals.front().copied())
    }
}
