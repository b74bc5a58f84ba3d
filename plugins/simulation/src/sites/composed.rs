//! A site put together from things, on open ground or in a room that is one of them.

use super::cuts::along_and_off;
use super::noise::Noise;
use super::{Material, Site, SiteBuilder, Thing};
use crate::look::{Paint, Patch};
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use fossor_truth::labels;

/// Hilly ground is meshed this finely, unless that takes more cells than the limit.
const CELL_M: f32 = 0.25;
const CELLS_LIMIT: f32 = 1e6;

/// Rough patches keep off so many legs of the tour.
const SMOOTH_LEGS: usize = 100;

settings! {
    /// Open ground around the origin.
    pub struct Ground {
        /// Its length and width.
        size_m: [f32; 2] = [60.0; 2], 1.0..=4e3;
        /// What it is made of.
        material: Material = Material::Grass;
        /// The most that it rises or sinks.
        hills_m: f32 = 0.0, 0.0..=100.0;
        /// The distance between hills.
        hill_spacing_m: f32 = 20.0, 1.0..=1e3;
        /// The height of the lumps in its rough patches, which cover about a quarter of it and keep off the tour.
        lumps_m: f32 = 0.0, 0.0..=2.0;
    }
}

settings! {
    /// Things on the ground. Every height is counted from the ground at that spot.
    pub struct Composed {
        /// The ground. Without it, there must be a thing to stand on, such as a `Room`.
        ground: Option<Ground> = None;
        /// What stands and moves on it.
        things: Vec<Thing> = Vec::new();
        /// Where the robot starts.
        start_m: [f32; 3] = [0.0; 3], -5e3..=5e3;
        /// Its heading there.
        start_yaw_deg: f64 = 0.0, -360.0..=360.0;
        /// The points, after the start, of the walk that the motion `Tour` takes.
        tour_m: Vec<[f32; 3]> = Vec::new(), -5e3..=5e3;
        /// Survey tags on the walls along that walk.
        tags: usize = 0, 0.0..=1e3;
        /// The ambient light, of which 1 exposes a camera well.
        light: f32 = 1.0, 0.0..=4.0;
    }
}

/// The height of the ground.
struct Relief {
    ground: Ground,
    /// The start, and the first corners of the tour.
    lane: Vec<Point>,
    noises: [Noise; 4],
}

impl Relief {
    fn new(ground: Ground, lane: Vec<Point>, random: &Random) -> Self {
        let spacing_m = ground.hill_spacing_m;
        let octaves = [("hills", spacing_m), ("knolls", spacing_m / 2.7), ("patches", 9.0), ("lumps", 0.55)];
        Self { ground, lane, noises: octaves.map(|(name, spacing_m)| Noise::new(random, name, spacing_m)) }
    }

    fn at(&self, point: &Point) -> f32 {
        let [hills, knolls, patches, lumps] = self.noises.each_ref().map(|it| it.at(&point.xy().push(0.0)));
        let from_start = (((point - self.lane[0]).xy().norm() - 3.0) / 2.0).clamp(0.0, 1.0);
        let roughness = ((patches - 0.62) * 15.0).clamp(0.0, 1.0) * from_start;
        let legs = self.lane.windows(2).filter(|_| roughness > 0.0);
        let from_lane = legs.map(|leg| along_and_off(point.xy(), leg[0].xy(), leg[1].xy()).1 - 1.2).fold(1.0, f32::min);
        let roughness = roughness * from_lane.max(0.0);
        self.ground.hills_m * (1.7 * hills + 0.3 * knolls - 1.0) + self.ground.lumps_m * roughness * lumps
    }

    fn is_flat(&self) -> bool {
        self.ground.hills_m == 0.0 && self.ground.lumps_m == 0.0
    }

    fn mesh(&self) -> Mesh {
        let size = self.ground.size_m;
        let cell_m = if self.is_flat() { 20.0 } else { CELL_M.max((size[0] * size[1] / CELLS_LIMIT).sqrt()) };
        let [columns, rows] = size.map(|metres| (metres / cell_m).ceil() as u32);
        let grid =
            |columns: u32, rows: u32| (0..rows).flat_map(move |row| (0..columns).map(move |column| (column, row)));
        let vertex = |(column, row): (u32, u32)| {
            let spot = Point::new(
                (column as f32 / columns as f32 - 0.5) * size[0],
                (row as f32 / rows as f32 - 0.5) * size[1],
                0.0,
            );
            spot + Point::z() * self.at(&spot)
        };
        let cell = |(column, row): (u32, u32)| {
            let [near, far] = [row, row + 1].map(|row| row * (columns + 1) + column);
            [[near, near + 1, far + 1], [near, far + 1, far]]
        };
        Mesh::new(grid(columns + 1, rows + 1).map(vertex).collect(), grid(columns, rows).flat_map(cell).collect())
    }
}

impl SiteBuilder for Composed {
    fn build(&self, random: &Random) -> Result<Site> {
        self.ground.iter().try_for_each(Settings::check)?;
        let lane = [&self.start_m].into_iter().chain(self.tour_m.iter().take(SMOOTH_LEGS)).map(|&spot| spot.into());
        let relief = Relief::new(self.ground.clone().unwrap_or_default(), lane.collect(), random);
        let lifted = |spot: &[f32; 3]| Point::from(*spot) + Point::z() * relief.at(&Point::from(*spot));
        let start = pose_from_xyz_rpy(lifted(&self.start_m).cast().into(), [0.0, 0.0, self.start_yaw_deg.to_radians()]);

        let mut site = Site::new(self.ground.as_ref().map_or_else(Mesh::default, |_| relief.mesh()), start);
        let form = if relief.is_flat() { labels::FLAT } else { labels::ROUGH };
        let (face, look) = (site.numbering.next_face(), Patch::of(relief.ground.material, None));
        (site.paint, site.light) = (Paint::plain(Patch { class: labels::GROUND, form, face, ..look }), self.light);
        site.add_all(&self.things, random, &|spot| relief.at(spot))?;
        if site.mesh.triangles.is_empty() {
            return Err(Error::input("nothing in the site is fixed: give it a `ground`, or `things` without a name"));
        }
        site.lay_out_tour(self.tour_m.iter().map(lifted), self.tags)?;
        Ok(site)
    }
}
