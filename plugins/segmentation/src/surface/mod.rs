//! A scan thinned to some twenty thousand nodes, each with a normal and links to its neighbours.
//!
//! Planes and shapes are found among the nodes, and then carried back to every point. A scan that is
//! an image gives a mesh of block means. Any other cloud gives voxel means and their nearest neighbours.

mod build;

use crate::View;
use fossor_core::geometry::DepthNoise;
use fossor_core::prelude::*;

/// Marks a missing node or region.
pub(crate) const NONE: u32 = u32::MAX;
/// A point may lie so many standard deviations from its region's surface.
const POINT_SIGMAS: f32 = 3.0;

/// Where normals come from.
#[derive(Clone, Copy)]
pub(crate) enum Normals {
    /// The mesh, smoothed over so many rings.
    Mesh(usize),
    /// Integral images of differences.
    Integral,
    /// The covariance of the nearest pixels, once jump edges are dropped.
    PixelRings,
}

#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub point: Point,
    /// Zero if unknown.
    pub normal: Point,
    pub curvature: f32,
    /// The standard deviation of a single measurement here.
    pub sigma: f32,
    /// How many points it stands for.
    pub weight: u32,
}

pub(crate) struct Surface {
    pub nodes: Vec<Node>,
    /// The nodes around each, or [`NONE`].
    around: Vec<[u32; 8]>,
    /// A bit for each of those that lies on the same surface.
    joined: Vec<u8>,
    /// Each point's node.
    pub node_of: Vec<u32>,
}

/// The setting's model, or else a Kinect's for a camera and 1.5 cm for a lidar.
pub(crate) fn noise_of(setting: Option<DepthNoise>, view: &View) -> DepthNoise {
    setting.unwrap_or(if view.is_camera() { DepthNoise::Holz } else { DepthNoise::Constant(0.015) })
}

/// Refuses a noise model whose number makes no sense.
pub(crate) fn check_noise(noise: Option<DepthNoise>) -> Result<()> {
    match noise {
        Some(DepthNoise::Constant(sigma) | DepthNoise::Quadratic(sigma)) => {
            fossor_core::config::Bounded::check_bounds(&sigma, "noise", &(1e-5..=10.0))
        }
        _ => Ok(()),
    }
}

impl Surface {
    /// The nodes that have a normal.
    pub fn usable(&self) -> impl Iterator<Item = u32> + Clone + '_ {
        (0..).zip(&self.nodes).filter(|(_, node)| node.normal != Point::zeros()).map(|(index, _)| index)
    }

    /// Those nodes, flattest first.
    pub fn seeds(&self) -> Vec<u32> {
        let mut keyed: Vec<u64> =
            self.usable().map(|it| u64::from(self[it].curvature.to_bits()) << 32 | u64::from(it)).collect();
        keyed.sort_unstable();
        keyed.into_iter().map(|key| key as u32).collect()
    }

    /// The nodes that an edge joins to this one.
    #[inline]
    pub fn links(&self, node: u32) -> impl Iterator<Item = u32> + use<> {
        let around = self.around[node as usize];
        let joined = self.joined[node as usize];
        (0..8).filter(move |side| joined >> side & 1 == 1).map(move |side| around[side])
    }

    pub fn points<'a>(&'a self, nodes: &'a [u32]) -> impl Iterator<Item = Point> + Clone + 'a {
        nodes.iter().map(|&node| self[node].point)
    }

    /// How many points these nodes stand for.
    pub fn weight(&self, nodes: &[u32]) -> usize {
        nodes.iter().map(|&node| self[node].weight as usize).sum()
    }

    /// Each node's region, or [`NONE`].
    pub fn owners<'a>(&self, regions: impl Iterator<Item = &'a [u32]>) -> Vec<u32> {
        let mut owners = vec![NONE; self.nodes.len()];
        for (region, nodes) in (0..).zip(regions) {
            for &node in nodes {
                owners[node as usize] = region;
            }
        }
        owners
    }

    /// The points of each of `count` regions, whose surfaces a point is `distance` from.
    ///
    /// Normals are poor at a crease, so regions stop short of it. They are first spread over the rim by
    /// distance alone, and there each point then takes the nearest of the surfaces around it.
    pub fn members(
        &self,
        points: &[Point],
        mut owners: Vec<u32>,
        count: usize,
        distance: impl Fn(usize, &Point) -> f32,
    ) -> Vec<Vec<u32>> {
        let nearest = |candidates: &mut dyn Iterator<Item = u32>, point: &Point, limit: f32| {
            let residuals = candidates.filter(|&it| it != NONE).map(|it| (distance(it as usize, point).abs(), it));
            residuals
                .filter(|&(residual, _)| residual < limit)
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .map(|(_, region)| region)
        };
        for _ in 0..2 {
            let adopt = |(index, node): (u32, &Node)| {
                let owner = owners[index as usize];
                if owner != NONE {
                    return owner;
                }
                let mut beside = self.links(index).map(|other| owners[other as usize]);
                nearest(&mut beside, &node.point, node.sigma).unwrap_or(NONE)
            };
            owners = (0..).zip(&self.nodes).map(adopt).collect();
        }
        let candidates = |(around, &own): (&[u32; 8], &u32)| {
            let mut found = [own, NONE, NONE];
            for &owner in around.iter().filter_map(|&other| owners.get(other as usize)) {
                if let Some(slot) = found.iter_mut().find(|slot| **slot == owner || **slot == NONE) {
                    *slot = owner;
                }
            }
            found
        };
        let candidates: Vec<[u32; 3]> = self.around.iter().zip(&owners).map(candidates).collect();
        let mut members = vec![Vec::new(); count];
        for (index, (point, &node)) in (0..).zip(points.iter().zip(&self.node_of)) {
            let limit = POINT_SIGMAS * self[node].sigma;
            let region = match candidates[node as usize] {
                [NONE, ..] => None,
                [only, NONE, _] => (distance(only as usize, point).abs() < limit).then_some(only),
                several => nearest(&mut several.into_iter(), point, limit),
            };
            if let Some(region) = region {
                members[region as usize].push(index);
            }
        }
        members
    }
}

impl std::ops::Index<u32> for Surface {
    type Output = Node;

    #[inline]
    fn index(&self, node: u32) -> &Node {
        &self.nodes[node as usize]
    }
}
