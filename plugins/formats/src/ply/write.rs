//! Binary little-endian PLY.

use fossor_geometry::{Cloud, Mesh};
use nalgebra::Vector3;
use std::io::{self, Write};

/// Writes the points with whichever of intensity, colour, time and ring they have. A cloud with an
/// origin is written in doubles, with the origin added.
pub fn write_cloud(out: &mut dyn Write, cloud: &Cloud) -> io::Result<()> {
    let is_far = cloud.origin.iter().any(|&metres| metres != 0.0);
    write_vertex_header(out, cloud.len(), if is_far { "double" } else { "float" })?;
    for (count, properties) in [
        (cloud.intensities.len(), &["float intensity"][..]),
        (cloud.colors.len(), &["uchar red", "uchar green", "uchar blue"]),
        (cloud.times.len(), &["float time"]),
        (cloud.rings.len(), &["ushort ring"]),
    ] {
        if count > 0 {
            for property in properties {
                writeln!(out, "property {property}")?;
            }
        }
    }
    writeln!(out, "end_header")?;
    let mut record = Vec::new();
    for (index, point) in cloud.points.iter().enumerate() {
        record.clear();
        if is_far {
            record.extend((cloud.origin + point.cast()).iter().flat_map(|metres| metres.to_le_bytes()));
        } else {
            record.extend(point.iter().flat_map(|metres| metres.to_le_bytes()));
        }
        record.extend(cloud.intensities.get(index).iter().flat_map(|intensity| intensity.to_le_bytes()));
        record.extend(cloud.colors.get(index).into_iter().flatten());
        record.extend(cloud.times.get(index).iter().flat_map(|time| time.to_le_bytes()));
        record.extend(cloud.rings.get(index).iter().flat_map(|ring| ring.to_le_bytes()));
        out.write_all(&record)?;
    }
    Ok(())
}

/// Writes a mesh, with an sRGB colour for each vertex or for none. An `origin` is added, in doubles.
pub fn write_colored_mesh(
    out: &mut dyn Write,
    mesh: &Mesh,
    colors: &[[u8; 3]],
    origin: &Vector3<f64>,
) -> io::Result<()> {
    let is_far = *origin != Vector3::zeros();
    write_vertex_header(out, mesh.vertices.len(), if is_far { "double" } else { "float" })?;
    if !colors.is_empty() {
        writeln!(out, "property uchar red\nproperty uchar green\nproperty uchar blue")?;
    }
    writeln!(out, "element face {}\nproperty list uchar int vertex_indices\nend_header", mesh.triangles.len())?;
    for (index, vertex) in mesh.vertices.iter().enumerate() {
        if is_far {
            out.write_all(<[f64; 3]>::from(origin + vertex.cast()).map(f64::to_le_bytes).as_flattened())?;
        } else {
            out.write_all([vertex.x, vertex.y, vertex.z].map(f32::to_le_bytes).as_flattened())?;
        }
        if let Some(color) = colors.get(index) {
            out.write_all(color)?;
        }
    }
    for triangle in &mesh.triangles {
        out.write_all(&[3])?;
        out.write_all(triangle.map(u32::to_le_bytes).as_flattened())?;
    }
    Ok(())
}

fn write_vertex_header(out: &mut dyn Write, count: usize, scalar: &str) -> io::Result<()> {
    writeln!(out, "ply\nformat binary_little_endian 1.0\nelement vertex {count}")?;
    for axis in ["x", "y", "z"] {
        writeln!(out, "property {scalar} {axis}")?;
    }
    Ok(())
}
