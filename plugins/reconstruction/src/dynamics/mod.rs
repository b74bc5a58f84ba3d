//! The `dynamics` stage: which pixels of a depth camera show something that does not belong to the site.
//!
//! It runs before odometry, which then does not see them, whatever its method. They stay out of maps and meshes too.

mod network;
#[cfg(feature = "network")]
mod onnx;
mod residual;

pub use network::{Network, NetworkSettings, Segmenter, load_onnx};
pub use residual::{Residual, ResidualSettings};

use crate::Mask;
use bevy_app::App;
use bevy_ecs::prelude::*;
use fossor_core::Result;
use fossor_core::drawing::Picture;
use fossor_core::objects::MovingPoints;
use fossor_core::pipeline::Lead;
use fossor_core::prelude::*;
use fossor_core::sensing::{DepthFrame, MainSensor};
use fossor_mapping::calibration::CalibrationSystems;
use fossor_registration::Trail;
use std::collections::VecDeque;
use std::sync::Arc;

/// Masks are found at about this width.
const WIDTH_PX: usize = 160;
/// The radii of erosion and dilation at that width.
const EROSION_PX: usize = 2;
const DILATION_PX: usize = 2;
/// Neighbours whose depths differ by less than this share lie on one surface.
const STEP: f32 = 0.028;

/// A method of the `dynamics` stage. It sees the main sensor's frames.
pub trait Dynamics: Send + Sync + 'static {
    /// The pixels to leave out, at the frame's size. Its pose is not known yet.
    fn mask(&mut self, frame: &DepthFrame) -> Result<Mask>;

    /// Learns where odometry has placed the oldest frame of which it has not heard yet: `None` if it could not.
    fn placed(&mut self, _odom_from_camera: Option<&Pose>) {}
}

impl Stage for dyn Dynamics {
    const NAME: &'static str = "dynamics";
}

/// The stamps of the frames that wait for their poses.
#[derive(Component, Default)]
pub(crate) struct Waiting(VecDeque<Stamp>);

fn mask(
    mut measurements: MessageReader<Measurement>,
    sensors: Query<&ChildOf, With<MainSensor>>,
    mut methods: Query<(&mut Instance<dyn Dynamics>, &mut Waiting, &ChildOf)>,
    mut moving: MessageWriter<MovingPoints>,
    (timings, metrics, ending, canvas, journal): (Res<Timings>, Res<Metrics>, Res<Ending>, Res<Canvas>, Res<Journal>),
) {
    for &Measurement { sensor, stamp, ref reading, .. } in measurements.read() {
        let (Reading::Scan(scan), Ok(robot)) = (reading, sensors.get(sensor)) else { continue };
        let Some((mut method, mut waiting, _)) = methods.iter_mut().find(|(.., of)| *of == robot) else { continue };
        let Some(frame) = scan.depth() else {
            journal.warn("the `dynamics` stage needs depth images from the main sensor, and does nothing");
            continue;
        };
        let _watch = timings.measure(<dyn Dynamics>::NAME);
        let found = match method.mask(frame) {
            Ok(found) => found,
            Err(error) => return ending.fail(error),
        };
        waiting.0.push_back(stamp);
        canvas.image("dynamics/masked depth", || {
            let depths = frame.depths.iter().zip(&found.pixels);
            Picture::values(
                found.size[0],
                depths.map(|(&it, &moves)| if moves || it == 0.0 { f32::NAN } else { it }).collect(),
            )
        });
        let mask: Vec<bool> =
            (0..scan.cloud().len()).map(|point| found.pixels[scan.cloud().input_index(point)]).collect();
        let count = mask.iter().filter(|&&moves| moves).count();
        metrics.add("masked_points", count as f64);
        if count > 0 {
            moving.write(MovingPoints { sensor, stamp, mask: Arc::new(mask) });
        }
    }
}

pub(crate) fn learn(
    mut methods: Query<(&mut Instance<dyn Dynamics>, &mut Waiting, &ChildOf)>,
    trails: Query<(&Trail, &ChildOf), With<Lead>>,
    sensors: Query<(&Sensor, &ChildOf), With<MainSensor>>,
    timings: Res<Timings>,
) {
    for (mut method, mut waiting, robot) in &mut methods {
        let _watch = timings.measure(<dyn Dynamics>::NAME);
        let poses = trails.iter().find(|(_, of)| *of == robot).map_or(&[][..], |(trail, _)| trail.poses());
        let mount = sensors.iter().find(|(_, of)| *of == robot).map(|(sensor, _)| sensor.base_from_sensor);
        for stamp in waiting.0.drain(..) {
            let base = poses.iter().rev().take_while(|it| it.stamp >= stamp).find(|it| it.stamp == stamp);
            method.placed(base.zip(mount).map(|(base, mount)| base.pose * mount).as_ref());
        }
    }
}

pub(crate) fn register(app: &mut App) {
    let residual = Method::new("residual", "Masks what stands in space that was seen to be free (ReFusion).");
    let network = Method::new("network", "Masks the people that an ONNX model finds, and grows them by depth.");
    app.register_stage::<dyn Dynamics>(&[Capability::DEPTH, Capability::POSES], &[])
        .register_method::<dyn Dynamics, _>(residual, |settings, _| Ok(Box::new(Residual::new(settings))))
        .register_method::<dyn Dynamics, _>(network, |settings, setup| {
            Ok(Box::new(Network::load(settings, setup.journal.clone())?))
        })
        .register_required_components::<Instance<dyn Dynamics>, Waiting>()
        .add_systems(Tick, mask.after(CalibrationSystems).before(Step::Estimate));
}
