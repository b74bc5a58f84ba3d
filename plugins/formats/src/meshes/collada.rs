//! COLLADA: the polygons of its scene, each transformed by its nodes.

use super::{Axis, MeshFile, TraversalGuard, obj};
use crate::text::excerpt;
use crate::xml::{Xml, child, children};
use fossor_files::{Error, Result};
use nalgebra::{Matrix4, Vector3};
use roxmltree::{Node, NodeId};
use std::collections::HashMap;
use std::path::Path;

struct Reader<'a> {
    xml: &'a Xml<'a>,
    by_id: HashMap<&'a str, Node<'a, 'a>>,
    geometries: HashMap<NodeId, MeshFile>,
    guard: TraversalGuard,
    model: MeshFile,
}

pub(super) fn parse(text: &str, file: &Path) -> Result<MeshFile> {
    let xml = Xml::parse(text, file, "COLLADA", "COLLADA")?;
    let root = xml.root();
    let by_id = root.descendants().filter_map(|node| Some((node.attribute("id")?, node))).collect();
    let mut reader = Reader {
        xml: &xml,
        by_id,
        geometries: HashMap::new(),
        guard: TraversalGuard::default(),
        model: MeshFile::default(),
    };
    let scene = match child(root, "scene").and_then(|scene| child(scene, "instance_visual_scene")) {
        Some(instance) => Some(reader.follow(instance, "url")?),
        None => root.descendants().find(|node| node.has_tag_name("visual_scene")),
    };
    match scene {
        Some(scene) => reader.visit(scene, Matrix4::identity(), 0)?,
        None => {
            for geometry in root.descendants().filter(|node| node.has_tag_name("geometry")) {
                reader.add_geometry(geometry, &Matrix4::identity())?;
            }
        }
    }

    let stated = |name| child(root, "asset").and_then(|asset| child(asset, name));
    let unit = stated("unit").and_then(|unit| Some((unit, unit.attribute("meter")?)));
    let unit_m = unit.map(|(unit, text)| match obj::numbers(text.split_whitespace()).as_deref() {
        Ok(&[metres]) if (1e-9..=1e9).contains(&metres) => Ok(metres),
        _ => Err(xml.error_at(unit, Error::input(format!("`{}` is no length of a unit", excerpt(text))))),
    });
    let up = match stated("up_axis").and_then(|axis| axis.text()).map(str::trim) {
        Some("X_UP") => Axis::X,
        Some("Z_UP") => Axis::Z,
        _ => Axis::Y,
    };
    Ok(MeshFile { unit_m: Some(unit_m.transpose()?.unwrap_or(1.0)), up: Some(up), ..reader.model })
}

impl<'a> Reader<'a> {
    /// The element that an attribute points to.
    fn follow(&self, node: Node, attribute: &str) -> Result<Node<'a, 'a>> {
        let target = node.attribute(attribute).unwrap_or_default();
        let found = self.by_id.get(target.trim_start_matches('#')).copied();
        found.ok_or_else(|| self.xml.error_at(node, Error::input(format!("`{}` is not in this file", excerpt(target)))))
    }

    fn numbers(&self, node: Node) -> Result<Vec<f64>> {
        let texts = node.children().filter(|it| it.is_text()).filter_map(|it| it.text());
        obj::numbers(texts.flat_map(str::split_whitespace)).map_err(|error| self.xml.error_at(node, error))
    }

    /// Appends a node's transform elements to its parent's `matrix`.
    fn scene_from_node(&self, node: Node<'a, 'a>, mut matrix: Matrix4<f64>) -> Result<Matrix4<f64>> {
        for part in node
            .children()
            .filter(|it| ["matrix", "translate", "rotate", "scale", "lookat", "skew"].contains(&it.tag_name().name()))
        {
            matrix *= match (part.tag_name().name(), &self.numbers(part)?[..]) {
                ("matrix", rows) if rows.len() == 16 => Matrix4::from_row_slice(rows),
                ("translate", &[x, y, z]) => Matrix4::new_translation(&Vector3::new(x, y, z)),
                ("scale", &[x, y, z]) => Matrix4::new_nonuniform_scaling(&Vector3::new(x, y, z)),
                ("rotate", &[x, y, z, degrees]) => Matrix4::new_rotation(
                    Vector3::new(x, y, z).try_normalize(0.0).unwrap_or_default() * degrees.to_radians(),
                ),
                ("lookat", _) if child(node, "instance_geometry").is_none() => Matrix4::identity(),
                (name, numbers) => {
                    return Err(self
                        .xml
                        .error_at(part, Error::input(format!("a `{name}` of {} numbers is not read", numbers.len()))));
                }
            };
        }
        Ok(matrix)
    }

