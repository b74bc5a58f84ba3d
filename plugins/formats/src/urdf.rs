//! The joints of a URDF robot description, which give its sensors' mounts.

use crate::ros::Transform;
use crate::text::{self, excerpt};
use fossor_core::geometry::pose_from_xyz_rpy;
use fossor_core::{Error, Place, Result, Stamp};
use roxmltree::{Document, Node};
use std::path::Path;

/// The deepest nesting of elements. The XML parser recurses.
const DEEPEST: i64 = 100;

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
    let text = text.trim_end_matches('\0');
    let refuse = |cause: String| Error::input(cause).at(Place::file(file));
    if depth(text) > DEEPEST {
        return Err(refuse(format!("its elements are nested more than {DEEPEST} deep")));
    }
    // XML forbids anything before its declaration, but a pasted description often starts with a line break.
    let skipped = text.len() - text.trim_start().len();
    let document = Document::parse(&text[skipped..]).map_err(|cause| refuse(format!("it is no URDF: {cause}")))?;
    let robot = document.root_element();
    if !robot.has_tag_name("robot") {
        return Err(refuse(format!("it is no URDF: its root is `{}`, not `robot`", excerpt(robot.tag_name().name()))));
    }
    if robot.descendants().any(|node| node.tag_name().namespace().is_some_and(|space| space.contains("xacro"))) {
        return Err(refuse("it holds xacro macros; expand them first, with `xacro FILE > robot.urdf`".into()));
    }
    let line = |node: Node| text[..skipped + node.range().start].matches('\n').count() + 1;
    let joints = robot.children().filter(|node| node.has_tag_name("joint"));
    joints.map(|node| joint(node).map_err(|error| error.at(Place::line(file, line(node))))).collect()
}

/// No less than the depth of the deepest element.
fn depth(text: &str) -> i64 {
    let (mut rest, mut now, mut most) = (text, 0, 0);
    while let Some((_, tag)) = rest.split_once('<') {
        let skipped =
            [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")].into_iter().find(|(start, _)| tag.starts_with(start));
        let mut quote = None;
        let is_end = |letter: char| {
            quote = if quote == Some(letter) { None } else { quote.or(Some(letter).filter(|it| "'\"".contains(*it))) };
            letter == '>' && quote.is_none()
        };
        let Some(end) = skipped.map_or_else(|| tag.find(is_end), |(_, end)| tag.find(end)) else { break };
        now += if tag.starts_with('/') { -1 } else { i64::from(skipped.is_none() && !tag[..end].ends_with('/')) };
        (rest, most) = (&tag[end..], most.max(now));
    }
    most
}

fn joint(node: Node) -> Result<Joint> {
    let name = excerpt(node.attribute("name").unwrap_or(""));
    let attribute =
        |tag, key| node.children().find(|child| child.has_tag_name(tag)).and_then(|child| child.attribute(key));
    let link = |tag| {
        attribute(tag, "link")
            .map(str::to_owned)
            .ok_or_else(|| Error::input(format!("joint `{name}` has no {tag} link")))
    };
    let triple = |key| {
        let text = attribute("origin", key).unwrap_or("0 0 0");
        let number = |word: &str| word.parse().ok().filter(|number: &f64| number.abs() < 1e9);
        let numbers = text.split_whitespace().map(number).collect::<Option<Vec<f64>>>();
        let triple = numbers.and_then(|numbers| numbers.try_into().ok());
        triple.ok_or_else(|| {
            Error::input(format!("joint `{name}`: expected three numbers as {key}, but found `{}`", excerpt(text)))
        })
    };
    let parent_from_child = pose_from_xyz_rpy(triple("xyz")?, triple("rpy")?);
    let transform = Transform { stamp: Stamp(0), parent: link("parent")?, child: link("child")?, parent_from_child };
    Ok(Joint { transform, fixed: node.attribute("type") == Some("fixed") })
}
