//! Point clouds, with one array per attribute.

use super::Point;
use nalgebra::Vector3;

/// The valid points of a scan or a map. An attribute is either empty or as long as `points`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Cloud {
    /// What to add to each point. Zero for a scan; it keeps UTM coordinates exact in `f32`.
    pub origin: Vector3<f64>,
    /// Finite positions.
    pub points: Vec<Point>,
    /// When each point was measured, in seconds after the message's stamp (negative before it).
    pub times: Vec<f32>,
    /// Return strength, in the sensor's own unit.
    pub intensities: Vec<f32>,
    /// sRGB.
    pub colors: Vec<[u8; 3]>,
    /// The beam that measured each point.
    pub rings: Vec<u16>,
    /// Each point's position in the input, which also held invalid ones. Empty if none was dropped.
    pub indices: Vec<u32>,
    /// Width and height of the input, invalid points included. Unorganised input has height 1.
    pub shape: [u32; 2],
}

impl Cloud {
    /// An unorganised cloud of bare positions.
    pub fn from_points(points: Vec<Point>) -> Self {
        Self { shape: [points.len() as u32, 1], points, ..Self::default() }
    }

    /// The number of valid points.
    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Whether no point is valid.
    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// About `count` points, evenly spread through the cloud.
    pub fn sample(&self, count: usize) -> impl ExactSizeIterator<Item = &Point> + Clone {
        // An odd stride does not alias with rings or columns, which come in powers of two.
        self.points.iter().step_by((self.len() / count.max(1)) | 1)
    }

    /// The same cloud without the marked points. The others keep their input indices.
    pub fn without(&self, marked: &[bool]) -> Self {
        fn kept<T: Copy>(values: &[T], points: &[usize]) -> Vec<T> {
            points.iter().filter_map(|&point| values.get(point).copied()).collect()
        }
        let remaining: Vec<usize> = (0..self.len()).filter(|&point| marked.get(point) != Some(&true)).collect();
        Self {
            points: kept(&self.points, &remaining),
            times: kept(&self.times, &remaining),
            intensities: kept(&self.intensities, &remaining),
            colors: kept(&self.colors, &remaining),
            rings: kept(&self.rings, &remaining),
            indices: remaining.iter().map(|&point| self.input_index(point) as u32).collect(),
            ..*self
        }
    }

    /// The position in the input of valid point `point`.
    pub fn input_index(&self, point: usize) -> usize {
        self.indices.get(point).map_or(point, |&index| index as usize)
    }
}
