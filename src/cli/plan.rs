//! `fossor plan`.

use super::options::assignment;
use super::{Extension, Status, say};
use crate::prelude::*;
use anyhow::{Context, ensure};
use clap::Args;
use fossor_core::config::{Fragment, Registry};
use fossor_core::disk::{Format, Guard};
use fossor_core::geometry::{pose_from_xyz_rpy, position, yaw};
use fossor_formats::files;
use fossor_formats::occupancy::{self, MAX_COORDINATE_M};
use fossor_mapping::Atlas;
use fossor_navigation::TerrainMap;
use fossor_navigation::planning::{Drivable, Request, tightest_radius_m};
use fossor_navigation::traversability::Geometric;
use nalgebra::Point3;
use std::path::{Path, PathBuf};

const PATH_CSV: Format = Format::new("a table of a path", |head| head.starts_with(b"x_m,y_m,z_m"));

/// No terrain reaches this far from its origin.
const MAX_TERRAIN_RADIUS_M: f32 = 1e6;

#[derive(Args)]
pub(super) struct Plan {
    /// A map.fossor, a map.yaml of ROS, or an output folder with either
    map: PathBuf,
    /// Where the robot stands, in the map's frame in metres, and its heading in degrees
    #[arg(long, value_name = "X,Y[,Z[,YAW]]", value_parser = spot, allow_hyphen_values = true)]
    from: Spot,
    /// Where it should go, and perhaps its heading there
    #[arg(long, value_name = "X,Y[,Z[,YAW]]", value_parser = spot, allow_hyphen_values = true)]
    to: Spot,
    /// A built-in robot, or a robot file
    #[arg(long, value_name = "R", default_value = "tracked-lidar")]
    robot: String,
    /// A method of the `planner` stage
    #[arg(long, value_name = "M", default_value = "auto")]
    method: String,
    /// Change one of its settings
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// What a random planner draws from
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Write the path's points
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Print JSON, with the path
    #[arg(long)]
    json: bool,
}

/// A position, and perhaps a heading in radians.
#[derive(Clone, Copy)]
struct Spot {
    position: [f64; 3],
    heading: Option<f64>,
}

impl Spot {
    fn pose(self) -> Pose {
        pose_from_xyz_rpy(self.position, [0.0, 0.0, self.heading.unwrap_or(0.0)])
    }
}

fn spot(text: &str) -> Result<Spot, &'static str> {
    let numbers: Option<Vec<f64>> =
        text.split(',').map(|it| it.trim().parse().ok().filter(|it: &f64| it.abs() <= MAX_COORDINATE_M)).collect();
    match numbers.as_deref() {
        Some(&[x, y]) => Ok(Spot { position: [x, y, 0.0], heading: None }),
        Some(&[x, y, z]) => Ok(Spot { position: [x, y, z], heading: None }),
        Some(&[x, y, z, yaw_deg]) => Ok(Spot { position: [x, y, z], heading: Some(yaw_deg.to_radians()) }),
        _ => Err("it takes two to four numbers of at most 100000000, with commas between them"),
    }
}

/// The terrain of a map, and where it lies in the map's frame.
fn terrain(map: &Path, body: &Body) -> fossor_core::Result<(TerrainMap, Pose)> {
    if ["yaml", "yml"].contains(&files::extension(map).as_str()) {
        return terrain_of_floor_plan(map);
    }
    if map.is_dir() && !Atlas::file_in(map).exists() && map.join("map.yaml").exists() {
        return terrain_of_floor_plan(&map.join("map.yaml"));
    }
    let atlas = Atlas::load(map, Default::default())?;
    let floor_plan = if atlas.is_planar() { atlas.floor_plan()? } else { None };
    let terrain = match floor_plan {
        Some(grid) => TerrainMap::of_plan(&(&grid).into()),
        None => TerrainMap::of_atlas(&atlas, &mut Geometric::new(Default::default(), body))?,
    };
    Ok((terrain, atlas.origin().place(&Pose::identity())))
}

/// The terrain is laid out in the image's own frame: there cells are pixels, and `f32` is exact enough.
fn terrain_of_floor_plan(yaml: &Path) -> fossor_core::Result<(TerrainMap, Pose)> {
    let mut plan = occupancy::read(yaml)?;
    let map_from_terrain = std::mem::replace(&mut plan.map_from_plan, Pose::identity());
    Ok((TerrainMap::of_plan(&plan), map_from_terrain))
}

impl Plan {
    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let app = Scene::replay("").with_plugin(extension).app();
        let registry = app.world().resource::<Registry>();
        let body = crate::scene::body_of(&self.robot, registry)?;
        let body = body
            .filter(|it| it.gives().contains(&Capability::GROUND))
            .with_context(|| format!("`{}` is no ground robot", self.robot))?;
        let mut choice = registry.choose(<dyn Planner>::NAME, &Fragment::named(&self.method))?;
        for (name, value) in &self.settings {
            choice.set(name, value)?;
        }
        let mut planner =
            choice.build::<dyn Planner>(&Setup::new(Random::new(self.seed), Journal::default(), Some(body)))?;

        let (terrain, map_from_terrain) = terrain(&self.map, &body)?;
        let out = self.out.as_deref().map(|file| guard.file(file, PATH_CSV)).transpose()?;
        let start = map_from_terrain.inv_mul(&self.from.pose());
        let goal = map_from_terrain.inv_mul(&self.to.pose());
        let mut request = Request::new(&terrain, start, position(&goal));
        request.heading = self.to.heading.is_some().then_some(yaw(&goal));
        let off_the_ground = |flag| format!("{}: there is no ground for the robot near {flag}", self.map.display());
        ensure!(position(&start).amax() < MAX_TERRAIN_RADIUS_M, off_the_ground("--from"));
        ensure!(request.goal.amax() < MAX_TERRAIN_RADIUS_M, off_the_ground("--to"));
        let drivable = Drivable::new(&terrain, &body, &position(&start)).with_context(|| off_the_ground("--from"))?;
        drivable.snap(&request.goal).with_context(|| off_the_ground("--to"))?;

        let path = planner.plan(&request)?.unwrap_or_default();
        let length_m: f32 = path.windows(2).map(|step| (step[1] - step[0]).norm()).sum();
        let radius_m = tightest_radius_m(&path);
        let points: Vec<[f64; 3]> =
            path.iter().map(|it| (map_from_terrain * Point3::from(it.cast::<f64>())).into()).collect();
        if let Some(file) = out
            && !path.is_empty()
        {
            file.write(|out| {
                writeln!(out, "x_m,y_m,z_m")?;
                for [x, y, z] in &points {
                    writeln!(out, "{x:.3},{y:.3},{z:.3}")?;
                }
                Ok(())
            })?;
        }
        if self.json {
            say(
                serde_json::json!({"found": !path.is_empty(), "length_m": length_m, "tightest_radius_m": radius_m, "path": points}),
            )?;
        } else if path.is_empty() {
            say("no way leads there")?;
        } else {
            say(format_args!("a path of {length_m:.2} m, whose tightest bend has a radius of {radius_m:.2} m"))?;
        }
        Ok(Status::of(!path.is_empty()))
    }
}
