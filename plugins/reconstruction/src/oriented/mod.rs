//! Surfaces as evenly spread points whose normals face free space.

mod accumulator;
mod orientation;

pub(crate) use accumulator::NormalAccumulator;

use crate::{ColorChannels, ColoredMesh, Tsdf};
use fossor_core::geometry::KdTree;
use fossor_core::prelude::*;
use fossor_core::quantile;

/// Finer voxels are taken only when asked for.
const MIN_VOXEL_M: f32 = 0.02;
/// A voxel is part of a mesh from this weight on.
pub(crate) const MIN_WEIGHT: f32 = 3.0;

/// Points with unit normals. `colors` is as long as they are, or empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct OrientedPoints {
    pub points: Vec<Point>,
    pub normals: Vec<Point>,
    pub colors: Vec<[u8; 3]>,
}

settings! {
    /// How a finished cloud is meshed.
    pub struct MeshingSettings {
        /// The size of a voxel. Without it, the spacing of the points, but at least 2 cm.
        voxel_m: Option<f32> = None, 0.001..=100.0;
        /// Whether the lowest surface faces down, as on an object that was scanned all round. On a site it is a floor.
        inside_out: bool = false;
        /// The maximum memory for voxels.
        max_memory_mb: f64 = 4000.0, 1.0..=1e6;
    }
}

/// The side of the square of surface that one point stands for.
fn spacing_m(points: &[Point]) -> f32 {
    const NEIGHBOURS: usize = 12;
    let tree = KdTree::new(points);
    let mut found = Vec::new();
    let area = |point| {
        tree.k_nearest(point, NEIGHBOURS + 1, 1e6, &mut found);
        found.last().map_or(0.0, |it| it.squared_m) * std::f32::consts::PI / NEIGHBOURS as f32
    };
    let areas = points.iter().step_by((points.len() / 2000) | 1).map(area);
    // Most of a scan's area lies where its points are sparser than their median.
    quantile(areas, 0.75).map_or(0.0, |area| area.sqrt())
}

pub(crate) fn too_large(limit_mb: f64, voxel_m: f32, prefix: &str) -> Error {
    Error::input(format!(
        "the voxels of {voxel_m} m need over {limit_mb} MB; raise `{prefix}voxel_m` or `{prefix}max_memory_mb`"
    ))
}

/// The surface of a cloud that no longer knows where it was seen from.
pub fn mesh_cloud(cloud: &Cloud, settings: &MeshingSettings) -> Result<ColoredMesh> {
    settings.check()?;
    let voxel_m = settings.voxel_m.unwrap_or_else(|| spacing_m(&cloud.points).max(MIN_VOXEL_M));
    let mut accumulator = NormalAccumulator::new(voxel_m);
    let color_source = ColorSource::of(cloud);
    for (index, point) in cloud.points.iter().enumerate() {
        accumulator.add(point, &Point::zeros(), color_source.color(cloud, index));
    }
    let mut surface = accumulator.oriented();
    orientation::orient_normals(&mut surface, voxel_m, settings.inside_out);
    let mut volume = Tsdf::new(voxel_m, 5.0 * voxel_m, color_source.shades()).limited(settings.max_memory_mb);
    volume.add_points(&surface, &Pose::identity());
    let mesh = volume.mesh(MIN_WEIGHT);
    if volume.is_full() {
        return Err(too_large(settings.max_memory_mb, voxel_m, ""));
    }
    if mesh.mesh.triangles.is_empty() {
        return Err(Error::input(format!("its {} points form no surface in voxels of {voxel_m} m", cloud.len())));
    }
    Ok(ColoredMesh { origin: cloud.origin, ..mesh })
}

/// Where the colours of a sensor's points come from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ColorSource {
    Nothing,
    Colors,
    /// With the intensity that stands for white.
    Intensities(f32),
}

