//! The ramps and the stairs between levels.

use crate::sites::Block;
use crate::sites::network::LANDING_M;
use fossor_core::Point;

/// Too high for a small robot, and usual for a person.
const RISER_M: f32 = 0.2;
const TREAD_M: f32 = 0.3;

pub(super) fn stairs_run_m(drop_m: f32) -> f32 {
    (drop_m / RISER_M).round() * TREAD_M
}

/// The straight floor of a descent: a landing, a slope of this run or else as long as there is room for, and a landing.
pub(super) fn course([top, foot]: [Point; 2], run_m: Option<f32>) -> [Point; 4] {
    let along = (foot - top).xy().push(0.0);
    let landing = along.normalize() * run_m.map_or(LANDING_M, |run_m| (along.norm() - run_m) / 2.0);
    [top, top + landing, foot - landing, foot]
}

/// The blocks that turn a slope into steps.
pub(super) fn steps([top, foot]: [Point; 2], width_m: f32) -> impl Iterator<Item = Block> {
    const HEIGHT_M: f32 = 3.0 * RISER_M;
    let along = foot - top;
    let count = ((top.z - foot.z) / RISER_M).round();
    (0..count as usize).map(move |step| {
        let centre = top + along * ((step as f32 + 0.5) / count);
        Block {
            at_m: [centre.x, centre.y, top.z + along.z * step as f32 / count - HEIGHT_M],
            size_m: [TREAD_M + 0.04, width_m + 0.6, HEIGHT_M],
            rpy_deg: [0.0, 0.0, along.y.atan2(along.x).to_degrees()],
            ..Block::default()
        }
    })
}
