//! Frames of range sensors.

use super::{DepthFrame, LaserScan};
use crate::{Cloud, Point, Pose, RangeImage};
use std::sync::OnceLock;

/// One frame of a range sensor. Products that need no pose are computed on first use, and shared.
#[derive(Debug)]
pub struct Scan {
    raw: RawScan,
    joint: Option<Pose>,
    cloud: OnceLock<Cloud>,
    range_image: OnceLock<RangeImage>,
    span: OnceLock<[f32; 2]>,
    median_range: OnceLock<f32>,
}

/// What the sensor delivered.
#[derive(Debug)]
enum RawScan {
    Points(Cloud),
    Depth(DepthFrame),
    LaserScan(LaserScan),
}

impl Scan {
    /// A scan of points in the sensor's frame, each as seen at its own time.
    pub fn new(cloud: Cloud) -> Self {
        Self::of(RawScan::Points(cloud))
    }

    /// A scan of a depth camera, in its optical frame.
    pub fn from_depth(frame: DepthFrame) -> Self {
        Self::of(RawScan::Depth(frame))
    }

    /// A scan of a planar scanner.
    pub fn from_laser_scan(scan: LaserScan) -> Self {
        Self::of(RawScan::LaserScan(scan))
    }

    /// The same scan with its points at other places, as after deskewing, and without their times. If
    /// its image has been asked for, the points keep their pixels.
    pub fn moved(&self, points: Vec<Point>) -> Self {
        let cloud = Cloud { points, times: Vec::new(), origin: Default::default(), ..self.cloud().clone() };
        Self { joint: self.joint, range_image: self.range_image.clone(), ..Self::new(cloud) }
    }

    /// The same depth image without the marked ones of its valid points. `None` for any other scan.
    pub fn without(&self, marked: &[bool]) -> Option<Self> {
        let mut frame = self.depth()?.clone();
        let cloud = self.cloud();
        for (point, &is_marked) in marked.iter().take(cloud.len()).enumerate() {
            if is_marked {
                frame.depths[cloud.input_index(point)] = 0.0;
            }
        }
        Some(Self::from_depth(frame).with_joint(self.joint))
    }

    /// The same scan of a sensor that a joint has moved. See [`Self::joint`].
    pub fn with_joint(self, joint: Option<Pose>) -> Self {
        Self { joint, ..self }
    }

    /// Where the sensor was at the scan's stamp, in the frame of its nominal mount. `None` if it was there.
    pub fn joint(&self) -> Option<Pose> {
        self.joint
    }

    fn of(raw: RawScan) -> Self {
        Self {
            raw,
            joint: None,
            cloud: OnceLock::new(),
            range_image: OnceLock::new(),
            span: OnceLock::new(),
            median_range: OnceLock::new(),
        }
    }

    /// The depth image, if the scan was made from one.
    pub fn depth(&self) -> Option<&DepthFrame> {
        if let RawScan::Depth(frame) = &self.raw { Some(frame) } else { None }
    }

    /// The rays, misses included, if the scan was made from a planar scanner's.
    pub fn laser_scan(&self) -> Option<&LaserScan> {
        if let RawScan::LaserScan(scan) = &self.raw { Some(scan) } else { None }
    }

    /// The valid points.
    pub fn cloud(&self) -> &Cloud {
        match &self.raw {
            RawScan::Points(cloud) => cloud,
            RawScan::Depth(frame) => self.cloud.get_or_init(|| frame.cloud()),
            RawScan::LaserScan(scan) => self.cloud.get_or_init(|| scan.cloud()),
        }
    }

    /// The points as an image.
    pub fn range_image(&self) -> &RangeImage {
        self.range_image.get_or_init(|| match self.depth() {
            Some(frame) => RangeImage::of_camera(self.cloud(), frame.camera),
            None => RangeImage::of(self.cloud()),
        })
    }

    /// The first and last point time, in seconds after the stamp. Zeros if points have no times.
    pub fn span_s(&self) -> [f32; 2] {
        *self.span.get_or_init(|| if self.depth().is_some() { [0.0; 2] } else { min_and_max(&self.cloud().times) })
    }

    /// The typical distance to the surroundings, from which methods derive their scale. Zero if empty.
    pub fn median_range_m(&self) -> f32 {
        *self
            .median_range
            .get_or_init(|| crate::quantile(self.cloud().sample(512).map(Point::norm), 0.5).unwrap_or(0.0))
    }
}

/// The smallest and the largest value, or zeros if there are none.
fn min_and_max(values: &[f32]) -> [f32; 2] {
    let first = values.first().copied().unwrap_or(0.0);
    // Eight at a time, and with plain comparisons, so that it vectorises.
    let mut low = [first; 8];
    let mut high = [first; 8];
    for chunk in values.chunks(8) {
        for (low, &value) in low.iter_mut().zip(chunk) {
            *low = if value < *low { value } else { *low };
        }
        for (high, &value) in high.iter_mut().zip(chunk) {
            *high = if value > *high { value } else { *high };
        }
    }
    [low.into_iter().fold(first, f32::min), high.into_iter().fold(first, f32::max)]
}
