//! Units of length, by their EPSG codes and by those of the coordinate systems that use them.

const TABLE: &str = include_str!("epsg.txt");

/// Each line's unit code, length in metres, and systems.
fn lines() -> impl Iterator<Item = (u16, f64, impl Iterator<Item = &'static str>)> {
    TABLE.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        Some((words.next()?.parse().ok()?, words.next()?.parse().ok()?, words))
    })
}

/// The metres in a unit.
pub(super) fn unit_m(code: u16) -> Option<f64> {
    lines().find(|(unit, ..)| *unit == code).map(|(_, metres, _)| metres)
}

/// The metres in the unit of a projected or vertical system. Those that are not listed are in metres.
pub(super) fn crs_unit_m(code: u16) -> f64 {
    let holds_code = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        first.parse().is_ok_and(|first: u16| first <= code) && last.parse().is_ok_and(|last: u16| code <= last)
    };
    for (_, metres, mut systems) in lines() {
        if systems.any(holds_code) {
            return metres;
        }
    }
    1.0
}
