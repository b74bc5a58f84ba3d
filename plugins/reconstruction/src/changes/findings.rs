//! What a comparison found, and its files.

use fossor_core::disk::Output;
use fossor_core::prelude::*;
use fossor_formats::ply;
use nalgebra::{Matrix3, Vector3};
use serde_json::{Value, json};
use std::fmt;

/// The version of `changes.json`.
const VERSION: u32 = 1;
/// An ellipsoid spans this many standard deviations each way.
const SIGMAS: f64 = 2.0;

/// What happened in a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Air has become solid.
    Added,
    /// Something solid has become air.
    Removed,
    /// One or the other. Photographs do not say which.
    Changed,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Changed => "changed",
        })
    }
}

/// One change, as a Gaussian.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Region {
    /// What happened.
    pub kind: Kind,
    /// Its mean.
    pub centre: Vector3<f64>,
    /// Its covariance.
    pub covariance: Matrix3<f64>,
    /// How much has come or gone, if that was measured.
    pub volume_m3: Option<f64>,
    /// The maximum distance between the surfaces there, if that was measured. Negative where something has gone.
    pub distance_m: Option<f64>,
}

impl Region {
    /// The Gaussian of some points, to which `origin` is added.
    pub(super) fn of(kind: Kind, points: &[Point], origin: &Vector3<f64>) -> Self {
        let count = points.len().max(1) as f64;
        let exact = || points.iter().map(|point| point.cast::<f64>());
        let mean = exact().sum::<Vector3<f64>>() / count;
        let covariance = exact().map(|it| (it - mean) * (it - mean).transpose()).sum::<Matrix3<f64>>() / count;
        Self { kind, centre: origin + mean, covariance, volume_m3: None, distance_m: None }
    }

    /// The half axes of its ellipsoid, which spans two standard deviations, longest first.
    pub fn axes(&self) -> [Vector3<f64>; 3] {
        let eigen = self.covariance.symmetric_eigen();
        let mut axes =
            [0, 1, 2].map(|it| eigen.eigenvectors.column(it) * SIGMAS * eigen.eigenvalues[it].max(0.0).sqrt());
        axes.sort_by(|a, b| b.norm().total_cmp(&a.norm()));
        axes
    }

    /// The ellipsoid as rings.
    pub fn drawing(&self) -> Drawing {
        let ring = |middle: Vector3<f64>, [a, b]: [Vector3<f64>; 2]| {
            let spot = |step: u8| (f64::from(step) * 10.0).to_radians().sin_cos();
            (0..=36).map(spot).map(|(sin, cos)| (middle + a * cos + b * sin).cast()).collect()
        };
        let [long, wide, thin] = self.axes();
        let across =
            [-0.6, 0.0, 0.6].map(|at: f64| ring(long * at, [wide, thin].map(|it| it * (1.0 - at * at).sqrt())));
        let along = [wide, thin].map(|other| ring(Vector3::zeros(), [long, other]));
        let color = match self.kind {
            Kind::Added => Color::GREEN,
            Kind::Removed => Color::RED,
            Kind::Changed => Color::YELLOW,
        };
        Drawing::lines(across.into_iter().chain(along).collect()).at(Pose::from(self.centre)).color(color).width(2.5)
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [long, wide, thin] = self.axes().map(|axis| 2.0 * axis.norm());
        write!(f, "{} at {:.2?}, {long:.2} × {wide:.2} × {thin:.2} m", self.kind, self.centre.as_slice())?;
        self.volume_m3.map_or(Ok(()), |volume| write!(f, ", {volume:.3} m³"))
    }
}

/// All changes. It is put on the robot when the run ends.
#[derive(bevy_ecs::resource::Resource, Clone, Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// The largest first.
    pub regions: Vec<Region>,
    /// How the new map was registered to the old one, if there was one.
    pub old_from_new: Option<Pose>,
    /// Points of what has stayed, come and gone, with their signed distances as intensities. Empty if none were
    /// measured.
    pub distances: Cloud,
}

impl Findings {
    /// The content of `changes.json`.
    pub fn json(&self) -> Value {
        let region = |it: &Region| {
            json!({
                "kind": it.kind.to_string(),
                "centre_m": it.centre.as_slice(),
                "covariance": it.covariance.data.0,
                "half_axes_m": it.axes().map(<[f64; 3]>::from),
                "volume_m3": it.volume_m3,
                "distance_m": it.distance_m,
            })
        };
        let rows = self.old_from_new.map(|pose| pose.to_homogeneous().transpose().data.0);
        json!({"version": VERSION, "regions": self.regions.iter().map(region).collect::<Value>(), "old_from_new": rows})
    }

    /// What [`Self::write`] writes.
    pub const FILES: [&str; 2] = ["changes.json", "changes.ply"];

    /// Writes `changes.json`, and `changes.ply` if there are distances.
    pub fn write(&self, output: &Output) -> Result<()> {
        output.write("changes.json", |out| writeln!(out, "{:#}", self.json()))?;
        if self.distances.is_empty() {
            Ok(())
        } else {
            output.write("changes.ply", |out| ply::write_cloud(out, &self.distances))
        }
    }
}
