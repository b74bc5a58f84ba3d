//! One L-shaped floor and one wall, in every mesh format.

use base64::Engine;
use fossor_files::Result;
use fossor_formats::meshes::{self, Axis, MeshFile};
use proptest::prelude::*;
use std::path::Path;

/// A triangle fan from the first corner would leave the L.
const CORNERS: [[f32; 3]; 7] =
    [[2., 1., 0.], [1., 1., 0.], [1., 2., 0.], [0., 2., 0.], [0., 0., 0.], [2., 0., 0.], [2., 0., 1.]];
const TRIANGLES: [[u16; 3]; 5] = [[1, 2, 3], [1, 3, 4], [1, 4, 5], [1, 5, 0], [4, 6, 5]];
const AREA: f32 = 4.0;

fn joined<T: ToString>(items: &[T]) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(" ")
}

fn lines(prefix: &str, corners: &[[f32; 3]]) -> String {
    corners.iter().map(|corner| format!("{prefix}{}\n", joined(corner))).collect()
}

fn floats(numbers: &[f32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}

fn ply_header(format: &str) -> String {
    format!(
        "ply\nformat {format} 1.0\nelement vertex 7\nproperty float x\nproperty float y\nproperty float z\n\
         element face 2\nproperty list uchar uchar vertex_indices\nend_header\n"
    )
}

fn collada(asset: &str, nodes: &str) -> String {
    format!(
        "<COLLADA><asset>{asset}</asset><library_geometries><geometry id='g'><mesh>\n\
         <source id='p'><float_array>{}</float_array></source><vertices><input semantic='POSITION' source='#p'/></vertices>\n\
         <polylist><input semantic='NORMAL' offset='0'/><input semantic='VERTEX' offset='1'/><vcount>6 3</vcount>\
         <p>9 0 9 1 9 2 9 3 9 4 9 5 9 4 9 6 9 5</p></polylist></mesh></geometry></library_geometries>\n\
         <library_visual_scenes><visual_scene id='s'>{nodes}</visual_scene></library_visual_scenes></COLLADA>",
        joined(CORNERS.as_flattened())
    )
}

fn glb(nodes: &str) -> Vec<u8> {
    let json = format!(
        r#"{{"nodes": [{nodes}], "meshes": [{{"primitives": [{{"attributes": {{"POSITION": 0}}, "indices": 1, "material": 0}}]}}],
        "materials": [{{"pbrMetallicRoughness": {{"baseColorFactor": [1, 0, 0, 1]}}}}], "buffers": [{{}}],
        "accessors": [{{"bufferView": 0, "componentType": 5126, "count": 7, "type": "VEC3"}},
                      {{"bufferView": 0, "byteOffset": 84, "componentType": 5123, "count": 15, "type": "SCALAR"}}],
        "bufferViews": [{{"buffer": 0, "byteLength": 114}}]}}"#
    );
    let data =
        [floats(CORNERS.as_flattened()), TRIANGLES.as_flattened().iter().flat_map(|it| it.to_le_bytes()).collect()]
            .concat();
    let chunk = |kind: &[u8], data: &[u8]| [&(data.len() as u32).to_le_bytes(), kind, data].concat();
    [b"glTF\x02\0\0\0\0\0\0\0".to_vec(), chunk(b"JSON", json.as_bytes()), chunk(b"BIN\0", &data)].concat()
}

