use super::*;
use crate::rig::{Lidar, Solid};

/// The adjusted Rand index of two groupings into three.
fn adjusted_rand_index(a: &[usize], b: &[usize]) -> f64 {
    let pairs = |is_in: &dyn Fn(usize, usize) -> bool| {
        let count = a.iter().zip(b).filter(|(a, b)| is_in(**a, **b)).count() as f64;
        count * (count - 1.0) / 2.0
    };
    let both: f64 = (0..9).map(|cell| pairs(&|a, b| [a, b] == [cell / 3, cell % 3])).sum();
    let [in_a, in_b] = [0, 1].map(|side| (0..3).map(|group| pairs(&|a, b| [a, b][side] == group)).sum::<f64>());
    let expected = in_a * in_b / pairs(&|_, _| true);
    (both - expected) / ((in_a + in_b) / 2.0 - expected)
}

#[test]
fn vans_pedestrians_and_cars_part_better_by_match_quality_than_by_distance() {
    let kinds: Vec<usize> =
        [(0, 20), (1, 15), (2, 25)].into_iter().flat_map(|(kind, count)| vec![kind; count]).collect();
    let mut method = Spectral::new(SpectralSettings { min_points: 20, ..Default::default() }, Random::new(1));
    let mut random = Random::new(2);
    for (index, &kind) in kinds.iter().enumerate() {
        let [x, scale] = [8.0..16.0, 0.95..1.05].map(|range| random.between(range) as f32);
        let heading = random.between(0.0..360.0);
        let part =
            |z: f32, size: [f32; 3]| Solid::block([x, 0.0, z], size.map(|it| it * scale)).turned([0.0, 0.0, heading]);
        let mut solids = match kind {
            0 => vec![part(0.25, [5.0, 1.95, 1.9])],
            1 => vec![Solid::cylinder([x, 0.0, 0.0], 0.22 * scale, 1.75 * scale)],
            _ => vec![part(0.25, [4.3, 1.75, 0.65]), part(0.85, [2.2, 1.55, 0.6])],
        };
        let parts = solids.len();
        solids.extend([Solid::floor(), Solid::block([40.0, 0.0, 0.0], [1.0, 90.0, 9.0])]);
        let shot = Lidar::new(48, [-16.0, 5.0], 720).scan(&solids, &Pose::translation(0.0, 0.0, 1.73), index as u64);
        let view = View::of_lidar(&shot.scan);
        let members = (0..parts).flat_map(|part| shot.points_of(part)).collect();
        method
            .observe(&view, &Object::new(view.points(), members, &view.up), ObjectKey { frame: index, instance: 1 })
            .unwrap();
    }
    let by_quality: Vec<usize> = method.conclude().unwrap().into_iter().map(|(_, class)| class).collect();
    let by_distance = |width: f32| {
        let kernel = method.similarities(|_, _, _, rms| (-0.5 * (rms / width).powi(2)).exp());
        adjusted_rand_index(&kinds, &spectral::spectral_clusters(&kernel, 3))
    };
    let ours = adjusted_rand_index(&kinds, &by_quality);
    let baseline = by_distance(0.2);
    assert!(by_quality.len() == 60 && ours >= 0.7 && ours >= baseline + 0.1, "{ours} {baseline}");
}
