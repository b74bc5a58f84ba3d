//! Cameras: colour, structured light and time of flight. All have a global shutter and no distortion.

mod color;
mod depth;
mod noise_texture;
mod time_of_flight;

pub use color::CameraSettings;
pub use depth::DepthCameraSettings;
pub use time_of_flight::TimeOfFlightSettings;

use super::{LabelMode, SampleClock, Sensed, SensorModel, Surroundings};
use crate::rays::DepthBand;
use crate::scenery::{ScenerySnapshot, SurfaceHit};
use fossor_core::geometry::Pinhole;
use fossor_core::geometry::optical_frame;
use fossor_core::prelude::*;
use nalgebra::{Isometry3, Matrix3};
use rayon::prelude::*;
use std::ops::Range;

/// The rows that one thread takes at a time.
const BAND_ROWS: usize = 40;

/// A camera of this size, whose view is so many degrees wide and high.
fn pinhole(size: [usize; 2], fov_deg: [f64; 2]) -> Pinhole {
    let [fx, fy] = [0, 1].map(|axis| size[axis] as f64 / 2.0 / (fov_deg[axis].to_radians() / 2.0).tan());
    Pinhole::new(size, [fx, fy, (size[0] - 1) as f64 / 2.0, (size[1] - 1) as f64 / 2.0])
}

/// The world as a camera finds it at one frame.
struct FrameContext<'a> {
    snapshot: ScenerySnapshot<'a>,
    world_from_camera: Isometry3<f32>,
    rotation: Matrix3<f32>,
    light: f32,
    dust_per_m: f32,
    random: Random,
}

impl FrameContext<'_> {
    /// Renders a camera's view in bands, on all threads, and gives what `process` makes of each.
    fn bands<T: Send>(
        &self,
        camera: &Pinhole,
        rows: usize,
        max_range_m: f32,
        process: impl Fn(&DepthBand) -> T + Sync,
    ) -> Vec<T> {
        let band = |first: usize| first..(first + rows).min(camera.size[1]);
        let bands = (0..camera.size[1]).into_par_iter().step_by(rows).with_max_len(1).map(band);
        bands.map(|rows| process(&self.snapshot.render(camera, &self.world_from_camera, rows, max_range_m))).collect()
    }

    /// Splits a row into runs of pixels that show one triangle, and visits those that show any.
    fn runs(&self, ids: &[u32], mut visit: impl FnMut(Range<usize>, &SurfaceHit)) {
        let mut first = 0;
        for run in ids.chunk_by(|a, b| a == b) {
            if let Some(surface) = self.snapshot.surface(run[0]) {
                visit(first..first + run.len(), &surface);
            }
            first += run.len();
        }
    }

    fn labels(&self, ids: &[u32], wanted: LabelMode, into: &mut Vec<u32>) {
        if wanted != LabelMode::Off {
            let first = into.len();
            into.resize(first + ids.len(), 0);
            self.runs(ids, |run, surface| into[first..][run].fill(surface.label(wanted)));
        }
    }
}

/// What turns the context of a frame into a reading.
trait Imager: Send + Sync + 'static {
    const KIND: SensorKind;

    /// The reading, and the ground-truth label of each pixel if they are wanted.
    fn capture(&self, context: &FrameContext) -> (Reading, Vec<u32>);

    fn pixels(&self) -> usize;
}

struct SimulatedCamera<T> {
    imager: T,
    clock: SampleClock,
    random: Random,
}

impl<T: Imager> SimulatedCamera<T> {
    fn boxed(imager: T, rate_hz: f64, random: &Random) -> Result<Box<dyn SensorModel>> {
        Ok(Box::new(Self { imager, clock: SampleClock::new(rate_hz), random: random.clone() }))
    }
}

impl<T: Imager> SensorModel for SimulatedCamera<T> {
    fn kind(&self) -> SensorKind {
        T::KIND
    }

    fn mount_from_sensor(&self) -> Pose {
        optical_frame()
    }

    fn sense(&mut self, surroundings: &Surroundings) -> Vec<Sensed> {
        let frame = |(number, stamp)| {
            let scenery = surroundings.scenery;
            let world_from_camera = surroundings.world_from_sensor(stamp).cast::<f32>();
            let (reading, labels) = self.imager.capture(&FrameContext {
                snapshot: scenery.at(stamp),
                world_from_camera,
                rotation: world_from_camera.rotation.to_rotation_matrix().into_inner(),
                light: scenery.light,
                dust_per_m: scenery.dust_per_m(),
                random: self.random.indexed(number),
            });
            surroundings.metrics.add("rays", self.imager.pixels() as f64);
            Sensed { stamp, reading, labels }
        };
        self.clock.due(surroundings.now()).into_iter().map(frame).collect()
    }
}
