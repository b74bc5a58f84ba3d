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
use fossor_core::pipeline::has;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_registration::OdometrySystems;
use fossor_registration::odometry::OdometryState;
use std::collections::VecDeque;
use std::sync::Arc;

/// Masks are found at about this width.
const WIDTH_PX: usize = 160;
/// The radii of erosion and dilation at that width.
const EROSION_PX: usize = 2;
const DILATION_PX: usize = 2;
/// Neighbours whose depths differ by less than this fraction lie on one surface.
const MAX_DEPTH_STEP: f32 = 0.028;

/// A method of the `dynamics` stage. It sees the main sensor's frames. An error from it fails the run.
pub trait Dynamics: Send + Sync + 'static {
    /// The pixels to leave out, at the frame's size. Its pose is not known yet.
    fn mask(&mut self, frame: &DepthFrame) -> Result<Mask>;

    /// Takes the odometry pose of the oldest frame that has had none yet: `None` if tracking was lost.
    fn placed(&mut self, _odom_from_camera: Option<&Pose>) -> Result<()> {
        Ok(())
    }
}

impl Stage for dyn Dynamics {
    const NAME: &'static str = "dynamics";
}

/// The frames that wait for their poses.
#[derive(Resource, Default)]
struct Waiting(VecDeque<WaitingFrame>);

struct WaitingFrame {
    stamp: Stamp,
    base_from_camera: Pose,
}

fn mask(
    mut measurements: MessageReader<Measurement>,
    mut method: ResMut<Instance<dyn Dynamics>>,
    mut waiting: ResMut<Waiting>,
    mut moving: MessageWriter<MovingPoints>,
    robot: Res<Robot>,
    timings: Res<Timings>,
    metrics: Res<Metrics>,
    ending: Res<Ending>,
    canvas: Res<Canvas>,
    journal: Res<Journal>,
) {
    for &Measurement { sensor, stamp, ref reading, .. } in measurements.read().filter(|it| robot.is_main(it.sensor)) {
        let Reading::Scan(scan) = reading else { continue };
        let Some(frame) = scan.depth() else {
            journal.warn("the `dynamics` stage needs depth images from the main sensor, and does nothing");
            continue;
        };
        let _watch = timings.measure(<dyn Dynamics>::NAME);
        let found = match method.mask(frame) {
            Ok(found) => found,
            Err(error) => return ending.fail(error),
        };
        waiting.0.push_back(WaitingFrame { stamp, base_from_camera: robot.sensor(sensor).mount_at(scan) });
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

fn learn(
    mut method: ResMut<Instance<dyn Dynamics>>,
    mut waiting: ResMut<Waiting>,
    odometry: Res<OdometryState>,
    timings: Res<Timings>,
    ending: Res<Ending>,
) {
    let _watch = timings.measure(<dyn Dynamics>::NAME);
    for WaitingFrame { stamp, base_from_camera } in waiting.0.drain(..) {
        let base = odometry.poses().iter().rev().take_while(|it| it.stamp >= stamp).find(|it| it.stamp == stamp);
        if let Err(error) = method.placed(base.map(|base| base.pose * base_from_camera).as_ref()) {
            return ending.fail(error);
        }
    }
}

pub(crate) fn register(app: &mut App) {
    let residual = Method::new("residual", "Masks what stands in space that was seen to be free (ReFusion).");
    let network = Method::new("network", "Masks the people that an ONNX model finds, and grows them by depth.");
    let around_odometry = (mask.before(OdometrySystems), learn.after(OdometrySystems));
    app.register_stage::<dyn Dynamics>(&[Capability::DEPTH, Capability::POSES], &[])
        .register_method::<dyn Dynamics, _>(residual, |settings, _| Ok(Box::new(Residual::new(settings))))
        .register_method::<dyn Dynamics, _>(network, |settings, setup| {
            Ok(Box::new(Network::load(settings, setup.journal.clone())?))
        })
        .init_resource::<Waiting>()
        .add_systems(Tick, around_odometry.in_set(Step::Estimate).run_if(has::<dyn Dynamics>));
}
