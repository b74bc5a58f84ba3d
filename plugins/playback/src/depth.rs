//! Depth images as scans.

use crate::datasets::Frame;
use fossor_core::Place;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_formats::images;
use std::path::Path;
use std::sync::Arc;

/// Where the median of a depth camera's image is expected.
pub(crate) const PLAUSIBLE_M: std::ops::Range<f32> = 0.35..7.0;

/// A warning if the frame's depths suggest the wrong unit.
pub(crate) fn doubt(name: &str, frame: &DepthFrame, units_per_m: f64) -> Option<String> {
    let median = fossor_core::quantile(frame.depths.iter().step_by(7).copied().filter(|&depth| depth > 0.0), 0.5)?;
    (!PLAUSIBLE_M.contains(&median)).then(|| {
        format!(
            "`{name}`: at {units_per_m} units a metre the median depth is {median:.3} m, which is implausible; \
             set the unit with `--set source.depth_units_per_m=`"
        )
    })
}

/// How a data set's depth images are read.
#[derive(Clone, Copy)]
pub(crate) struct DepthFiles {
    pub intrinsics: [f64; 4],
    /// The size that the intrinsics hold for, if they are a data set's usual ones.
    pub usual_size: Option<[usize; 2]>,
    pub units_per_m: f64,
}

impl DepthFiles {
    /// Loads a frame. Only the `first` is judged.
    pub fn load(&self, depth: &Path, color: Option<&Path>, first: bool) -> Result<Frame> {
        let picture = images::read(depth)?;
        let size = picture.size;
        let camera = Pinhole::new(self.usual_size.unwrap_or(size), self.intrinsics).resized(size);
        let depths = picture.into_depths(self.units_per_m).map_err(|error| error.at(Place::file(depth)))?;
        let color = color.map(images::read).transpose()?.map(|picture| Arc::new(picture.into_image()));
        let had_color = color.is_some();
        let frame = DepthFrame::new(camera, depths, color);
        let mut warnings = Vec::from_iter(first.then(|| doubt("depth", &frame, self.units_per_m)).flatten());
        if had_color && frame.color.is_none() {
            warnings.push("the colour images are left out: their size is not that of the depth images".into());
        }
        if let Some([width, height]) = self.usual_size.filter(|&usual| usual != size) {
            warnings.push(format!(
                "the depth images are not {width} × {height}, so the intrinsics are scaled to their size"
            ));
        }
        Ok(Frame { warnings, ..Reading::Scan(Arc::new(Scan::from_depth(frame))).into() })
    }
}
