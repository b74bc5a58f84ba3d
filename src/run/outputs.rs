//! The output folder.

use super::stale;
use crate::{Report, Run};
use fossor_core::geometry::OccupancyGrid;
use fossor_core::pipeline::Output;
use fossor_core::prelude::*;
use fossor_evaluation::page::{Page, Raster};
use fossor_evaluation::{Paths, Series};
use fossor_formats::{atomic, occupancy, trajectory};
use fossor_mapping::Atlas;
use fossor_mapping::export::PointMap;
use fossor_navigation::Terrain;
use fossor_reconstruction::changes::Findings;
use fossor_reconstruction::fusion::FinalMesh;
use std::path::Path;

fn raster(grid: &OccupancyGrid) -> Raster {
    Raster {
        origin_m: grid.origin_m().map(f64::from),
        cell_m: grid.cell_m.into(),
        width: grid.width,
        shades: occupancy::shades(grid),
    }
}

fn vertices(FinalMesh(it): &FinalMesh) -> std::sync::Arc<Cloud> {
    let mut cloud = Cloud::from_points(it.mesh.vertices.clone());
    cloud.origin = it.origin;
    cloud.into()
}

pub(super) fn write(path: &Path, run: &Run, report: &Report) -> Result<()> {
    let (world, robot) = (run.world(), run.world().entity(run.robot()));
    let grid = match (robot.get::<Terrain>(), robot.get::<Atlas>()) {
        (Some(terrain), _) => terrain.map().occupancy(),
        (_, atlas) => atlas.map_or(Ok(None), Atlas::floor_plan)?,
    };
    let (paths, series) =
        (robot.get::<Paths>().cloned().unwrap_or_default(), robot.get::<Series>().cloned().unwrap_or_default());
    let scene = run.scene_text()?;

    let folder = world.resource::<Output>();
    folder.write("scene.ron", |out| out.write_all(scene.as_bytes()))?;
    folder.write("series.csv", |out| series.write_csv(out))?;
    for (name, poses) in [("trajectory.tum", &paths.estimate), ("truth.tum", &paths.truth)] {
        if !poses.is_empty() {
            folder.write(name, |out| trajectory::write_tum(out, poses))?;
        }
    }
    for (label, poses) in &paths.beside {
        folder.write(&format!("trajectory-{label}.tum"), |out| trajectory::write_tum(out, poses))?;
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
        points: robot
            .get::<PointMap>()
            .map(|map| map.0.clone())
            .or_else(|| robot.get::<FinalMesh>().map(vertices))
            .unwrap_or_default(),
        start: world.resource::<Clock>().start,
        truth: paths.truth_in_map(),
        estimate: paths.estimate,
        beside: paths.beside,
        series: series.0,
        changes: robot.get::<Findings>().map(|it| it.regions.clone()).unwrap_or_default(),
        scene,
    };
    folder.write("report.html", |out| page.write(out))?;

    let written = folder.publish()?;
    stale::remove(path, &written)?;
    atomic::write(&path.join("report.json"), |out| report.write_json(out, &stale::listed(&written)))
}
