//! A site laid out as hollows in solid rock.

use super::cuts::{Cuboid, Cut, Stretch};
use super::mesher::{CHUNK_M, ChunkSamples, SAMPLES, VOXEL_M, mesh_chunks, sample_position};
use super::noise::ValueNoise;
use super::{Material, Site, SiteBuilder, Thing};
use crate::look::{Paint, SurfacePatch};
use fossor_core::geometry::{Voxel, pose_from_xyz_rpy};
use fossor_core::prelude::*;
use nalgebra::Rotation3;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The truncation distance of the signed distance field, so that a chunk needs to know only the shapes near it.
const TRUNCATION_M: f32 = 2.0 * VOXEL_M;
/// Longer stretches are split, which keeps their bounding boxes tight.
const MAX_STRETCH_M: f32 = 3.0;
/// Frescoes begin this far above the floor.
const FRESCO_BOTTOM_M: f32 = 0.35;
/// The maximum number of pairs of a chunk and a shape that are meshed: over ten kilometres of galleries.
const MAX_CHUNK_SHAPE_PAIRS: usize = 2_000_000;

settings! {
    /// A passage along a line.
    pub struct Gallery {
        /// Points on the middle of its floor. Rising ones make a ramp.
        path_m: Vec<[f32; 3]> = Vec::new(), -5e3..=5e3;
        /// Between the walls.
        width_m: f32 = 1.2, 0.3..=20.0;
        /// From the floor to the crown of the vault.
        height_m: f32 = 2.2, 0.3..=20.0;
        /// How far that crown rises above the sides, as a fraction of the height.
        vault: f32 = 0.1, 0.0..=0.9;
    }
}

settings! {
    /// A box.
    pub struct Block {
        /// The centre of its base.
        at_m: [f32; 3] = [0.0; 3], -5e3..=5e3;
        /// Length, width and height.
        size_m: [f32; 3] = [1.0; 3], 0.1..=100.0;
        /// Roll, pitch and yaw.
        rpy_deg: [f32; 3] = [0.0; 3], -360.0..=360.0;
        /// Above zero it is a cone, whose top is narrower than its base by this fraction.
        taper: f32 = 0.0, 0.0..=1.0;
        /// Whether the walls and the roof of this hollow are painted.
        fresco: bool = false;
    }
}

settings! {
    /// Hollows in solid rock, and what stands in them.
    pub struct Excavation {
        /// Passages.
        galleries: Vec<Gallery> = Vec::new();
        /// Boxes of air: chambers, niches and pits.
        hollows: Vec<Block> = Vec::new();
        /// Boxes of rock: rubble, pillars and steps.
        blocks: Vec<Block> = Vec::new();
        /// The maximum depth of the tool marks in walls and roofs.
        roughness_m: f32 = 0.0, 0.0..=1.0;
        /// The distance between the largest of those marks.
        bulge_spacing_m: f32 = 0.7, 0.3..=10.0;
        /// The maximum height by which the floor rises or sinks.
        unevenness_m: f32 = 0.0, 0.0..=1.0;
        /// Where the robot starts, on the floor.
        start_m: [f64; 3] = [0.0; 3], -5e3..=5e3;
        /// Its heading there.
        start_yaw_deg: f64 = 0.0, -360.0..=360.0;
        /// The rock.
        material: Material = Material::Tuff;
        /// What else stands and moves in it.
        things: Vec<Thing> = Vec::new();
        /// The points, after the start, of the walk that the motion `Tour` takes.
        tour_m: Vec<[f32; 3]> = Vec::new(), -5e3..=5e3;
        /// Survey tags on the walls along that walk.
        tags: usize = 0, 0.0..=1e3;
        /// The ambient light, of which 1 exposes a camera well.
        light: f32 = 0.0, 0.0..=4.0;
    }
}

impl Block {
    fn shape(&self) -> Result<Cut> {
        self.check()?;
        let [roll, pitch, yaw] = self.rpy_deg.map(f32::to_radians);
        let local_from_world = Rotation3::from_euler_angles(roll, pitch, yaw).inverse();
        Ok(Cut::Cuboid(Cuboid {
            base: self.at_m.into(),
            size: self.size_m.into(),
            local_from_world,
            taper: self.taper,
        }))
    }
}

