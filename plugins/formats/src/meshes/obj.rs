//! Wavefront OBJ: positions, with colours if they have them, and faces.

use super::{DEFAULT_COLOR, MeshFile};
use crate::text::{Lines, excerpt};
use fossor_files::{Error, Result};
use std::path::Path;

pub(super) fn decode(bytes: &[u8], file: &Path) -> Result<MeshFile> {
    let mut lines = Lines::new(bytes, file)?;
    let mut model = MeshFile::default();
    let mut statement = String::new();
    while lines.advance()? {
        let line = lines.line().split('#').next().unwrap_or_default().trim_end();
        statement += line.trim_end_matches('\\');
        statement.push(' ');
        if !line.ends_with('\\') {
            add(&mut model, &statement).map_err(|error| error.at(lines.place()))?;
            statement.clear();
        }
    }
    Ok(model)
}

/// The numbers of a line. Some programs write them with a decimal comma.
pub(super) fn numbers<'a>(words: impl Iterator<Item = &'a str>) -> Result<Vec<f64>> {
    let number = |word: &str| word.parse().or_else(|_| word.replace(',', ".").parse());
    words
        .map(|word| number(word).map_err(|_| Error::input(format!("expected a number, but found `{}`", excerpt(word)))))
        .collect()
}

fn add(model: &mut MeshFile, statement: &str) -> Result<()> {
    let mut words = statement.split_whitespace();
    match words.next() {
        Some("v") => {
            let numbers = numbers(words)?;
            let [x, y, z, ..] = numbers[..] else { return Err(Error::input("a vertex needs three numbers")) };
            if let [_, _, _, red, green, blue, ..] = numbers[..] {
                let scale = if red.max(green).max(blue) > 1.0 { 1.0 } else { 255.0 };
                model.colors.resize(model.vertices.len(), DEFAULT_COLOR);
                model.colors.push([red, green, blue].map(|channel| (channel * scale).round() as u8));
            }
            model.vertices.push([x, y, z].into());
            Ok(())
        }
        Some("f") => {
            let count = model.vertices.len() as i64;
            let corner = |word: &str| match word.split('/').next().unwrap_or_default().parse::<i64>() {
                Ok(number) if (1..=count).contains(&number) => Ok(number - 1),
                Ok(number) if (-count..0).contains(&number) => Ok(count + number),
                _ => Err(Error::input(format!("`{}` is none of the {count} vertices so far", excerpt(word)))),
            };
            match words.map(corner).collect::<Result<Vec<_>>>()? {
                corners if corners.len() < 3 => Err(Error::input("a face needs three corners")),
                corners => model.add_polygon(&corners),
            }
        }
        Some("surf") => Err(Error::input("free-form surfaces are not read; export them as polygons")),
        _ => Ok(()),
    }
}
