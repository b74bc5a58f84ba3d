//! Loops in rings of galleries, on biased odometry.

use super::*;
use crate::edits::{Edit, Editor};
use crate::methods::planar::Planar;
use crate::methods::{LocalMaps, LocalMapsSettings};
use crate::surfels::IndexedSurfels;
use crate::testing::{Scanner, Site, Trial, laser, lidar, rectangle, route};
use crate::{Link, LinkKind};
use fossor_core::geometry::planar_pose;

const STEP_M: f64 = 0.5;

/// A ring of galleries, `x` by `y` metres, with niches that depend on the seed.
fn ring([x, y]: [f32; 2], seed: u64) -> Site {
    let sides = [
        [-0.8, -0.8, x + 0.8, 0.8],
        [x - 0.8, -0.8, x + 0.8, y + 0.8],
        [-0.8, y - 0.8, x + 0.8, y + 0.8],
        [-0.8, -0.8, 0.8, y + 0.8],
    ];
    Site::new(&sides).with_niches(&rectangle([0.0, 0.0, x.into(), y.into()], 1.0), seed)
}

/// Once round a ring of 100 m, and on for 8 m.
fn lap(scanner: fn() -> Scanner) -> Trial {
    let path = route(&[[0.0, 0.0], [30.0, 0.0], [30.0, 20.0], [0.0, 20.0], [0.0, 0.0], [8.0, 0.0]], STEP_M);
    Trial::new(&ring([30.0, 20.0], 1), &path, scanner, (0.005, 0.002))
}

fn maps() -> LocalMaps {
    LocalMaps::new(LocalMapsSettings { spacing_m: Some(0.99), ..Default::default() })
}

fn combined() -> Combined {
    Combined::new(LoopRules::default())
}

/// The loops of a map, all of which must be true.
#[track_caller]
fn true_loops(trial: &Trial, atlas: &Atlas) -> Vec<Link> {
    let loops: Vec<Link> = atlas.links().iter().filter(|link| link.kind == LinkKind::Loop).copied().collect();
    for link in &loops {
        let [a, b] = link.keyframes.map(|keyframe| trial.true_pose(atlas, keyframe));
        let off = a.inv_mul(&b).inv_mul(&link.a_from_b);
        assert!(
            off.translation.vector.norm() < 0.1 && off.rotation.angle().to_degrees() < 2.0,
            "{:?}: {off}",
            link.keyframes
        );
    }
    loops
}

#[test]
fn a_loop_of_100_m_closes_on_lidar_and_on_a_planar_laser() {
    for scanner in [lidar, laser] {
        let trial = lap(scanner);
        let open = trial.map(&mut maps(), None);
        let closed = trial.map(&mut maps(), Some(&mut combined()));
        let errors = [&open, &closed].map(|atlas| trial.ate_m(atlas));
        assert!(
            !true_loops(&trial, &closed).is_empty() && errors[1] <= 0.15 && errors[0] >= 3.0 * errors[1],
            "{errors:?}"
        );
        assert!(closed.revisit_error_m().unwrap().unwrap() < 0.04);
    }
}

#[test]
fn a_false_edit_bends_the_map_and_deleting_or_undoing_it_restores_it() {
    let trial = lap(laser);
    let mut editor = Editor::new(trial.map(&mut maps(), None));
    let open_m = trial.ate_m(editor.atlas());
    let last = editor.atlas().keyframes().len() - 3;
    let there = trial.true_pose(editor.atlas(), last).translation.x.round() as usize;
    assert!(editor.apply(Edit::Delete(there, last)).unwrap_err().to_string().contains("no link"));
    assert!(editor.apply(Edit::Add(there, 9999)).is_err() && editor.apply(Edit::Add(40, last)).is_err());
    editor.apply(Edit::Add(there, last)).unwrap();
    let closed_m = trial.ate_m(editor.atlas());
    let closed = editor.atlas().keyframes().to_vec();
    assert!(closed_m < 0.5 * open_m, "{closed_m} {open_m}");

    editor.apply(Edit::Measure { a: 10, b: 60, xyz_m: [0.0; 3], rpy_deg: [0.0; 3] }).unwrap();
    assert!(trial.ate_m(editor.atlas()) > 10.0 * closed_m);
    editor.apply(Edit::Delete(60, 10)).unwrap();
    let off_m = |(keyframe, was): (usize, &Keyframe)| {
        editor.atlas().pose(keyframe).inv_mul(&was.map_from_keyframe).translation.vector.norm()
    };
    assert!(closed.iter().enumerate().map(off_m).all(|off_m| off_m < 1e-3));
    editor.apply(Edit::Register(there, last)).unwrap();

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("edits.ron"), crate::edits::to_text(&editor.edits()).unwrap()).unwrap();
    assert_eq!(crate::edits::read(&folder.path().join("edits.ron")).unwrap(), editor.edits());
    while editor.undo().is_some() {}
    assert_eq!(trial.ate_m(editor.atlas()), open_m);
}

#[test]
fn the_optimiser_drops_a_false_loop_that_true_ones_refute() {
    let trial = lap(laser);
    let mut atlas = trial.map(&mut maps(), Some(&mut combined()));
    let loops = true_loops(&trial, &atlas);
    let error_m = trial.ate_m(&atlas);
    let false_one = Link { a_from_b: loops[0].a_from_b * planar_pose(2.0, 0.0, 0.0), ..loops[0] };
    atlas.links.push(false_one);
    assert_eq!((atlas.optimize(1), true_loops(&trial, &atlas).len()), (1, loops.len()));
    assert!((trial.ate_m(&atlas) - error_m).abs() < 0.005);
}