impl Gallery {
    fn shapes(&self) -> Result<Vec<Cut>> {
        self.check()?;
        let legs: Vec<[Point; 2]> = self.path_m.windows(2).map(|pair| [pair[0].into(), pair[1].into()]).collect();
        let run = |[from, to]: &[Point; 2]| (to - from).xy().norm();
        if legs.is_empty() || legs.iter().any(|leg| run(leg) < VOXEL_M || run(leg) < (leg[1].z - leg[0].z).abs()) {
            return Err(Error::input("`path_m` needs two or more points, 0.1 m apart and no steeper than 45°"));
        }
        let split = |leg @ [from, to]: [Point; 2]| {
            let count = (run(&leg) / MAX_STRETCH_M).ceil();
            (0..count as usize).map(move |part| [part, part + 1].map(|end| from.lerp(&to, end as f32 / count)))
        };
        let parts: Vec<[Point; 2]> = legs.into_iter().flat_map(split).collect();
        let gradient = |index: usize| parts.get(index).map_or(0.0, |part| (part[1].z - part[0].z) / run(part));
        let stretch = |(index, &[from, to]): (usize, &[Point; 2])| {
            let gradients_beyond = [gradient(index.wrapping_sub(1)), gradient(index + 1)];
            Cut::Stretch(Stretch {
                from,
                to,
                half_width: self.width_m / 2.0,
                height: self.height_m,
                vault: self.vault,
                gradients_beyond,
            })
        };
        Ok(parts.iter().enumerate().map(stretch).collect())
    }
}

/// The shapes that reach into a chunk.
#[derive(Default)]
struct ChunkShapes<'a> {
    air: Vec<&'a Cut>,
    rock: Vec<&'a Cut>,
}

/// The noise that makes rock look hewn.
struct RockNoise {
    tool_marks: [Octave; 2],
    floor: [Octave; 4],
}

struct Octave {
    noise: ValueNoise,
    amplitude_m: f32,
}

impl RockNoise {
    fn new(site: &Excavation, random: &Random) -> Self {
        let octave =
            |name, spacing_m, amplitude_m: f32| Octave { noise: ValueNoise::new(random, name, spacing_m), amplitude_m };
        let rough = site.roughness_m;
        let uneven = site.unevenness_m;
        let bulges_m = site.bulge_spacing_m;
        Self {
            tool_marks: [
                octave("bulges", bulges_m, 0.65 * rough),
                octave("pick marks", bulges_m * 0.23 / 0.7, 0.35 * rough),
            ],
            floor: [
                octave("dips", 9.0, 0.75 * uneven),
                octave("hollows", 2.3, 0.17 * uneven),
                octave("bumps", 0.7, 0.055 * uneven),
                octave("grit", 0.27, 0.025 * uneven),
            ],
        }
    }

    /// How far the walls and the roof are cut back at this point.
    fn recess(&self, point: &Point) -> f32 {
        self.tool_marks.iter().map(|octave| octave.noise.at(point) * octave.amplitude_m).sum()
    }

    /// How far everything above and below this spot is lifted.
    fn lift(&self, point: &Point) -> f32 {
        let spot = Point::new(point.x, point.y, 0.0);
        self.floor.iter().map(|octave| (2.0 * octave.noise.at(&spot) - 1.0) * octave.amplitude_m).sum()
    }
}

impl Excavation {
    fn distance(&self, point: &Point, near: &ChunkShapes, noise: &RockNoise) -> f32 {
        let to_air =
            |recess| near.air.iter().map(|shape| shape.distances(point).with_recess(recess)).fold(1e3, f32::min);
        let mut distance = to_air(0.0);
        if self.roughness_m > 0.0 && distance > -TRUNCATION_M && distance < TRUNCATION_M + self.roughness_m {
            distance = to_air(noise.recess(point));
        }
        let in_rock = near.rock.iter().map(|shape| -shape.distances(point).with_recess(0.0));
        in_rock.fold(distance, f32::max).clamp(-TRUNCATION_M, TRUNCATION_M)
    }

    fn sample(&self, chunk: Voxel, near: &ChunkShapes, noise: &RockNoise) -> ChunkSamples {
        let column = |x, y| -> [f32; SAMPLES] {
            let lift = Point::z() * noise.lift(&sample_position(chunk, [x, y, 0]));
            std::array::from_fn(|z| self.distance(&(sample_position(chunk, [x, y, z]) - lift), near, noise))
        };
        std::array::from_fn(|x| std::array::from_fn(|y| column(x, y)))
    }

