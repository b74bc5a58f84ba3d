//! The skeletons of other sites, and finding in them what looks like a part of this one.

use super::junctions::{Junction, junctions};
use crate::skeleton::Skeleton;
use fossor_core::geometry::{KdTree, planar_pose, transform};
use fossor_core::prelude::*;
use fossor_formats::models::Model;
use fossor_navigation::TerrainMap;
use fossor_navigation::planning::Reach;
use serde::{Deserialize, Serialize};
use std::f32::consts::PI;

/// A submap reaches this far from its middle.
const SUBMAP_M: f32 = 10.0;
/// So many submaps are aligned, and so many matches kept.
const SHORTLIST: usize = 80;
const MATCHES: usize = 4;
/// A node agrees with a skeleton that is this near.
pub(super) const AGREES_M: f32 = 0.9;
/// A match needs this share of the submap to agree.
const LEAST_SHARE: f32 = 0.5;
const MOST_NODES: usize = 100_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Site {
    spots_dm: Vec<[i32; 3]>,
    edges: Vec<[usize; 2]>,
}

/// Explored sites, for `predictive`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sites {
    sites: Vec<Site>,
}

impl Model for Sites {
    const METHOD: &'static str = "predictive";

    fn check(&self) -> Result<()> {
        if self.sites.iter().map(|site| site.spots_dm.len().max(site.edges.len())).sum::<usize>() > MOST_NODES {
            return Err(Error::input(format!("it has more than {MOST_NODES} spots or edges")));
        }
        let is_broken = |site: &Site| site.edges.iter().flatten().any(|&node| node >= site.spots_dm.len());
        let broken = self.sites.iter().position(is_broken);
        broken.map_or(Ok(()), |site| Err(Error::input(format!("an edge of site {site} names a spot that it lacks"))))
    }
}

impl Sites {
    /// Adds the ground that a robot can reach from `position`. Returns whether that has any junction.
    pub fn add(&mut self, terrain: &TerrainMap, body: &Body, position: &Point) -> bool {
        let mut reach = Reach::default();
        reach.spread(terrain, body, position, f32::INFINITY);
        let skeleton = Skeleton::of(terrain, &reach);
        let edges = skeleton.neighbours.iter().enumerate().flat_map(|(a, others)| others.iter().map(move |&b| [a, b]));
        let spots_dm =
            skeleton.spots.iter().map(|spot| spot.map(|metres| (metres * 10.0).round() as i32).into()).collect();
        self.sites.push(Site { spots_dm, edges: edges.filter(|[a, b]| a < b).collect() });
        !junctions(&skeleton).is_empty()
    }
}

/// The words of the junctions around a spot, each weighted by its nearness.
fn bag(junctions: &[Junction], middle: &Point) -> Vec<([u8; 3], f32)> {
    junctions.iter().map(|it| (it.word(), 1.0 - (it.spot - middle).norm() / SUBMAP_M)).filter(|it| it.1 > 0.0).collect()
}

/// How alike two bags are. Words that differ by a step count half.
fn likeness(a: &[([u8; 3], f32)], b: &[([u8; 3], f32)]) -> f32 {
    let product = |a: &[([u8; 3], f32)], b: &[([u8; 3], f32)]| -> f32 {
        let steps = |one: [u8; 3], other: [u8; 3]| (0..3).map(|at| i32::from(one[at].abs_diff(other[at]))).sum();
        a.iter().flat_map(|one| b.iter().map(move |other| one.1 * other.1 * 0.5f32.powi(steps(one.0, other.0)))).sum()
    };
    product(a, b) / (product(a, a) * product(b, b)).sqrt().max(1e-9)
}

/// A site of the database, laid on the robot's map.
pub(super) struct Match<'a> {
    pub skeleton: &'a Skeleton,
    pub site_from_map: Pose,
    /// The node at the frontier.
    pub node: usize,
    pub likelihood: f32,
}

pub(super) struct Database {
    sites: Vec<(Skeleton, KdTree)>,
    /// Each junction, with its site and its bag of words.
    submaps: Vec<(usize, Junction, Vec<([u8; 3], f32)>)>,
}

impl Database {
    pub fn new(Sites { sites }: Sites) -> Self {
        let mut database = Self { sites: Vec::new(), submaps: Vec::new() };
        for (number, Site { spots_dm, edges }) in sites.into_iter().enumerate() {
            let skeleton = Skeleton::new(
                spots_dm.iter().map(|spot| Point::from(spot.map(|dm| dm as f32 / 10.0))).collect(),
                edges,
            );
            let (all, tree) = (junctions(&skeleton), KdTree::new(&skeleton.spots));
            database.submaps.extend(all.iter().map(|it| (number, it.clone(), bag(&all, &it.spot))));
            database.sites.push((skeleton, tree));
        }
        database
    }

    /// The best matches for the surroundings of a frontier. Their likelihoods add up to 1.
    pub fn matches(&self, known: &Skeleton, junctions: &[Junction], frontier: &Point) -> Vec<Match<'_>> {
        let nearest = junctions.iter().min_by(|a, b| (a.spot - frontier).norm().total_cmp(&(b.spot - frontier).norm()));
        let Some(own) = nearest.filter(|it| (it.spot - frontier).norm() < 1.5 * SUBMAP_M) else { return Vec::new() };
        let (words, submap): (_, Vec<&Point>) =
            (bag(junctions, &own.spot), known.spots.iter().filter(|it| (*it - frontier).norm() < SUBMAP_M).collect());
        let mut shortlist: Vec<_> = self.submaps.iter().map(|it| (likeness(&words, &it.2), it)).collect();
        shortlist.sort_by(|a, b| b.0.total_cmp(&a.0));
        let aligned = shortlist.iter().take(SHORTLIST).filter_map(|(_, (site, theirs, _))| {
            let (skeleton, tree) = &self.sites[*site];
            let frame = |it: &Junction, bearing: f32, roll: f32| {
                Pose::from(it.spot.cast::<f64>())
                    * planar_pose(0.0, 0.0, bearing.into())
                    * Pose::rotation(nalgebra::Vector3::x() * f64::from(roll))
            };
            // A plan is as likely as its mirror image, which is the same plan upside down.
            let turns =
                own.bearings.iter().flat_map(|&a| theirs.bearings.iter().flat_map(move |&b| [(a, b, 0.0), (a, b, PI)]));
            let proposals = turns.filter_map(|(a, b, roll)| {
                let site_from_map = frame(theirs, b, roll) * frame(own, a, 0.0).inverse();
                let near = |spot: &Point| tree.nearest(&transform(&site_from_map, spot), AGREES_M);
                let node = near(frontier)?.index;
                let share = submap.iter().filter(|spot| near(spot).is_some()).count() as f32 / submap.len() as f32;
                (share >= LEAST_SHARE).then_some(Match { skeleton, site_from_map, node, likelihood: share.powi(4) })
            });
            proposals.max_by(|a, b| a.likelihood.total_cmp(&b.likelihood))
        });
        let mut matches: Vec<Match> = aligned.collect();
        matches.sort_by(|a, b| b.likelihood.total_cmp(&a.likelihood));
        matches.truncate(MATCHES);
        let total: f32 = matches.iter().map(|it| it.likelihood).sum();
        matches.iter_mut().for_each(|it| it.likelihood /= total);
        matches
    }
}
