//! Triangle meshes: glTF, COLLADA, OBJ, PLY and STL. Textures, normals and animations are left out.

mod collada;
mod glb;
mod gltf;
mod obj;
mod polygons;
mod stl;

pub use glb::write_glb;

use crate::{files, limits, ply, text};
use fossor_files::{Error, Place, Result};
use fossor_geometry::Mesh;
use nalgebra::{Matrix4, Vector3};
use serde::{Deserialize, Serialize};
use std::path::Path;

/// The extensions that [`read`] knows.
pub const EXTENSIONS: [&str; 6] = ["gltf", "glb", "dae", "obj", "ply", "stl"];

/// The cause with which a file is refused that has only points.
pub const NO_FACES: &str = "it holds no faces";

/// Beyond this many metres from zero, a mesh gets an origin of its own.
const FAR_M: f64 = 5_000.0;

/// An axis of a file's frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Axis {
    #[serde(alias = "x")]
    X,
    #[serde(alias = "y")]
    Y,
    #[serde(alias = "z")]
    Z,
}

/// All triangles of a file, in its own unit and axes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// Finite positions.
    pub vertices: Vec<Vector3<f64>>,
    /// Indices into `vertices`. Never empty.
    pub triangles: Vec<[u32; 3]>,
    /// The sRGB of each vertex, or nothing.
    pub colors: Vec<[u8; 3]>,
    /// The length of its unit, if it states that.
    pub unit_m: Option<f64>,
    /// The axis that points up, if it states that.
    pub up: Option<Axis>,
    /// What was left out.
    pub warnings: Vec<String>,
}

/// Reads the mesh in a file, whose extension tells its format.
pub fn read(path: &Path) -> Result<Model> {
    if files::extension(path) == "stl" {
        stl::check_header(path).map_err(|error| error.at(Place::file(path)))?;
    }
    decode(&files::read(path, limits::FILE)?, path)
}

/// Decodes the content of a file, which errors call `file`. A glTF's buffers are looked for beside it.
pub fn decode(bytes: &[u8], file: &Path) -> Result<Model> {
    let model = match files::extension(file).as_str() {
        "gltf" | "glb" => gltf::decode(bytes, file),
        "dae" => text::decode(bytes).and_then(|text| collada::parse(&text, file)),
        "obj" => obj::decode(bytes, file),
        "ply" => ply::decode_mesh(bytes, file),
        "stl" => stl::decode(bytes, file),
        _ => Err(Error::input(format!("a mesh's name must end in one of {}", EXTENSIONS.join(", ")))),
    };
    model.and_then(Model::cleaned).map_err(|error| error.at(Place::file(file)))
}

impl Model {
    /// The mesh in metres with z up, and what was taken off its coordinates to keep them exact in `f32`.
    pub fn upright(&self) -> (Mesh, Vector3<f64>) {
        let upright = |it: &Vector3<f64>| {
            self.unit_m.unwrap_or(1.0)
                * match self.up {
                    Some(Axis::X) => Vector3::new(-it.y, -it.z, it.x),
                    Some(Axis::Y) => Vector3::new(it.x, -it.z, it.y),
                    _ => *it,
                }
        };
        let middle = self.vertices.iter().map(upright).sum::<Vector3<f64>>() / self.vertices.len().max(1) as f64;
        let origin = if middle.amax() > FAR_M {
            middle.map(|metres| (metres / 100.0).round() * 100.0)
        } else {
            Vector3::zeros()
        };
        (
            Mesh::new(self.vertices.iter().map(|it| (upright(it) - origin).cast()).collect(), self.triangles.clone()),
            origin,
        )
    }

    /// Refuses so many copies of `part` as would pass a limit.
    fn check_room(&self, part: &Self, copies: usize) -> Result<()> {
        let total = |held: usize, each: usize| held.saturating_add(each.saturating_mul(copies)) as u64;
        limits::TRIANGLES.check("the mesh", total(self.triangles.len(), part.triangles.len()))?;
        limits::VERTICES.check("the mesh", total(self.vertices.len(), part.vertices.len()))?;
        Ok(())
    }

    /// Adds a copy of `part`, moved by a matrix.
    fn add_instance(&mut self, part: &Self, matrix: &Matrix4<f64>) -> Result<()> {
        self.check_room(part, 1)?;
        let (first, is_mirrored) = (self.vertices.len() as u32, matrix.fixed_view::<3, 3>(0, 0).determinant() < 0.0);
        if !part.colors.is_empty() {
            self.colors.resize(self.vertices.len(), GREY);
            self.colors.extend(&part.colors);
        }
        self.vertices.extend(part.vertices.iter().map(|vertex| (matrix * vertex.push(1.0)).xyz()));
        let wound =
            |&[a, b, c]: &[u32; 3]| if is_mirrored { [a, c, b] } else { [a, b, c] }.map(|corner| first + corner);
        self.triangles.extend(part.triangles.iter().map(wound));
        Ok(())
    }

    /// Drops the triangles that have a corner at no finite place, and the vertices that none uses.
    fn cleaned(mut self) -> Result<Self> {
        let (count, vertices) = (self.triangles.len(), &self.vertices);
        self.triangles.retain(|it| it.iter().all(|&corner| is_in_range(&vertices[corner as usize])));
        if self.triangles.is_empty() {
            return Err(Error::input(NO_FACES));
        }
        let lost = count - self.triangles.len();
        self.warnings
            .extend((lost > 0).then(|| format!("{lost} triangles are left out, for a corner of each is not finite")));
        let mut is_used = vec![false; vertices.len()];
        self.triangles.as_flattened().iter().for_each(|&corner| is_used[corner as usize] = true);
        let slots = is_used.iter().scan(0, |kept, &is_used| Some(std::mem::replace(kept, *kept + u32::from(is_used))));
        let slots: Vec<u32> = slots.collect();
        self.triangles.as_flattened_mut().iter_mut().for_each(|corner| *corner = slots[*corner as usize]);
        let used = || (0..is_used.len()).filter(|&vertex| is_used[vertex]);
        if !self.colors.is_empty() {
            self.colors = used().map(|vertex| self.colors.get(vertex).copied().unwrap_or(GREY)).collect();
        }
        self.vertices = used().map(|vertex| self.vertices[vertex]).collect();
        Ok(self)
    }
}

/// Whether a vertex is finite, and stays so in products.
fn is_in_range(vertex: &Vector3<f64>) -> bool {
    vertex.iter().all(|coordinate| coordinate.abs() < 1e12)
}

/// The colour of a vertex that has none, in a mesh where others do.
const GREY: [u8; 3] = [160; 3];

/// Counts the nodes of a scene as they are visited. Nodes can name one another, so a small file could go on for ever.
#[derive(Default)]
struct Visits(usize);

impl Visits {
    fn enter(&mut self, depth: usize) -> Result<()> {
        self.0 += 1;
        match depth < 100 && self.0 <= 1_000_000 {
            true => Ok(()),
            false => Err(Error::input("its nodes form a circle, or are over 100 deep or 1000000 in all")),
        }
    }
}
