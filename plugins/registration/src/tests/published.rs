//! Each thesis's key idea, shown by leaving it out.

use super::scenery::{Scenery, error, offset, optical};
use crate::align::{Aligner, Association, Cost, Kernel, Moved, motion_between};
use crate::pairwise::*;
use crate::projective::{ModelSurfel, PointImage, ProjectiveMatcher, SurfelModel};
use crate::surface::{Augmented, Pair, RotationAware, Surfel, ToPlane, ToPoint, source_points};
use fossor_core::geometry::{Normal, planar_pose, pose_from_xyz_rpy};
use fossor_core::prelude::*;
use fossor_core::quantile;
use nalgebra::{Matrix3, Vector3};

/// Pairs that are known, and do not change.
struct Known<'a> {
    target: &'a [Surfel],
    source: &'a [Surfel],
}

impl Association for Known<'_> {
    type Partner = Pair;

    fn partner(&self, moved: &Moved) -> Option<Pair> {
        Some(Pair::new(self.target[moved.index], &self.source[moved.index], moved))
    }
}

/// The same points on the faces of a 4 × 3 × 2 m room, with fresh noise for each seed.
fn walls(count: usize, noise_m: f64, seed: u64) -> Vec<Surfel> {
    let mut places = Random::new(0);
    let mut noise = Random::new(seed);
    let half = Point::new(2.0, 1.5, 1.0);
    let surfel = |_| {
        let mut point = half.map(|it| it * places.between(-1.0..1.0) as f32);
        let axis = places.below(3);
        point[axis] = half[axis] * places.sign() as f32;
        let mut noisy = |by: Point, sigma| by + Point::from_fn(|_, _| noise.normal(sigma) as f32);
        let normal = Normal::new(&point, noisy(Point::ith(axis, 1.0), 0.017).normalize(), 0.0);
        Surfel::new(noisy(point, noise_m), Some(normal))
    };
    (0..count).map(surfel).collect()
}

/// The errors of a method on pairs that a sensor takes of this many galleries.
fn errors(method: &dyn Registration, is_camera: bool, pairs: u64, [metres, degrees]: [f64; 2]) -> Vec<[f64; 2]> {
    let pair = |seed: u64| {
        let gallery = Scenery::gallery(seed);
        let mount = if is_camera { optical() } else { Pose::identity() };
        let sense = |pose: &Pose, seed| {
            if is_camera { gallery.depth_frame(pose, 0.001, false, seed) } else { gallery.scan(pose, seed) }
        };
        let mut random = Random::new(seed);
        let moved = planar_pose(0.1, 0.0, 0.02);
        let ground_truth = mount.inverse() * moved * mount;
        let guess = ground_truth * offset(&mut random, metres, degrees);
        error(
            &method.register(&sense(&Pose::identity(), seed), &sense(&moved, !seed), &guess).target_from_source,
            &ground_truth,
        )
    };
    (1..=pairs).map(pair).collect()
}

fn within(errors: &[[f64; 2]], [metres, degrees]: [f64; 2]) -> usize {
    errors.iter().filter(|it| it[0] < metres && it[1] < degrees).count()
}

#[test]
fn normal_residuals_find_the_rotation_in_three_steps_despite_wrong_correspondences() {
    fn degrees(cost: impl Cost<Pair>, weighting: Kernel<f32>, steps: usize) -> f64 {
        let mut target = walls(3000, 0.01, 1);
        let source = walls(3000, 0.01, 2);
        target[..1500].rotate_left(1);
        let mut aligner = Aligner::new(Known { target: &target, source: &source }, cost, weighting).until(steps, 0.0);
        let start = |seed| offset(&mut Random::new(seed), 0.5, 30.0);
        quantile(
            (0..9).map(|seed| {
                aligner.align(&source_points(&source), &start(seed)).target_from_source.rotation.angle().to_degrees()
            }),
            0.5,
        )
        .unwrap()
    }
    let Nicp { normal_weight, firm_normals, .. } = Nicp::default();
    let cost = Augmented { normal_weight, firm_normals };
    let found = [
        degrees(cost, Kernel::Capped(10.0), 3),
        degrees(Augmented { normal_weight: 0.0, ..cost }, Kernel::Capped(10.0), 3),
        degrees(ToPlane(0.032), Kernel::Capped(10.0), 3),
        degrees(ToPoint(1.0), Kernel::Capped(10.0), 3),
        degrees(cost, Kernel::Capped(1e9), 10),
    ];
    assert!(found[0] < 0.2 && found[1..].iter().all(|&other| other > 2.5), "{found:?}");
    assert!(degrees(Augmented { firm_normals: true, ..cost }, Kernel::Capped(10.0), 2) < 0.5);
}

