//! The distance from each traversable cell to the edge of the traversable ground.
//!
//! Each cell hands the offset of its nearest edge cell on to its neighbours, which gives Euclidean
//! distances along links. So a wall on another floor never counts, and only the surroundings of
//! changed cells are recomputed.

use super::{Ground, TerrainMap};
use fossor_core::geometry::{Cell, SurfaceId, flood};
use std::collections::VecDeque;

impl TerrainMap {
    /// Clearances saturate at this distance.
    fn max_clearance_m(&self) -> f32 {
        (12.0 * self.grid.cell_m()).max(0.8)
    }

    /// The nearest cell that is blocked or unknown, from a traversable one. `None` if none is near.
    pub fn nearest_edge(&self, id: SurfaceId) -> Option<fossor_core::Point> {
        let surface = &self.grid[id];
        let (x, y) = self.grid[id].data.to_edge;
        (x != i16::MAX).then(|| surface.cell().step((x.into(), y.into())).centre(self.grid.cell_m(), surface.z))
    }

    pub(super) fn update_clearance(&mut self, changed: &[SurfaceId]) {
        let max_clearance_m = self.max_clearance_m();
        let reach = (max_clearance_m / self.grid.cell_m()).ceil() as u32;
        let mut in_region = vec![false; self.grid.ids().len()];
        let linked = |(id, steps): (SurfaceId, u32)| {
            let links: &[Option<SurfaceId>] = if steps < reach { self.grid[id].data.links() } else { &[] };
            links.iter().flatten().map(move |&next| (next, steps + 1))
        };
        let claim = |(id, _): (SurfaceId, u32)| !std::mem::replace(&mut in_region[id.index()], true);
        let region = flood(changed.iter().map(|&id| (id, 0)), linked, claim);

        let mut queue = VecDeque::new();
        for &(id, _) in &region {
            let cell = &mut self.grid[id].data;
            if cell.ground() != Ground::Traversable {
                cell.clearance_m = 0.0;
                continue;
            }
            cell.clearance_m = max_clearance_m;
            cell.to_edge = (i16::MAX, i16::MAX);
            let links = *cell.links();
            if let Some(side) = links.iter().position(Option::is_none) {
                self.relax_edge(id, Cell::NEIGHBOURS[side]);
                queue.push_back(id);
            }
            queue.extend(links.into_iter().flatten().filter(|outside| !in_region[outside.index()]));
        }
        while let Some(id) = queue.pop_front() {
            let links = *self.grid[id].data.links();
            let (x, y) = self.grid[id].data.to_edge;
            for (link, (dx, dy)) in links.into_iter().zip(Cell::NEIGHBOURS) {
                if let Some(next) = link
                    && self.relax_edge(next, (i32::from(x) - dx, i32::from(y) - dy))
                {
                    queue.push_back(next);
                }
            }
        }
    }

    /// Makes the cell at this offset the nearest edge, if it is nearer than the last.
    #[inline]
    fn relax_edge(&mut self, id: SurfaceId, (x, y): (i32, i32)) -> bool {
        let distance = ((x as f32).powi(2) + (y as f32).powi(2)).sqrt() * self.grid.cell_m();
        let cell = &mut self.grid[id].data;
        let is_nearer = distance < cell.clearance_m;
        if is_nearer {
            cell.clearance_m = distance;
            cell.to_edge = (x as i16, y as i16);
        }
        is_nearer
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Evidence;
    use fossor_core::Random;

    #[test]
    fn clearances_match_brute_force_as_obstacles_come_and_go() {
        let mut random = Random::new(1);
        let mut map = TerrainMap::sketch(0.1, &vec![".".repeat(40); 40]);
        let cells = || (-1..=40).flat_map(|x| (-1..=40).map(move |y| Cell { x, y }.centre(0.1, 0.0)));
        let points: Vec<_> =
            (0..8).map(|_| Cell { x: random.below(40) as i32, y: random.below(40) as i32 }.centre(0.1, 0.0)).collect();
        for (position, log_odds) in
            points.iter().map(|&point| (point, 4.0)).chain(points.iter().step_by(2).map(|&point| (point, -4.0)))
        {
            map.fuse([Evidence { position, log_odds }]);
            let edges: Vec<_> = cells().filter(|cell| map.ground_at(cell) != Ground::Traversable).collect();
            for id in map.grid.ids() {
                let expected = edges
                    .iter()
                    .map(|edge| (edge - map.grid.position(id)).norm())
                    .fold(map.max_clearance_m(), f32::min);
                assert!((map.grid[id].data.clearance_m - expected).abs() < 0.01);
            }
        }
    }
}
