//! Closed meshes within the unit cube around the origin, each triangle with the face that it is part of.

use fossor_core::{Mesh, Point};
use fossor_truth::labels::{CYLINDER, FLAT, ROUGH, SPHERE};
use std::f32::consts::{PI, TAU};

#[derive(Clone, Default)]
pub(super) struct Primitive {
    pub mesh: Mesh,
    /// The face of each triangle, and the form of each face.
    pub face_of: Vec<u32>,
    pub forms: Vec<u16>,
}

impl Primitive {
    /// Adds a convex polygon, anticlockwise from outside, to the newest face.
    fn polygon(&mut self, corners: &[u32]) {
        self.mesh.triangles.extend(corners[1..].windows(2).map(|pair| [corners[0], pair[0], pair[1]]));
        self.face_of.resize(self.mesh.triangles.len(), self.forms.len() as u32 - 1);
    }

    /// A convex outline in x and z, anticlockwise as seen from the right, extruded along y.
    pub fn prism(outline: &[[f32; 2]]) -> Self {
        let mut solid = Self::default();
        let count = outline.len() as u32;
        solid.mesh.vertices =
            [-0.5, 0.5].iter().flat_map(|&y| outline.iter().map(move |&[x, z]| Point::new(x, y, z))).collect();
        let sides = (0..count).map(|at| vec![at, at + count, (at + 1) % count + count, (at + 1) % count]);
        for face in sides.chain([(0..count).collect(), (count..2 * count).rev().collect()]) {
            solid.forms.push(FLAT);
            solid.polygon(&face);
        }
        solid
    }

    pub fn cube() -> Self {
        Self::prism(&[[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    }

    /// A solid of revolution: rings, each a radius and a height, between two poles. `forms` has those of the lower
    /// cap, of the side and of the upper cap, or one for all.
    fn lathe(rings: &[[f32; 2]], segments: u32, forms: &[u16]) -> Self {
        let mut solid = Self::default();
        let around = |&[radius, z]: &[f32; 2]| {
            let angles = (0..segments).map(move |segment| (TAU * segment as f32 / segments as f32).sin_cos());
            angles.map(move |(sin, cos)| Point::new(radius * cos, radius * sin, z))
        };
        solid.mesh.vertices = rings.iter().flat_map(around).chain([-0.5, 0.5].map(|z| Point::z() * z)).collect();
        let top = rings.len() as u32 - 1;
        let poles = rings.len() as u32 * segments;
        let at = |ring: u32, segment: u32| ring * segments + segment % segments;
        solid.forms.push(forms[0]);
        for segment in 0..segments {
            solid.polygon(&[poles, at(0, segment + 1), at(0, segment)]);
        }
        solid.forms.extend(forms.get(1));
        for (ring, segment) in (0..top).flat_map(|ring| (0..segments).map(move |segment| (ring, segment))) {
            solid.polygon(&[
                at(ring, segment),
                at(ring, segment + 1),
                at(ring + 1, segment + 1),
                at(ring + 1, segment),
            ]);
        }
        solid.forms.extend(forms.get(2));
        for segment in 0..segments {
            solid.polygon(&[poles + 1, at(top, segment), at(top, segment + 1)]);
        }
        solid
    }

    pub fn cylinder(segments: u32) -> Self {
        Self::lathe(&[[0.5, -0.5], [0.5, 0.5]], segments, &[FLAT, CYLINDER, FLAT])
    }

    pub fn cone(segments: u32) -> Self {
        Self::lathe(&[[0.5, -0.5]], segments, &[FLAT, ROUGH])
    }

    pub fn sphere(segments: u32) -> Self {
        let ring = |ring: u32| (PI * ring as f32 / (segments / 2) as f32).sin_cos();
        let rings: Vec<[f32; 2]> = (1..segments / 2).map(ring).map(|(sin, cos)| [sin / 2.0, -cos / 2.0]).collect();
        Self::lathe(&rings, segments, &[SPHERE])
    }

    /// A rounded form of no simple kind, whose radius at each of several even heights is a fraction of the greatest.
    pub fn spindle(radii: &[f32], segments: u32) -> Self {
        let height = |ring: usize| 0.94 * (ring as f32 / (radii.len() - 1) as f32 - 0.5);
        let rings: Vec<[f32; 2]> =
            radii.iter().enumerate().map(|(ring, radius)| [radius / 2.0, height(ring)]).collect();
        Self::lathe(&rings, segments, &[ROUGH])
    }

    /// The same solid with every vertex moved.
    pub fn mapped(mut self, mut map: impl FnMut(Point) -> Point) -> Self {
        for vertex in &mut self.mesh.vertices {
            *vertex = map(*vertex);
        }
        self
    }

    /// The same solid, facing inwards.
    pub fn hollow(mut self) -> Self {
        for triangle in &mut self.mesh.triangles {
            triangle.swap(1, 2);
        }
        self
    }

    /// Takes one face out, as a mesh of its own.
    pub fn split_off(&mut self, face: u32) -> Self {
        let part = |wanted: bool| {
            let triangles = self.mesh.triangles.iter().zip(&self.face_of).filter(|(_, of)| (**of == face) == wanted);
            let (triangles, face_of) = triangles.unzip();
            Self { mesh: Mesh::new(self.mesh.vertices.clone(), triangles), face_of, forms: self.forms.clone() }
        };
        let taken = part(true);
        let rest = part(false);
        *self = rest;
        taken
    }
}
