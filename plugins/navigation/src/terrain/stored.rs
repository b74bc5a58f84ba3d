//! Terrain from what an earlier run has stored.

use super::{Evidence, TerrainMap};
use crate::traversability::{Traversability, View};
use fossor_core::geometry::{Occupancy, transform, transformed};
use fossor_core::prelude::*;
use fossor_formats::occupancy::FloorPlan;
use fossor_mapping::Atlas;

impl TerrainMap {
    /// The ground of a stored map, as `method` assesses its local maps.
    pub fn of_atlas(atlas: &Atlas, method: &mut dyn Traversability) -> Result<Self> {
        let mut map = Self::new(method.cell_m());
        let mut before = Vec::new();
        for (keyframe, local) in atlas.local_maps().enumerate() {
            let (pose, local) = local?;
            // A local map is blind around its own keyframe, which the one before has seen.
            let own: Vec<Point> = transformed(pose, &local.cloud.points).collect();
            map.fuse(method.assess(&View::new(&[&before[..], &own].concat(), *pose, keyframe == 0))?);
            before = own;
        }
        Ok(map)
    }

    /// The ground of a floor plan, all at height zero.
    pub fn of_plan(plan: &FloorPlan) -> Self {
        let known = plan.cells.iter().enumerate().filter(|(_, cell)| **cell != Occupancy::Unknown);
        let evidence = known.flat_map(|(index, &cell)| {
            let corner = Point::new((index % plan.width) as f32, (index / plan.width) as f32, 0.0);
            // A rotated plan would leave holes between single points.
            [(0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75)].map(|(x, y)| Evidence {
                position: transform(&plan.map_from_plan, &((corner + Point::new(x, y, 0.0)) * plan.cell_m)),
                log_odds: if cell == Occupancy::Free { -0.5 } else { 4.0 },
            })
        });
        let mut map = Self::new(plan.cell_m);
        map.fuse(evidence);
        map
    }
}
