//! How the noise of a structured-light camera grows with depth, as compared by Holz (2016).

use serde::{Deserialize, Serialize};

/// A model of a range measurement's standard deviation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DepthNoise {
    /// Holz's quadratic, fitted to 1,000 Kinect frames.
    Fit,
    /// The axial noise of Nguyen, Izadi and Lovell (2012).
    Nguyen,
    /// The quantisation step of Holzer et al. (2012).
    Holzer,
    /// The quantisation step of Smisek, Jancosek and Pajdla (2011), kept above a millimetre: as
    /// published, it turns negative below 0.35 m.
    Smisek,
    /// The larger of `Fit` and `Holzer`. The thesis switches at 0.85 m, where they do not meet.
    #[default]
    Holz,
    /// This factor times the squared depth.
    Quadratic(f32),
    /// The same standard deviation at any range, as for a lidar.
    Constant(f32),
}

impl DepthNoise {
    /// The standard deviation at a depth.
    #[inline]
    pub fn sigma_m(self, depth_m: f32) -> f32 {
        let square = depth_m * depth_m;
        let fit = 0.00263 * square - 0.00519 * depth_m + 0.00755;
        let holzer = 0.0028 * square;
        match self {
            Self::Fit => fit,
            Self::Nguyen => 0.0019 * (depth_m - 0.4).powi(2) + 0.0012,
            Self::Holzer => holzer,
            Self::Smisek => (0.00273 * square + 0.00074 * depth_m - 0.00058).max(0.001),
            Self::Holz => fit.max(holzer),
            Self::Quadratic(factor) => factor * square,
            Self::Constant(sigma_m) => sigma_m,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::DepthNoise::*;

    #[test]
    fn every_model_is_positive_and_continuous_and_gives_centimetres_at_four_metres() {
        for model in [Fit, Nguyen, Holzer, Smisek, Holz] {
            let sigmas: Vec<f32> = (10..=400).map(|centimetres| model.sigma_m(centimetres as f32 / 100.0)).collect();
            assert!(sigmas.windows(2).all(|pair| pair[0] > 0.0 && (pair[1] - pair[0]).abs() < 3e-4), "{model:?}");
            assert!((0.02..0.05).contains(&model.sigma_m(4.0)), "{model:?}");
        }
    }
}
