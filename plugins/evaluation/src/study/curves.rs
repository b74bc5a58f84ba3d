//! The mean of many runs' series, with the band from their 10th to their 90th percentile.

use super::statistics::{mean, quantiles};
use super::{Study, cell, charts};
use fossor_formats::text;
use std::io::{self, Write};
use std::path::Path;

/// The columns of `series.csv`, and which are drawn against which.
const COLUMNS: [&str; 5] = ["time_s", "distance_m", "coverage", "explored_m3", "error_m"];
const PLOTS: [[usize; 2]; 5] = [[0, 2], [1, 2], [0, 4], [0, 3], [0, 1]];
const STEPS: usize = 100;

type SeriesRow = [Option<f64>; 5];

/// One quantity against another, for each variant.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Curves {
    /// The names of the axes.
    pub axes: [&'static str; 2],
    pub(super) bands: Vec<Band>,
}

/// One variant's runs. A run that has ended keeps its last value.
#[derive(Clone, Debug)]
pub(super) struct Band {
    pub label: String,
    pub points: Vec<BandPoint>,
}

/// The mean and the 10th and 90th percentiles at one `x`.
#[derive(Clone, Copy, Debug)]
pub(super) struct BandPoint {
    pub x: f64,
    pub mean: f64,
    pub p10: f64,
    pub p90: f64,
}

fn read_series(file: &Path) -> Vec<SeriesRow> {
    let sample = |line: &str| {
        let mut cells = line.split(',').map(|cell| cell.parse().ok().filter(|it: &f64| it.is_finite()));
        COLUMNS.map(|_| cells.next().flatten())
    };
    text::read(file).unwrap_or_default().lines().skip(1).map(sample).collect()
}

fn band_points(runs: &[Vec<SeriesRow>], [x, y]: [usize; 2]) -> Vec<BandPoint> {
    let points =
        |run: &Vec<SeriesRow>| run.iter().filter_map(|sample| Some([sample[x]?, sample[y]?])).collect::<Vec<_>>();
    let runs: Vec<Vec<[f64; 2]>> = runs.iter().map(points).filter(|run| !run.is_empty()).collect();
    let end = runs.iter().map(|run| run[run.len() - 1][0]).fold(0.0, f64::max);
    let row = |step: usize| {
        let at = end * step as f64 / STEPS as f64;
        let values: Vec<f64> =
            runs.iter().map(|run| run[run.partition_point(|it| it[0] <= at).saturating_sub(1)][1]).collect();
        let mean = mean(&values);
        quantiles(values, [0.1, 0.9]).map(|[p10, p90]| BandPoint { x: at, mean, p10, p90 })
    };
    (0..=STEPS).filter_map(row).collect()
}

impl Curves {
    /// All that the runs in a study's folder give.
    pub fn of(study: &Study, folder: &Path) -> Vec<Self> {
        let mut all = PLOTS.map(|plot| Self { axes: plot.map(|column| COLUMNS[column]), bands: Vec::new() });
        for rows in study.variants() {
            let ended = rows.iter().filter(|row| row.outcome != super::Row::ERROR);
            let runs: Vec<Vec<SeriesRow>> =
                ended.map(|row| read_series(&folder.join(&row.folder).join("series.csv"))).collect();
            for (curves, plot) in all.iter_mut().zip(PLOTS) {
                curves.bands.push(Band { label: study.label(&rows[0]), points: band_points(&runs, plot) });
            }
        }
        all.into_iter().filter(|curves| curves.bands.iter().any(|band| !band.points.is_empty())).collect()
    }

    /// The names that the files of any sweep's curves have, without an extension.
    pub fn names() -> [String; 5] {
        PLOTS.map(|[x, y]| Self { axes: [COLUMNS[x], COLUMNS[y]], bands: Vec::new() }.name())
    }

    /// The name of its files, without an extension.
    pub fn name(&self) -> String {
        format!("{}-by-{}", self.axes[1], self.axes[0])
    }

    /// Writes its rows.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "variant,{},mean,p10,p90", self.axes[0])?;
        for band in &self.bands {
            let label = cell(&band.label);
            for BandPoint { x, mean, p10, p90 } in &band.points {
                writeln!(out, "{label},{x:.4},{mean:.5},{p10:.5},{p90:.5}")?;
            }
        }
        Ok(())
    }

    /// Its chart, which is drawn in the colour of the text around it.
    pub fn svg(&self) -> String {
        charts::bands(self).into_string()
    }
}
