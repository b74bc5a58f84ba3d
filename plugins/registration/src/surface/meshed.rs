//! Surfels from an approximate mesh (Holz, 2016). Its edges reach from one scan line to the next,
//! however far apart those are, where a point's nearest neighbours all lie on its own line.

use super::{Surface, Surfel, voxel_for};
use crate::pairwise::icp::DEFAULT_VOXELS;
use crate::projective::PointImage;
use fossor_core::geometry::{DepthNoise, EdgeLimits, GridMesh, Lens, PointGrid};
use fossor_core::prelude::*;

/// A camera's image is meshed at about this width, and a scanner's rays at about this angle apart.
const CAMERA_COLUMNS: usize = 160;
const SCANNER_PITCH_RAD: f32 = 0.025;

/// How scans are meshed.
#[derive(Clone, Copy)]
pub(crate) struct Meshing {
    /// The maximum ratio of an edge's length to the distance between its rays.
    pub stretch: f32,
    /// The rings over which a camera's mesh is smoothed.
    pub rings: usize,
}

fn scanner_grid(scan: &Scan, lens: &Lens) -> PointGrid {
    if scan.cloud().shape[1] < 2 && *lens != scan.range_image().lens {
        return PointImage::of(scan, None, lens, CAMERA_COLUMNS, false).grid;
    }
    let grid = |step| {
        // A scanner's lines are meshed as stored, unless they are a spinning lidar's, which close.
        let is_swept = |stored: &PointGrid| !stored.size.contains(&scan.range_image().size()[1]);
        let stored = PointGrid::as_stored(scan.cloud(), step).filter(is_swept);
        stored.unwrap_or_else(|| PointGrid::of(scan.cloud(), scan.range_image(), step))
    };
    grid(grid([1, 1]).pitch().map(|pitch| (SCANNER_PITCH_RAD / pitch + 0.3) as usize))
}

impl Meshing {
    pub fn surface(&self, scan: &Scan) -> Surface {
        let lens = PointImage::lens_of(scan);
        let mesh = if matches!(lens, Lens::Pinhole(_)) {
            let grid = match scan.depth() {
                Some(frame) => PointGrid::of_depth(frame, [frame.camera.size[0] / CAMERA_COLUMNS; 2]),
                None => PointImage::of(scan, None, &lens, CAMERA_COLUMNS, false).grid,
            };
            let mut limits = EdgeLimits::camera(DepthNoise::Fit);
            limits.stretch = self.stretch;
            let mut mesh = GridMesh::new(grid, &limits);
            if self.rings > 0 {
                mesh.smooth(self.rings, [1.0; 3], &[]);
            }
            mesh
        } else {
            let mut limits = EdgeLimits::scanner();
            limits.stretch = self.stretch;
            GridMesh::new(scanner_grid(scan, &lens), &limits)
        };
        let surfel = |(pixel, normal): (usize, &Option<_>)| {
            let surfel = Surfel::new(mesh.grid.points[pixel], Some((*normal)?));
            Some(Surfel { is_boundary: mesh.is_boundary(pixel), ..surfel })
        };
        let surfels: Vec<Surfel> = mesh.normals.iter().enumerate().filter_map(surfel).collect();
        // A cloud that was not measured from its origin has no image to speak of.
        if surfels.iter().filter(|surfel| !surfel.is_boundary).count() < scan.cloud().len().min(DEFAULT_VOXELS) / 10 {
            return Surface::downsampled(&scan.cloud().points, voxel_for(&scan.cloud().points, DEFAULT_VOXELS), 10);
        }
        let spacing_m = voxel_for(&surfels.iter().map(|surfel| surfel.point).collect::<Vec<_>>(), DEFAULT_VOXELS);
        Surface::new(surfels, spacing_m)
    }
}
