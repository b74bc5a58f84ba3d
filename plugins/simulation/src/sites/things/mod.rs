//! Things that stand or move in a site: primitives, and furniture and figures made of them.

mod compounds;
mod primitives;

use super::{Site, append};
use crate::look::{Material, Paint, Patch};
use crate::scenery::{Limb, Loose, Way};
use compounds::Piece;
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::prelude::*;
use fossor_truth::labels;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The most things in a site, copies included, and the most of them that are loose.
const THINGS_LIMIT: usize = 10_000;
const LOOSE_LIMIT: usize = 1_000;

/// The form of a [`Thing`]. Each fills its `size_m`, and faces along x.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Shape {
    /// A box.
    #[default]
    Box,
    /// An upright cylinder.
    Cylinder,
    /// A sphere, or an ellipsoid.
    Sphere,
    /// An upright cone.
    Cone,
    /// A wedge that rises along x.
    Ramp,
    /// So many steps that rise along x.
    Stairs(u8),
    /// A box seen from inside, with a tiled floor.
    Room,
    /// A top on four legs.
    Table,
    /// A seat and a back on four legs.
    Chair,
    /// An open case of boards.
    Shelf,
    /// A wooden pallet.
    Pallet,
    /// A figure whose arms and legs swing as it walks.
    Person,
    /// A saloon car.
    Car,
    /// A trunk and a crown.
    Tree,
    /// A heap of broken rock.
    Rubble,
}

impl Shape {
    /// Its closed parts, around the centre of its underside.
    pub fn pieces(self, size: Point) -> Vec<Mesh> {
        compounds::pieces(self, size, &mut Random::new(0)).into_iter().map(|piece| piece.solid.mesh).collect()
    }

    /// Its usual size and material, and its class in the true labels.
    fn usual(self) -> ([f32; 3], Material, u16) {
        use labels::{CAR, OBJECT, PERSON, PLANT, STRUCTURE};
        match self {
            Self::Box | Self::Cylinder | Self::Sphere | Self::Cone => ([1.0; 3], Material::Concrete, OBJECT),
            Self::Ramp => ([4.0, 1.2, 0.7], Material::Concrete, STRUCTURE),
            Self::Stairs(steps) => {
                ([0.28 * f32::from(steps), 1.2, 0.17 * f32::from(steps)], Material::Concrete, STRUCTURE)
            }
            Self::Room => ([6.0, 5.0, 2.6], Material::Plaster, STRUCTURE),
            Self::Table => ([1.4, 0.8, 0.75], Material::Wood, STRUCTURE),
            Self::Chair => ([0.45, 0.45, 0.85], Material::Wood, OBJECT),
            Self::Shelf => ([0.35, 0.9, 1.9], Material::Wood, OBJECT),
            Self::Pallet => ([1.2, 0.8, 0.144], Material::Wood, STRUCTURE),
            Self::Person => ([0.3, 0.54, 1.75], Material::Fabric, PERSON),
            Self::Car => ([4.3, 1.8, 1.45], Material::Metal, CAR),
            Self::Tree => ([4.0, 4.0, 7.0], Material::Grass, PLANT),
            Self::Rubble => ([1.5, 1.5, 0.8], Material::Tuff, OBJECT),
        }
    }
}