#[test]
fn nicp_and_snicp_align_a_camera_in_a_gallery() {
    let nicp = errors(&Nicp::default(), true, 12, [0.15, 8.0]);
    let snicp = errors(&Snicp::default(), true, 12, [0.15, 8.0]);
    for errors in [&nicp, &snicp] {
        assert!(
            quantile(errors.iter().map(|it| it[0]), 0.5).unwrap() < 0.005
                && quantile(errors.iter().map(|it| it[1]), 0.5).unwrap() < 0.2
        );
        assert!(within(errors, [0.02, 0.5]) >= 9);
    }
}

#[test]
fn merging_thins_a_wall_bounds_the_model_and_forgets_a_box() {
    let room = Scenery::bare([4.0, 9.0, 9.0]);
    let matcher = Snicp::default();
    let mut model = SurfelModel::default();
    let mut merge = |scenery: &Scenery, frames: std::ops::Range<u64>| {
        for scan in frames.map(|seed| scenery.depth_frame(&Pose::identity(), 0.0025, false, seed)) {
            let image = PointImage::of(&scan, None, &PointImage::lens_of(&scan), 160, false);
            model.merge(&matcher.views(image, &optical()), &Pose::identity());
        }
        model.surfels().iter().map(|model_surfel| model_surfel.surfel.point.x).collect::<Vec<_>>()
    };
    let wall = merge(&room, 0..40);
    let rms_m = (wall.iter().map(|x| (x - 2.0).powi(2)).sum::<f32>() / wall.len() as f32).sqrt();
    assert!(rms_m < 0.003 && wall.len() < 160 * 120 * 6 / 5, "{rms_m} m, {} points", wall.len());
    let on_the_box = |depths: Vec<f32>| depths.iter().filter(|&&x| x < 1.7).count();
    let before = on_the_box(merge(&room.clone().with_block(planar_pose(1.4, 0.0, 0.0), [0.4; 3]), 40..45));
    assert!(before > 1500 && on_the_box(merge(&room, 45..50)) < before / 20);
}

#[test]
fn a_camera_that_faces_a_bare_wall_is_held_by_the_others_of_its_rig() {
    let scenery =
        Scenery::bare([3.0, 7.0, 2.6]).with_block(pose_from_xyz_rpy([0.6, 2.6, -0.6], [0.3, 0.2, 0.7]), [1.0; 3]);
    let matcher = Snicp::default();
    let motion = planar_pose(0.02, 0.15, 0.05);
    let metres = |pans: &[f64]| {
        let rig = |base: &Pose| -> Vec<_> {
            let views = |mount: Pose| {
                let scan = scenery.depth_frame(&(base * mount), 0.001, false, base.translation.y.to_bits());
                matcher
                    .views(PointImage::of(&scan, None, &PointImage::lens_of(&scan), 160, false), &(mount * optical()))
            };
            pans.iter().map(|&pan| views(planar_pose(0.0, 0.0, pan))).collect()
        };
        let mut model = SurfelModel::default();
        for views in &rig(&Pose::identity()) {
            model.merge(views, &Pose::identity());
        }
        let model_surfels: &[ModelSurfel] = model.surfels();
        error(
            &matcher.align_model(&rig(&motion), model_surfels, &Pose::identity(), false).target_from_source.inverse(),
            &motion,
        )[0]
    };
    assert!(metres(&[0.0, 0.9, -0.9]) < 0.01 && metres(&[0.0]) > 0.1);
}

