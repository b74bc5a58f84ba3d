//! A data set's depth images as scans.

use super::timeline::LoadedFrame;
use crate::depth::unit_warning;
use fossor_core::Place;
use fossor_core::geometry::Pinhole;
use fossor_core::prelude::*;
use fossor_core::sensing::DepthFrame;
use fossor_formats::images;
use std::path::Path;
use std::sync::Arc;

/// How a data set's depth images are read.
#[derive(Clone, Copy)]
pub(super) struct DepthFiles {
    pub intrinsics: [f64; 4],
    /// The size that the intrinsics hold for, if they are a data set's usual ones.
    pub usual_size: Option<[usize; 2]>,
    pub units_per_m: f64,
}

impl DepthFiles {
    /// Loads a frame. The depth unit is checked only on the first.
    pub fn load(&self, depth: &Path, color: Option<&Path>, is_first: bool) -> Result<LoadedFrame> {
        let picture = images::read(depth)?;
        let size = picture.size;
        let camera = Pinhole::new(self.usual_size.unwrap_or(size), self.intrinsics).resized(size);
        let depths = picture.into_depths(self.units_per_m).map_err(|error| error.at(Place::file(depth)))?;
        let color = color.map(images::read).transpose()?.map(|picture| Arc::new(picture.into_image()));
        let had_color = color.is_some();
        let frame = DepthFrame::new(camera, depths, color);
        let mut warnings = Vec::new();
        if is_first {
            warnings.extend(unit_warning("depth", &frame, self.units_per_m));
        }
        if had_color && frame.color.is_none() {
            warnings.push("the colour images are left out: their size is not that of the depth images".into());
        }
        if let Some([width, height]) = self.usual_size.filter(|&usual| usual != size) {
            warnings.push(format!(
                "the depth images are not {width} × {height}, so the intrinsics are scaled to their size"
            ));
        }
        Ok(LoadedFrame { warnings, ..Reading::Scan(Arc::new(Scan::from_depth(frame))).into() })
    }
}
