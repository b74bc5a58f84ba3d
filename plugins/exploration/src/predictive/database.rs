//! The skeletons of other sites, and finding in them what looks like a part of this one.

use super::junctions::{Junction, Word, junctions};
use crate::skeleton::Skeleton;
use fossor_core::geometry::{KdTree, planar_pose, transform};
use fossor_core::prelude::*;
use fossor_formats::models::TrainedModel;
use fossor_navigation::TerrainMap;
use fossor_navigation::planning::ReachableSet;
use serde::{Deserialize, Serialize};
use std::f32::consts::PI;

/// The radius of a submap.
const SUBMAP_M: f32 = 10.0;
/// This many submaps are aligned, and this many matches kept.
const SHORTLIST: usize = 80;
const MATCHES: usize = 4;
/// A node is an inlier if the other skeleton is this near.
pub(super) const INLIER_DISTANCE_M: f32 = 0.9;
/// A match needs this fraction of the submap's nodes as inliers.
const MIN_INLIER_FRACTION: f32 = 0.5;
const MAX_NODES: usize = 100_000;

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

impl TrainedModel for Sites {
    const METHOD: &'static str = "predictive";

    fn check(&self) -> Result<()> {
        if self.sites.iter().map(|site| site.spots_dm.len().max(site.edges.len())).sum::<usize>() > MAX_NODES {
            return Err(Error::input(format!("it has more than {MAX_NODES} spots or edges")));
        }
        let is_broken = |site: &Site| site.edges.iter().flatten().any(|&node| node >= site.spots_dm.len());
        if let Some(site) = self.sites.iter().position(is_broken) {
            return Err(Error::input(format!("an edge of site {site} names a spot that it lacks")));
        }
        Ok(())
    }
}

impl Sites {
    /// Adds the ground that a robot can reach from `position`. Returns whether that has any junction.
    pub fn add(&mut self, terrain: &TerrainMap, body: &Body, position: &Point) -> bool {
        let mut reach = ReachableSet::default();
        reach.expand(terrain, body, position, f32::INFINITY);
        let skeleton = Skeleton::of(terrain, &reach);
        let edges = skeleton.neighbours.iter().enumerate().flat_map(|(a, others)| others.iter().map(move |&b| [a, b]));
        let spots_dm =
            skeleton.positions.iter().map(|point| point.map(|metres| (metres * 10.0).round() as i32).into()).collect();
        self.sites.push(Site { spots_dm, edges: edges.filter(|[a, b]| a < b).collect() });
        !junctions(&skeleton).is_empty()
    }
}

/// A bag of words, each with its weight.
type Bag = Vec<(Word, f32)>;

/// The words of the junctions around a point, each weighted by its nearness.
fn bag(junctions: &[Junction], centre: &Point) -> Bag {
    let weighted =
        junctions.iter().map(|junction| (junction.word(), 1.0 - (junction.position - centre).norm() / SUBMAP_M));
    weighted.filter(|(_, weight)| *weight > 0.0).collect()
}

/// The soft cosine similarity of two bags. Words that differ by a step count half.
fn similarity(a: &Bag, b: &Bag) -> f32 {
    let product = |a: &Bag, b: &Bag| -> f32 {
        let terms = a.iter().flat_map(|&(word_a, weight_a)| {
            b.iter().map(move |&(word_b, weight_b)| weight_a * weight_b * 0.5f32.powi(word_a.distance(word_b)))
        });
        terms.sum()
    };
    product(a, b) / (product(a, a) * product(b, b)).sqrt().max(1e-9)
}

/// A site of the database, aligned to the robot's map.
pub(super) struct Match<'a> {
    pub skeleton: &'a Skeleton,
    pub site_from_map: Pose,
    /// The node at the frontier.
    pub node: usize,
    pub likelihood: f32,
}

struct IndexedSite {
    skeleton: Skeleton,
    tree: KdTree,
}

/// The surroundings of one junction of a site.
struct Submap {
    site: usize,
    junction: Junction,
    words: Bag,
}

