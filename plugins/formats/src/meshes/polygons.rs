//! Polygons as triangles. A floor plan's are often not convex, so a fan will not do.

use super::Model;
use crate::limits;
use fossor_core::{Error, Result};
use nalgebra::Vector3;

/// Clipping ears takes the square of this in the usual case, and its cube at worst.
const CONCAVE_LIMIT: usize = 2_000;

impl Model {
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
        let mut ring: Vec<u32> = corners.iter().map(|&corner| corner as u32).collect();
        let at = |corner: u32| self.vertices[corner as usize];
        let ear = |ring: &[u32], tip: usize| [ring.len() - 1, 0, 1].map(|step| ring[(tip + step) % ring.len()]);
        let normal: Vector3<f64> =
            (2..ring.len()).map(|it| (at(ring[it - 1]) - at(ring[0])).cross(&(at(ring[it]) - at(ring[0])))).sum();
        let turn = |[a, b, c]: [u32; 3]| (at(b) - at(a)).cross(&(at(c) - at(a))).dot(&normal);

        if (0..ring.len()).any(|tip| turn(ear(&ring, tip)) < 0.0) {
            if ring.len() > CONCAVE_LIMIT {
                return Err(Error::input(format!(
                    "a face that is not convex has {} corners; the limit is {CONCAVE_LIMIT}",
                    ring.len()
                )));
            }
            let mut tip = 0;
            while ring.len() > 3 {
                let is_free = |tip: &usize| {
                    let [a, b, c] = ear(&ring, *tip);
                    let is_inside = |&it: &u32| {
                        [a, b, c].iter().all(|&own| at(own) != at(it))
                            && [[a, b, it], [b, c, it], [c, a, it]].map(turn).iter().all(|it| *it >= 0.0)
                    };
                    turn([a, b, c]) > 0.0 && !ring.iter().any(is_inside)
                };
                // One that crosses itself may have no ear.
                let Some(found) = (tip..tip + ring.len()).map(|it| it % ring.len()).find(is_free) else { break };
                self.triangles.push(ear(&ring, found));
                ring.remove(found);
                tip = found;
            }
        }
        self.triangles.extend((2..ring.len()).map(|last| [ring[0], ring[last - 1], ring[last]]));
        Ok(())
    }

    /// Adds the triangles of a strip, in which every second one runs the other way round.
    pub(super) fn add_strip(&mut self, corners: &[i64]) -> Result<()> {
        corners.windows(3).enumerate().try_for_each(|(at, it)| self.add_polygon(&[it[at % 2], it[1 - at % 2], it[2]]))
    }

    /// Adds the triangles of a fan.
    pub(super) fn add_fan(&mut self, corners: &[i64]) -> Result<()> {
        corners.windows(2).skip(1).try_for_each(|pair| self.add_polygon(&[corners[0], pair[0], pair[1]]))
    }
}
