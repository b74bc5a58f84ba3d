//! COLLADA: the polygons of its scene, each where its nodes put it.

use super::{Axis, Model, Visits, obj};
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
    geometries: HashMap<NodeId, Model>,
    visits: Visits,
    model: Model,
}

pub(super) fn parse(text: &str, file: &Path) -> Result<Model> {
    let xml = Xml::parse(text, file, "COLLADA", "COLLADA")?;
    let root = xml.root();
    let by_id = root.descendants().filter_map(|node| Some((node.attribute("id")?, node))).collect();
    let mut reader =
        Reader { xml: &xml, by_id, geometries: HashMap::new(), visits: Visits::default(), model: Model::default() };
    let scene = match child(root, "scene").and_then(|scene| child(scene, "instance_visual_scene")) {
        Some(instance) => Some(reader.follow(instance, "url")?),
        None => root.descendants().find(|node| node.has_tag_name("visual_scene")),
    };
    match scene {
        Some(scene) => reader.visit(scene, Matrix4::identity(), 0)?,
        None => root
            .descendants()
            .filter(|it| it.has_tag_name("geometry"))
            .try_for_each(|it| reader.place(it, &Matrix4::identity()))?,
    }

    let stated = |name| child(root, "asset").and_then(|asset| child(asset, name));
    let unit = stated("unit").and_then(|unit| Some((unit, unit.attribute("meter")?)));
    let unit_m = unit.map(|(unit, text)| match obj::numbers(text.split_whitespace()).as_deref() {
        Ok(&[metres]) if (1e-9..=1e9).contains(&metres) => Ok(metres),
        _ => Err(xml.blame(unit, Error::input(format!("`{}` is no length of a unit", excerpt(text))))),
    });
    let up = match stated("up_axis").and_then(|axis| axis.text()).map(str::trim) {
        Some("X_UP") => Axis::X,
        Some("Z_UP") => Axis::Z,
        _ => Axis::Y,
    };
    Ok(Model { unit_m: Some(unit_m.transpose()?.unwrap_or(1.0)), up: Some(up), ..reader.model })
}

impl<'a> Reader<'a> {
    /// The element that an attribute points to.
    fn follow(&self, node: Node, attribute: &str) -> Result<Node<'a, 'a>> {
        let target = node.attribute(attribute).unwrap_or_default();
        let found = self.by_id.get(target.trim_start_matches('#')).copied();
        found.ok_or_else(|| self.xml.blame(node, Error::input(format!("`{}` is not in this file", excerpt(target)))))
    }

    fn numbers(&self, node: Node) -> Result<Vec<f64>> {
        let texts = node.children().filter(|it| it.is_text()).filter_map(|it| it.text());
        obj::numbers(texts.flat_map(str::split_whitespace)).map_err(|error| self.xml.blame(node, error))
    }

    fn visit(&mut self, node: Node<'a, 'a>, mut matrix: Matrix4<f64>, depth: usize) -> Result<()> {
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
                        .blame(part, Error::input(format!("a `{name}` of {} numbers is not read", numbers.len()))));
                }
            };
        }
        for part in node.children() {
            self.visits.enter(depth).map_err(|error| self.xml.blame(node, error))?;
            match part.tag_name().name() {
                "node" => self.visit(part, matrix, depth + 1)?,
                "instance_node" => self.visit(self.follow(part, "url")?, matrix, depth + 1)?,
                "instance_geometry" => self.place(self.follow(part, "url")?, &matrix)?,
                "instance_controller" if self.model.warnings.is_empty() => {
                    self.model.warnings.push("skinned meshes are left out".into())
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn place(&mut self, geometry: Node<'a, 'a>, matrix: &Matrix4<f64>) -> Result<()> {
        if !self.geometries.contains_key(&geometry.id()) {
            let mesh = child(geometry, "mesh").map(|mesh| self.mesh(mesh).map_err(|error| self.xml.blame(mesh, error)));
            self.geometries.insert(geometry.id(), mesh.transpose()?.unwrap_or_default());
        }
        self.model.add_instance(&self.geometries[&geometry.id()], matrix)
    }

    fn mesh(&self, mesh: Node<'a, 'a>) -> Result<Model> {
        let missing = |what: &str| Error::input(format!("the mesh has no {what}"));
        let input =
            |node, semantic| children(node, "input").find(|input| input.attribute("semantic") == Some(semantic));
        let count =
            |node: Node, name| node.attribute(name).and_then(|text| text.trim().parse::<u16>().ok()).map(usize::from);
        let positions = child(mesh, "vertices").and_then(|vertices| input(vertices, "POSITION"));
        let source = self.follow(positions.ok_or_else(|| missing("positions"))?, "source")?;
        let stride = source.descendants().find(|it| it.has_tag_name("accessor")).and_then(|it| count(it, "stride"));
        let numbers = self.numbers(child(source, "float_array").ok_or_else(|| missing("`float_array`"))?)?;
        let vertices = numbers.chunks_exact(stride.unwrap_or(3).max(3)).map(|it| Vector3::new(it[0], it[1], it[2]));
        let mut model = Model { vertices: vertices.collect(), ..Model::default() };

        for group in mesh.children() {
            let Some(own) = input(group, "VERTEX").map(|input| count(input, "offset").unwrap_or(0)) else { continue };
            let stride = 1 + children(group, "input").filter_map(|input| count(input, "offset")).max().unwrap_or(0);
            if child(group, "ph").is_some() {
                return Err(self.xml.blame(group, Error::input("polygons with holes are not read; export triangles")));
            }
            for list in children(group, "p") {
                let corners: Vec<i64> =
                    self.numbers(list)?.into_iter().skip(own).step_by(stride).map(|it| it as i64).collect();
                let added = match group.tag_name().name() {
                    "triangles" if !corners.len().is_multiple_of(3) => {
                        Err(Error::input("the last triangle lacks a corner"))
                    }
                    "triangles" => corners.chunks(3).try_for_each(|triangle| model.add_polygon(triangle)),
                    "polygons" => model.add_polygon(&corners),
                    "trifans" => model.add_fan(&corners),
                    "tristrips" => model.add_strip(&corners),
                    "polylist" => {
                        let (sizes, mut rest) =
                            (self.numbers(child(group, "vcount").ok_or_else(|| missing("`vcount`"))?)?, &corners[..]);
                        let short = || Error::input("`vcount` counts more corners than there are");
                        sizes
                            .into_iter()
                            .try_for_each(|size| model.add_polygon(rest.split_off(..size as usize).ok_or_else(short)?))
                    }
                    _ => Ok(()),
                };
                added.map_err(|error| self.xml.blame(list, error))?;
            }
        }
        Ok(model)
    }
}
