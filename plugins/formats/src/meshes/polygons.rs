//! Triangulation of polygons. A floor plan's are often concave, which a triangle fan gets wrong.

use super::{MeshFile, is_in_range};
use crate::limits;
use earcut::Earcut;
use earcut::utils3d::project3d_to_2d;
use fossor_files::{Error, Result};

impl MeshFile {
    /// Adds a polygon over vertices that are there already. A point or a line adds nothing.
    pub(crate) fn add_polygon(&mut self, corners: &[i64]) -> Result<()> {
        let count = self.vertices.len();
        if let Some(corner) = corners.iter().find(|corner| !(0..count as i64).contains(corner)) {
            return Err(Error::input(format!("a face names vertex {corner}, counted from 0, but there are {count}")));
        }
        limits::TRIANGLES.check("the mesh", (self.triangles.len() + corners.len().saturating_sub(2)) as u64)?;
        if let &[a, b, c] = corners {
            self.triangles.push([a as u32, b as u32, c as u32]);
            return Ok(());
        }
        limits::CORNERS.check("a face", corners.len() as u64)?;
        let position = |corner: i64| self.vertices[corner as usize];
        if !corners.iter().all(|&corner| is_in_range(&position(corner))) {
            // It cannot be projected onto a plane. The triangles at such a corner are later dropped, with a warning.
            return self.add_fan(corners);
        }
        // Relative to the first corner, so that a face in UTM keeps its normal.
        let ring: Vec<[f64; 3]> =
            corners.iter().map(|&corner| (position(corner) - position(corners[0])).into()).collect();
        let mut flat = Vec::new();
        let mut indices = Vec::<usize>::new();
        let has_area = project3d_to_2d(&ring, ring.len(), &mut flat);
        if has_area {
            Earcut::new().earcut(flat, &[], &mut indices);
        }
        self.triangles.extend(indices.as_chunks().0.iter().map(|triangle| triangle.map(|it| corners[it] as u32)));
        Ok(())
    }

    /// Adds a triangle for every three corners.
    pub(super) fn add_triangles(&mut self, corners: &[i64]) -> Result<()> {
        for triangle in corners.chunks(3) {
            self.add_polygon(triangle)?;
        }
        Ok(())
    }

    /// Adds the triangles of a strip, whose winding alternates.
    pub(super) fn add_strip(&mut self, corners: &[i64]) -> Result<()> {
        for (index, window) in corners.windows(3).enumerate() {
            self.add_polygon(&[window[index % 2], window[1 - index % 2], window[2]])?;
        }
        Ok(())
    }

    /// Adds the triangles of a fan.
    pub(super) fn add_fan(&mut self, corners: &[i64]) -> Result<()> {
        for pair in corners.windows(2).skip(1) {
            self.add_polygon(&[corners[0], pair[0], pair[1]])?;
        }
        Ok(())
    }
}
