//! A run's progress, once a second.

use std::io::{self, Write};

/// How far a run had come at one time.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sample {
    /// Seconds into the run.
    pub seconds: f64,
    /// Distance travelled: from the ground truth in a simulation, and from odometry otherwise.
    pub distance_m: Option<f64>,
    /// The fraction of the reachable floor that is mapped.
    pub coverage: Option<f64>,
    /// Explored volume.
    pub explored_m3: Option<f64>,
    /// Distance between the estimated and the true position, with both paths aligned at their first pose.
    pub error_m: Option<f64>,
}

/// A robot's samples so far.
#[derive(Clone, Debug, Default)]
pub struct Series(pub Vec<Sample>);

impl Series {
    /// Writes `series.csv`. What a run lacks is left empty.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "time_s,distance_m,coverage,explored_m3,error_m")?;
        for sample in &self.0 {
            let values = [sample.distance_m, sample.coverage, sample.explored_m3, sample.error_m];
            let cells = values.map(|value| value.map(|value| format!("{value:.4}")).unwrap_or_default());
            writeln!(out, "{:.2},{}", sample.seconds, cells.join(","))?;
        }
        Ok(())
    }
}
