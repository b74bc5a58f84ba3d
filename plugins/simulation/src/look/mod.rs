//! What surfaces look like to a sensor, and their ground-truth labels.

mod patterns;
mod texture;

pub(crate) use texture::{NEUTRAL, Texture};

use fossor_core::Point;
use fossor_truth::labels;
use serde::{Deserialize, Serialize};

/// What a surface is made of. Each has a usual colour, and a texture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Material {
    /// The brown volcanic rock of catacombs.
    #[default]
    Tuff,
    /// Pale, streaked cave rock.
    Limestone,
    /// Plaster that is painted with red and green frames, and figures.
    Fresco,
    /// A nearly plain wall.
    Plaster,
    /// Boards.
    Wood,
    /// Courses of red brick.
    Brick,
    /// Grey and stained.
    Concrete,
    /// Dark and grainy.
    Asphalt,
    /// Grass or leaves.
    Grass,
    /// Square floor tiles.
    Tiles,
    /// Brown board with tape and labels.
    Cardboard,
    /// Woven cloth or carpet.
    Fabric,
    /// Brushed and grey.
    Metal,
    /// Plain, with no texture at all.
    Plastic,
    /// Coloured blocks and lines of text, as on a poster or a packet.
    Print,
}

impl Material {
    /// In sRGB.
    fn usual_color(self) -> [u8; 3] {
        match self {
            Self::Tuff => [158, 132, 102],
            Self::Limestone => [178, 166, 144],
            Self::Fresco => [214, 200, 172],
            Self::Plaster => [218, 212, 200],
            Self::Wood => [184, 142, 96],
            Self::Brick => [158, 88, 66],
            Self::Concrete => [156, 154, 148],
            Self::Asphalt => [92, 92, 96],
            Self::Grass => [92, 124, 62],
            Self::Tiles => [168, 160, 148],
            Self::Cardboard => [178, 142, 100],
            Self::Fabric => [86, 100, 132],
            Self::Metal => [164, 168, 172],
            Self::Plastic => [200, 200, 204],
            Self::Print => [196, 196, 196],
        }
    }
}

/// Which ground-truth labels a sensor outputs. They go to evaluation and recordings, never to a method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum LabelMode {
    /// None.
    #[default]
    Off,
    /// The class of each point, and the number of its thing.
    Objects,
    /// The form of the face that each point lies on, and the number of that face.
    Faces,
}

/// A part of a mesh that looks alike, and has one label.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SurfacePatch {
    pub material: Material,
    /// Its mean colour in sRGB, from 0 to 1.
    pub color: Point,
    pub albedo: f32,
    /// One of [`labels`]. What faces upwards of [`labels::STRUCTURE`] is ground.
    pub class: u16,
    pub instance: u16,
    /// One of the forms in [`labels`].
    pub form: u16,
    pub face: u16,
}

impl SurfacePatch {
    /// A rough structure that belongs to no thing.
    pub fn of(material: Material, color: Option<[u8; 3]>) -> Self {
        let class = labels::STRUCTURE;
        let form = labels::ROUGH;
        let plain = Self { material, color: Point::zeros(), albedo: 0.0, class, instance: 0, form, face: 0 };
        plain.colored(Point::from(color.unwrap_or(material.usual_color()).map(f32::from)) / 255.0)
    }

    pub fn colored(self, color: Point) -> Self {
        Self { color, albedo: color.map(|channel| channel.powf(GAMMA)).mean(), ..self }
    }

    /// The label of a point whose unit normal has this z component.
    pub fn label(&self, wanted: LabelMode, normal_z: f32, is_moving: bool) -> u32 {
        let class = match self.class {
            _ if wanted == LabelMode::Faces => return labels::join(self.form, self.face),
            labels::CAR if is_moving => labels::MOVING_CAR,
            labels::PERSON if is_moving => labels::MOVING_PERSON,
            _ if is_moving => labels::MOVING_OTHER,
            labels::STRUCTURE if normal_z > 0.8 => labels::GROUND,
            class => class,
        };
        labels::join(class, self.instance)
    }
}

/// The exponent that turns sRGB into linear intensity.
const GAMMA: f32 = 2.2;
/// Added to this, a small number stands rounded in the lowest bits. That is faster than a cast, and vectorises.
pub(crate) const ROUNDER: f32 = 12_582_912.0;

/// The patch of each triangle of a mesh.
#[derive(Clone, Debug)]
pub(crate) struct Paint {
    /// Never empty.
    pub patches: Vec<SurfacePatch>,
    /// Triangles beyond its end have the first patch.
    pub patch_of: Vec<u32>,
}

impl Paint {
    pub fn plain(patch: SurfacePatch) -> Self {
        Self { patches: vec![patch], patch_of: Vec::new() }
    }

    /// Adds a patch, and returns its number.
    pub fn add(&mut self, patch: SurfacePatch) -> u32 {
        self.patches.push(patch);
        self.patches.len() as u32 - 1
    }
}
