//! Relations files (Kümmerle et al., 2009): in each row two stamps, and the second pose in the first's
//! frame as x, y, z, roll, pitch and yaw.

use crate::limits;
use crate::text::{Lines, Table};
use fossor_files::{Error, Place, Result};
use fossor_geometry::pose_from_xyz_rpy;
use fossor_geometry::{Pose, Stamp};

/// The ground-truth relative pose between two instants.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Relation {
    /// The two instants.
    pub stamps: [Stamp; 2],
    /// The pose at the second, in the frame of that at the first.
    pub motion: Pose,
}

/// Reads the relations, and adds to `warnings` what was lost.
pub fn parse(lines: Lines, warnings: &mut Vec<String>) -> Result<Vec<Relation>> {
    let mut table = Table::new(lines)?;
    let mut relations = Vec::new();
    if table.is_empty() {
        return Err(Error::input("it has no relations").at(Place::file(table.lines().file())));
    }
    if table.width() != 8 {
        let found = table.width();
        return Err(table
            .lines()
            .error(format!("expected two stamps, x, y, z, roll, pitch and yaw, but found {found} values")));
    }
    while let Some(row) = table.next_row_of(8, warnings)? {
        let motion = pose_from_xyz_rpy(row.finite([2, 3, 4])?, row.finite([5, 6, 7])?);
        relations.push(Relation { stamps: [row.stamp(0, 9)?, row.stamp(1, 9)?], motion });
        limits::POSES.check("the file", relations.len() as u64).map_err(|error| row.error(error))?;
    }
    Ok(relations)
}
