//! All that sensors can see and robots can hit: the site, and the loose things in it.

mod loose;
mod snapshot;

pub(crate) use loose::{Limb, Loose, Presence, Way, ground_below};
pub(crate) use snapshot::{Snapshot, Surface};

use crate::look::{Paint, Patch};
use crate::sites::{Numbering, Site};
use crate::{Hit, Ray, RayCaster};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_truth::TrueThing;
use std::sync::Arc;

/// A mesh that is indexed for rays, whose triangles are tagged with their patches.
pub(crate) struct Solid {
    pub caster: RayCaster,
    patches: Vec<Patch>,
}

impl Solid {
    pub fn new(mesh: &Mesh, paint: &Paint) -> Self {
        Self { caster: RayCaster::tagged(mesh, &paint.patch_of), patches: paint.patches.clone() }
    }
}

/// A site as it is now.
#[derive(Resource)]
pub struct Scenery {
    pub(crate) fixed: Arc<Solid>,
    pub(crate) loose: Vec<Presence>,
    pub(crate) numbering: Numbering,
    pub(crate) tags: Vec<Pose>,
    /// The ambient light, of which 1 exposes a camera well.
    pub(crate) light: f32,
    /// Clouds of dust: the share of light that a metre of each stops, and when it has settled.
    pub(crate) dust: Vec<(f32, Stamp)>,
    pub(crate) now: Stamp,
}

impl Scenery {
    /// A site at time zero.
    pub fn new(site: &Site) -> Self {
        let fixed = Arc::new(Solid::new(&site.mesh, &site.paint));
        let loose = site.loose.iter().map(|thing| Presence::new(thing, &fixed.caster, Stamp(0))).collect();
        let (numbering, tags, light) = (site.numbering, site.tags.clone(), site.light);
        Self { fixed, loose, numbering, tags, light, dust: Vec::new(), now: Stamp(0) }
    }

    /// The first hit of each ray, on the site or on a loose thing.
    pub fn cast(&self, rays: &[Ray]) -> Vec<Option<Hit>> {
        if self.loose.is_empty() { self.fixed.caster.cast(rays) } else { self.at(self.now).cast(rays) }
    }

    pub(crate) fn true_things(&self) -> Arc<Vec<TrueThing>> {
        Arc::new(self.loose.iter().map(Presence::truth).collect())
    }

    /// Where everything was at an instant of the last second.
    pub(crate) fn at(&self, stamp: Stamp) -> Snapshot<'_> {
        Snapshot::new(self, stamp)
    }

    /// The share of light that a metre of air stops.
    pub(crate) fn dust_per_m(&self) -> f32 {
        self.dust.iter().map(|(per_m, _)| per_m).sum()
    }

    /// Moves the loose things on to `now`. They give way to robots, each a position and a radius.
    pub(crate) fn advance(&mut self, now: Stamp, robots: &[(Point, f32)]) {
        self.now = now;
        self.dust.retain(|(_, until)| now <= *until);
        self.loose.iter_mut().for_each(|thing| thing.advance(now, &self.fixed.caster, robots));
    }
}