settings! {
    /// Something in a site, or a grid of copies of it. With a name or a path it is loose: it is no
    /// part of the site's mesh, and events can take it away.
    pub struct Thing {
        /// Its form.
        shape: Shape = Shape::Box;
        /// Length, width and height. Without it, those usual for the shape.
        size_m: Option<[f32; 3]> = None, 0.001..=2e3;
        /// The centre of its underside.
        at_m: [f32; 3] = [0.0; 3], -5e3..=5e3;
        /// Roll, pitch and yaw about that point.
        rpy_deg: [f32; 3] = [0.0; 3], -360.0..=360.0;
        /// What it is made of. Without it, what is usual for the shape.
        material: Option<Material> = None;
        /// Its mean colour in sRGB. Without it, the material's.
        color: Option<[u8; 3]> = None;
        /// Whether it counts as part of the building in the true labels, and its top as ground.
        built_in: bool = false;
        /// What events call it. Copies get `-0`, `-1` and so on.
        name: Option<String> = None;
        /// The points that it moves through from `at_m`: to and fro, or round if the last is `at_m`.
        path_m: Vec<[f32; 3]> = Vec::new(), -5e3..=5e3;
        /// How fast.
        speed_m_s: f32 = 1.2, 0.01..=50.0;
        /// How many there are along x, y and z.
        copies: [usize; 3] = [1; 3], 1.0..=1e4;
        /// The distance between them.
        step_m: [f32; 3] = [0.0; 3], -5e3..=5e3;
        /// The most by which the seed shifts each.
        jitter_m: [f32; 3] = [0.0; 3], 0.0..=5e3;
        /// The most by which it turns each.
        jitter_deg: f32 = 0.0, 0.0..=180.0;
        /// The share by which it makes each larger or smaller.
        jitter_size: f32 = 0.0, 0.0..=0.9;
        /// The share by which it changes each one's colour.
        jitter_color: f32 = 0.0, 0.0..=1.0;
    }
}

/// How many things and faces have been given numbers in the true labels.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Numbering {
    things: usize,
    faces: usize,
}

/// The next number of a count. It skips 0, and starts again when 16 bits are used up.
fn next(count: &mut usize) -> u16 {
    *count += 1;
    ((*count - 1) % 0xffff + 1) as u16
}

impl Numbering {
    /// The number that the next thing will get.
    pub fn next_thing(mut self) -> u16 {
        next(&mut self.things)
    }

    pub fn next_face(&mut self) -> u16 {
        next(&mut self.faces)
    }

    /// Adds a piece to a mesh, with a patch for each of its faces.
    fn weld(&mut self, piece: &Piece, pose: &Pose, look: &Patch, mesh: &mut Mesh, paint: &mut Paint) {
        let own = piece.look.map_or(*look, |(material, color)| Patch::of(material, color));
        let first_patch = paint.patches.len() as u32;
        for &form in &piece.solid.forms {
            paint.add(Patch { class: look.class, instance: look.instance, form, face: self.next_face(), ..own });
        }
        paint.patch_of.resize(mesh.triangles.len(), 0);
        paint.patch_of.extend(piece.solid.face_of.iter().map(|face| first_patch + face));
        append(mesh, &piece.solid.mesh, pose);
    }
}

impl Site {
    /// Puts a thing and its copies into the site.
    pub fn add(&mut self, thing: &Thing, random: &Random) -> Result<()> {
        self.add_lifted(thing, random, &|_| 0.0)
    }

    /// Puts things into the site, each lifted by the height of the ground where it stands.
    pub(super) fn add_all(&mut self, things: &[Thing], random: &Random, ground: &dyn Fn(&Point) -> f32) -> Result<()> {
        things.iter().zip(0..).try_for_each(|(thing, index)| {
            let added = self.add_lifted(thing, &random.named("things").indexed(index), ground);
            added.map_err(|error| error.within(format_args!("`things.{index}`")))
        })
    }

