//! What can be drawn.

use super::Color;
use crate::{Mesh, Point, Pose};
use std::sync::Arc;

/// The geometry of a [`Drawing`](super::Drawing).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Shape {
    /// Dots.
    Points(Points),
    /// Strips of joined points.
    Lines(Vec<Vec<Point>>),
    /// The edges of boxes.
    Boxes(Vec<Cuboid>),
    /// A shaded surface, with an sRGB colour for each vertex or for none.
    Mesh(Arc<Mesh>, Vec<[u8; 3]>),
    /// Level squares.
    Grid(Grid),
}

/// Positions, and attributes to colour them by. An attribute is either empty or as long as `positions`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Points {
    /// Where.
    pub positions: Vec<Point>,
    /// Return strength, or any other number.
    pub intensities: Vec<f32>,
    /// sRGB.
    pub colors: Vec<[u8; 3]>,
    /// Classes or instances. Each gets a colour of its own, and 0 is grey.
    pub labels: Vec<u32>,
    /// The distance between neighbours on a surface, by which dots grow to close its gaps. Estimated if unknown.
    pub spacing_m: Option<f32>,
}

/// A box.
#[derive(Clone, Copy, Debug)]
pub struct Cuboid {
    /// Its centre and axes.
    pub pose: Pose,
    /// Its full extent along each axis.
    pub size: Point,
}

/// Cells of a grid. Each has a height of its own, so a column may hold several.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Grid {
    /// The side of a cell.
    pub cell_m: f32,
    /// The name and colour of each class.
    pub legend: &'static [(&'static str, Color)],
    /// Each cell's centre, and its class as an index into `legend`.
    pub cells: Vec<(Point, u8)>,
}

/// An image, row by row from the top left.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Picture {
    /// Pixels in a row.
    pub width: usize,
    /// All rows.
    pub pixels: Pixels,
}

/// The content of a [`Picture`].
#[derive(Clone, Debug)]
pub enum Pixels {
    /// sRGB.
    Colors(Vec<[u8; 3]>),
    /// Depths, ranges or any other numbers, shown on a colour scale. Those that are not finite stay blank.
    Values(Vec<f32>),
}

impl Picture {
    /// A colour image.
    pub fn colors(width: usize, colors: Vec<[u8; 3]>) -> Self {
        Self { width, pixels: Pixels::Colors(colors) }
    }

    /// An image of numbers.
    pub fn values(width: usize, values: Vec<f32>) -> Self {
        Self { width, pixels: Pixels::Values(values) }
    }

    /// The number of whole rows.
    pub fn height(&self) -> usize {
        let count = match &self.pixels {
            Pixels::Colors(colors) => colors.len(),
            Pixels::Values(values) => values.len(),
        };
        count.checked_div(self.width).unwrap_or(0)
    }
}
