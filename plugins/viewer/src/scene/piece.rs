//! Drawings, turned into vertices.

use super::chunk::{Chunk, Vertex, split};
use super::{Paint, robust_range};
use fossor_core::drawing::{Anchor, Color, Cuboid, Drawing, Shape};
use fossor_core::{Point, Pose};
use std::sync::Arc;

/// What a run of vertices stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Primitive {
    Dot,
    Cell,
    Segment,
    Triangle,
}

impl Primitive {
    /// The vertices that one of them takes.
    pub fn corners(self) -> usize {
        match self {
            Self::Dot | Self::Cell => 1,
            Self::Segment => 2,
            Self::Triangle => 3,
        }
    }

    /// Whether cutting away the roof removes it.
    pub fn is_cut(self) -> bool {
        self != Self::Segment
    }
}

/// How a drawing asked to be shown, and what else it could be coloured by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Look {
    pub primitive: Primitive,
    pub color: Option<Color>,
    pub width_px: f32,
    pub cell_m: f32,
    pub spacing_m: Option<f32>,
    pub legend: &'static [(&'static str, Color)],
    pub hidden: bool,
    pub has_intensities: bool,
    pub has_colors: bool,
    pub has_labels: bool,
}

impl Look {
    /// How much nearer than it is it counts, so that the noise of a mapped surface does not bury a mark on it.
    pub fn lift_m(&self) -> f32 {
        match self.primitive {
            Primitive::Dot if self.color.is_some() => 0.1,
            Primitive::Dot | Primitive::Triangle => 0.0,
            Primitive::Cell => 0.08,
            Primitive::Segment => 0.25,
        }
    }

    /// The ways in which it can be coloured, the default first.
    pub fn paints(&self) -> impl Iterator<Item = Paint> {
        let plain_first = self.color.is_some() || (self.primitive != Primitive::Dot && !self.has_colors);
        let offers = [
            (plain_first, Paint::Plain),
            (self.has_labels, Paint::Label),
            (self.has_colors, Paint::Rgb),
            (self.primitive != Primitive::Segment, Paint::Height),
            (self.has_intensities, Paint::Intensity),
            (!plain_first, Paint::Plain),
        ];
        offers.into_iter().filter_map(|(offered, paint)| offered.then_some(paint))
    }
}

/// One part of a layer.
#[derive(Debug)]
pub(crate) struct Piece {
    pub anchor: Anchor,
    pub anchor_from_shape: Pose,
    pub look: Look,
    pub chunks: Vec<Arc<Chunk>>,
    pub intensity_range: [f64; 2],
}

impl Piece {
    pub fn new(drawing: Drawing) -> Self {
        let mut look = Look {
            primitive: Primitive::Segment,
            color: drawing.color,
            width_px: drawing.width_px,
            cell_m: 0.0,
            spacing_m: None,
            legend: &[],
            hidden: drawing.hidden,
            has_intensities: false,
            has_colors: false,
            has_labels: false,
        };
        let chunks = match drawing.shape {
            Shape::Points(points) => {
                look.primitive = Primitive::Dot;
                look.spacing_m = points.spacing_m;
                look.has_intensities = !points.intensities.is_empty();
                look.has_colors = !points.colors.is_empty();
                look.has_labels = !points.labels.is_empty();
                split(points.positions.iter().enumerate().map(|(index, position)| {
                    let intensity = points.intensities.get(index).copied().unwrap_or(0.0);
                    let label = points.labels.get(index).copied().unwrap_or(0);
                    [Vertex { intensity, label, ..vertex(position, points.colors.get(index)) }]
                }))
            }
            Shape::Lines(strips) => {
                let pairs = strips.iter().flat_map(|strip| strip.windows(2));
                split(pairs.map(|pair| [0, 1].map(|end| vertex(&pair[end], None))))
            }
            Shape::Boxes(boxes) => split(boxes.iter().flat_map(edges)),
            Shape::Mesh(mesh, colors) => {
                look.primitive = Primitive::Triangle;
                look.has_colors = !colors.is_empty();
                let corner = |index: u32| Some(vertex(mesh.vertices.get(index as usize)?, colors.get(index as usize)));
                split(mesh.triangles.iter().filter_map(|&[a, b, c]| Some([corner(a)?, corner(b)?, corner(c)?])))
            }
            Shape::Grid(grid) => {
                look = Look {
                    primitive: Primitive::Cell,
                    cell_m: grid.cell_m,
                    legend: grid.legend,
                    has_colors: true,
                    ..look
                };
                split(grid.cells.iter().map(|(centre, class)| {
                    let color = grid.legend.get(usize::from(*class)).map(|(_, color)| &color.0);
                    [Vertex { label: u32::from(*class), ..vertex(centre, color) }]
                }))
            }
            _ => Vec::new(),
        };
        let sample = chunks.iter().flat_map(|chunk| chunk.vertices.iter().take(256));
        let intensity_range = robust_range(sample.map(|vertex| vertex.intensity.into()));
        Self { anchor: drawing.anchor, anchor_from_shape: drawing.anchor_from_shape, look, chunks, intensity_range }
    }

    /// The number of its primitives.
    pub fn len(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.vertices.len()).sum::<usize>() / self.look.primitive.corners()
    }
}

fn vertex(position: &Point, color: Option<&[u8; 3]>) -> Vertex {
    let [red, green, blue] = *color.unwrap_or(&Color::GREY.0);
    Vertex { position: (*position).into(), color: [red, green, blue, 255], ..Vertex::default() }
}

fn edges(cuboid: &Cuboid) -> impl Iterator<Item = [Vertex; 2]> {
    let corner = |bits: usize| {
        let offset = Point::from_fn(|axis, _| cuboid.size[axis] * ((bits >> axis & 1) as f32 - 0.5));
        vertex(&(cuboid.pose.cast::<f32>() * nalgebra::Point3::from(offset)).coords, None)
    };
    let pairs = (0..8).flat_map(|from| [1, 2, 4].map(|step| [from, from | step]));
    pairs.filter(|[from, to]| from != to).map(move |ends| ends.map(corner))
}
