//! A user's own mesh as a site.

use super::{Material, Site, SiteBuilder, Thing, find_spawn_pose, is_in_rock};
use crate::RayCaster;
use crate::look::{Paint, SurfacePatch};
use fossor_core::Place;
use fossor_core::geometry::{pose_from_xyz_rpy, position};
use fossor_core::prelude::*;
use fossor_formats::meshes::{self, Axis, MeshFile};
use nalgebra::Vector3;
use rustc_hash::FxHashMap;
use std::path::PathBuf;

/// Sensors and physics work in `f32`, which is coarser than a millimetre beyond this.
const MAX_COORDINATE_M: f64 = 1e4;
const START_CANDIDATES: usize = 2000;
const INSIDE_OUT_HINT: &str = "if it is a hollow that was modelled from outside, set `world.inside_out=true`";

settings! {
    /// A mesh from a file.
    pub struct Imported {
        /// A glTF, GLB, COLLADA, OBJ, PLY or STL file.
        file: Option<PathBuf> = None;
        /// The length of the file's unit. Without it, what the file states, or else a metre.
        unit_m: Option<f64> = None, 1e-6..=1e3;
        /// The file's axis that points up: `X`, `Y` or `Z`. Without it, what the file states, or else `Z`.
        up: Option<Axis> = None;
        /// Whether its triangles face the rock and not the air, as in a cave that was modelled from outside.
        inside_out: bool = false;
        /// What it is made of. The file's colours, if it has any, replace the material's.
        material: Material = Material::Concrete;
        /// Where the robot starts, in metres with z up. Without it, at a spot on the floor with good clearance.
        start_m: Option<[f64; 3]> = None, -1e8..=1e8;
        /// Its heading there.
        start_yaw_deg: Option<f64> = None, -360.0..=360.0;
        /// What else stands and moves in it.
        things: Vec<Thing> = Vec::new();
        /// The points, after the start, of the walk that the motion `Tour` takes.
        tour_m: Vec<[f32; 3]> = Vec::new(), -1e4..=1e4;
        /// Survey tags on the walls along that walk.
        tags: usize = 0, 0.0..=1e3;
        /// The ambient light, of which 1 exposes a camera well.
        light: f32 = 1.0, 0.0..=4.0;
    }
}

impl SiteBuilder for Imported {
    fn build(&self, random: &Random) -> Result<Site> {
        let file = self.file.as_ref().ok_or_else(|| Error::input("it needs a `file`"))?;
        self.site_of(meshes::read(file)?, random).map_err(|error| error.at(Place::file(file)))
    }
}

impl Imported {
    fn site_of(&self, mut model: MeshFile, random: &Random) -> Result<Site> {
        let mut warnings = std::mem::take(&mut model.warnings);
        self.resolve_conventions(&mut model, &mut warnings);
        let (mut mesh, origin) = model.upright();
        let size = self.check_extent(&mesh, &origin, &mut warnings)?;
        if self.inside_out {
            for triangle in &mut mesh.triangles {
                triangle.swap(1, 2);
            }
        }
        let start = self.start_pose(&mesh, &origin, &size, &mut warnings)?;

        let paint = self.paint(&mesh, &model.colors);
        let mut site = Site { paint, warnings, light: self.light, ..Site::new(mesh, start) };
        site.add_all(&self.things, random, &|_| 0.0)?;
        site.lay_out_tour(self.tour_m.iter().map(|&spot| spot.into()), self.tags)?;
        Ok(site)
    }

    /// Overrides the file's unit and up axis with the settings, and warns of each that neither states.
    fn resolve_conventions(&self, model: &mut MeshFile, warnings: &mut Vec<String>) {
        model.unit_m = self.unit_m.or(model.unit_m);
        model.up = self.up.or(model.up);
        if model.unit_m.is_none() {
            warnings.push("the mesh states no unit, so it is taken to be in metres; set `world.unit_m`".into());
        }
        if model.up.is_none() {
            warnings.push("the mesh states no up axis, so it is taken to be z; set `world.up`".into());
        }
    }

