//! The growing map: every posed scan, thinned to a point a voxel, with its intensity and colour.
//!
//! It is the viewer's own, so that it exists whatever the mapping method keeps, and without one.

use super::attachment::Attachment;
use fossor_core::geometry::Voxel;
use fossor_core::prelude::*;
use rustc_hash::FxHashMap;

/// The newest part is drawn again with each scan, so it is kept small.
const PART_POINTS: usize = 12_000;

/// A voxel is drawn at its second hit, which leaves out most outliers.
const MIN_HITS: u8 = 2;

/// The voxels that are remembered. Beyond that they are forgotten, and a revisit is drawn a second time.
const MAX_VOXELS: usize = 14_000_000;

#[derive(Default)]
pub(super) struct AccumulatedMap {
    /// The voxels' size and origin, fixed by the first scan that has points.
    grid: Option<(f32, Pose)>,
    hits: FxHashMap<Voxel, u8>,
    parts: u64,
    open: Option<(Attachment, Cloud)>,
}

impl AccumulatedMap {
    pub fn add(&mut self, scan: &PosedScan, attachment: Attachment, canvas: &Canvas) {
        let range_m = scan.scan.median_range_m();
        let source = scan.scan.cloud();
        if range_m <= 0.0 {
            return;
        }
        let (voxel_m, odom_from_grid) = *self.grid.get_or_insert_with(|| {
            let voxel_m = if scan.scan.depth().is_some() { 0.008 * range_m } else { 0.04 * range_m.sqrt() };
            (voxel_m, scan.odom_from_base.translation.into())
        });
        if self.open.take_if(|(attached, cloud)| *attached != attachment || cloud.len() >= PART_POINTS).is_some() {
            self.parts += 1;
        }
        if self.hits.len() + scan.points.len() > MAX_VOXELS {
            self.hits.clear();
        }
        let (_, cloud) = self.open.get_or_insert_with(|| (attachment, Cloud::default()));
        let grid_from_base = odom_from_grid.inv_mul(&scan.odom_from_base).cast::<f32>();
        let before = cloud.len();
        for (index, point) in scan.points.iter().enumerate() {
            let point = grid_from_base.transform_point(&(*point).into()).coords;
            let hits = self.hits.entry(Voxel::of(&point, voxel_m.recip())).or_default();
            *hits = hits.saturating_add(1);
            if *hits == MIN_HITS {
                cloud.points.push(point);
                cloud.intensities.extend(source.intensities.get(index));
                cloud.colors.extend(source.colors.get(index));
            }
        }
        if cloud.len() > before {
            let key = (scan.sensor.0 as u64) << 32 | self.parts;
            canvas.draw_part("map", key, || {
                attachment.attach(Drawing::cloud(cloud.clone()).spacing(voxel_m).at(odom_from_grid))
            });
        }
    }
}
