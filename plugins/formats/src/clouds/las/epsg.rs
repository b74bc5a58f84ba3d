//! Units of length, by their EPSG codes and by those of the coordinate systems that use them.

const TABLE: &str = include_str!("epsg.txt");

/// One line of the table.
struct Unit {
    code: u16,
    metres: f64,
    /// The codes of the coordinate reference systems that use it, singly or as ranges `first-last`.
    systems: std::str::SplitWhitespace<'static>,
}

fn units() -> impl Iterator<Item = Unit> {
    TABLE.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        Some(Unit { code: words.next()?.parse().ok()?, metres: words.next()?.parse().ok()?, systems: words })
    })
}

/// The metres in a unit.
pub(super) fn unit_m(code: u16) -> Option<f64> {
    units().find(|unit| unit.code == code).map(|unit| unit.metres)
}

/// The metres in the unit of a projected or vertical system. Those that are not listed are in metres.
pub(super) fn crs_unit_m(code: u16) -> f64 {
    let holds_code = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        first.parse().is_ok_and(|first: u16| first <= code) && last.parse().is_ok_and(|last: u16| code <= last)
    };
    units().find(|unit| unit.systems.clone().any(holds_code)).map_or(1.0, |unit| unit.metres)
}