    fn add_lifted(&mut self, thing: &Thing, random: &Random, ground: &dyn Fn(&Point) -> f32) -> Result<()> {
        thing.check()?;
        let ([across, deep, _], count) =
            (thing.copies, thing.copies.iter().fold(1, |all: usize, it| all.saturating_mul(*it)));
        let is_loose = thing.name.is_some() || !thing.path_m.is_empty();
        if count > THINGS_LIMIT.saturating_sub(self.numbering.things)
            || is_loose && self.loose.len() + count > LOOSE_LIMIT
        {
            return Err(Error::input(format!(
                "a site holds at most {THINGS_LIMIT} things, of which {LOOSE_LIMIT} are loose"
            )));
        }
        if thing.shape == Shape::Stairs(0) {
            return Err(Error::input("`Stairs` need at least one step"));
        }
        let (size, material, class) = thing.shape.usual();
        for copy in 0..count {
            let mut random = random.indexed(copy as u64);
            let mut within = |most: f32| random.between(-1.0..1.0) as f32 * most;
            let slot = Point::from([copy % across, copy / across % deep, copy / across / deep].map(|it| it as f32));
            let shift = slot.component_mul(&Point::from(thing.step_m)) + Point::from(thing.jitter_m.map(&mut within));
            let placed =
                |spot: &[f32; 3]| Point::from(*spot) + shift + Point::z() * ground(&(Point::from(*spot) + shift));
            let [roll, pitch, yaw] = thing.rpy_deg;
            let angles = [roll, pitch, yaw + within(thing.jitter_deg)].map(|degrees| f64::from(degrees).to_radians());
            let pose = pose_from_xyz_rpy(placed(&thing.at_m).cast().into(), angles);

            let look = Patch::of(thing.material.unwrap_or(material), thing.color);
            let look = Patch {
                class: if thing.built_in { labels::STRUCTURE } else { class },
                instance: next(&mut self.numbering.things),
                ..look.colored(look.color.map(|share| (share * (1.0 + within(thing.jitter_color))).min(0.95)))
            };
            let size = Point::from(thing.size_m.unwrap_or(size)) * (1.0 + within(thing.jitter_size));
            let pieces = compounds::pieces(thing.shape, size, &mut random);
            if !is_loose {
                pieces
                    .iter()
                    .for_each(|piece| self.numbering.weld(piece, &pose, &look, &mut self.mesh, &mut self.paint));
                continue;
            }
            let points: Vec<Point> = [thing.at_m].iter().chain(&thing.path_m).map(placed).collect();
            if points.windows(2).any(|leg| (leg[1] - leg[0]).xy().norm() < 0.01) {
                return Err(Error::input(
                    "each point of `path_m` must lie 1 cm or more beside the one before, the first beside `at_m`",
                ));
            }
            let steers = matches!(thing.shape, Shape::Person | Shape::Car);
            let way = (points.len() > 1).then_some(Way { points, speed_m_s: thing.speed_m_s, steers });
            let name = match &thing.name {
                Some(name) if count == 1 => name.clone(),
                Some(name) => format!("{name}-{copy}"),
                None => format!("thing-{}", look.instance),
            };
            self.put_loose(name, pieces, &look, pose, way)?;
        }
        Ok(())
    }

    fn put_loose(
        &mut self,
        name: String,
        pieces: Vec<Piece>,
        look: &Patch,
        pose: Pose,
        way: Option<Way>,
    ) -> Result<()> {
        if self.loose.iter().any(|other| other.name == name) {
            return Err(Error::input(format!("two things are called `{name}`")));
        }
        let mut limbs: Vec<Limb> = Vec::new();
        for piece in &pieces {
            let slot = limbs.iter().position(|limb| limb.swing == piece.swing).unwrap_or_else(|| {
                limbs.push(Limb { mesh: Mesh::default(), paint: Paint::plain(*look), swing: piece.swing });
                limbs.len() - 1
            });
            let Limb { mesh, paint, .. } = &mut limbs[slot];
            self.numbering.weld(piece, &Pose::identity(), look, mesh, paint);
        }
        let pieces = Arc::new(pieces.into_iter().map(|piece| piece.solid.mesh).collect());
        self.loose.push(Loose { name, instance: look.instance, pieces, limbs, world_from_thing: pose, way });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(8))]

        #[test]
        fn every_piece_is_closed_faces_outwards_and_keeps_to_the_size(size in prop::array::uniform3(0.3f32..5.0)) {
            use Shape::*;
            for shape in [Box, Cylinder, Sphere, Cone, Ramp, Stairs(5), Table, Chair, Shelf, Pallet, Person, Car, Tree] {
                let pieces = shape.pieces(size.into());
                for piece in &pieces {
                    let volume: f32 = piece.corners().map(|[a, b, c]| a.dot(&b.cross(&c))).sum();
                    prop_assert!(piece.is_watertight() && volume > 0.0, "{shape:?}");
                }
                let shares = pieces.iter().flat_map(|piece| &piece.vertices).map(|it| it.component_div(&Point::from(size)));
                let reach = shares.fold(Point::zeros(), |most, share| most.sup(&share.abs()));
                prop_assert!((reach - Point::new(0.5, 0.5, 1.0)).amax() < 0.1, "{shape:?} {reach:?}");
            }
        }
    }
}