fn files() -> Vec<(&'static str, Vec<u8>)> {
    let facets = TRIANGLES.map(|triangle| triangle.map(|corner| CORNERS[usize::from(corner)]));
    let as_text = facets
        .map(|it| format!("facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n", lines("vertex ", &it)))
        .concat();
    let as_bytes = facets.map(|it| [vec![0; 12], floats(it.as_flattened()), vec![0; 2]].concat()).concat();
    vec![
        ("a.obj", format!("# floor\n{}f 1/1 2//1 3 \\\n4 5 6\nf -3 -1 -2\n", lines("v ", &CORNERS)).into()),
        ("a.stl", format!("solid a\n{as_text}endsolid a\n").into()),
        ("b.STL", [format!("{:80}\x05\0\0\0", "solid, but binary").into_bytes(), as_bytes].concat()),
        ("a.ply", format!("{}{}6 0 1 2 3 4 5\n3 4 6 5\n", ply_header("ascii"), lines("", &CORNERS)).into()),
        (
            "b.ply",
            [
                ply_header("binary_little_endian").into(),
                floats(CORNERS.as_flattened()),
                vec![6, 0, 1, 2, 3, 4, 5, 3, 4, 6, 5],
            ]
            .concat(),
        ),
        ("a.dae", collada("", "<node><instance_geometry url='#g'/></node>").into()),
        ("a.glb", glb(r#"{"mesh": 0}"#)),
    ]
}

fn decode(name: &str, bytes: impl AsRef<[u8]>) -> Result<MeshFile> {
    meshes::decode(bytes.as_ref(), Path::new(name))
}

/// The area, and the area as seen from above, in which what faces down counts against.
fn areas(model: &MeshFile) -> [f32; 2] {
    let normals: Vec<_> = model.upright().0.corners().map(|[a, b, c]| (b - a).cross(&(c - a)) / 2.0).collect();
    [normals.iter().map(|it| it.norm()).sum(), normals.iter().map(|it| it.z).sum()]
        .map(|area: f32| (area * 1e4).round() / 1e4)
}

#[test]
fn every_format_gives_the_same_surface() {
    for (name, bytes) in files() {
        let mut model = decode(name, bytes).unwrap();
        assert_eq!(model.up.replace(Axis::Z).is_some(), name.ends_with("dae") || name.ends_with("glb"));
        assert_eq!((model.triangles.len(), areas(&model)), (5, [AREA, 3.0]), "{name}");
    }
}

#[test]
fn nodes_place_every_instance_and_the_file_s_unit_and_axis_count() {
    let nodes = "<node id='n'><translate>100 0 0</translate><rotate>1 0 0 -90</rotate><instance_geometry url='#g'/></node>\
                 <node><scale>-1 1 1</scale><instance_node url='#n'/></node>";
    let from_collada = decode("a.dae", collada("<unit meter='0.5'/><up_axis>Y_UP</up_axis>", nodes)).unwrap();
    let nodes = r#"{"children": [1, 2], "scale": [0.5, 0.5, 0.5]}, {"children": [3]}, {"children": [3], "scale": [-1, 1, 1]},
                   {"mesh": 0, "translation": [100, 0, 0], "rotation": [-0.70710678, 0, 0, 0.70710678]}"#;
    let from_gltf = decode("a.glb", glb(nodes)).unwrap();
    assert_eq!(from_gltf.colors, [[255, 0, 0]; 14]);
    for model in [from_collada, from_gltf] {
        let vertices = model.upright().0.vertices;
        assert!((vertices[6] - fossor_geometry::Point::new(51.0, 0.0, 0.5)).norm() < 1e-4 && vertices[13].x == -51.0);
        assert_eq!(areas(&model), [2.0, 1.5]);
    }
}

/// One triangle under a parent node, with two values of each attribute for its instances, and one in accessor 4.
fn instanced_gltf(attributes: &str) -> String {
    let triangle = floats(&[0., 0., 0., 1., 0., 0., 0., 1., 0.]);
    let translations = floats(&[1., 0., 0., 0., 0., 5.]);
    let scales = floats(&[-1., 1., 1., 2., 3., 1.]);
    let rotations = [0, 0, 0, 32767, 0, 0, 23170, 23170].map(i16::to_le_bytes).concat();
    let data = base64::prelude::BASE64_STANDARD.encode([triangle, translations, scales, rotations].concat());
    format!(
        r#"{{"extensionsRequired": ["EXT_mesh_gpu_instancing"],
        "nodes": [{{"children": [1], "translation": [100, 0, 0]}},
                  {{"mesh": 0, "scale": [10, 10, 10], "children": [2],
                    "extensions": {{"EXT_mesh_gpu_instancing": {{"attributes": {{{attributes}}}}}}}}},
                  {{"mesh": 0, "translation": [0, 0, -1]}}],
        "meshes": [{{"primitives": [{{"attributes": {{"POSITION": 0}}}}]}}],
        "accessors": [{{"bufferView": 0, "componentType": 5126, "count": 3, "type": "VEC3"}},
            {{"bufferView": 0, "byteOffset": 36, "componentType": 5126, "count": 2, "type": "VEC3"}},
            {{"bufferView": 0, "byteOffset": 60, "componentType": 5126, "count": 2, "type": "VEC3"}},
            {{"bufferView": 0, "byteOffset": 84, "componentType": 5122, "normalized": true, "count": 2, "type": "VEC4"}},
            {{"bufferView": 0, "componentType": 5126, "count": 1, "type": "VEC3"}}],
        "bufferViews": [{{"buffer": 0, "byteLength": 100}}], "buffers": [{{"uri": "data:;base64,{data}"}}]}}"#
    )
}

