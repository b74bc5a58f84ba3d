//! The frames of a bag, and the ways between them.

use fossor_core::prelude::*;
use fossor_formats::ros::Transform;
use std::collections::{BTreeMap, VecDeque};

/// Where an edge comes from. A way is sought among the better sources first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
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
pub(super) struct Frames {
    /// By parent and child.
    edges: BTreeMap<(String, String), (Trust, Pose)>,
}

/// One edge on a way.
#[derive(Clone)]
struct Leg {
    parent: String,
    child: String,
    /// Whether the way runs from the child to the parent.
    upwards: bool,
    trust: Trust,
    parent_from_child: Pose,
}

/// The edges from one frame to another.
#[derive(Clone)]
pub(super) struct Way(Vec<Leg>);

impl Frames {
    pub fn add(&mut self, Transform { parent, child, parent_from_child, .. }: Transform, trust: Trust) {
        let trust = if trust == Trust::Steady && is_world(&parent) { Trust::Moving } else { trust };
        let (known, pose) = self.edges.entry((parent, child)).or_insert((trust, parent_from_child));
        if *known == Trust::Zero && trust != Trust::Zero {
            (*known, *pose) = (trust, parent_from_child);
        } else if trust == Trust::Steady && *known == Trust::Steady {
            let change = pose.inv_mul(&parent_from_child);
            *known =
                if change.translation.vector.norm() + change.rotation.angle() > 1e-5 { Trust::Moving } else { trust };
        } else if trust < *known && trust != Trust::Steady || trust == Trust::Static && *known == Trust::Static {
            (*known, *pose) = (trust, parent_from_child);
        }
    }

    /// Adds the edges of others.
    pub fn extend(&mut self, others: Self) {
        for ((parent, child), (trust, parent_from_child)) in others.edges {
            self.add(Transform { stamp: Stamp(0), parent, child, parent_from_child }, trust);
        }
    }

    /// The way between two frames of one robot: it leads through no frame of the world.
    pub fn way_on_board(&self, target: &str, source: &str) -> Option<Way> {
        self.way(target, source).filter(|way| !way.0.iter().any(|leg| is_world(&leg.parent)))
    }

    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.edges.keys().flat_map(|(parent, child)| [parent.as_str(), child]).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The frames whose poses in `odom` are published, as TF pairs.
    pub fn odometry_pairs(&self) -> impl Iterator<Item = [String; 2]> {
        let published =
            self.edges.iter().filter(|((parent, _), (trust, _))| parent.ends_with("odom") && *trust == Trust::Moving);
        published.map(|(pair, _)| pair.clone().into())
    }

    /// The way from `target` to `source`, whose pose is `target_from_source`.
    pub fn way(&self, target: &str, source: &str) -> Option<Way> {
        use Trust::*;
        [Stated, Static, Described, Steady, Zero].into_iter().find_map(|worst| self.search(target, source, worst))
    }

    fn search(&self, target: &str, source: &str, worst: Trust) -> Option<Way> {
        let (mut open, mut seen) = (VecDeque::from([(target, Vec::new())]), vec![target]);
        while let Some((frame, legs)) = open.pop_front() {
            if frame == source {
                return Some(Way(legs));
            }
            for ((parent, child), &(trust, parent_from_child)) in &self.edges {
                let upwards = child == frame;
                let next = if upwards { parent } else { child };
                if trust <= worst && (upwards || parent == frame) && !seen.contains(&next.as_str()) {
                    seen.push(next);
                    let leg = Leg { parent: parent.clone(), child: child.clone(), upwards, trust, parent_from_child };
                    open.push_back((next, [legs.clone(), vec![leg]].concat()));
                }
            }
        }
        None
    }
}

impl Way {
    pub fn pose(&self) -> Pose {
        self.pose_with(|_, _| None)
    }

    /// Its pose where `published` gives the present value of some edges, by their parent and child.
    pub fn pose_with(&self, published: impl Fn(&str, &str) -> Option<Pose>) -> Pose {
        let step = |leg: &Leg| {
            let now = (leg.trust >= Trust::Steady).then(|| published(&leg.parent, &leg.child)).flatten();
            let parent_from_child = now.unwrap_or(leg.parent_from_child);
            if leg.upwards { parent_from_child.inverse() } else { parent_from_child }
        };
        self.0.iter().map(step).reduce(|so_far, step| so_far * step).unwrap_or_default()
    }

    /// Its number of edges.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The edges that `/tf` may change, each by parent and child, and with its first value.
    pub fn joints(&self) -> impl Iterator<Item = (&str, &str, Pose)> {
        let joints = self.0.iter().filter(|leg| leg.trust >= Trust::Steady);
        joints.map(|leg| (leg.parent.as_str(), leg.child.as_str(), leg.parent_from_child))
    }

    /// Whether the user's URDF has a part in it.
    pub fn is_stated(&self) -> bool {
        self.0.iter().any(|leg| leg.trust == Trust::Stated)
    }

    /// Takes in a `/tf` message. Returns a pose for each of its updates to the published edge that
    /// is nearest to the way's end, as `odom -> base_link` is on the way from `map`.
    pub fn follow(&mut self, transforms: &[Transform]) -> Vec<StampedPose> {
        let last = |trust| self.0.iter().rposition(|leg| leg.trust == trust);
        let pacer = last(Trust::Moving).or(last(Trust::Steady));
        let position = |legs: &[Leg], edge: &Transform| {
            legs.iter().position(|leg| leg.parent == edge.parent && leg.child == edge.child)
        };
        let mut updates: Vec<_> = transforms.iter().filter_map(|edge| Some((position(&self.0, edge)?, edge))).collect();
        updates.sort_by_key(|&(leg, edge)| (edge.stamp, Some(leg) == pacer));
        let mut poses = Vec::new();
        for (leg, edge) in updates {
            self.0[leg].parent_from_child = edge.parent_from_child;
            poses.extend((Some(leg) == pacer).then(|| StampedPose::new(edge.stamp, self.pose())));
        }
        poses
    }
}
