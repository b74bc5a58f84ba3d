//! Fast multi-scan alignment: a new scan is registered to an old one, and then to that one's successor
//! without a search, by following the pairs that tied the two old scans.

use crate::surfels::{IndexedSurfels, SurfelMap};
use fossor_core::geometry::transform;
use fossor_core::prelude::*;
use fossor_registration::align::{Aligner, Alignment, Association, Kernel, Moved, Plane, PointToPlane};

/// For each surfel of one map, its correspondence in another.
pub(super) type Correspondences = Vec<Option<u32>>;

pub(super) fn correspondences(
    target: &IndexedSurfels,
    source: &SurfelMap,
    target_from_source: &Pose,
) -> Correspondences {
    let rotation = target_from_source.rotation.cast::<f32>();
    let gate_m = 1.5 * target.surfels.spacing_m;
    let partner = |(point, normal): (&Point, &Point)| {
        target.partner(&transform(target_from_source, point), &(rotation * normal), gate_m)
    };
    source.points.iter().zip(&source.normals).map(|surfel| partner(surfel).map(|index| index as u32)).collect()
}

struct FixedCorrespondences(Vec<Option<Plane>>);

impl Association for FixedCorrespondences {
    type Partner = Plane;

    fn partner(&self, moved: &Moved) -> Option<Plane> {
        self.0[moved.index]
    }
}

/// Aligns `new` to `next` in at most `steps` iterations. `to_old` pairs it with the old scan, and `onwards` that with
/// `next`.
pub(super) fn follow(
    new: &SurfelMap,
    [to_old, onwards]: [&Correspondences; 2],
    next: &SurfelMap,
    guess: &Pose,
    steps: usize,
) -> Alignment {
    let plane = |old: &Option<u32>| {
        let index = onwards[(*old)? as usize]? as usize;
        Some(Plane {
            centre: next.points[index],
            normal: next.normals[index],
            variance: (0.15 * next.spacing_m).powi(2),
        })
    };
    let points: Vec<_> = new.points.iter().map(|&point| (point, 1.0)).collect();
    // A single step must make up the whole error of the guess, so its weights are wide.
    let width = if steps == 1 { 30.0 } else { 3.0 };
    let mut aligner =
        Aligner::new(FixedCorrespondences(to_old.iter().map(plane).collect()), PointToPlane, Kernel::cauchy(width));
    aligner.iterations = steps;
    aligner.align(&points, guess)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Site, Trial, lidar};
    use crate::{LocalMap, MapInput};
    use fossor_core::geometry::planar_pose;

    #[test]
    fn followed_pairs_give_the_pose_of_a_full_registration_even_from_a_wrong_link() {
        let path = [planar_pose(-0.8, 0.0, 0.0), planar_pose(0.4, 0.2, 0.2), planar_pose(-0.3, -0.6, 0.5)];
        let trial = Trial::new(&Site::room(), &path, lidar, (0.0, 0.0));
        let target =
            |at: usize| IndexedSurfels::new(SurfelMap::of(&LocalMap::of_scan(&MapInput::new(&trial.scans[at]), 0.08)));
        let [old, next, new] = [0, 1, 2].map(target);
        let register = |target: &IndexedSurfels, source: &IndexedSurfels, [a, b]: [usize; 2]| {
            target
                .align(&source.surfels, &(path[a].inv_mul(&path[b]) * planar_pose(0.1, 0.1, 0.03)), &[4.0, 1.5])
                .target_from_source
        };
        let next_from_old = register(&next, &old, [1, 0]);
        let old_from_new = register(&old, &new, [0, 2]);
        let to_old = correspondences(&old, &new.surfels, &old_from_new);
        let onwards = correspondences(&next, &old.surfels, &next_from_old);
        let is_right = |pose: &Pose| {
            let off = register(&next, &new, [1, 2]).inv_mul(pose);
            off.translation.vector.norm() < 0.03 && off.rotation.angle().to_degrees() < 0.3
        };
        let composed = planar_pose(0.2, 0.0, 2f64.to_radians()) * next_from_old * old_from_new;
        assert!(!is_right(&composed));
        for steps in [1, 100] {
            assert!(
                is_right(
                    &follow(&new.surfels, [&to_old, &onwards], &next.surfels, &composed, steps).target_from_source
                ),
                "{steps}"
            );
        }
    }
}
