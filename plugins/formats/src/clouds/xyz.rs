//! Clouds as rows of numbers: XYZ, CSV and PTS.
//!
//! A header names the columns. Without one, x, y and z come first. A fourth column of four or seven
//! is intensity, and the last three of six or seven are colour if they are whole numbers up to 255.

use super::fields::Rows;
use super::{Decoded, TimeRule};
use crate::limits;
use crate::text::{Lines, Table};
use fossor_files::{Error, Place, Result};

/// Reads the points of a text.
pub fn parse(lines: Lines, rule: TimeRule) -> Result<Decoded> {
    let file = Place::file(lines.file());
    let mut table = Table::new(lines)?;
    let mut declared = None;
    // Each scan of a PTS file starts with its number of points, which may be zero.
    while table.width() == 1 && !table.is_empty() && declared.is_none_or(|count| count == 0.0) {
        declared = table.next_row()?.map(|row| row.number(0)).transpose()?;
        table = table.restart()?;
    }
    let width = table.width();
    if width < 3 {
        return Err(Error::input(format!("expected rows of x, y and z, but the first has {width} numbers")).at(file));
    }
    let header = table.headers().find(|names| names.len() == width && axes(names).iter().all(Option::is_some));
    if table.is_empty() && header.is_none() {
        return Err(Error::input("expected rows of x, y and z, but found none").at(file));
    }
    let mut names: Vec<String> = match &header {
        Some(header) => header.iter().map(|(name, _)| name.clone()).collect(),
        None => ["x", "y", "z", "intensity"]
            .map(str::to_owned)
            .into_iter()
            .take(3 + usize::from(matches!(width, 4 | 7)))
            .collect(),
    };
    let mut scales = vec![1.0; width];
    for (axis, column) in ["x", "y", "z"].into_iter().zip(header.as_deref().map_or([None; 3], axes)) {
        let (Some(column), Some(header)) = (column, &header) else { continue };
        names[column] = axis.to_owned();
        scales[column] = metres_in(&header[column].1).map_err(|error| error.at(file.clone()))?;
    }
    let first_color = (header.is_none() && matches!(width, 6 | 7)).then_some(names.len());
    names.extend(first_color.iter().flat_map(|_| ["red", "green", "blue"].map(str::to_owned)));

    let (mut rows, mut warnings, mut has_colors, mut is_bright) = (Rows::new(names.clone()), Vec::new(), true, false);
    let mut is_needed = Vec::new();
    loop {
        let is_between_scans = declared == Some(rows.count() as f64);
        let row = if is_between_scans { table.next_row()? } else { table.next_row_of(width, &mut warnings)? };
        let Some(row) = row else { break };
        if row.width() == 1 {
            declared = Some(rows.count() as f64 + row.number(0)?);
            continue;
        }
        if row.width() != width {
            return Err(row.error(format!("expected {width} values or a scan's count, but found {}", row.width())));
        }
        limits::POINTS.check("the cloud", rows.count() as u64).map_err(|error| row.error(error))?;
        for (column, name) in names.iter().enumerate() {
            // A column that starts with a name or a gap is no measurement.
            if rows.count() == 0 {
                is_needed
                    .push(header.is_none() || ["x", "y", "z"].contains(&name.as_str()) || row.number(column).is_ok());
            }
            let value =
                if is_needed[column] { row.number(column)? } else { row.text(column).parse().unwrap_or(f64::NAN) };
            if first_color.is_some_and(|first| column >= first) {
                has_colors &= value == f64::from(value as u8);
                is_bright |= value > 1.0;
            }
            rows.push(value * scales[column]);
        }
    }
    if let Some(declared) = declared.filter(|&declared| declared != rows.count() as f64) {
        warnings.push(format!("{file}: it declares {declared} points, but it has {}", rows.count()));
    }
    if header.is_none() && !matches!(width, 3 | 4 | 6 | 7) {
        warnings
            .push(format!("{file}: no header names its {width} columns, so the first three are taken as x, y and z"));
    }
    let mut decoded = Decoded { warnings, ..rows.decode([rows.count() as u32, 1], rule)? };
    // Anything else there is normals.
    decoded.cloud.colors.retain(|_| first_color.is_none() || has_colors && is_bright);
    Ok(decoded)
}

pub(super) fn axes(names: &[(String, String)]) -> [Option<usize>; 3] {
    let spellings = [
        ["x", "x_m", "points:0", "points_m_xyz:0", "easting", "pos_x", "position_x"],
        ["y", "y_m", "points:1", "points_m_xyz:1", "northing", "pos_y", "position_y"],
        ["z", "z_m", "points:2", "points_m_xyz:2", "elevation", "pos_z", "position_z"],
    ];
    spellings.map(|known| known.iter().find_map(|spelling| names.iter().position(|(name, _)| name == spelling)))
}

fn metres_in(unit: &str) -> Result<f64> {
    match unit {
        "" | "m" | "metres" | "meters" => Ok(1.0),
        "cm" => Ok(0.01),
        "mm" => Ok(0.001),
        "ft" => Ok(0.3048),
        other => Err(Error::input(format!("the header gives coordinates in `{other}`; use m, cm, mm or ft"))),
    }
}
