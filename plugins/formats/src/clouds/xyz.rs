//! Clouds as rows of numbers: XYZ, CSV and PTS.
//!
//! A header names the columns. Without one, x, y and z come first. A fourth column of four or seven
//! is intensity, and the last three of six or seven are colour if they are whole numbers up to 255.

use super::fields::Rows;
use super::{Decoded, TimeRule};
use crate::limits;
use crate::text::{ColumnName, Lines, Row, Table};
use fossor_files::{Error, Place, Result};

/// Reads the points of a text.
pub fn parse(lines: Lines, rule: TimeRule) -> Result<Decoded> {
    let file = Place::file(lines.file());
    let (mut table, mut declared) = skip_scan_counts(Table::new(lines)?)?;
    let width = table.width();
    if width < 3 {
        return Err(Error::input(format!("expected rows of x, y and z, but the first has {width} numbers")).at(file));
    }
    let header = table.headers().find(|names| names.len() == width && axes(names).iter().all(Option::is_some));
    if table.is_empty() && header.is_none() {
        return Err(Error::input("expected rows of x, y and z, but found none").at(file));
    }
    let mut columns = match &header {
        Some(header) => Columns::named(header).map_err(|error| error.at(file.clone()))?,
        None => Columns::by_width(width),
    };
    let mut rows = Rows::new(columns.names.clone());
    let mut warnings = Vec::new();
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
        columns.read(&row, &mut rows)?;
    }
    if let Some(declared) = declared.filter(|&declared| declared != rows.count() as f64) {
        warnings.push(format!("{file}: it declares {declared} points, but it has {}", rows.count()));
    }
    if header.is_none() && !matches!(width, 3 | 4 | 6 | 7) {
        warnings
            .push(format!("{file}: no header names its {width} columns, so the first three are taken as x, y and z"));
    }
    let mut decoded = Decoded { warnings, ..rows.decode([rows.count() as u32, 1], rule)? };
    if columns.has_normals() {
        decoded.cloud.colors.clear();
    }
    Ok(decoded)
}

/// Each scan of a PTS file starts with its number of points, which may be zero. Returns the table of the first scan
/// that has points, and its count.
fn skip_scan_counts(mut table: Table<'_>) -> Result<(Table<'_>, Option<f64>)> {
    let mut declared = None;
    while table.width() == 1 && !table.is_empty() && declared.is_none_or(|count| count == 0.0) {
        declared = table.next_row()?.map(|row| row.number(0)).transpose()?;
        table = table.restart()?;
    }
    Ok((table, declared))
}

/// What the columns of a table mean, as far as its header and the rows so far tell.
struct Columns {
    names: Vec<String>,
    /// The factor that converts each column to metres, or 1.
    scales: Vec<f64>,
    has_header: bool,
    /// Whether each column must hold numbers, which the first row decides.
    is_numeric: Vec<bool>,
    /// The first of three unnamed columns that hold either a colour or a normal.
    first_color: Option<usize>,
    /// Whether those columns have held only integers up to 255.
    colors_are_bytes: bool,
    /// Whether they have held a value above 1.
    colors_exceed_one: bool,
}

impl Columns {
    fn new(names: Vec<String>, has_header: bool, first_color: Option<usize>) -> Self {
        Self {
            scales: vec![1.0; names.len()],
            names,
            has_header,
            is_numeric: Vec::new(),
            first_color,
            colors_are_bytes: true,
            colors_exceed_one: false,
        }
    }

    fn named(header: &[ColumnName]) -> Result<Self> {
        let mut columns = Self::new(header.iter().map(|column| column.name.clone()).collect(), true, None);
        for (axis, column) in ["x", "y", "z"].into_iter().zip(axes(header)) {
            let Some(column) = column else { continue };
            columns.names[column] = axis.to_owned();
            columns.scales[column] = metres_in(&header[column].unit)?;
        }
        Ok(columns)
    }

    fn by_width(width: usize) -> Self {
        let mut names = vec!["x", "y", "z"];
        if matches!(width, 4 | 7) {
            names.push("intensity");
        }
        let mut first_color = None;
        if matches!(width, 6 | 7) {
            first_color = Some(names.len());
            names.extend(["red", "green", "blue"]);
        }
        Self::new(names.into_iter().map(str::to_owned).collect(), false, first_color)
    }

    /// Appends one row's values to `rows`.
    fn read(&mut self, row: &Row, rows: &mut Rows) -> Result<()> {
        for (column, name) in self.names.iter().enumerate() {
            // A column that starts with text or an empty cell holds no measurements.
            if rows.count() == 0 {
                let is_axis = ["x", "y", "z"].contains(&name.as_str());
                self.is_numeric.push(!self.has_header || is_axis || row.number(column).is_ok());
            }
            let value = if self.is_numeric[column] {
                row.number(column)?
            } else {
                row.text(column).parse().unwrap_or(f64::NAN)
            };
            if self.first_color.is_some_and(|first| column >= first) {
                self.colors_are_bytes &= value == f64::from(value as u8);
                self.colors_exceed_one |= value > 1.0;
            }
            rows.push(value * self.scales[column]);
        }
        Ok(())
    }

    /// Whether the columns that were read as a colour turned out to hold normals.
    fn has_normals(&self) -> bool {
        self.first_color.is_some() && !(self.colors_are_bytes && self.colors_exceed_one)
    }
}

/// The columns of x, y and z.
pub(super) fn axes(names: &[ColumnName]) -> [Option<usize>; 3] {
    let spellings = [
        ["x", "x_m", "points:0", "points_m_xyz:0", "easting", "pos_x", "position_x"],
        ["y", "y_m", "points:1", "points_m_xyz:1", "northing", "pos_y", "position_y"],
        ["z", "z_m", "points:2", "points_m_xyz:2", "elevation", "pos_z", "position_z"],
    ];
    spellings.map(|known| known.iter().find_map(|spelling| names.iter().position(|column| column.name == *spelling)))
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