pub(super) struct Database {
    sites: Vec<IndexedSite>,
    submaps: Vec<Submap>,
}

/// The frame at a junction whose x axis lies along one of its branches.
fn branch_frame(junction: &Junction, bearing: f32, roll: f32) -> Pose {
    Pose::from(junction.position.cast::<f64>())
        * planar_pose(0.0, 0.0, bearing.into())
        * Pose::rotation(nalgebra::Vector3::x() * f64::from(roll))
}

impl Database {
    pub fn new(Sites { sites }: Sites) -> Self {
        let mut database = Self { sites: Vec::new(), submaps: Vec::new() };
        for (site, Site { spots_dm, edges }) in sites.into_iter().enumerate() {
            let positions = spots_dm.iter().map(|point| Point::from(point.map(|dm| dm as f32 / 10.0))).collect();
            let skeleton = Skeleton::new(positions, edges);
            let all = junctions(&skeleton);
            for junction in &all {
                database.submaps.push(Submap {
                    site,
                    junction: junction.clone(),
                    words: bag(&all, &junction.position),
                });
            }
            let tree = KdTree::new(&skeleton.positions);
            database.sites.push(IndexedSite { skeleton, tree });
        }
        database
    }

    /// The best matches for the surroundings of a frontier. Their likelihoods add up to 1.
    pub fn matches(&self, known: &Skeleton, junctions: &[Junction], frontier: &Point) -> Vec<Match<'_>> {
        let distance_m = |point: &Point| (point - frontier).norm();
        let nearest = junctions.iter().min_by(|a, b| distance_m(&a.position).total_cmp(&distance_m(&b.position)));
        let Some(own) = nearest.filter(|junction| distance_m(&junction.position) < 1.5 * SUBMAP_M) else {
            return Vec::new();
        };
        let words = bag(junctions, &own.position);
        let nodes: Vec<&Point> = known.positions.iter().filter(|node| distance_m(node) < SUBMAP_M).collect();
        let mut ranked: Vec<_> =
            self.submaps.iter().map(|submap| (similarity(&words, &submap.words), submap)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let shortlist = ranked.iter().take(SHORTLIST);
        let mut matches: Vec<Match> =
            shortlist.filter_map(|(_, submap)| self.align(submap, own, &nodes, frontier)).collect();
        matches.sort_by(|a, b| b.likelihood.total_cmp(&a.likelihood));
        matches.truncate(MATCHES);
        let total: f32 = matches.iter().map(|it| it.likelihood).sum();
        for found in &mut matches {
            found.likelihood /= total;
        }
        matches
    }

    /// The alignment of the robot's `own` junction with a submap's that has the most inliers among its `nodes`.
    fn align(&self, submap: &Submap, own: &Junction, nodes: &[&Point], frontier: &Point) -> Option<Match<'_>> {
        let IndexedSite { skeleton, tree } = &self.sites[submap.site];
        let theirs = &submap.junction;
        // A plan is as likely as its mirror image, which is the same plan upside down.
        let rotations =
            own.bearings.iter().flat_map(|&a| theirs.bearings.iter().flat_map(move |&b| [(a, b, 0.0), (a, b, PI)]));
        let proposals = rotations.filter_map(|(a, b, roll)| {
            let site_from_map = branch_frame(theirs, b, roll) * branch_frame(own, a, 0.0).inverse();
            let near = |point: &Point| tree.nearest(&transform(&site_from_map, point), INLIER_DISTANCE_M);
            let node = near(frontier)?.index;
            let fraction = nodes.iter().filter(|point| near(point).is_some()).count() as f32 / nodes.len() as f32;
            (fraction >= MIN_INLIER_FRACTION).then_some(Match {
                skeleton,
                site_from_map,
                node,
                likelihood: fraction.powi(4),
            })
        });
        proposals.max_by(|a, b| a.likelihood.total_cmp(&b.likelihood))
    }
}
