//! URDF robot descriptions: the joints, which give the sensors' extrinsics, and the shape.

mod shape;

pub use shape::{Shape, read_shape};

use crate::ros::Transform;
use crate::text::{self, excerpt};
use crate::xml::{Xml, child, children};
use fossor_files::{Error, Place, Result};
use fossor_geometry::pose_from_xyz_rpy;
use fossor_geometry::{Pose, Stamp};
use roxmltree::Node;
use std::path::Path;

/// A joint at its zero position.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Joint {
    /// From the child link to the parent.
    pub transform: Transform,
    /// Whether it cannot move.
    pub fixed: bool,
}

/// Reads the joints of a URDF file.
pub fn read(path: &Path) -> Result<Vec<Joint>> {
    parse(&text::read(path)?, path)
}

/// The joints of a URDF text, which errors call `file`.
pub fn parse(text: &str, file: &Path) -> Result<Vec<Joint>> {
    joints_of(&open(text, file)?)
}

fn open<'a>(text: &'a str, file: &'a Path) -> Result<Xml<'a>> {
    let xml = Xml::parse(text, file, "URDF", "robot")?;
    if xml.root().descendants().any(|node| node.tag_name().namespace().is_some_and(|space| space.contains("xacro"))) {
        let cause = "it holds xacro macros; expand them first, with `xacro FILE > robot.urdf`";
        return Err(Error::input(cause).at(Place::file(file)));
    }
    Ok(xml)
}

fn joints_of(xml: &Xml) -> Result<Vec<Joint>> {
    children(xml.root(), "joint").map(|node| joint(node).map_err(|error| xml.error_at(node, error))).collect()
}

fn joint(node: Node) -> Result<Joint> {
    let name = excerpt(node.attribute("name").unwrap_or(""));
    let link = |tag| {
        let link = child(node, tag).and_then(|child| child.attribute("link")).map(str::to_owned);
        link.ok_or_else(|| Error::input(format!("joint `{name}` has no {tag} link")))
    };
    let parent_from_child = origin(node).map_err(|error| error.within(format_args!("joint `{name}`")))?;
    let transform = Transform { stamp: Stamp(0), parent: link("parent")?, child: link("child")?, parent_from_child };
    Ok(Joint { transform, fixed: node.attribute("type") == Some("fixed") })
}

fn origin(node: Node) -> Result<Pose> {
    let origin = child(node, "origin");
    let position = numbers(origin, "xyz", [0.0; 3])?;
    let has = |key| origin.is_some_and(|origin| origin.has_attribute(key));
    if !has("quat_xyzw") {
        return Ok(pose_from_xyz_rpy(position, numbers(origin, "rpy", [0.0; 3])?));
    }
    if has("rpy") {
        return Err(Error::input("its origin has both `rpy` and `quat_xyzw`"));
    }
    // urdfdom normalises it.
    let quaternion = nalgebra::Vector4::from(numbers(origin, "quat_xyzw", [0.0; 4])?);
    crate::poses::from_quaternion(position, quaternion.try_normalize(0.0).unwrap_or_default().into())
}

/// The numbers in an attribute, or `default` if it is not there.
fn numbers<const N: usize>(node: Option<Node>, key: &str, default: [f64; N]) -> Result<[f64; N]> {
    let Some(text) = node.and_then(|node| node.attribute(key)) else { return Ok(default) };
    let number = |word: &str| word.parse().ok().filter(|number: &f64| number.abs() < 1e9);
    let numbers = text.split_whitespace().map(number).collect::<Option<Vec<f64>>>();
    numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(|| {
        let wanted = ["a number", "two numbers", "three numbers", "four numbers"][N - 1];
        Error::input(format!("expected {wanted} as {key}, but found `{}`", excerpt(text)))
    })
}