#[test]
fn texture_shows_a_slide_along_a_flat_wall() {
    let wall = Scenery::bare([3.0, 20.0, 20.0]);
    let slide = planar_pose(0.0, 0.03, 0.0);
    let target = wall.depth_frame(&Pose::identity(), 0.001, true, 1);
    let source = wall.depth_frame(&slide, 0.001, true, 2);
    let [with, without] = [Some(0.05), None].map(|intensity_sigma| {
        let found =
            Photometric { intensity_sigma, ..Photometric::default() }.register(&target, &source, &Pose::identity());
        (
            error(&found.target_from_source, &(optical().inverse() * slide * optical()))[0],
            found.degenerate_directions.len(),
        )
    });
    assert!(with.0 < 0.003 && with.1 == 0 && without.0 > 0.02 && without.1 == 3, "{with:?} {without:?}");
}

#[test]
fn photometric_works_in_the_dark_through_either_lens_and_its_pyramid_widens_its_reach() {
    let found = |levels, is_camera, start| {
        within(&errors(&Photometric { levels, ..Photometric::default() }, is_camera, 10, start), [0.01, 0.3])
    };
    let near = [found(3, true, [0.2, 5.0]), found(3, false, [0.2, 5.0])];
    let far = [3, 1].map(|levels| found(levels, true, [0.35, 12.0]));
    assert!(near[0] >= 9 && near[1] >= 9 && far[0] > far[1], "{near:?} {far:?}");
}

#[test]
fn mesh_normals_align_scans_whose_lines_are_far_apart() {
    let room = Scenery::bare([12.0, 8.0, 3.0])
        .with_block(planar_pose(2.5, 1.5, 0.3), [0.6, 0.6, 3.0])
        .with_block(pose_from_xyz_rpy([-2.0, -2.0, -1.0], [0.0, 0.0, 0.5]), [1.5, 1.0, 1.0]);
    let motion = pose_from_xyz_rpy([0.8, 0.5, 0.1], [0.02, 0.0, 0.1]);
    let target = room.swept(&Pose::identity(), 1);
    let source = room.swept(&motion, 2);
    let metres =
        |method: &dyn Registration| error(&method.register(&target, &source, &motion).target_from_source, &motion)[0];
    // As published, at full density: a point's twenty neighbours then lie on its own line.
    let dense = Gicp { voxel_m: Some(0.02), neighbours: 20, max_distance_m: Some(1.0), ..Gicp::default() };
    let found = [metres(&MeshGicp::default()), metres(&dense), metres(&Gicp::default())];
    assert!(found[0] < 0.03 && found[1] > 5.0 * found[0], "{found:?}");
}

#[test]
fn the_metric_is_the_least_motion_that_carries_a_point_to_its_partner() {
    let squared = |offset_m: Point, length_m| {
        let arm = Point::x() * 10.0;
        let mut sum = 0.0;
        let moved = Moved { index: 0, point: arm, arm, count: 1.0, rotation: &Matrix3::identity() };
        let pair = Pair { target: Surfel::new(arm + offset_m, None), normal: Point::zeros() };
        RotationAware { length_m, sigma_m: 1.0 / 3.0 }
            .rows(&pair, &moved, &mut |row| sum += row.residual * row.residual);
        sum
    };
    let found = Vector3::new(squared(Point::y(), 5.0), squared(Point::x(), 5.0), squared(Point::y(), 1e6));
    assert!((found - Vector3::new(0.2, 1.0, 1.0)).norm() < 1e-5, "{found}");
}

