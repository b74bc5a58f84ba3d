//! Poses, clouds, meshes and the grids that index them.

mod arctangent;
mod beams;
mod cloud;
pub mod cubes;
mod depth_noise;
mod flood;
mod grid;
mod grid_mesh;
mod integral;
mod mesh;
mod moments;
mod neighbours;
pub mod normals;
mod occupancy;
mod point_grid;
mod pose;
mod projection;
mod range_image;
mod surfaces;
mod traversal;
mod voxel;
mod voxel_map;

pub use arctangent::fast_atan2;
pub use cloud::Cloud;
pub use depth_noise::DepthNoise;
pub use flood::flood;
pub use grid::{Cell, SparseGrid};
pub use grid_mesh::{EdgeLimits, GridMesh};
pub use integral::Integral;
pub use mesh::Mesh;
pub use moments::{Moments, PlaneFit};
pub use neighbours::{KdTree, Neighbour};
pub use normals::Normal;
pub use occupancy::{Occupancy, OccupancyGrid};
pub use point_grid::PointGrid;
pub use pose::{
    Pose, StampedPose, Twist, interpolate, optical_frame, planar_pose, pose_at, pose_from_xyz_rpy, position,
    scale_motion, transform, transformed, wrap_angle, yaw,
};
pub use projection::{Lens, Pinhole, Projection, Spherical};
pub use range_image::RangeImage;
pub use surfaces::{Surface, SurfaceGrid, SurfaceId};
pub use traversal::voxels_along;
pub use voxel::{Voxel, VoxelMeans, floor_to_int, voxel_sample};
pub use voxel_map::VoxelMap;

/// A point or direction of a cloud or mesh, in metres.
pub type Point = nalgebra::Vector3<f32>;
