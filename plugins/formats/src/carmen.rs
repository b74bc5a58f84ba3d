//! CARMEN's logs of planar robots. Each line ends with its stamp, a host and the logger's time.

use crate::text::{Lines, excerpt, parse_seconds};
use fossor_files::{Error, Result};
use fossor_geometry::planar_pose;
use fossor_geometry::readings::{LaserScan, Wheels};
use fossor_geometry::{Pose, Stamp, Twist};

/// One line of a log.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// The line's first word, such as `FLASER`.
    pub name: String,
    /// The first of its two times; zero for lines that are not read.
    pub stamp: Stamp,
    /// What it says.
    pub content: Content,
}

/// What an [`Entry`] says.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Content {
    /// `ODOM`.
    Odometry(Wheels),
    /// `FLASER`, `RLASER`, `ROBOTLASERn` or `RAWLASERn`.
    Laser(Laser),
    /// `TRUEPOS`: the ground-truth pose.
    Truth(Pose),
    /// `PARAM`, with its name and value.
    Parameter(String, String),
    /// Anything else.
    Other,
}

/// A planar scan.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Laser {
    /// The ranges and their angles.
    pub scan: LaserScan,
    /// Whether the line gives the angles and the maximum range. If not, `scan` spans 180° and has no limit.
    pub states_geometry: bool,
    /// The poses of the laser and of the robot, where the line has them.
    pub poses: Option<[Pose; 2]>,
}

/// The first angle and the angle increment of `rays` centred on the x axis. A scanner of 181 rays that logs
/// only 180 keeps its increment.
pub fn centred(rays: usize, field_of_view: f32) -> (f32, f32) {
    (-field_of_view / 2.0, field_of_view / (rays - rays % 2).max(1) as f32)
}

/// The next entry; `None` at the end. A last line that is truncated adds a warning.
pub fn next_entry(lines: &mut Lines, warnings: &mut Vec<String>) -> Result<Option<Entry>> {
    let mut is_truncated = false;
    while !is_truncated && lines.advance()? {
        match parse(lines.line(), lines.is_unfinished()) {
            Ok(None) => {}
            Ok(entry) => return Ok(entry),
            Err(_) if lines.is_unfinished() => is_truncated = true,
            Err(error) => return Err(error.at(lines.place())),
        }
    }
    if is_truncated || lines.was_cut_off() {
        warnings.push(format!("{}: the log is cut off here; the rest is lost", lines.place()));
    }
    Ok(None)
}

/// Splits at white space, semicolons and quotes, and at commas unless they are decimal marks.
fn split_words(line: &str) -> Vec<&str> {
    let line = line.trim();
    let has_comma_separators =
        !line.contains([' ', '\t', ';']) || line.split_whitespace().next().is_some_and(|it| it.ends_with(','));
    let separates =
        |letter: char| letter.is_whitespace() || ";\"".contains(letter) || letter == ',' && has_comma_separators;
    line.split(separates).filter(|word| !word.is_empty()).collect()
}

fn parse(line: &str, is_unfinished: bool) -> Result<Option<Entry>> {
    let words = split_words(line);
    let Some(name) = words.first().filter(|name| name.starts_with(char::is_alphabetic)).map(|name| name.to_uppercase())
    else {
        return Ok(None);
    };
    let mut fields = Fields { words: &words[1..], name: &name };
    let content = match name.trim_end_matches(|letter: char| letter.is_ascii_digit()) {
        "ODOM" => {
            let pose = fields.pose()?;
            let [speed, yaw_rate, _] = fields.numbers()?;
            Content::Odometry(Wheels { pose, twist: Twist::planar(speed, yaw_rate) })
        }
        "TRUEPOS" => {
            let ground_truth = fields.pose()?;
            let _odometry = fields.pose()?;
            Content::Truth(ground_truth)
        }
        "FLASER" | "RLASER" => {
            let ranges = fields.list()?;
            let (first, step) = centred(ranges.len(), std::f32::consts::PI);
            let poses = Some([fields.pose()?, fields.pose()?]);
            Content::Laser(Laser {
                scan: LaserScan::new(first, step, [0.0, f32::MAX], ranges),
                states_geometry: false,
                poses,
            })
        }
        kind @ ("ROBOTLASER" | "RAWLASER") => {
            let [_, first, _, step, max_range, _, _] = fields.numbers()?.map(|number| number as f32);
            // A miss is logged as the maximum range, or just short of it.
            let mut scan = LaserScan::new(first, step, [0.0, max_range * 0.998], fields.list()?);
            scan.intensities = fields.list()?;
            let poses = if kind == "ROBOTLASER" { Some([fields.pose()?, fields.pose()?]) } else { None };
            // Speeds and safety distances follow, as many as the version of the logger had.
            fields.words = &fields.words[fields.words.len().saturating_sub(3)..];
            Content::Laser(Laser { scan, states_geometry: true, poses })
        }
        "PARAM" if words.len() >= 3 => Content::Parameter(words[1].to_owned(), words[2].to_owned()),
        _ => Content::Other,
    };
    let stamp = match (&content, fields.words) {
        (Content::Parameter(..) | Content::Other, _) => Some(Stamp(0)),
        // A line that stops among its numbers has no host.
        (_, [_, host, _]) if is_unfinished && host.parse::<f64>().is_ok() => None,
        (_, [stamp, _, _]) => parse_seconds(&stamp.replace(',', ".")),
        _ => None,
    };
    let stamp = stamp.ok_or_else(|| fields.error("a stamp, a host and the logger's time to end the line"))?;
    Ok(Some(Entry { name, stamp, content }))
}

struct Fields<'a> {
    words: &'a [&'a str],
    name: &'a str,
}

impl Fields<'_> {
    fn number(&mut self, is_valid: impl Fn(&f64) -> bool) -> Result<f64> {
        let number = self.words.first().and_then(|word| word.parse().or_else(|_| word.replace(',', ".").parse()).ok());
        let number = number.filter(is_valid).ok_or_else(|| self.error("a number"))?;
        self.words = &self.words[1..];
        Ok(number)
    }

    fn numbers<const N: usize>(&mut self) -> Result<[f64; N]> {
        let mut numbers = [0.0; N];
        for slot in &mut numbers {
            *slot = self.number(|number| number.abs() < 1e9)?;
        }
        Ok(numbers)
    }

    fn pose(&mut self) -> Result<Pose> {
        self.numbers().map(|[x, y, heading]| planar_pose(x, y, heading))
    }

    /// A count, and then that many numbers.
    fn list(&mut self) -> Result<Vec<f32>> {
        let count = self.number(|count| *count >= 0.0 && count.fract() == 0.0)? as usize;
        if count > self.words.len() {
            return Err(Error::input(format!(
                "{} declares {count} readings, but the line is too short for them",
                self.name
            )));
        }
        (0..count).map(|_| self.number(|_| true).map(|number| number as f32)).collect()
    }

    fn error(&self, expected: &str) -> Error {
        let found = if self.words.is_empty() {
            "the line's end".into()
        } else {
            format!("`{}`", excerpt(&self.words.join(" ")))
        };
        Error::input(format!("{}: expected {expected}, but found {found}", self.name))
    }
}
