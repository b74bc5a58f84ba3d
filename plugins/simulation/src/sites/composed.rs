//! A site put together from things, on open ground or in a room that is one of them.

use super::cuts::along_and_off;
use super::noise::ValueNoise;
use super::{Material, Site, SiteBuilder, Thing};
use crate::look::{Paint, SurfacePatch};
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use fossor_truth::labels;

/// Hilly ground is meshed this finely, unless that takes more cells than the limit.
const CELL_M: f32 = 0.25;
const MAX_CELLS: f32 = 1e6;

/// Rough patches keep off so many legs of the tour.
const SMOOTH_LEGS: usize = 100;

settings! {
    /// Open ground around the origin.
    pub struct Ground {
        /// Its length and width.
        size_m: [f32; 2] = [60.0; 2], 1.0..=4e3;
        /// What it is made of.
        material: Material = Material::Grass;
        /// The maximum height by which it rises or sinks.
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
struct Heightfield {
    ground: Ground,
    /// The start, and the first corners of the tour.
    lane: Vec<Point>,
    hills: ValueNoise,
    knolls: ValueNoise,
    /// Where the ground is rough.
    patches: ValueNoise,
    lumps: ValueNoise,
}

impl Heightfield {
    fn new(ground: Ground, lane: Vec<Point>, random: &Random) -> Self {
        let spacing_m = ground.hill_spacing_m;
        Self {
            ground,
            lane,
            hills: ValueNoise::new(random, "hills", spacing_m),
            knolls: ValueNoise::new(random, "knolls", spacing_m / 2.7),
            patches: ValueNoise::new(random, "patches", 9.0),
            lumps: ValueNoise::new(random, "lumps", 0.55),
        }
    }

    fn at(&self, point: &Point) -> f32 {
        let [hills, knolls, patches, lumps] =
            [&self.hills, &self.knolls, &self.patches, &self.lumps].map(|noise| noise.at(&point.xy().push(0.0)));
        let from_start = (((point - self.lane[0]).xy().norm() - 3.0) / 2.0).clamp(0.0, 1.0);
        let mut roughness = ((patches - 0.62) * 15.0).clamp(0.0, 1.0) * from_start;
        if roughness > 0.0 {
            let beside = |leg: &[Point]| along_and_off(point.xy(), leg[0].xy(), leg[1].xy()).1 - 1.2;
            roughness *= self.lane.windows(2).map(beside).fold(1.0, f32::min).max(0.0);
        }
        self.ground.hills_m * (1.7 * hills + 0.3 * knolls - 1.0) + self.ground.lumps_m * roughness * lumps
    }

    fn is_flat(&self) -> bool {
        self.ground.hills_m == 0.0 && self.ground.lumps_m == 0.0
    }

    fn mesh(&self) -> Mesh {
        let size = self.ground.size_m;
        let cell_m = if self.is_flat() { 20.0 } else { CELL_M.max((size[0] * size[1] / MAX_CELLS).sqrt()) };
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
        if let Some(ground) = &self.ground {
            ground.check()?;
        }
        let lane = [&self.start_m].into_iter().chain(self.tour_m.iter().take(SMOOTH_LEGS)).map(|&spot| spot.into());
        let heightfield = Heightfield::new(self.ground.clone().unwrap_or_default(), lane.collect(), random);
        let lifted = |spot: &[f32; 3]| Point::from(*spot) + Point::z() * heightfield.at(&Point::from(*spot));
        let start = pose_from_xyz_rpy(lifted(&self.start_m).cast().into(), [0.0, 0.0, self.start_yaw_deg.to_radians()]);

        let mut site = Site::new(if self.ground.is_some() { heightfield.mesh() } else { Mesh::default() }, start);
        let form = if heightfield.is_flat() { labels::FLAT } else { labels::ROUGH };
        let face = site.numbering.next_face();
        let look = SurfacePatch::of(heightfield.ground.material, None);
        site.paint = Paint::plain(SurfacePatch { class: labels::GROUND, form, face, ..look });
        site.light = self.light;
        site.add_all(&self.things, random, &|spot| heightfield.at(spot))?;
        if site.mesh.triangles.is_empty() {
            return Err(Error::input("nothing in the site is fixed: give it a `ground`, or `things` without a name"));
        }
        site.lay_out_tour(self.tour_m.iter().map(lifted), self.tags)?;
        Ok(site)
    }
}
