//! A bag's TF tree, and the chains of transforms between its frames.

use fossor_core::prelude::*;
use fossor_formats::ros::Transform;
use std::collections::{BTreeMap, VecDeque};

/// Where an edge comes from. A chain is sought among the better sources first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum EdgeSource {
    /// The user's URDF.
    Stated,
    /// `/tf_static`.
    Static,
    /// The bag's `/robot_description`.
    Described,
    /// `/tf`, without change so far. Old publishers of static transforms use it.
    Steady,
    /// `/tf`.
    Moving,
    /// A URDF's joint that can move, at its zero. `/tf` overrules it.
    Zero,
}

/// Frames that do not move with the robot.
const WORLDS: [&str; 5] = ["odom", "map", "world", "earth", "camera_init"];

pub(super) fn is_world(frame: &str) -> bool {
    WORLDS.contains(&frame.rsplit('/').next().unwrap_or(frame))
}

#[derive(Clone, Default)]
pub(super) struct TfTree {
    /// By parent and child.
    edges: BTreeMap<(String, String), TreeEdge>,
}

#[derive(Clone, Copy)]
struct TreeEdge {
    source: EdgeSource,
    parent_from_child: Pose,
}

/// One edge of a chain.
#[derive(Clone)]
struct ChainEdge {
    parent: String,
    child: String,
    /// Whether the chain runs from the child to the parent.
    upwards: bool,
    source: EdgeSource,
    parent_from_child: Pose,
}

/// The edges from one frame to another.
#[derive(Clone)]
pub(super) struct TfChain(Vec<ChainEdge>);

impl TfTree {
    pub fn add(&mut self, Transform { parent, child, parent_from_child, .. }: Transform, source: EdgeSource) {
        let source = if source == EdgeSource::Steady && is_world(&parent) { EdgeSource::Moving } else { source };
        let edge = self.edges.entry((parent, child)).or_insert(TreeEdge { source, parent_from_child });
        if edge.source == EdgeSource::Zero && source != EdgeSource::Zero {
            *edge = TreeEdge { source, parent_from_child };
        } else if source == EdgeSource::Steady && edge.source == EdgeSource::Steady {
            let change = edge.parent_from_child.inv_mul(&parent_from_child);
            edge.source = if change.translation.vector.norm() + change.rotation.angle() > 1e-5 {
                EdgeSource::Moving
            } else {
                source
            };
        } else if source < edge.source && source != EdgeSource::Steady
            || source == EdgeSource::Static && edge.source == EdgeSource::Static
        {
            *edge = TreeEdge { source, parent_from_child };
        }
    }

    /// Adds the edges of others.
    pub fn extend(&mut self, others: Self) {
        for ((parent, child), TreeEdge { source, parent_from_child }) in others.edges {
            self.add(Transform { stamp: Stamp(0), parent, child, parent_from_child }, source);
        }
    }

    /// The chain between two frames of one robot: it leads through no world frame.
    pub fn chain_on_robot(&self, target_frame: &str, source_frame: &str) -> Option<TfChain> {
        self.chain(target_frame, source_frame).filter(|chain| !chain.0.iter().any(|link| is_world(&link.parent)))
    }

    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.edges.keys().flat_map(|(parent, child)| [parent.as_str(), child]).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The frames whose poses in `odom` are published, as TF pairs.
    pub fn odometry_pairs(&self) -> impl Iterator<Item = [String; 2]> {
        let published = self
            .edges
            .iter()
            .filter(|((parent, _), edge)| parent.ends_with("odom") && edge.source == EdgeSource::Moving);
        published.map(|(pair, _)| pair.clone().into())
    }

    /// The chain from `target_frame` to `source_frame`, whose pose is `target_from_source`.
    pub fn chain(&self, target_frame: &str, source_frame: &str) -> Option<TfChain> {
        use EdgeSource::*;
        [Stated, Static, Described, Steady, Zero]
            .into_iter()
            .find_map(|worst| self.search(target_frame, source_frame, worst))
    }

    /// Breadth-first search over the edges whose source is no worse than `worst`.
    fn search(&self, target_frame: &str, source_frame: &str, worst: EdgeSource) -> Option<TfChain> {
        let mut queue = VecDeque::from([(target_frame, Vec::new())]);
        let mut seen = vec![target_frame];
        while let Some((frame, links)) = queue.pop_front() {
            if frame == source_frame {
                return Some(TfChain(links));
            }
            for ((parent, child), &TreeEdge { source, parent_from_child }) in &self.edges {
                let upwards = child == frame;
                let next = if upwards { parent } else { child };
                if source <= worst && (upwards || parent == frame) && !seen.contains(&next.as_str()) {
                    seen.push(next);
                    let link =
                        ChainEdge { parent: parent.clone(), child: child.clone(), upwards, source, parent_from_child };
                    queue.push_back((next, [links.clone(), vec![link]].concat()));
                }
            }
        }
        None
    }
}

impl TfChain {
    pub fn pose(&self) -> Pose {
        self.pose_with(|_, _| None)
    }

    /// Its pose where `published` gives the present value of some edges, by their parent and child.
    pub fn pose_with(&self, published: impl Fn(&str, &str) -> Option<Pose>) -> Pose {
        let step = |link: &ChainEdge| {
            let now = if link.source >= EdgeSource::Steady { published(&link.parent, &link.child) } else { None };
            let parent_from_child = now.unwrap_or(link.parent_from_child);
            if link.upwards { parent_from_child.inverse() } else { parent_from_child }
        };
        self.0.iter().map(step).reduce(|so_far, step| so_far * step).unwrap_or_default()
    }

    /// Its number of edges.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The edges that `/tf` may change, each by parent and child, and with its first value.
    pub fn joints(&self) -> impl Iterator<Item = (&str, &str, Pose)> {
        let joints = self.0.iter().filter(|link| link.source >= EdgeSource::Steady);
        joints.map(|link| (link.parent.as_str(), link.child.as_str(), link.parent_from_child))
    }

    /// Whether the user's URDF has a part in it.
    pub fn is_stated(&self) -> bool {
        self.0.iter().any(|link| link.source == EdgeSource::Stated)
    }

    /// Takes in a `/tf` message. Returns a pose for each of its updates to the published edge that
    /// is nearest to the chain's end, as `odom -> base_link` is in the chain from `map`.
    pub fn follow(&mut self, transforms: &[Transform]) -> Vec<StampedPose> {
        let last = |source| self.0.iter().rposition(|link| link.source == source);
        let trigger = last(EdgeSource::Moving).or(last(EdgeSource::Steady));
        let position = |links: &[ChainEdge], edge: &Transform| {
            links.iter().position(|link| link.parent == edge.parent && link.child == edge.child)
        };
        let mut updates: Vec<_> = transforms.iter().filter_map(|edge| Some((position(&self.0, edge)?, edge))).collect();
        updates.sort_by_key(|&(link, edge)| (edge.stamp, Some(link) == trigger));
        let mut poses = Vec::new();
        for (link, edge) in updates {
            self.0[link].parent_from_child = edge.parent_from_child;
            if Some(link) == trigger {
                poses.push(StampedPose::new(edge.stamp, self.pose()));
            }
        }
        poses
    }
}
