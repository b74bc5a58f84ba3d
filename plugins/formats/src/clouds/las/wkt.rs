//! The units of a coordinate reference system in well-known text: OGC's versions 1 and 2, and Esri's.

use super::units::Units;

const HORIZONTAL: [&str; 7] = ["PROJCS", "PROJCRS", "PROJECTEDCRS", "LOCAL_CS", "ENGCRS", "ENGINEERINGCRS", "GEOCCS"];
const VERTICAL: [&str; 4] = ["VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS"];
const GEOGRAPHIC: [&str; 3] = ["GEOGCS", "GEOGCRS", "GEOGRAPHICCRS"];
const UNIT: [&str; 2] = ["UNIT", "LENGTHUNIT"];

/// Only the unit of a system or of its axes counts: ellipsoids and the parameters of projections have their own.
pub(super) fn units(text: &str) -> Units {
    let mut units = Units::default();
    let mut open: Vec<String> = Vec::new();
    let mut word = String::new();
    let mut is_quoted = false;
    let mut has_geographic = false;
    let mut axes = 0;
    for letter in text.chars() {
        is_quoted ^= letter == '"';
        if is_quoted || letter == '"' || letter.is_whitespace() {
            continue;
        }
        if !"[(,)]".contains(letter) {
            word.push(letter.to_ascii_uppercase());
            continue;
        }
        let word = std::mem::take(&mut word);
        if "[(".contains(letter) {
            // What follows describes another system, to which this one is tied.
            if word == "TARGETCRS" {
                break;
            }
            has_geographic |= GEOGRAPHIC.contains(&word.as_str());
            axes += usize::from(word == "AXIS" && open.last().is_some_and(|it| HORIZONTAL.contains(&it.as_str())));
            open.push(word);
            continue;
        }
        if let Ok(unit_m) = word.parse::<f64>()
            && let Some((system, is_of_axis)) = owner_of_unit(&open)
        {
            if VERTICAL.contains(&system) || HORIZONTAL.contains(&system) && is_of_axis && axes == 3 {
                units.vertical_m.get_or_insert(unit_m);
            } else if HORIZONTAL.contains(&system) {
                units.horizontal_m.get_or_insert(unit_m);
            }
        }
        if letter != ',' {
            open.pop();
        }
    }
    Units { is_geographic: has_geographic && units.horizontal_m.is_none(), ..units }
}

/// If the innermost of the open keywords is a unit: what it belongs to, and whether by way of an axis.
fn owner_of_unit(open: &[String]) -> Option<(&str, bool)> {
    match open {
        [.., last] if !UNIT.contains(&last.as_str()) => None,
        [.., system, axis, _] if axis == "AXIS" => Some((system, true)),
        [.., system, _] => Some((system, false)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn only_the_units_of_the_axes_count() {
        let geographic = r#"GEOGCS["a ] b",DATUM["d",SPHEROID["s",6378137,298.2]],UNIT["degree",0.0174]]"#;
        let projected = format!(r#"PROJCS["p (ft)",{geographic},UNIT["foot",0.3048,AUTHORITY["EPSG",9002]]]"#);
        let compound = format!(r#"COMPD_CS["c",{projected},VERT_CS["v",VERT_DATUM["d",2005],UNIT["metre",1]]]"#);
        let second = r#"PROJCRS["p",CONVERSION["c",PARAMETER["e",5,LENGTHUNIT["metre",1]]],CS[Cartesian,3],
            AXIS["x",east,ORDER[1],LENGTHUNIT["foot",0.3048]],AXIS["y",north,LENGTHUNIT["foot",0.3048]],
            AXIS["h",up,LENGTHUNIT["cm",1E-2]]]"#;
        let read = |text: &str| (units(text).horizontal_m, units(text).vertical_m, units(text).is_geographic);
        assert_eq!(read(geographic), (None, None, true));
        assert_eq!(read(&projected), (Some(0.3048), None, false));
        assert_eq!(read(&compound), (Some(0.3048), Some(1.0), false));
        assert_eq!(read(second), (Some(0.3048), Some(0.01), false));
    }

    proptest! {
        #![proptest_config(fossor_geometry::seeded_cases!(256))]

        #[test]
        fn no_text_without_a_system_has_a_unit(text in r#"(UNIT|AXIS|[\[\](),"é 1.]){0,40}"#) {
            prop_assert_eq!(units(&text), Units::default());
        }
    }
}
