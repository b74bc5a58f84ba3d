//! Frames of range sensors.

use super::{DepthFrame, LaserScan};
use crate::RangeImage;
use crate::{Cloud, Point, Pose};
use std::sync::OnceLock;

/// One frame of a range sensor. Products that need no pose are computed on first use, and shared.
#[derive(Debug)]
pub struct Scan {
    form: Form,
    joint: Option<Pose>,
    cloud: OnceLock<Cloud>,
    range_image: OnceLock<RangeImage>,
    span: OnceLock<[f32; 2]>,
    median_range: OnceLock<f32>,
}

/// What the sensor delivered.
#[derive(Debug)]
enum Form {
    Points(Cloud),
    Depth(DepthFrame),
    LaserScan(LaserScan),
}

impl Scan {
    /// A scan of points in the sensor's frame, each as seen at its own time.
    pub fn new(cloud: Cloud) -> Self {
        Self::of(Form::Points(cloud))
    }

    /// A scan of a depth camera, in its optical frame.
    pub fn from_depth(frame: DepthFrame) -> Self {
        Self::of(Form::Depth(frame))
    }

    /// A scan of a planar scanner.
    pub fn from_laser_scan(fan: LaserScan) -> Self {
        Self::of(Form::LaserScan(fan))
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
        let points = marked.iter().take(self.cloud().len()).enumerate().filter(|(_, is_marked)| **is_marked);
        points.for_each(|(point, _)| frame.depths[self.cloud().input_index(point)] = 0.0);
        Some(Self::from_depth(frame).with_joint(self.joint))
    }

    /// The same scan of a sensor that a joint has moved. See [`Self::joint`].
    pub fn with_joint(self, joint: Option<Pose>) -> Self {
        Self { joint, ..self }
    }

    /// Where the sensor was at the scan's stamp, in the frame of its usual mount. `None` if it was there.
    pub fn joint(&self) -> Option<Pose> {
        self.joint
    }

    fn of(form: Form) -> Self {
        let (cloud, range_image, span, median_range) = Default::default();
        Self { form, joint: None, cloud, range_image, span, median_range }
    }

    /// The depth image, if the scan was made from one.
    pub fn depth(&self) -> Option<&DepthFrame> {
        if let Form::Depth(frame) = &self.form { Some(frame) } else { None }
    }

    /// The rays, misses included, if the scan was made from a planar scanner's.
    pub fn laser_scan(&self) -> Option<&LaserScan> {
        if let Form::LaserScan(fan) = &self.form { Some(fan) } else { None }
    }

    /// The valid points.
    pub fn cloud(&self) -> &Cloud {
        match &self.form {
            Form::Points(cloud) => cloud,
            Form::Depth(frame) => self.cloud.get_or_init(|| frame.cloud()),
            Form::LaserScan(fan) => self.cloud.get_or_init(|| fan.cloud()),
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
        *self.span.get_or_init(|| {
            let times = if self.depth().is_some() { &[][..] } else { &self.cloud().times };
            let first = times.first().copied().unwrap_or(0.0);
            // Eight at a time, and with plain comparisons, so that it vectorises.
            let (mut low, mut high) = ([first; 8], [first; 8]);
            for times in times.chunks(8) {
                low.iter_mut().zip(times).for_each(|(low, &time)| *low = if time < *low { time } else { *low });
                high.iter_mut().zip(times).for_each(|(high, &time)| *high = if time > *high { time } else { *high });
            }
            [low.into_iter().fold(first, f32::min), high.into_iter().fold(first, f32::max)]
        })
    }

    /// The typical distance to the surroundings, from which methods derive their scale. Zero if empty.
    pub fn median_range_m(&self) -> f32 {
        *self
            .median_range
            .get_or_init(|| crate::quantile(self.cloud().sample(512).map(Point::norm), 0.5).unwrap_or(0.0))
    }
}
