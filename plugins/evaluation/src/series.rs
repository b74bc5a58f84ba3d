//! A run's progress, once a second.

use std::io::{self, Write};

/// How far a run had come at one time.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sample {
    /// Seconds into the run.
    pub seconds: f64,
    /// Distance travelled: truly, in a simulation, and as estimated otherwise.
    pub distance_m: Option<f64>,
    /// The share of the reachable floor that is mapped.
    pub coverage: Option<f64>,
    /// Explored volume.
    pub explored_m3: Option<f64>,
    /// Distance between the estimated and the true position, with both paths started together.
    pub error_m: Option<f64>,
}

/// A robot's samples so far.
#[derive(Clone, Debug, Default)]
pub struct Series(pub Vec<Sample>);

impl Series {
    /// Writes `series.csv`. What a run lacks is left empty.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "time_s,distance_m,coverage,explored_m3,error_m")?;
        self.0.iter().try_for_each(|it| {
            let cells = [it.distance_m, it.coverage, it.explored_m3, it.error_m]
                .map(|value| value.map(|value| format!("{value:.4}")));
            writeln!(out, "{:.2},{}", it.seconds, cells.map(Option::unwrap_or_default).join(","))
        })
    }
}
