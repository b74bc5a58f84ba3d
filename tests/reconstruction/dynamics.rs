//! Masks of what moves, and of people.

use super::*;
use fossor::core::sensing::Image;
use fossor::reconstruction::dynamics::{Dynamics, Network, NetworkSettings, Residual, ResidualSettings, Segmenter};

const MOVING_CLASSES: [u32; 2] = [254, 259];
const PERSON_CLASSES: [u32; 2] = [30, 254];
const STILL: &str = "(at_m: (0, 0, 1.1), yaw_deg: 0, pitch_deg: 10, wait_s: 3)";

/// The masks against what truly moves, from frame `first` on, with true poses.
fn masked(method: &mut dyn Dynamics, shots: &[Shot], first: usize, classes: &[u32]) -> Overlap {
    let mut overlap = Overlap::default();
    for (number, shot) in shots.iter().enumerate() {
        let mask = method.mask(shot.frame()).unwrap();
        method.placed(Some(&shot.world_from_camera)).unwrap();
        if number >= first {
            overlap.add(&mask, &shot.showing(classes));
        }
    }
    overlap
}

fn residual(change: impl FnOnce(&mut ResidualSettings)) -> Residual {
    Residual::new(with(change))
}

#[test]
fn a_sliding_crate_is_masked_and_stays_out_of_track_and_mesh() {
    let things =
        "(shape: Room, size_m: (6, 5, 2.6), material: Fresco), (size_m: (0.5, 0.8, 0.9), at_m: (2.6, -0.9, 0))";
    let path = "(at_m: (0, 0, 1.1), yaw_deg: 0, pitch_deg: 15), (at_m: (0.2, 0.4, 1.1), yaw_deg: -8, pitch_deg: 15, speed_m_s: 0.15)";
    let enter = "Appear(size_m: (0.6, 0.9, 1), at_m: (1.7, 1.6, 0), path_m: [(1.7, -2, 0)], speed_m_s: 0.6, material: Cardboard)";
    let scene = with_events(filming(things, "", path), &[(1.0, enter)]);
    let overlap = masked(&mut residual(|_| {}), &film(&scene, 1).shots(), 70, &MOVING_CLASSES);
    let [with, without] = ["residual", "none"].map(|name| {
        run(
            &scene,
            "fusion",
            &[("odometry", "sdf"), ("dynamics", name)],
            &[("fusion.voxel_m", "0.02"), ("fusion.truncation_m", "0.06")],
        )
        .metrics
    });
    let [ghosts, plain_ghosts] = [&with, &without].map(|it| 1.0 - it["mesh_accuracy"]);
    println!("{} {} {ghosts} {plain_ghosts}", overlap.iou(), with["ate_m"]);
    assert!(overlap.iou() >= 0.7 && with["ate_m"] < 0.02 && ghosts < 0.01 && plain_ghosts >= (5.0 * ghosts).max(0.005));
}

#[test]
fn the_fill_reaches_the_half_of_a_mover_that_is_in_unseen_space() {
    // A screen hides the right half until the mover takes its place.
    let things = "(shape: Room), (size_m: (0.05, 1, 2.4), at_m: (1, -0.5, 0), name: \"screen\")";
    let mover = "Appear(size_m: (0.3, 1.2, 1), at_m: (2, 0, 0.4), path_m: [(2.2, 0, 0.4)], speed_m_s: 0.05)";
    let shots =
        film(&with_events(filming(things, "", STILL), &[(1.5, "Vanish(name: \"screen\")"), (1.5, mover)]), 1).shots();
    let [filled, bare] = [true, false]
        .map(|fill| masked(&mut residual(|it| it.fill = fill), &shots[..62], 48, &MOVING_CLASSES).recall());
    assert!(filled >= 0.9 && bare <= 0.7, "{filled} {bare}");
}

#[test]
fn a_mover_far_before_the_wall_is_found_only_where_free_space_is_kept() {
    let mover = "Appear(size_m: (0.3, 0.6, 0.8), at_m: (2, 0.5, 0.7), path_m: [(2, -0.8, 0.7)], speed_m_s: 0.6)";
    let shots = film(&with_events(filming("(shape: Room)", "", STILL), &[(1.5, mover)]), 1).shots();
    let [kept, dropped] = [true, false]
        .map(|keeps| masked(&mut residual(|it| it.free_space = keeps), &shots[..75], 48, &MOVING_CLASSES).recall());
    assert!(kept >= 0.9 && dropped < 0.1, "{kept} {dropped}");
}

#[test]
fn dropouts_are_filled_from_the_model_and_a_doorway_becomes_free_space() {
    let things = "(size_m: (0.1, 3, 5), at_m: (2, -2, -1), copies: (1, 2, 1), step_m: (0, 4, 0))";
    let crosser = "Appear(size_m: (0.2, 0.4, 0.8), at_m: (2.6, 0.3, 0.5), path_m: [(2.6, -0.4, 0.5)], speed_m_s: 0.6)";
    let mut shots = film(&with_events(filming(things, "", STILL), &[(1.5, crosser)]), 1).shots();
    let mut random = Random::new(1);
    let mut whole = Vec::new();
    for shot in &mut shots[..75] {
        let mut frame = shot.frame().clone();
        whole.push(frame.depths.clone());
        for depth in &mut frame.depths {
            *depth *= f32::from(!random.bernoulli(0.1));
        }
        shot.scan = Scan::from_depth(frame).into();
    }
    let mut method = residual(|it| (it.voxel_m, it.max_range_m) = (0.02, 3.0));
    masked(&mut method, &shots[..30], 0, &[]);
    let mut frame = shots[30].frame().clone();
    let dropouts: Vec<usize> =
        (0..frame.depths.len()).filter(|&it| frame.depths[it] == 0.0 && whole[30][it] > 0.0).collect();
    method.repair(&mut frame, &shots[30].world_from_camera);
    let filled = dropouts.iter().filter(|&&it| (frame.depths[it] - whole[30][it]).abs() < 0.02).count() as f32
        / dropouts.len() as f32;
    let [repaired, ignored] = [true, false]
        .map(|repair| masked(&mut residual(|it| it.repair = repair), &shots[..75], 48, &MOVING_CLASSES).recall());
    println!("{filled} {repaired} {ignored}");
    assert!(filled >= 0.9 && repaired >= 0.8 && ignored < 0.3);
}

