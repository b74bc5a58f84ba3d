//! Writing binary glTF.

use fossor_geometry::{Mesh, Point};
use nalgebra::Vector3;
use serde_json::json;
use std::io::{self, Write};

// glTF's codes for `componentType`.
const UNSIGNED_SHORT: u32 = 5123;
const UNSIGNED_INT: u32 = 5125;
const FLOAT: u32 = 5126;

/// glTF states the colours of vertices in linear light.
fn linear(srgb: u8) -> u16 {
    let value = f32::from(srgb) / 255.0;
    (65535.0 * if value <= 0.04045 { value / 12.92 } else { ((value + 0.055) / 1.055).powf(2.4) }).round() as u16
}

/// The inverse of [`linear`], for light from 0 to 1.
pub(super) fn srgb(light: f64) -> u8 {
    (255.0 * if light <= 0.0031308 { 12.92 * light } else { 1.055 * light.powf(1.0 / 2.4) - 0.055 }).round() as u8
}

/// Writes a mesh at `origin`, with an sRGB colour for each vertex or for none. It is rotated so that y is
/// up, as glTF requires.
pub fn write_glb(out: &mut dyn Write, mesh: &Mesh, colors: &[[u8; 3]], origin: &Vector3<f64>) -> io::Result<()> {
    let rotated = || mesh.vertices.iter().map(|vertex| Point::new(vertex.x, vertex.z, -vertex.y));
    let [low, high] = [Point::inf, Point::sup].map(|pick| rotated().reduce(|a, b| pick(&a, &b)).unwrap_or_default());
    let lengths = [12 * mesh.vertices.len(), 12 * mesh.triangles.len(), 8 * colors.len()];
    let parts = 2 + usize::from(!colors.is_empty());
    let accessors = [
        json!({"bufferView": 0, "componentType": FLOAT, "type": "VEC3", "count": mesh.vertices.len(), "min": low.as_slice(), "max": high.as_slice()}),
        json!({"bufferView": 1, "componentType": UNSIGNED_INT, "type": "SCALAR", "count": 3 * mesh.triangles.len()}),
        json!({"bufferView": 2, "componentType": UNSIGNED_SHORT, "type": "VEC4", "count": colors.len(), "normalized": true}),
    ];
    let view = |part: usize| json!({"buffer": 0, "byteOffset": lengths[..part].iter().sum::<usize>(), "byteLength": lengths[part]});
    let attributes = if colors.is_empty() { json!({"POSITION": 0}) } else { json!({"POSITION": 0, "COLOR_0": 2}) };
    let bytes: usize = lengths.iter().sum();
    let mut text = json!({
        "asset": {"version": "2.0", "generator": "Fossor"}, "scene": 0, "scenes": [{"nodes": [0]}], "nodes": [{"mesh": 0, "translation": [origin.x, origin.z, 0.0 - origin.y]}],
        "meshes": [{"primitives": [{"attributes": attributes, "indices": 1, "material": 0}]}],
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0}}],
        "accessors": accessors[..parts], "bufferViews": (0..parts).map(view).collect::<Vec<_>>(), "buffers": [{"byteLength": bytes}],
    })
    .to_string()
    .into_bytes();
    text.resize(text.len().next_multiple_of(4), b' ');

    let length = |bytes: usize| {
        u32::try_from(bytes).map(u32::to_le_bytes).map_err(|_| io::Error::other("glTF holds at most 4 GiB"))
    };
    out.write_all(
        [*b"glTF", length(2)?, length(28 + text.len() + bytes)?, length(text.len())?, *b"JSON"].as_flattened(),
    )?;
    out.write_all(&text)?;
    out.write_all([length(bytes)?, *b"BIN\0"].as_flattened())?;
    for vertex in rotated() {
        out.write_all([vertex.x, vertex.y, vertex.z].map(f32::to_le_bytes).as_flattened())?;
    }
    for triangle in &mesh.triangles {
        out.write_all(triangle.map(u32::to_le_bytes).as_flattened())?;
    }
    let linear_from_srgb: [u16; 256] = std::array::from_fn(|srgb| linear(srgb as u8));
    for color in colors {
        let [red, green, blue] = color.map(|channel| linear_from_srgb[usize::from(channel)]);
        out.write_all([red, green, blue, u16::MAX].map(u16::to_le_bytes).as_flattened())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_mesh_reads_back_upright_with_its_colours() {
        let mesh = Mesh::new(vec![Point::new(1.0, 2.0, 3.0), Point::x(), Point::y()], vec![[0, 1, 2]]);
        let colors = [[200, 3, 0], [17, 128, 255], [1, 2, 90]];
        let mut glb = Vec::new();
        let mut ply = Vec::new();
        write_glb(&mut glb, &mesh, &colors, &Vector3::zeros()).unwrap();
        crate::ply::write_colored_mesh(&mut ply, &mesh, &colors, &Vector3::zeros()).unwrap();
        for (bytes, name) in [(glb, "a.glb"), (ply, "a.ply")] {
            let model = crate::meshes::decode(&bytes, name.as_ref()).unwrap();
            assert!(model.upright().0.vertices == mesh.vertices && model.colors == colors, "{name}");
        }
    }
}
