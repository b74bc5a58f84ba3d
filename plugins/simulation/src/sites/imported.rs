//! A user's own mesh as a site.

use super::{Material, Site, SiteBuilder, Thing, is_in_rock, roomiest};
use crate::RayCaster;
use crate::look::{Paint, Patch};
use fossor_core::Place;
use fossor_core::geometry::{pose_from_xyz_rpy, position};
use fossor_core::prelude::*;
use fossor_formats::meshes::{self, Axis, Model};
use rustc_hash::FxHashMap;
use std::path::PathBuf;

/// Sensors and physics work in `f32`, which is coarser than a millimetre beyond this.
const FARTHEST_M: f64 = 1e4;
const START_CANDIDATES: usize = 2000;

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
        /// Where the robot starts, in metres with z up. Without it, at a roomy spot on the floor.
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
    fn site_of(&self, mut model: Model, random: &Random) -> Result<Site> {
        let mut warnings = std::mem::take(&mut model.warnings);
        let (unit_m, up) = (self.unit_m.or(model.unit_m), self.up.or(model.up));
        warnings.extend(
            unit_m
                .is_none()
                .then(|| "the mesh states no unit, so it is taken to be in metres; set `world.unit_m`".into()),
        );
        warnings
            .extend(up.is_none().then(|| "the mesh states no up axis, so it is taken to be z; set `world.up`".into()));
        (model.unit_m, model.up) = (unit_m, up);
        let (mut mesh, origin) = model.upright();
        let [low, high] = [Point::inf, Point::sup]
            .map(|pick| mesh.vertices.iter().fold(mesh.vertices[0], |it, next| pick(&it, next)));
        let size = high - low;
        let size_text = format!("the mesh measures {:.1} × {:.1} × {:.1} m", size.x, size.y, size.z);
        if f64::from(low.amax().max(high.amax())) > FARTHEST_M {
            return Err(Error::input(format!(
                "{size_text}, and the limit is {FARTHEST_M} m each way; is `unit_m` right?"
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
        if self.inside_out {
            mesh.triangles.iter_mut().for_each(|triangle| triangle.swap(1, 2));
        }

        let caster = RayCaster::new(&mesh);
        let turned = "if it is a hollow that was modelled from outside, set `world.inside_out=true`";
        let mut start = match self.start_m {
            Some(spot) => pose_from_xyz_rpy((nalgebra::Vector3::from(spot) - origin).into(), [0.0; 3]),
            None => {
                let (start, is_open) = roomiest(&caster, floor_spots(&mesh)).ok_or_else(|| {
                    Error::input(format!(
                        "{size_text}, and has no level floor to start on; check `up` and `unit_m`, or {turned}"
                    ))
                })?;
                let advice = if is_open {
                    format!(", out in the open; {turned}")
                } else {
                    "; choose with `world.start_m`".into()
                };
                warnings.push(format!(
                    "the robot starts at {:.2?}{advice}",
                    (start.translation.vector + origin).as_slice()
                ));
                start
            }
        };
        if is_in_rock(&caster, &(position(&start) + Point::z() * 0.2)) {
            return Err(Error::input(format!(
                "`start_m` is inside rock, or outside the site; {size_text}, and {turned}"
            )));
        }
        self.start_yaw_deg
            .inspect(|yaw| start.rotation = pose_from_xyz_rpy([0.0; 3], [0.0, 0.0, yaw.to_radians()]).rotation);

        let paint = self.paint(&mesh, &model.colors);
        let mut site = Site { paint, warnings, light: self.light, ..Site::new(mesh, start) };
        site.add_all(&self.things, random, &|_| 0.0)?;
        site.lay_out_tour(self.tour_m.iter().map(|&spot| spot.into()), self.tags)?;
        Ok(site)
    }

    /// Gives each triangle the mean colour of its corners, to five bits a channel.
    fn paint(&self, mesh: &Mesh, colors: &[[u8; 3]]) -> Paint {
        let (mut paint, mut patch_with) = (Paint::plain(Patch::of(self.material, None)), FxHashMap::default());
        for corners in mesh.triangles.iter().filter(|_| !colors.is_empty()) {
            let sum = |channel: usize| corners.iter().map(|&it| u32::from(colors[it as usize][channel])).sum::<u32>();
            let color = [0, 1, 2].map(|channel| (sum(channel) / 3) as u8 & !7 | 4);
            let patch = *patch_with.entry(color).or_insert_with(|| paint.add(Patch::of(self.material, Some(color))));
            paint.patch_of.push(patch);
        }
        paint
    }
}

/// Spots spread evenly over the level triangles that face up, those nearest to their middle first.
fn floor_spots(mesh: &Mesh) -> Vec<Point> {
    let level = || {
        let faces = mesh.corners().map(|corners @ [a, b, c]| (corners, (b - a).cross(&(c - a))));
        faces
            .filter(|(_, normal)| normal.z > 0.95 * normal.norm())
            .map(|(corners, normal)| (corners, f64::from(normal.z)))
    };
    let (share, mut random) = (level().map(|(_, area)| area).sum::<f64>() / START_CANDIDATES as f64, Random::new(0));
    let (mut spots, mut passed) = (Vec::new(), 0.0);
    for ([a, b, c], area) in level() {
        passed += area;
        while (spots.len() as f64 + 0.5) * share < passed {
            let (along, across) = (random.unit().sqrt() as f32, random.unit() as f32);
            spots.push(a.lerp(&b.lerp(&c, across), along));
        }
    }
    let middle = spots.iter().sum::<Point>() / spots.len().max(1) as f32;
    spots.sort_by(|a, b| (a - middle).norm().total_cmp(&(b - middle).norm()));
    spots
}
