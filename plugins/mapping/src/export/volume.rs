//! The 3D occupancy of a whole map, with OctoMap's sensor model (A. Hornung et al., Autonomous Robots, 2013).
//!
//! Each local map is one view. Being made of the local maps, it follows every correction of their poses.

use crate::{Atlas, LocalMap};
use fossor_core::geometry::{LogOddsModel, OccupancyMap, Voxel, transform, voxel_sample, voxels_along};
use fossor_core::prelude::*;

/// In twentieths: a hit has a probability of 0.7 and a miss of 0.4, and the bounds are 0.12 and 0.97.
const OCTOMAP: LogOddsModel = LogOddsModel { prior: 0, hit: 17, miss: -8, min: -40, max: 70 };
const MAX_RAY_VOXELS: usize = 2000;
const MAX_BYTES: usize = 1 << 30;

fn add_local_map(occupancy: &mut OccupancyMap, cell_m: f32, map_from_keyframe: &Pose, map: &LocalMap) -> Result<()> {
    occupancy.begin_view();
    let points: Vec<Point> = map.cloud.points.iter().map(|point| transform(map_from_keyframe, point)).collect();
    for point in &points {
        occupancy.hit(Voxel::of(point, cell_m.recip()));
    }
    for index in voxel_sample(&points, cell_m) {
        let origin = transform(map_from_keyframe, &map.viewpoint_of(index as usize));
        let ray = points[index as usize] - origin;
        let Some(direction) = ray.try_normalize(0.0) else { continue };
        for voxel in voxels_along(&origin, &direction, ray.norm(), cell_m).take(MAX_RAY_VOXELS) {
            occupancy.miss(voxel);
        }
        if occupancy.bytes() > MAX_BYTES {
            return Err(Error::input(format!("cells of {cell_m} m would take over 1 GB; take larger ones")));
        }
    }
    Ok(())
}

impl Atlas {
    /// The occupancy of space, with the keyframes where they are now.
    pub fn volume(&self, cell_m: f32) -> Result<OccupancyMap> {
        let mut occupancy = OccupancyMap::new(OCTOMAP);
        for read in self.local_maps() {
            let (map_from_keyframe, map) = read?;
            add_local_map(&mut occupancy, cell_m, map_from_keyframe, &map)?;
        }
        Ok(occupancy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::geometry::Occupancy::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(64))]

        #[test]
        fn a_ray_frees_its_way_and_later_rays_clear_what_has_gone(
            origin in prop::array::uniform3(-9.0f32..9.0),
            direction in prop::array::uniform3(-1.0f32..1.0),
        ) {
            let origin = Point::from(origin);
            let at = |range_m: f32| origin + Point::from(direction).normalize() * range_m;
            let see = |occupancy: &mut OccupancyMap, range_m: f32| {
                let map = LocalMap::new(Cloud::from_points(vec![at(range_m)]), 0.05, origin);
                add_local_map(occupancy, 0.1, &Pose::identity(), &map).unwrap();
                [0.0, 0.77, 1.53, 2.0, 4.0].map(|range_m| occupancy.at(Voxel::of(&at(range_m), 10.0)))
            };
            let mut occupancy = OccupancyMap::new(OCTOMAP);
            prop_assert_eq!(see(&mut occupancy, 2.0), [Free, Free, Free, Occupied, Unknown]);
            see(&mut occupancy, 4.0);
            see(&mut occupancy, 4.0);
            prop_assert_eq!(see(&mut occupancy, 4.0), [Free, Free, Free, Free, Occupied]);
            let occupied: Vec<_> = occupancy.known().filter(|(_, is_occupied)| *is_occupied).collect();
            prop_assert_eq!(occupied, [(Voxel::of(&at(4.0), 10.0), true)]);
        }
    }
}