const PARTY: &str = "(shape: Room, size_m: (8, 7, 2.8)), (shape: Shelf, at_m: (3.8, 1, 0), rpy_deg: (0, 0, 180)), \
    (shape: Person, at_m: (2.6, -0.7, 0), jitter_color: 0.5, jitter_deg: 180, jitter_m: (0.4, 0.2, 0), name: \"guest\"), \
    (size_m: (0.5, 0.5, 0.7), at_m: (2.4, 0.4, 0), material: Cardboard, path_m: [(2.4, 1.2, 0)], speed_m_s: 0.3)";

#[test]
fn the_flood_adds_the_limbs_that_a_network_misses() {
    struct Torso(Mask);
    impl Segmenter for Torso {
        fn people(&self, _: &Image, _: f32) -> fossor::Result<Mask> {
            Ok(self.0.clone())
        }
    }
    let shots = watch(&filming(PARTY, "", STILL), 0.2, &[]).shots();
    let person = shots[0].showing(&PERSON_CLASSES);
    let torso = Mask::of(person.size, |pixel| person.pixels[pixel] && (20..55).contains(&(pixel / 160)));
    let [flooded, dilated] = [true, false].map(|fill| {
        let settings = with(|it: &mut NetworkSettings| it.fill = fill);
        masked(
            &mut Network::new(settings, Journal::default(), Box::new(Torso(torso.clone()))),
            &shots[..1],
            0,
            &PERSON_CLASSES,
        )
        .recall()
    });
    assert!(flooded >= dilated + 0.1, "{flooded} {dilated}");
}

#[cfg(not(feature = "network"))]
#[test]
fn a_build_without_tract_says_how_to_get_it() {
    crate::support::Bench::new().refuse(&["run", "crowd", "--use", "dynamics=network"], &["--features network"]);
}

#[cfg(feature = "network")]
mod network {
    use super::*;

    #[test]
    fn the_shipped_model_finds_people_in_a_room_that_it_has_not_seen_and_no_colour_does() {
        let settings = [("camera.size", "(320, 240)"), ("camera.rate_hz", "3"), ("camera.labels", "Objects")];
        let shots = watch(
            &std::fs::read_to_string(crate::support::in_repository("scenes/crowd.ron"))
                .unwrap()
                .replace("pipeline: \"fusion\"", "pipeline: \"none\"")
                .replace("use:", "//")
                .replace("set:", "//"),
            13.0,
            &settings,
        )
        .shots();
        let model = fossor::reconstruction::dynamics::load_onnx(None).unwrap();
        let mut found = Overlap::default();
        let mut by_darkness = [Overlap::default(); 8];
        for shot in &shots {
            let image = shot.frame().color.as_ref().unwrap();
            let truth = shot.showing(&PERSON_CLASSES);
            found.add(&model.people(image, 0.5).unwrap().resized(image.size), &truth);
            for (limit, overlap) in (50..).step_by(15).zip(&mut by_darkness) {
                overlap.add(&Mask::of(image.size, |pixel| image.pixels[pixel][1] < limit), &truth);
            }
        }
        let best = by_darkness.iter().map(|it| it.iou()).fold(0.0, f32::max);
        println!("{} {best}", found.iou());
        assert!(found.iou() >= 0.8 && best < found.iou() - 0.1);
    }

    #[test]
    fn somebody_who_stands_still_is_masked_and_a_moving_crate_is_not() {
        let shots = film(&filming(PARTY, "rate_hz: 10", STILL), 1).shots();
        let network = || Network::load(NetworkSettings::default(), Journal::default()).unwrap();
        let [person, crate_] =
            [&PERSON_CLASSES[..], &[259]].map(|classes| masked(&mut network(), &shots, 0, classes).recall());
        let by_motion = masked(&mut residual(|_| {}), &shots, 0, &PERSON_CLASSES).recall();
        assert!(person > 0.95 && crate_ < 0.15 && by_motion < 0.2, "{person} {crate_} {by_motion}");
    }

    #[test]
    fn a_file_that_is_no_model_is_refused_by_name() {
        let bench = crate::support::Bench::new();
        let shipped =
            std::fs::read(crate::support::in_repository("plugins/reconstruction/models/figures.onnx")).unwrap();
        for bytes in [&b""[..], b"not a model", &shipped[..shipped.len() / 2]] {
            std::fs::write(bench.path("mine.onnx"), bytes).unwrap();
            bench.refuse(
                &["run", "crowd", "--use", "dynamics=network", "--set", "dynamics.model=mine.onnx"],
                &["mine.onnx", "ONNX"],
            );
        }
    }
}