impl ColorSource {
    pub fn of(cloud: &Cloud) -> Self {
        let mut some: Vec<f32> = cloud.intensities.iter().step_by((cloud.len() / 2000) | 1).copied().collect();
        some.sort_by(f32::total_cmp);
        match some.get(some.len() * 49 / 50) {
            _ if !cloud.colors.is_empty() => Self::Colors,
            Some(&white) if white > some[0] && white.is_finite() && white > 0.0 => Self::Intensities(white),
            _ => Self::Nothing,
        }
    }

    pub fn shades(self) -> ColorChannels {
        match self {
            Self::Nothing => ColorChannels::None,
            Self::Colors => ColorChannels::Color,
            Self::Intensities(_) => ColorChannels::Grey,
        }
    }

    #[inline]
    pub fn color(self, cloud: &Cloud, point: usize) -> [u8; 3] {
        let color = match self {
            Self::Intensities(white) => cloud.intensities.get(point).map(|it| [(255.0 * (it / white).sqrt()) as u8; 3]),
            _ => cloud.colors.get(point).copied(),
        };
        color.unwrap_or([128; 3])
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A sphere around the origin, seen from outside.
    pub fn ball(radius: f32, spacing_m: f32) -> OrientedPoints {
        let count = (13.0 * (radius / spacing_m).powi(2)) as usize;
        let direction = |index: usize| {
            let z = 1.0 - (2 * index + 1) as f32 / count as f32;
            let angle = index as f64 * 2.399963;
            let (y, x) = angle.sin_cos();
            Point::new(x as f32, y as f32, 0.0) * (1.0 - z * z).sqrt() + Point::z() * z
        };
        let normals: Vec<Point> = (0..count).map(direction).collect();
        OrientedPoints { points: normals.iter().map(|it| it * radius).collect(), normals, colors: Vec::new() }
    }

    /// The volume that a closed mesh holds: negative if the air is inside.
    fn enclosed_m3(mesh: &Mesh) -> f32 {
        mesh.corners().map(|[a, b, c]| a.dot(&b.cross(&c)) / 6.0).sum()
    }

    #[test]
    fn a_noisy_room_with_a_pillar_faces_inwards_and_an_object_outwards() {
        let mut random = Random::new(1);
        let mut on_a_box = |half: Point, axes: usize| {
            let mut point = half.map(|it| it * random.between(-1.0..1.0) as f32);
            let axis = random.below(axes);
            point[axis] = half[axis] * random.sign() as f32 + random.normal(0.01) as f32;
            point
        };
        let mut points: Vec<Point> = (0..60_000).map(|_| on_a_box(Point::new(2.0, 2.0, 1.5), 3)).collect();
        points.retain(|it| it.xy().amax() > 0.4);
        points.extend((0..8000).map(|_| on_a_box(Point::new(0.4, 0.4, 1.5), 2)));
        let room = mesh_cloud(&Cloud::from_points(points), &Default::default()).unwrap();
        assert!((enclosed_m3(&room.mesh) + 48.0 - 1.92).abs() < 1.0, "{}", enclosed_m3(&room.mesh));

        let settings = MeshingSettings { inside_out: true, ..Default::default() };
        let object = mesh_cloud(&Cloud::from_points(ball(1.0, 0.05).points), &settings).unwrap();
        assert!(object.mesh.is_watertight() && (enclosed_m3(&object.mesh) - 4.19).abs() < 0.1);
    }

    #[test]
    fn clouds_without_a_surface_and_too_many_voxels_are_refused() {
        let line = |count: usize| (0..count).map(|it| Point::x() * it as f32).collect();
        for points in [Vec::new(), line(1), line(500), vec![Point::zeros(); 500]] {
            let error = mesh_cloud(&Cloud::from_points(points), &Default::default()).unwrap_err();
            assert!(error.to_string().contains("no surface"), "{error}");
        }
        let settings = MeshingSettings { max_memory_mb: 1.0, ..Default::default() };
        let error = mesh_cloud(&Cloud::from_points(ball(1.0, 0.02).points), &settings).unwrap_err();
        assert!(error.to_string().contains("max_memory_mb"), "{error}");
    }
}