    fn visit(&mut self, node: Node<'a, 'a>, scene_from_parent: Matrix4<f64>, depth: usize) -> Result<()> {
        let matrix = self.scene_from_node(node, scene_from_parent)?;
        for part in node.children() {
            self.guard.enter(depth).map_err(|error| self.xml.error_at(node, error))?;
            match part.tag_name().name() {
                "node" => self.visit(part, matrix, depth + 1)?,
                "instance_node" => self.visit(self.follow(part, "url")?, matrix, depth + 1)?,
                "instance_geometry" => self.add_geometry(self.follow(part, "url")?, &matrix)?,
                "instance_controller" if self.model.warnings.is_empty() => {
                    self.model.warnings.push("skinned meshes are left out".into());
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn add_geometry(&mut self, geometry: Node<'a, 'a>, matrix: &Matrix4<f64>) -> Result<()> {
        if !self.geometries.contains_key(&geometry.id()) {
            let mesh =
                child(geometry, "mesh").map(|mesh| self.mesh(mesh).map_err(|error| self.xml.error_at(mesh, error)));
            self.geometries.insert(geometry.id(), mesh.transpose()?.unwrap_or_default());
        }
        self.model.add_instance(&self.geometries[&geometry.id()], matrix)
    }

    fn mesh(&self, mesh: Node<'a, 'a>) -> Result<MeshFile> {
        let input =
            |node, semantic| children(node, "input").find(|input| input.attribute("semantic") == Some(semantic));
        let count =
            |node: Node, name| node.attribute(name).and_then(|text| text.trim().parse::<u16>().ok()).map(usize::from);
        let positions = child(mesh, "vertices").and_then(|vertices| input(vertices, "POSITION"));
        let source = self.follow(positions.ok_or_else(|| missing("positions"))?, "source")?;
        let stride = source.descendants().find(|it| it.has_tag_name("accessor")).and_then(|it| count(it, "stride"));
        let numbers = self.numbers(child(source, "float_array").ok_or_else(|| missing("`float_array`"))?)?;
        let vertices = numbers.chunks_exact(stride.unwrap_or(3).max(3)).map(|it| Vector3::new(it[0], it[1], it[2]));
        let mut model = MeshFile { vertices: vertices.collect(), ..MeshFile::default() };

        for group in mesh.children() {
            let Some(offset) = input(group, "VERTEX").map(|input| count(input, "offset").unwrap_or(0)) else {
                continue;
            };
            let stride = 1 + children(group, "input").filter_map(|input| count(input, "offset")).max().unwrap_or(0);
            if child(group, "ph").is_some() {
                return Err(self
                    .xml
                    .error_at(group, Error::input("polygons with holes are not read; export triangles")));
            }
            for list in children(group, "p") {
                let corners: Vec<i64> =
                    self.numbers(list)?.into_iter().skip(offset).step_by(stride).map(|index| index as i64).collect();
                let added = match group.tag_name().name() {
                    "triangles" if !corners.len().is_multiple_of(3) => {
                        Err(Error::input("the last triangle lacks a corner"))
                    }
                    "triangles" => model.add_triangles(&corners),
                    "polygons" => model.add_polygon(&corners),
                    "trifans" => model.add_fan(&corners),
                    "tristrips" => model.add_strip(&corners),
                    "polylist" => {
                        let sizes = self.numbers(child(group, "vcount").ok_or_else(|| missing("`vcount`"))?)?;
                        add_polylist(&mut model, &sizes, &corners)
                    }
                    _ => Ok(()),
                };
                added.map_err(|error| self.xml.error_at(list, error))?;
            }
        }
        Ok(model)
    }
}

fn missing(what: &str) -> Error {
    Error::input(format!("the mesh has no {what}"))
}

/// Adds polygons of the given `sizes`, whose corners follow one another.
fn add_polylist(model: &mut MeshFile, sizes: &[f64], mut corners: &[i64]) -> Result<()> {
    for &size in sizes {
        let polygon = corners.split_off(..size as usize);
        model.add_polygon(polygon.ok_or_else(|| Error::input("`vcount` counts more corners than there are"))?)?;
    }
    Ok(())
}
