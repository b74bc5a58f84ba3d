//! The output folder.

use crate::{Report, Run};
use fossor_core::geometry::OccupancyGrid;
use fossor_core::prelude::*;
use fossor_evaluation::page::{Page, Raster};
use fossor_evaluation::{Paths, Series};
use fossor_formats::{atomic, occupancy, ply, trajectory};
use fossor_mapping::{Keyframes, LocalMap};
use fossor_navigation::Terrain;
use std::io::{self, Write};
use std::path::Path;

/// Creates the folder, and makes sure that it can be written.
pub(super) fn prepare(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder).map_err(|cause| Error::io(folder, cause))?;
    atomic::Draft::create(&folder.join("report.json")).map(drop)
}

/// Writes a run's files, and keeps track of which they are.
struct Folder<'a> {
    path: &'a Path,
    written: Vec<&'static str>,
}

impl Folder<'_> {
    fn write(&mut self, name: &'static str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.written.push(name);
        atomic::write(&self.path.join(name), content)
    }

    /// The files that an earlier run's report here says that it wrote.
    fn earlier_files(&self) -> Vec<String> {
        let text = std::fs::read(self.path.join("report.json")).unwrap_or_default();
        let report: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
        let names = report["files"].as_array().into_iter().flatten().filter_map(|name| name.as_str());
        names.filter(|name| OPTIONAL.contains(name)).map(str::to_owned).collect()
    }
}

/// The files that only some runs write. One that an earlier run left would pass for this run's.
const OPTIONAL: [&str; 5] = ["trajectory.tum", "truth.tum", "map.ply", "map.pgm", "map.yaml"];

fn raster(grid: &OccupancyGrid) -> Raster {
    Raster {
        origin_m: grid.origin_m().map(f64::from),
        cell_m: grid.cell_m.into(),
        width: grid.width,
        shades: occupancy::shades(grid),
    }
}

pub(super) fn write(path: &Path, run: &Run, report: &Report) -> Result<()> {
    let (world, robot) = (run.world(), run.world().entity(run.robot()));
    let keyframes = robot.get::<Keyframes>().map_or(&[][..], Keyframes::entities);
    let maps: Vec<(&Keyframe, &LocalMap)> =
        keyframes.iter().filter_map(|&it| world.get(it).zip(world.get(it))).collect();
    let terrain = robot.get::<Terrain>();
    let (points, grid) = rayon::join(
        || fossor_mapping::point_map(&maps),
        || terrain.map_or_else(|| fossor_mapping::occupancy(&maps), |terrain| terrain.map().occupancy()),
    );
    let (paths, series) =
        (robot.get::<Paths>().cloned().unwrap_or_default(), robot.get::<Series>().cloned().unwrap_or_default());
    let scene = run.scene_text()?;

    let mut folder = Folder { path, written: Vec::new() };
    let earlier = folder.earlier_files();
    folder.write("scene.ron", |out| out.write_all(scene.as_bytes()))?;
    folder.write("series.csv", |out| series.write_csv(out))?;
    for (name, poses) in [("trajectory.tum", &paths.estimate), ("truth.tum", &paths.truth)] {
        if !poses.is_empty() {
            folder.write(name, |out| trajectory::write_tum(out, poses))?;
        }
    }
    if !maps.is_empty() {
        folder.write("map.ply", |out| ply::write_cloud(out, &points))?;
    }
    if let Some(grid) = &grid {
        folder.write("map.pgm", |out| occupancy::write_pgm(out, grid))?;
        folder.write("map.yaml", |out| occupancy::write_yaml(out, grid))?;
    }
    let page = Page {
        name: report.name.clone(),
        outcome: report.outcome,
        reason: report.reason.clone(),
        metrics: report.metrics.clone(),
        journal: world.resource::<Journal>().entries_from(0),
        expectations: report.expectations.clone(),
        wall_s: report.timing.wall_s,
        sensor_s: report.timing.sensor_s,
        stages_s: report.timing.stages.clone(),
        occupancy: grid.as_ref().map(raster),
        points,
        start: world.resource::<Clock>().start,
        truth: paths.truth_in_map(),
        estimate: paths.estimate,
        series: series.0,
        scene,
    };
    folder.write("report.html", |out| page.write(out))?;

    for stale in earlier.iter().filter(|name| !folder.written.contains(&name.as_str())).map(|name| path.join(name)) {
        match std::fs::remove_file(&stale) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(Error::io(stale, cause)),
            _ => {}
        }
    }
    atomic::write(&path.join("report.json"), |out| report.write_json(out, &folder.written))
}