#[test]
fn gpu_instances_are_placed_within_their_node_and_its_children_are_not_repeated() {
    let model = decode("a.gltf", instanced_gltf(r#""TRANSLATION": 1, "SCALE": 2, "ROTATION": 3"#)).unwrap();
    let mirrored = [[110., 0., 0.], [100., 0., 0.], [110., 10., 0.]];
    let rotated = [[100., 0., 50.], [100., 20., 50.], [70., 0., 50.]];
    let child = [[100., 0., -10.], [110., 0., -10.], [100., 10., -10.]];
    assert_eq!(model.triangles, [[0, 2, 1], [3, 4, 5], [6, 7, 8]]);
    for (found, wanted) in model.vertices.iter().zip([mirrored, rotated, child].concat()) {
        assert!((found - nalgebra::Vector3::from(wanted)).norm() < 1e-9, "{found}");
    }
    assert_eq!(decode("a.gltf", instanced_gltf(r#""SCALE": 2"#)).unwrap().triangles.len(), 3);
    let unequal = decode("a.gltf", instanced_gltf(r#""TRANSLATION": 1, "SCALE": 4"#)).unwrap_err().to_string();
    assert_eq!(unequal, "a.gltf: node 1: `SCALE` has 1 instances, but other attributes have 2");
}

#[test]
fn a_face_with_a_lost_corner_is_reported_and_one_with_too_many_is_refused() {
    let model = decode("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv nan 1 0\nf 1 2 3 4\n").unwrap();
    assert!(model.triangles.len() == 1 && model.warnings[0].starts_with("1 triangles are left out"));
    let message = decode("a.obj", format!("v 0 0 0\nf{}\n", " 1".repeat(10_001))).unwrap_err().to_string();
    assert_eq!(message, "a.obj:2: a face has 10001 corners; the limit is 10000");
}

#[test]
fn damaged_meshes_are_refused_with_their_place() {
    let refusal = |name, bytes: &[u8]| decode(name, bytes).unwrap_err().to_string();
    assert_eq!(refusal("a.obj", b"v 0 0 0\n\nf 1 1 2\n"), "a.obj:3: `2` is none of the 1 vertices so far");
    assert!(
        refusal("a.dae", collada("", "<node id='n'><instance_node url='#n'/></node>").as_bytes())
            .contains("a.dae:4: its nodes form a circle")
    );
    assert!(refusal("a.glb", &glb(r#"{"children": [1]}, {"children": [1]}"#)).contains("circle"));
    assert!(refusal("a.gltf", br#"{"extensionsRequired": ["KHR_draco_mesh_compression"]}"#).contains("draco"));
    for (name, bytes) in files().into_iter().filter(|(name, _)| *name != "a.obj") {
        assert!(refusal(name, &bytes[..bytes.len() - 12]).starts_with(name));
    }
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(512))]

    #[test]
    fn changed_bytes_give_a_sound_mesh_or_an_error(changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        for (name, mut bytes) in files() {
            for (at, byte) in &changes {
                *at.get_mut(&mut bytes) = if byte % 2 == 0 { *byte } else { b"0123456789-. \n"[usize::from(*byte) % 14] };
            }
            match decode(name, bytes) {
                Ok(model) => prop_assert!(model.upright().0.corners().count() > 0),
                Err(error) => prop_assert!(error.to_string().starts_with(name)),
            }
        }
    }

    #[test]
    fn a_concave_face_keeps_its_side_and_area_in_any_plane_and_in_utm(rpy in prop::array::uniform3(-3.2..3.2)) {
        let pose = fossor_geometry::pose_from_xyz_rpy([691_234.0, 5_334_567.0, 500.0], rpy);
        let corner = |it: &[f32; 3]| format!("v {}\n", joined((pose * nalgebra::Point3::from(it.map(f64::from))).coords.as_slice()));
        let model = decode("a.obj", CORNERS.iter().map(corner).collect::<String>() + "f 1 2 3 4 5 6\n").unwrap();
        let mut area = 0.0;
        for [a, b, c] in model.triangles.iter().map(|it| it.map(|corner| model.vertices[corner as usize])) {
            let facing = (b - a).cross(&(c - a)).dot(&(pose.rotation * nalgebra::Vector3::z())) / 2.0;
            prop_assert!(facing > -1e-6);
            area += facing;
        }
        prop_assert!((area - 3.0).abs() < 1e-6);
    }

    #[test]
    fn any_star_shaped_polygon_keeps_its_area(radii in prop::collection::vec(0.2f32..3.0, 4..24)) {
        let step = std::f32::consts::TAU / radii.len() as f32;
        let corners: Vec<_> = radii.iter().enumerate().map(|(at, it)| [it * (step * at as f32).cos(), it * (step * at as f32).sin(), 0.0]).collect();
        let area: f32 = (0..radii.len()).map(|at| radii[at] * radii[(at + 1) % radii.len()] * step.sin() / 2.0).sum();
        let text = format!("{}f {}\n", lines("v ", &corners), joined(&Vec::from_iter(1..=radii.len())));
        prop_assert!(areas(&decode("a.obj", text).unwrap()).iter().all(|found| (found - area).abs() < 1e-3));
    }
}
