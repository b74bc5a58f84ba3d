//! What a method declares about itself, and what it is given when it is built.

use crate::pipeline::{Ending, Journal, Metrics, Timings};
use crate::{Body, Error, Random, Result};
use std::fmt;

/// A slot that methods fill. Implement it for the slot's trait object, as in
/// `impl Stage for dyn Odometry`. Worlds, sensors, events and expectations are slots too.
pub trait Stage: Send + Sync + 'static {
    /// The name in scenes, `--use` and reports.
    const NAME: &'static str;
}

/// Something that a sensor or a method gives, and that another method needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capability(pub &'static str);

impl Capability {
    /// Frames of any range sensor.
    pub const SCANS: Self = Self("a lidar or a depth camera");
    /// Frames of a range sensor that sees more than a plane.
    pub const SCANS_3D: Self = Self("a 3D lidar or a depth camera");
    /// Frames of a lidar with more than one beam.
    pub const LIDAR: Self = Self("a 3D lidar");
    /// Frames of a depth camera.
    pub const DEPTH: Self = Self("a depth camera");
    /// Inertial samples.
    pub const IMU: Self = Self("an IMU");
    /// Wheel odometry.
    pub const WHEELS: Self = Self("wheel odometry");
    /// Ground-truth or reference poses, delivered as a sensor.
    pub const GIVEN_POSES: Self = Self("true or reference poses");
    /// A known [`Body`].
    pub const BODY: Self = Self("a robot of known size");
    /// A body that obeys [`Drive`](crate::Drive) commands.
    pub const DRIVE: Self = Self("a robot that can be driven");
    /// A body that drives.
    pub const GROUND: Self = Self("a ground robot");
    /// A body that flies.
    pub const FLIGHT: Self = Self("a robot that flies");
    /// Readings of a battery's gauge.
    pub const BATTERY: Self = Self("a battery");
    /// Colour images, of a camera or of a depth camera.
    pub const IMAGES: Self = Self("a camera");
    /// Estimated poses and posed scans.
    pub const POSES: Self = Self("an `odometry` stage");
    /// Keyframes.
    pub const KEYFRAMES: Self = Self("a `mapping` stage");
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

/// A method's entry in the registry.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Method {
    /// In lower case with hyphens, such as `scan-to-map`. RON writes it `ScanToMap`.
    pub name: &'static str,
    /// One sentence for `fossor methods`.
    pub about: &'static str,
    /// A pipeline that lacks any of these is refused before it starts.
    pub needs: Vec<Capability>,
    /// What it gives other methods.
    pub gives: Vec<Capability>,
}

impl Method {
    /// A method that needs nothing, and gives what every method of its stage gives.
    pub fn new(name: &'static str, about: &'static str) -> Self {
        Self { name, about, needs: Vec::new(), gives: Vec::new() }
    }

    /// Adds to what it needs.
    pub fn needs(mut self, capabilities: &[Capability]) -> Self {
        self.needs.extend(capabilities);
        self
    }

    /// Adds to what it gives.
    pub fn gives(mut self, capabilities: &[Capability]) -> Self {
        self.gives.extend(capabilities);
        self
    }
}

/// What a method may know when it is built.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// Its own random stream.
    pub random: Random,
    /// Where its warnings go.
    pub journal: Journal,
    /// Lets it end the run, as when it can no longer work.
    pub ending: Ending,
    /// Where its metrics go.
    pub metrics: Metrics,
    /// Where its timings go.
    pub timings: Timings,
    /// Whether the user has let it start other programs.
    pub may_start_programs: bool,
    body: Option<Body>,
}

impl Setup {
    /// The setup of a run.
    pub fn new(random: Random, journal: Journal, body: Option<Body>) -> Self {
        Self {
            random,
            journal,
            ending: Ending::default(),
            metrics: Metrics::default(),
            timings: Timings::default(),
            may_start_programs: false,
            body,
        }
    }

    /// The same setup with the random stream called `name`.
    pub fn named(&self, name: &str) -> Self {
        Self { random: self.random.named(name), ..self.clone() }
    }

    /// The same setup with other random streams, once the robot is known.
    pub fn for_robot(self, random: Random, body: Option<Body>) -> Self {
        Self { random, body, ..self }
    }

    /// The robot's size and limits.
    pub fn body(&self) -> Result<Body> {
        self.body.ok_or_else(|| Error::input(format!("it needs {}", Capability::BODY)))
    }
}
