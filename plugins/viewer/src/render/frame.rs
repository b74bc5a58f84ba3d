//! One picture of the 3D view, as the shaders need it.

use crate::scene::{Chunk, Paint, Primitive, ViewProjection, VisibleChunk, robust_range};
use bytemuck::{Pod, Zeroable};
use fossor_core::drawing::Color;
use nalgebra::{Matrix3, Vector4};
use std::sync::Arc;

/// The uniform of `scene.wgsl`, which describes its fields.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
pub(super) struct DrawUniform {
    clip_from_shape: [[f32; 4]; 4],
    height: [f32; 4],
    cut: [f32; 4],
    eye: [f32; 3],
    paint: u32,
    color: [f32; 3],
    width_px: f32,
    size_px: [f32; 2],
    intensity_range: [f32; 2],
    extent: f32,
    lift_m: f32,
    near_m: f32,
    front_only: u32,
}

/// The uniform of `shade.wgsl`, which describes its fields.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
pub(super) struct ShadeUniform {
    ray_from_pixel: [[f32; 4]; 4],
    eye: [f32; 3],
    reach: f32,
    relief: f32,
    step_px: i32,
}

pub(super) struct Draw {
    pub chunk: Arc<Chunk>,
    pub vertices: usize,
    pub primitive: Primitive,
    pub pen: DrawUniform,
}

impl PartialEq for Draw {
    fn eq(&self, other: &Self) -> bool {
        (self.chunk.id, self.vertices, self.pen) == (other.chunk.id, other.vertices, other.pen)
    }
}

/// Equal frames give the same picture, which is then not drawn again.
#[derive(PartialEq)]
pub(crate) struct RenderFrame {
    pub(super) draws: Vec<Draw>,
    pub(super) backdrop: ShadeUniform,
}

/// What a frame needs to know besides its chunks.
pub(crate) struct ViewParameters {
    pub lens: ViewProjection,
    /// Device pixels to each pixel of a drawing's width.
    pub scale: f32,
    /// The height above which the roof is cut away.
    pub ceiling: Option<f64>,
    pub ground: f64,
    /// The distance to what the eye looks at.
    pub distance_m: f64,
}

impl ViewParameters {
    /// The finer spacing of the grid on the ground.
    pub fn grid_m(&self) -> f64 {
        10f64.powf((self.distance_m * self.lens.size_px.y / self.lens.focal_px / 6.0).log10().floor())
    }
}

impl RenderFrame {
    pub fn new(visible_chunks: &[VisibleChunk], parameters: &ViewParameters) -> Self {
        let mut draws = Vec::with_capacity(visible_chunks.len());
        for layer in visible_chunks.chunk_by(|a, b| std::ptr::eq(a.layer_view, b.layer_view)) {
            let heights = layer[0].layer_view.samples.iter().map(|point| point.z);
            let heights = robust_range(heights.filter(|&z| parameters.ceiling.is_none_or(|ceiling| z <= ceiling)));
            draws.extend(layer.iter().map(|it| Draw {
                chunk: it.chunk.clone(),
                vertices: it.vertices,
                primitive: it.look.primitive,
                pen: DrawUniform::new(it, heights, parameters),
            }));
        }
        // Lines get a dark casing, and thin ones lie on thick ones, so that each stays visible on any other.
        let casings = draws.iter().filter(|draw| draw.primitive == Primitive::Segment).map(|draw| {
            let pen = DrawUniform {
                color: [0.04, 0.05, 0.07],
                width_px: draw.pen.width_px + 2.0 * parameters.scale,
                ..draw.pen
            };
            Draw { chunk: draw.chunk.clone(), pen, ..*draw }
        });
        let mut all: Vec<Draw> = casings.collect();
        draws.sort_by(|a, b| b.pen.width_px.total_cmp(&a.pen.width_px));
        all.append(&mut draws);
        Self { draws: all, backdrop: ShadeUniform::new(parameters) }
    }
}

impl DrawUniform {
    /// Everything is combined in `f64` here, so that coordinates as large as UTM's do not tremble.
    fn new(visible: &VisibleChunk, [low, high]: [f64; 2], parameters: &ViewParameters) -> Self {
        let VisibleChunk { layer_view, look, chunk, world_from_shape, .. } = visible;
        let lens = &parameters.lens;
        let above = |z: f64| world_from_shape.to_matrix().row(2).transpose() - Vector4::w() * z;
        let paint = layer_view.style.paint(look);
        let width_px = layer_view.style.width_px.unwrap_or(look.width_px);
        let gap_m =
            look.spacing_m.unwrap_or(chunk.spacing) * (chunk.vertices.len() as f32 / visible.vertices as f32).sqrt();
        Self {
            clip_from_shape: (lens.clip_from_eye() * lens.world_from_eye.inv_mul(world_from_shape).to_matrix())
                .cast()
                .into(),
            height: (above(low) / (high - low)).cast().into(),
            cut: parameters.ceiling.map_or(Vector4::zeros(), above).cast().into(),
            eye: world_from_shape.inverse_transform_point(&lens.eye()).coords.cast().into(),
            paint: paint as u32,
            color: look.color.unwrap_or(Color([190, 196, 206])).0.map(|channel| f32::from(channel) / 255.0),
            width_px: width_px * parameters.scale,
            size_px: lens.size_px.cast().into(),
            intensity_range: layer_view.intensity_range.map(|end| end as f32),
            extent: match look.primitive {
                // Dots of a surface grow to close its gaps. Dots of one colour are marks, and keep their size.
                Primitive::Dot if paint != Paint::Plain => gap_m * lens.focal_px as f32 * width_px * 0.7,
                _ => look.cell_m,
            },
            lift_m: look.lift_m(),
            near_m: lens.near_m as f32,
            front_only: parameters.ceiling.is_some().into(),
        }
    }
}

impl ShadeUniform {
    fn new(parameters: &ViewParameters) -> Self {
        let ViewProjection { world_from_eye, size_px, focal_px, .. } = parameters.lens;
        let grid_m = parameters.grid_m();
        let eye_from_pixel = Matrix3::new(1.0, 0.0, -size_px.x / 2.0, 0.0, -1.0, size_px.y / 2.0, 0.0, 0.0, -focal_px);
        let ray_from_pixel = world_from_eye.rotation.to_rotation_matrix() * eye_from_pixel / focal_px;
        let eye = world_from_eye.translation;
        let step_px = parameters.scale.round().max(1.0);
        Self {
            ray_from_pixel: ray_from_pixel.to_homogeneous().cast().into(),
            eye: [(eye.x / grid_m) % 10.0, (eye.y / grid_m) % 10.0, (eye.z - parameters.ground) / grid_m]
                .map(|it| it as f32),
            reach: (3.0 * parameters.distance_m / grid_m) as f32,
            relief: focal_px as f32 / step_px * 0.05,
            step_px: step_px as i32,
        }
    }
}