/// Round a small ring and round its first bend again, before which odometry jumps by 15 m and 40°.
fn jumping(second_site: &Site) -> Trial {
    let path = route(&[[4.0, 0.0], [14.0, 0.0], [14.0, 6.0], [0.0, 6.0], [0.0, 0.0], [14.0, 0.0], [14.0, 6.0]], STEP_M);
    let mut trial = Trial::new(&ring([14.0, 6.0], 1), &path, lidar, (0.005, 0.001));
    let elsewhere = Trial::new(second_site, &path, lidar, (0.005, 0.001));
    for (scan, other) in trial.scans.iter_mut().zip(elsewhere.scans).skip(72) {
        *scan = PosedScan { odom_from_base: planar_pose(0.0, -15.0, 0.7) * other.odom_from_base, ..other };
    }
    trial
}

#[test]
fn shapes_and_descriptors_close_a_loop_across_a_jump_but_not_into_other_walls() {
    let rules = || LoopRules { confirmations: 2, ..LoopRules::default() };
    let same = jumping(&ring([14.0, 6.0], 1));
    let other = jumping(&ring([14.0, 6.0], 2));
    let methods: [(&dyn Fn() -> Box<dyn Loops>, bool); 3] = [
        (&|| Box::new(Proximity(rules())), false),
        (&|| Box::new(PathShape(rules())), true),
        (&|| Box::new(Descriptor::new(rules())), true),
    ];
    for (number, (method, closes)) in methods.into_iter().enumerate() {
        let loops = true_loops(&same, &same.map(&mut maps(), Some(&mut *method())));
        assert_eq!(loops.iter().any(|link| link.keyframes[1] - link.keyframes[0] > 25), closes, "{number}");
    }
    let loops = true_loops(&other, &other.map(&mut maps(), Some(&mut PathShape(rules()))));
    assert!(loops.is_empty());
}

#[test]
fn a_kidnapped_robot_and_a_later_run_both_find_their_place() {
    let mut trial = jumping(&ring([14.0, 6.0], 1));
    let is_placed = |trial: &Trial, atlas: &Atlas| {
        let last = atlas.keyframes().len() - 1;
        atlas.pose(last).inv_mul(&trial.true_pose(atlas, last)).translation.vector.norm() < 0.3
    };
    let mut atlas = trial.extend(Atlas::new(Default::default()), &mut maps(), Some(&mut combined()), Some(72));
    assert!(!true_loops(&trial, &atlas).is_empty() && is_placed(&trial, &atlas));

    atlas.freeze();
    let stored = atlas.keyframes().to_vec();
    trial.scans = trial.scans[20..50]
        .iter()
        .map(|it| PosedScan { odom_from_base: planar_pose(50.0, 9.0, 2.0) * it.odom_from_base, ..it.clone() })
        .collect();
    let atlas = trial.extend(atlas, &mut maps(), Some(&mut combined()), None);
    assert!(
        is_placed(&trial, &atlas) && stored.iter().enumerate().all(|(at, it)| it.map_from_keyframe == *atlas.pose(at))
    );
}

#[test]
fn planar_mapping_corrects_the_wheels_and_a_later_run_localises_in_its_map() {
    let trial = lap(lidar);
    let folder = tempfile::tempdir().unwrap();
    let atlas = trial.map(&mut Planar::new(Default::default()).unwrap(), Some(&mut combined()));
    assert!(
        atlas.is_planar() && !true_loops(&trial, &atlas).is_empty() && trial.ate_m(&atlas) < 0.1,
        "{}",
        trial.ate_m(&atlas)
    );

    atlas.store(&mut std::fs::File::create(folder.path().join(Atlas::FILE)).unwrap()).unwrap();
    let again = Trial::new(&ring([30.0, 20.0], 1), &trial.truth[..120], laser, (-0.02, -0.004));
    let settings =
        crate::methods::planar::PlanarSettings { map: Some(folder.path().display().to_string()), ..Default::default() };
    let error_m = again.ate_m(&again.map(&mut Planar::new(settings).unwrap(), None));
    assert!(error_m < 0.1, "{error_m}");
}

#[test]
fn the_two_faces_of_a_thin_wall_do_not_pair() {
    let face = |x: f32, side: f32| {
        (0..400).map(move |it| (Point::new(x, (it / 20) as f32 * 0.1, (it % 20) as f32 * 0.1), Point::x() * side))
    };
    let (points, normals) = face(0.0, -1.0).chain(face(0.1, 1.0)).unzip();
    let wall = IndexedSurfels::new(SurfelMap { points, normals, spacing_m: 0.1, is_planar: false });
    let wrong = |partner: &dyn Fn(&Point, &Point) -> Option<usize>| {
        face(0.08, -1.0).filter(|(point, normal)| partner(point, normal).is_none_or(|found| found >= 400)).count()
    };
    assert_eq!(wrong(&|point, normal| wall.partner(point, normal, 0.3)), 0);
    assert_eq!(wrong(&|point, _| wall.tree.nearest(point, 0.3).map(|it| it.index)), 400);
}
