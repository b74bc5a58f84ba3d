//! Reconstruction: coloured meshes from depth cameras, lidars and survey clouds, among things that move,
//! and what has changed since an earlier visit.
//!
//! ```
//! use fossor_core::{Pose, geometry::Pinhole, sensing::DepthFrame};
//! use fossor_reconstruction::Tsdf;
//!
//! // A wall, a metre in front of the camera.
//! let frame = DepthFrame::new(Pinhole::new([80, 60], [70.0, 70.0, 39.5, 29.5]), vec![1.0; 80 * 60], None);
//! let mut volume = Tsdf::new(0.03, 0.1, Default::default());
//! volume.add_depth(&frame, &Pose::identity(), &Default::default());
//! let wall = volume.mesh(1.0).mesh;
//! assert!(wall.triangles.len() > 1000 && wall.vertices.iter().all(|vertex| (vertex.z - 1.0).abs() < 1e-3));
//! ```

pub mod changes;
mod colored;
pub mod dynamics;
mod frames;
pub mod fusion;
mod mask;
mod oriented;
mod plugin;
pub mod tracking;
mod tsdf;

pub use colored::ColoredMesh;
pub use mask::Mask;
pub use oriented::{MeshingSettings, mesh_cloud};
pub use plugin::{ReconstructionPlugin, ReconstructionSystems};
pub use tsdf::{ColorChannels, DepthIntegration, Tsdf};