#[test]
fn hybrid_icp_uses_planes_on_walls_and_points_in_clutter_and_beats_points_alone() {
    let sample = |seed: u64, pose: &Pose| {
        let mut random = Random::new(seed);
        let room = Scenery::furnished([12.0, 8.0, 3.0], 8, 1.0, 1);
        let rays: Vec<_> =
            (0..50_000).map(|_| (Point::from_fn(|_, _| random.normal(1.0) as f32).normalize(), 0.0)).collect();
        let mut cloud = room.rays(rays.into_iter(), |_| *pose, 0.02, seed);
        let bush =
            (0..1500).map(|_| Point::new(2.0, 1.0, 0.0) + Point::from_fn(|_, _| random.between(-0.5..0.5) as f32));
        cloud.points.extend(bush.map(|point| fossor_core::geometry::transform(&pose.inverse(), &point)));
        Scan::new(Cloud::from_points(cloud.points))
    };
    let method = HybridIcp { voxel_m: Some(0.35), ..HybridIcp::default() };
    let surface = method.surface(sample(1, &Pose::identity()).cloud(), 0.35);
    let flat_fraction = |in_bush: bool| {
        let some = surface.surfels.iter().filter(|it| ((it.point - Point::new(2.0, 1.0, 0.0)).amax() < 0.5) == in_bush);
        some.clone().filter(|it| it.curvature == 0.0).count() as f32 / some.count() as f32
    };
    assert!(
        flat_fraction(false) > 0.75 && flat_fraction(true) < 0.5,
        "{} {}",
        flat_fraction(false),
        flat_fraction(true)
    );
    let [hybrid, points] = [Some(0.028), Some(0.0)].map(|flat_m| {
        let pair = |seed| {
            let motion = offset(&mut Random::new(seed), 0.3, 5.0);
            let found = HybridIcp { flat_m, ..method.clone() }.register(
                &sample(seed, &Pose::identity()),
                &sample(!seed, &motion),
                &Pose::identity(),
            );
            error(&found.target_from_source, &motion)
        };
        let errors: Vec<_> = (1..=5).map(pair).collect();
        [0, 1].map(|part| quantile(errors.iter().map(|it| it[part]), 0.5).unwrap())
    });
    assert!(hybrid[0] < 0.02 && hybrid[1] < 0.2 && hybrid[0] < points[0] / 2.0, "{hybrid:?} {points:?}");
}

#[test]
fn the_covariance_of_known_pairs_holds_the_noise_of_both_clouds() {
    let mean_squared = |calibrate: bool| {
        let draw = |seed: u64| {
            let target = walls(1000, 0.01, 2 * seed);
            let source = walls(1000, 0.01, 2 * seed + 1);
            // The cost knows only one cloud's noise.
            let mut aligner =
                Aligner::new(Known { target: &target, source: &source }, ToPlane(0.01), Kernel::cauchy(1e3));
            aligner.calibrate = calibrate;
            let found = aligner.align(&source_points(&source), &Pose::identity());
            let off = motion_between(&Pose::identity(), &found.target_from_source);
            off.dot(&(found.information * off))
        };
        (1..=300).map(draw).sum::<f64>() / 300.0
    };
    let found = [true, false].map(mean_squared);
    assert!(found[0] > 4.0 && found[0] < 7.0 && (found[1] - 12.0).abs() < 1.5, "{found:?}");
}

#[test]
fn in_a_corridor_the_covariance_peaks_along_it() {
    let corridor = Scenery::bare([400.0, 2.0, 2.4]);
    let near = |seed| {
        Scan::new(Cloud::from_points(
            corridor
                .scan(&Pose::identity(), seed)
                .cloud()
                .points
                .iter()
                .filter(|it| it.norm() < 6.0)
                .copied()
                .collect(),
        ))
    };
    for method in [&Gicp::default() as &dyn Registration, &MeshGicp::default(), &HybridIcp::default()] {
        let covariance = method.register(&near(1), &near(2), &Pose::identity()).covariance();
        assert!(covariance[(0, 0)] > 25.0 * covariance[(1, 1)], "{covariance}");
    }
}
