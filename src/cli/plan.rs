//! `fossor plan`.

use super::options::assignment;
use super::{Extension, Status, say};
use crate::prelude::*;
use anyhow::Context;
use clap::Args;
use fossor_core::config::{Fragment, Registry};
use fossor_core::geometry::{pose_from_xyz_rpy, position};
use fossor_formats::{atomic, files, occupancy};
use fossor_mapping::Atlas;
use fossor_navigation::TerrainMap;
use fossor_navigation::planning::{Drivable, Request, tightest_radius_m};
use fossor_navigation::traversability::Geometric;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub(super) struct Plan {
    /// A map.fossor, a map.yaml of ROS, or an output folder with either
    map: PathBuf,
    /// Where the robot stands, in metres, and its heading in degrees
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
struct Spot([f64; 3], Option<f64>);

fn spot(text: &str) -> Result<Spot, &'static str> {
    let numbers: Option<Vec<f64>> =
        text.split(',').map(|it| it.trim().parse().ok().filter(|it: &f64| it.abs() <= 1e5)).collect();
    match numbers.as_deref() {
        Some(&[x, y]) => Ok(Spot([x, y, 0.0], None)),
        Some(&[x, y, z]) => Ok(Spot([x, y, z], None)),
        Some(&[x, y, z, yaw_deg]) => Ok(Spot([x, y, z], Some(yaw_deg.to_radians()))),
        _ => Err("it takes two to four numbers of at most 100000, with commas between them"),
    }
}

fn terrain(map: &Path, body: &Body) -> fossor_core::Result<TerrainMap> {
    let has_only_a_plan = map.is_dir() && !Atlas::file_in(map).exists() && map.join("map.yaml").exists();
    if has_only_a_plan || ["yaml", "yml"].contains(&files::extension(map).as_str()) {
        return Ok(TerrainMap::of_plan(&occupancy::read(&if has_only_a_plan {
            map.join("map.yaml")
        } else {
            map.into()
        })?));
    }
    let atlas = Atlas::load(map, Default::default())?;
    match atlas.is_planar().then(|| atlas.floor_plan()).transpose()?.flatten() {
        Some(grid) => Ok(TerrainMap::of_plan(&(&grid).into())),
        None => TerrainMap::of_atlas(&atlas, &mut Geometric::new(Default::default(), body)),
    }
}

impl Plan {
    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let app = Scene::replay("").with_plugin(extension).app();
        let registry = app.world().resource::<Registry>();
        let body = crate::scene::body_of(&self.robot, registry)?;
        let body = body
            .filter(|it| it.gives().contains(&Capability::GROUND))
            .with_context(|| format!("`{}` is no ground robot", self.robot))?;
        let mut choice = registry.choose(<dyn Planner>::NAME, &Fragment::named(&self.method))?;
        self.settings.iter().try_for_each(|(name, value)| choice.set(name, value))?;
        let mut planner =
            choice.build::<dyn Planner>(&Setup::new(Random::new(self.seed), Journal::default(), Some(body)))?;

        let (terrain, start) =
            (terrain(&self.map, &body)?, pose_from_xyz_rpy(self.from.0, [0.0, 0.0, self.from.1.unwrap_or(0.0)]));
        let mut request = Request::new(&terrain, start, self.to.0.map(|metres| metres as f32).into());
        request.heading = self.to.1;
        let off_the_ground = |flag| format!("{}: there is no ground for the robot near {flag}", self.map.display());
        let drivable = Drivable::new(&terrain, &body, &position(&start)).with_context(|| off_the_ground("--from"))?;
        drivable.snap(&request.goal).with_context(|| off_the_ground("--to"))?;

        let path = planner.plan(&request).unwrap_or_default();
        let length_m: f32 = path.windows(2).map(|step| (step[1] - step[0]).norm()).sum();
        if let Some(file) = self.out.as_ref().filter(|_| !path.is_empty()) {
            atomic::write(file, |out| {
                writeln!(out, "x_m,y_m,z_m")?;
                path.iter().try_for_each(|it| writeln!(out, "{:.3},{:.3},{:.3}", it.x, it.y, it.z))
            })?;
        }
        let (radius_m, points): (_, Vec<&[f32]>) =
            (tightest_radius_m(&path), path.iter().map(Point::as_slice).collect());
        match (self.json, path.is_empty()) {
            (true, is_none) => say(
                serde_json::json!({"found": !is_none, "length_m": length_m, "tightest_radius_m": radius_m, "path": points}),
            ),
            (_, true) => say("no way leads there"),
            _ => say(format_args!("a path of {length_m:.2} m, whose tightest bend has a radius of {radius_m:.2} m")),
        }?;
        Ok(Status::of(!path.is_empty()))
    }
}