    /// Refuses a mesh that is too large, and warns of one that looks misplaced. Returns the size of its bounding box.
    fn check_extent(&self, mesh: &Mesh, origin: &Vector3<f64>, warnings: &mut Vec<String>) -> Result<Point> {
        let [low, high] = [Point::inf, Point::sup]
            .map(|pick| mesh.vertices.iter().fold(mesh.vertices[0], |bound, vertex| pick(&bound, vertex)));
        let size = high - low;
        let size_text = describe_size(&size);
        if f64::from(low.amax().max(high.amax())) > MAX_COORDINATE_M {
            return Err(Error::input(format!(
                "{size_text}, and the limit is {MAX_COORDINATE_M} m each way; is `unit_m` right?"
            )));
        }
        if origin.amax() > 0.0 {
            warnings.push(format!(
                "the mesh is far from its origin, so ({}, {}, {}) is taken off it",
                origin.x, origin.y, origin.z
            ));
        }
        if self.up.is_none() && size.z > 5.0 * size.xy().min() {
            warnings.push(format!("{size_text}, so it may stand on edge; set `world.up`"));
        }
        Ok(size)
    }

    /// The start in the settings, or else one that is found on the floor. `origin` has been subtracted from the mesh.
    fn start_pose(&self, mesh: &Mesh, origin: &Vector3<f64>, size: &Point, warnings: &mut Vec<String>) -> Result<Pose> {
        let caster = RayCaster::new(mesh);
        let size_text = describe_size(size);
        let mut start = match self.start_m {
            Some(spot) => pose_from_xyz_rpy((Vector3::from(spot) - origin).into(), [0.0; 3]),
            None => {
                let Some(found) = find_spawn_pose(&caster, floor_spots(mesh)) else {
                    return Err(Error::input(format!(
                        "{size_text}, and has no level floor to start on; check `up` and `unit_m`, or {INSIDE_OUT_HINT}"
                    )));
                };
                let advice = if found.is_in_the_open {
                    format!(", out in the open; {INSIDE_OUT_HINT}")
                } else {
                    "; choose with `world.start_m`".into()
                };
                let in_file = found.pose.translation.vector + origin;
                warnings.push(format!("the robot starts at {:.2?}{advice}", in_file.as_slice()));
                found.pose
            }
        };
        if is_in_rock(&caster, &(position(&start) + Point::z() * 0.2)) {
            return Err(Error::input(format!(
                "`start_m` is inside rock, or outside the site; {size_text}, and {INSIDE_OUT_HINT}"
            )));
        }
        if let Some(yaw_deg) = self.start_yaw_deg {
            start.rotation = pose_from_xyz_rpy([0.0; 3], [0.0, 0.0, yaw_deg.to_radians()]).rotation;
        }
        Ok(start)
    }

    /// Gives each triangle the mean colour of its corners, to five bits a channel.
    fn paint(&self, mesh: &Mesh, colors: &[[u8; 3]]) -> Paint {
        let mut paint = Paint::plain(SurfacePatch::of(self.material, None));
        if colors.is_empty() {
            return paint;
        }
        let mut patch_with = FxHashMap::default();
        for corners in &mesh.triangles {
            let sum =
                |channel: usize| corners.iter().map(|&vertex| u32::from(colors[vertex as usize][channel])).sum::<u32>();
            let color = [0, 1, 2].map(|channel| (sum(channel) / 3) as u8 & !7 | 4);
            let patch =
                *patch_with.entry(color).or_insert_with(|| paint.add(SurfacePatch::of(self.material, Some(color))));
            paint.patch_of.push(patch);
        }
        paint
    }
}

fn describe_size(size: &Point) -> String {
    format!("the mesh measures {:.1} × {:.1} × {:.1} m", size.x, size.y, size.z)
}

/// Spots spread evenly over the level triangles that face up, those nearest to their middle first.
fn floor_spots(mesh: &Mesh) -> Vec<Point> {
    let level = || {
        let faces = mesh.corners().map(|corners @ [a, b, c]| (corners, (b - a).cross(&(c - a))));
        faces
            .filter(|(_, normal)| normal.z > 0.95 * normal.norm())
            .map(|(corners, normal)| (corners, f64::from(normal.z)))
    };
    let area_per_spot = level().map(|(_, area)| area).sum::<f64>() / START_CANDIDATES as f64;
    let mut random = Random::new(0);
    let mut spots = Vec::new();
    let mut passed = 0.0;
    for ([a, b, c], area) in level() {
        passed += area;
        while (spots.len() as f64 + 0.5) * area_per_spot < passed {
            let along = random.unit().sqrt() as f32;
            let across = random.unit() as f32;
            spots.push(a.lerp(&b.lerp(&c, across), along));
        }
    }
    let middle = spots.iter().sum::<Point>() / spots.len().max(1) as f32;
    spots.sort_by(|a, b| (a - middle).norm().total_cmp(&(b - middle).norm()));
    spots
}
