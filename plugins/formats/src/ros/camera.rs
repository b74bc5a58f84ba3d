//! `sensor_msgs/CameraInfo`, and the lens that it gives an image. It is read as ROS's `image_geometry` does.

use super::wire::Reader;
use fossor_files::Result;
use fossor_geometry::Pinhole;

/// A camera's calibration, at its full resolution.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CameraInfo {
    size: [usize; 2],
    /// fx, fy, cx and cy of K, for raw images, and of P, for rectified ones. `None` where they are unset.
    raw: Option<[f64; 4]>,
    rectified: Option<[f64; 4]>,
    model: String,
    coefficients: Vec<f64>,
    binning: [usize; 2],
    roi_offset: [usize; 2],
    /// Zero for the whole image.
    roi_size: [usize; 2],
}

/// The projection model of one image: intrinsics and distortion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lens {
    /// The image's size and intrinsics.
    pub pinhole: Pinhole,
    distortion: Distortion,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Distortion {
    None,
    /// OpenCV's k1, k2, p1, p2, k3, k4, k5 and k6. `plumb_bob` has the first five.
    Rational([f64; 8]),
    /// Kannala and Brandt's k1 to k4.
    Equidistant([f64; 4]),
}

fn padded<const N: usize>(coefficients: &[f64]) -> [f64; N] {
    std::array::from_fn(|index| coefficients.get(index).copied().unwrap_or(0.0))
}

impl CameraInfo {
    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        let height = reader.u32()? as usize;
        let width = reader.u32()? as usize;
        let model = reader.text()?;
        let coefficients = (0..reader.count(8)?).map(|_| reader.f64()).collect::<Result<Vec<_>>>()?;
        let k = reader.doubles::<9>()?;
        let _rectification = reader.doubles::<9>()?;
        let p = reader.doubles::<12>()?;
        let mut pair = || -> Result<[usize; 2]> { Ok([reader.u32()? as usize, reader.u32()? as usize]) };
        let binning = pair()?;
        let roi_offset = pair()?;
        let [roi_height, roi_width] = pair()?;
        let is_set = |intrinsics: &[f64; 4]| {
            intrinsics[0] > 0.0 && intrinsics[1] > 0.0 && intrinsics.iter().all(|number| number.abs() < 1e9)
        };
        Ok(Self {
            size: [width, height],
            raw: Some([k[0], k[4], k[2], k[5]]).filter(is_set),
            rectified: Some([p[0], p[5], p[2], p[6]]).filter(is_set),
            model,
            coefficients,
            binning: binning.map(|factor| factor.max(1)),
            roi_offset,
            roi_size: [roi_width, roi_height],
        })
    }

    /// `None` for a model that is not known. The second names are the RealSense SDK's.
    fn distortion(&self) -> Option<Distortion> {
        let is_zero_from = |first: usize| self.coefficients.iter().skip(first).all(|&it| it == 0.0);
        if !self.coefficients.iter().all(|it| it.is_finite()) {
            return None;
        }
        match self.model.as_str() {
            "equidistant" | "fisheye" | "Kannala Brandt4" => Some(Distortion::Equidistant(padded(&self.coefficients))),
            _ if is_zero_from(0) => Some(Distortion::None),
            "" | "plumb_bob" | "rational_polynomial" | "radtan" | "Brown Conrady" if is_zero_from(8) => {
                Some(Distortion::Rational(padded(&self.coefficients)))
            }
            _ => None,
        }
    }

    /// The name of its distortion model, if that cannot be corrected.
    pub fn unknown_model(&self) -> Option<&str> {
        self.distortion().is_none().then_some(&self.model)
    }

    /// The lens of an image of this size. `None` if the camera is not calibrated.
    pub fn lens(&self, size: [usize; 2], is_rectified: bool) -> Option<Lens> {
        let (intrinsics, distortion) = match (self.raw, self.rectified) {
            (Some(raw), _) if !is_rectified => (raw, self.distortion().unwrap_or(Distortion::None)),
            (raw, rectified) => (rectified.or(raw)?, Distortion::None),
        };
        let mut pinhole = Pinhole::new(if self.size.contains(&0) { size } else { self.size }, intrinsics);
        // Some drivers state their binning, and have applied it to the rest already.
        if pinhole.size != size {
            for axis in 0..2 {
                let factor = self.binning[axis].max(1);
                let extent = if self.roi_size.contains(&0) { pinhole.size[axis] } else { self.roi_size[axis] };
                pinhole.size[axis] = (extent / factor).max(1);
                pinhole.focal[axis] /= factor as f64;
                pinhole.centre[axis] = (pinhole.centre[axis] - self.roi_offset[axis] as f64) / factor as f64;
            }
        }
        Some(Lens { pinhole: pinhole.resized(size), distortion })
    }
}

impl From<Pinhole> for Lens {
    fn from(pinhole: Pinhole) -> Self {
        Self { pinhole, distortion: Distortion::None }
    }
}

impl Lens {
    /// Whether it has any distortion.
    pub fn distorts(&self) -> bool {
        self.distortion != Distortion::None
    }

    /// The index of the pixel onto which normalised coordinates (x/z, y/z) project. `None` if that is outside the
    /// image.
    pub fn pixel_of(&self, [x, y]: [f64; 2]) -> Option<usize> {
        let r2 = x * x + y * y;
        let distorted = match self.distortion {
            Distortion::None => [x, y],
            Distortion::Rational([k1, k2, p1, p2, k3, k4, k5, k6]) => {
                let radial =
                    |r2: f64| (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)));
                // Beyond the image the polynomial is not monotonic, and would fold far rays back into it.
                if radial(r2) <= 0.0 || 1.01 * radial(1.01 * 1.01 * r2) < radial(r2) {
                    return None;
                }
                let tangential =
                    [2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x), p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y];
                [x * radial(r2) + tangential[0], y * radial(r2) + tangential[1]]
            }
            Distortion::Equidistant([k1, k2, k3, k4]) => {
                let radius = r2.sqrt();
                let angle = r2.sqrt().atan();
                let a2 = angle * angle;
                let distorted_angle = angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))));
                let scale = if radius > 1e-9 { distorted_angle / radius } else { 1.0 };
                [x * scale, y * scale]
            }
        };
        let Pinhole { size, focal, centre, .. } = self.pinhole;
        let [column, row] = [0, 1].map(|axis| (distorted[axis] * focal[axis] + centre[axis]).round());
        let is_inside = (0.0..size[0] as f64).contains(&column) && (0.0..size[1] as f64).contains(&row);
        is_inside.then(|| row as usize * size[0] + column as usize)
    }
}