    fn chunks_of(&self, shape: &Cut) -> impl Iterator<Item = Voxel> + use<> {
        let [low, high] = shape.bounds(TRUNCATION_M + VOXEL_M + self.roughness_m);
        let lift = Point::z() * self.unevenness_m;
        let [low, high] = [low - lift, high + lift].map(|corner| Voxel::of(&corner, CHUNK_M.recip()).0);
        let range = move |axis: usize| low[axis]..=high[axis];
        range(0).flat_map(move |x| range(1).flat_map(move |y| range(2).map(move |z| Voxel([x, y, z]))))
    }

    /// Each chunk that holds air, in order, with the shapes that reach into it.
    fn chunks<'a>(&self, air: &'a [Cut], rock: &'a [Cut]) -> Vec<(Voxel, ChunkShapes<'a>)> {
        let mut chunks = BTreeMap::<Voxel, ChunkShapes>::new();
        for shape in air {
            for chunk in self.chunks_of(shape) {
                chunks.entry(chunk).or_default().air.push(shape);
            }
        }
        for shape in rock {
            for chunk in self.chunks_of(shape) {
                chunks.entry(chunk).and_modify(|near| near.rock.push(shape));
            }
        }
        Vec::from_iter(chunks)
    }

    fn paint(&self, mesh: &Mesh, hollows: &[Cut], noise: &RockNoise) -> Paint {
        let mut paint = Paint::plain(SurfacePatch::of(self.material, None));
        let fresco = paint.add(SurfacePatch::of(Material::Fresco, None));
        let mut painted = FxHashMap::<_, Vec<_>>::default();
        for (cut, _) in hollows.iter().zip(&self.hollows).filter(|(_, block)| block.fresco) {
            for chunk in self.chunks_of(cut) {
                painted.entry(chunk).or_default().push(cut);
            }
        }
        let patch = |[corner, ..]: [Point; 3]| {
            let is_on = |cut: &&Cut| {
                let distances = cut.distances(&(corner - Point::z() * noise.lift(&corner)));
                distances.floor < -FRESCO_BOTTOM_M - 2.0 * noise.recess(&corner)
                    && distances.walls < self.roughness_m + 0.02
            };
            let cuts = painted.get(&Voxel::of(&corner, CHUNK_M.recip()));
            if cuts.is_some_and(|cuts| cuts.iter().any(is_on)) { fresco } else { 0 }
        };
        paint.patch_of = if painted.is_empty() { Vec::new() } else { mesh.corners().map(patch).collect() };
        paint
    }
}

impl SiteBuilder for Excavation {
    fn build(&self, random: &Random) -> Result<Site> {
        let mut air = self.hollows.iter().map(Block::shape).collect::<Result<Vec<_>>>()?;
        for gallery in &self.galleries {
            air.extend(gallery.shapes()?);
        }
        let rock = self.blocks.iter().map(Block::shape).collect::<Result<Vec<_>>>()?;
        if air.is_empty() {
            return Err(Error::input("the site is solid rock: give it `galleries` or `hollows`"));
        }
        if air.iter().chain(&rock).flat_map(|shape| self.chunks_of(shape)).nth(MAX_CHUNK_SHAPE_PAIRS).is_some() {
            return Err(Error::input("the site is too large to mesh"));
        }

        let noise = RockNoise::new(self, random);
        let mesh = mesh_chunks(&self.chunks(&air, &rock), |chunk, near| self.sample(chunk, near, &noise));

        let lifted = |spot: Point| spot + Point::z() * noise.lift(&spot);
        let start = lifted(self.start_m.map(|metres| metres as f32).into()).cast().into();
        let start = pose_from_xyz_rpy(start, [0.0, 0.0, self.start_yaw_deg.to_radians()]);
        let paint = self.paint(&mesh, &air, &noise);
        let mut site = Site { paint, light: self.light, ..Site::new(mesh, start) };
        site.add_all(&self.things, random, &|spot| noise.lift(spot))?;
        site.lay_out_tour(self.tour_m.iter().map(|&spot| lifted(spot.into())), self.tags)?;
        Ok(site)
    }
}
