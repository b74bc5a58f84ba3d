//! No cloud, however odd, makes a method panic.

use crate::*;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use proptest::prelude::*;
use std::sync::Arc;

fn scans() -> impl Strategy<Value = Arc<Scan>> {
    let scales = prop::array::uniform3(prop::sample::select(vec![0.0, 1e-20, 0.01, 3.0, 3.0, 1e6, 1e30]));
    (any::<u64>(), prop::sample::select(vec![0, 1, 2, 7, 60, 1200]), scales, 0..3usize).prop_map(
        |(seed, count, scales, form)| {
            let mut random = Random::new(seed);
            let point = |_| Point::from(scales.map(|scale| random.normal(scale) as f32)) - Point::z();
            let points: Vec<Point> = (0..count).map(point).collect();
            let width = [1, 1, 30][form].min(count.max(1));
            let camera = Pinhole::new([width, count / width], [30.0, 30.0, 15.0, 15.0]);
            let depths = points.iter().take(width * (count / width)).map(|point| point.x + 1.0).collect();
            Arc::new(if form == 0 {
                Scan::new(Cloud::from_points(points))
            } else {
                Scan::from_depth(DepthFrame::new(camera, depths, None))
            })
        },
    )
}

proptest! {
    #![proptest_config(fossor_core::seeded_cases!(96))]

    #[test]
    fn every_method_takes_any_cloud(scan in scans()) {
        let view = View::of_lidar(&scan);
        let count = view.points().len();
        for method in [&mut Patches::default() as &mut dyn Ground, &mut RangeAngleGround::default()] {
            prop_assert_eq!(method.find(&view).unwrap().len(), count);
        }
        let mut found = Segments::default();
        for method in [&mut Euclidean::default() as &mut dyn Clusters, &mut RangeAngleClusters::default()] {
            let clusters = method.find(&view, &vec![false; count]).unwrap();
            found.objects.extend(clusters.into_iter().map(|members| Object::new(view.points(), members, &view.up)));
        }
        for method in [&mut Approximate::default() as &mut dyn Planes, &mut Probabilistic::default(), &mut NormalSpace::default()] {
            found.planes.extend(method.find(&view).unwrap());
        }
        found.shapes = [Regions::default().find(&view, None).unwrap(), Ransac::default().find(&view, None).unwrap()].concat();
        StairPlanes::default().find(&view, &found.planes).unwrap();
        Fast::default().find(&view).unwrap();
        Tof::default().find(&view).unwrap();

        let shot = rig::LabelledScan { scan: scan.clone(), faces: Vec::new(), world_from_sensor: Pose::identity() };
        for tracker in [&mut Validated::new(Default::default()) as &mut dyn Tracker, &mut Kalman::new(Default::default())] {
            for seconds in [0.0, 0.1, 0.1] {
                found.tracks = tracker.update(&shot.posed(seconds), &found.objects).unwrap();
            }
        }
        let mut classes = Spectral::new(SpectralSettings { max_objects: 6, min_points: 3, ..Default::default() }, Random::new(1));
        for object in &found.objects {
            classes.observe(&view, object, ObjectKey { frame: 0, instance: 1 }).unwrap();
        }
        prop_assert!(classes.conclude().unwrap().iter().all(|(_, class)| *class < 3));
        prop_assert_eq!(found.labels(count).len(), count);
    }
}
