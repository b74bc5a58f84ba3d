//! Clouds as oriented points, how such points are paired, and what a pair costs.

mod costs;
mod meshed;
mod nearest;
mod thinning;

pub(crate) use costs::{Augmented, MAX_FLAT_CURVATURE, Pair, PlaneToPlane, RotationAware, ToPlane, ToPoint};
pub(crate) use meshed::Meshing;
pub(crate) use nearest::{NearestNeighbour, NearestWithRejection, RejectionRules};
pub(crate) use thinning::{Spread, is_flat, spread, subsample, subsample_indices, voxel_for, voxel_means};

use crate::align::SourcePoint;
use crate::rigid::RigidTransform;
use fossor_core::geometry::{KdTree, Neighbour, Normal, normals};
use fossor_core::{Point, Pose};

/// A point with the surface around it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Surfel {
    /// Where it is.
    pub point: Point,
    /// A unit vector, or zero where no surface shows.
    pub normal: Point,
    /// From 0 on a plane to 1/3.
    pub curvature: f32,
    /// Whether it lies on the boundary of the observed surface.
    pub is_boundary: bool,
}

impl Surfel {
    /// A point with what an estimator found there.
    #[inline]
    pub fn new(point: Point, normal: Option<Normal>) -> Self {
        let (normal, curvature) = normal.map_or((Point::zeros(), 1.0 / 3.0), |it| (it.direction, it.curvature));
        Self { point, normal, curvature, is_boundary: false }
    }

    #[inline]
    pub(crate) fn has_normal(&self) -> bool {
        (self.normal.x != 0.0) | (self.normal.y != 0.0) | (self.normal.z != 0.0)
    }

    #[inline]
    pub(crate) fn moved(&self, pose: &RigidTransform) -> Self {
        Self { point: pose.transform_point(&self.point), normal: pose.rotate(&self.normal), ..*self }
    }
}

/// The points of some surfels, as the loop takes them.
pub(crate) fn source_points(surfels: &[Surfel]) -> Vec<SourcePoint> {
    surfels.iter().map(|surfel| (surfel.point, 1.0)).collect()
}

/// Surfels that can be searched.
pub(crate) struct Surface {
    pub surfels: Vec<Surfel>,
    pub tree: KdTree,
    /// About how far apart they are.
    pub spacing_m: f32,
}

impl Surface {
    pub fn new(surfels: Vec<Surfel>, spacing_m: f32) -> Self {
        let points: Vec<Point> = surfels.iter().map(|surfel| surfel.point).collect();
        Self { surfels, tree: KdTree::new(&points), spacing_m }
    }

    /// One surfel for each voxel, with a normal fitted to its `neighbours`. The walls of a planar scan count as
    /// vertical.
    pub fn downsampled(points: &[Point], voxel_m: f32, neighbours: usize) -> Self {
        let planes = |points: &[Point], tree: &KdTree| normals::of_neighbours(points, tree, neighbours, f32::INFINITY);
        if is_planar_scan(points) { Self::outline(points, voxel_m) } else { Self::oriented(points, voxel_m, planes) }
    }

    /// The walls of a flat cloud.
    pub fn outline(points: &[Point], voxel_m: f32) -> Self {
        Self::oriented(points, voxel_m, |points, tree| outline_normals(points, tree, voxel_m))
    }

    fn oriented(points: &[Point], voxel_m: f32, normals: impl Fn(&[Point], &KdTree) -> Vec<Option<Normal>>) -> Self {
        let points = voxel_means(points, voxel_m);
        let tree = KdTree::new(&points);
        let surfels = points.iter().zip(normals(&points, &tree)).map(|(&point, it)| Surfel::new(point, it)).collect();
        Self { surfels, tree, spacing_m: voxel_m }
    }

    /// Two clouds, downsampled alike. Without a voxel size, the coarser of those that suit them is taken.
    pub fn downsampled_pair(
        clouds: [&[Point]; 2],
        voxel_m: Option<f32>,
        voxels: usize,
        neighbours: usize,
    ) -> [Self; 2] {
        let voxel_m = voxel_m.unwrap_or_else(|| {
            let (first, second) = rayon::join(|| voxel_for(clouds[0], voxels), || voxel_for(clouds[1], voxels));
            // A scan in a far larger map would be left with too few points.
            first.max(second).min(2.0 * first.min(second))
        });
        let downsample = |cloud: usize| Self::downsampled(clouds[cloud], voxel_m, neighbours);
        rayon::join(|| downsample(0), || downsample(1)).into()
    }

    pub fn moved(&self, target_from_source: &Pose) -> Self {
        let pose = RigidTransform::of(target_from_source);
        Self::new(self.surfels.iter().map(|surfel| surfel.moved(&pose)).collect(), self.spacing_m)
    }
}

/// Whether a cloud is flat and made of lines, and is no filled plane.
pub(crate) fn is_planar_scan(points: &[Point]) -> bool {
    is_flat(points) && {
        let surfels = Surface::outline(points, spread(points).radius_m / 30.0).surfels;
        surfels.iter().filter(|surfel| surfel.has_normal()).count() * 4 > surfels.len()
    }
}

/// Level normals, for the flat points that lie on lines. A wall of many scans is thick, and shows
/// only in a wider neighbourhood.
fn outline_normals(points: &[Point], tree: &KdTree, voxel_m: f32) -> Vec<Option<Normal>> {
    /// The maximum ratio of the variance across a line to that along it.
    const MAX_VARIANCE_RATIO: f32 = 0.1;
    let mut found: Vec<Neighbour> = Vec::new();
    let mut normal = |point: &Point, count: usize, radius_voxels: f32| {
        tree.k_nearest(point, count, radius_voxels * voxel_m, &mut found);
        let offsets = || found.iter().map(|neighbour| points[neighbour.index] - point);
        let mean = offsets().sum::<Point>() / found.len() as f32;
        let products: Point =
            offsets().map(|it| it - mean).map(|it| Point::new(it.x * it.x, it.x * it.y, it.y * it.y)).sum();
        // The eigenvalues of the 2 × 2 scatter matrix are `middle ± half`.
        let middle = (products.x + products.z) / 2.0;
        let half = products.y.hypot((products.x - products.z) / 2.0);
        let (sin, cos) = ((2.0 * products.y).atan2(products.x - products.z) / 2.0).sin_cos();
        (found.len() >= 3 && middle - half < MAX_VARIANCE_RATIO * (middle + half))
            .then(|| Normal::new(point, Point::new(-sin, cos, 0.0), 0.0))
    };
    points.iter().map(|point| normal(point, 6, 12.0).or_else(|| normal(point, 24, 6.0))).collect()
}
