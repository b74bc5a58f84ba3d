//! The units of a LAS file's coordinates, from its WKT or its GeoTIFF keys.

use super::{epsg, wkt};
use fossor_files::{Error, Result};

const WKT_RECORD: u16 = 2112;
const KEY_DIRECTORY_RECORD: u16 = 34735;
const DOUBLES_RECORD: u16 = 34736;

const MODEL_TYPE_KEY: u16 = 1024;
const PROJECTED_CRS_KEY: u16 = 3072;
const LINEAR_UNIT_KEY: u16 = 3076;
const LINEAR_UNIT_SIZE_KEY: u16 = 3077;
const VERTICAL_CRS_KEY: u16 = 4096;
const VERTICAL_UNIT_KEY: u16 = 4099;
const GEOGRAPHIC_MODEL: u16 = 2;
const USER_DEFINED: u16 = 32767;

/// What a coordinate reference system says of its units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Units {
    pub horizontal_m: Option<f64>,
    pub vertical_m: Option<f64>,
    /// Whether x and y are longitude and latitude.
    pub is_geographic: bool,
}

/// The metres in one unit of x, y and z. Heights without a unit of their own have that of x and y.
pub(super) fn metres_per_unit(header: &las::Header) -> Result<[f64; 3]> {
    let record = |id: u16| {
        let found =
            header.all_vlrs().find(|it| it.record_id == id && it.user_id.eq_ignore_ascii_case("LASF_Projection"));
        found.map_or(&[][..], |it| &it.data)
    };
    let from_wkt = wkt::units(&String::from_utf8_lossy(record(WKT_RECORD)));
    let from_keys = geotiff_units(record(KEY_DIRECTORY_RECORD), record(DOUBLES_RECORD));
    let (primary, fallback) =
        if header.has_wkt_crs() { (from_wkt, from_keys.unwrap_or_default()) } else { (from_keys?, from_wkt) };
    let horizontal_m = primary.horizontal_m.or(fallback.horizontal_m);

    let las::Bounds { min, max } = header.bounds();
    let fits_degrees = min.x.abs().max(max.x.abs()) <= 360.0 && min.y.abs().max(max.y.abs()) <= 90.0;
    if (primary.is_geographic || horizontal_m.is_none() && fallback.is_geographic) && fits_degrees {
        return Err(Error::input(
            "its x and y are longitude and latitude, in degrees; project it first, as with PDAL's filters.reprojection",
        ));
    }
    let horizontal_m = horizontal_m.unwrap_or(1.0);
    let vertical_m = primary.vertical_m.or(fallback.vertical_m).unwrap_or(horizontal_m);
    for unit_m in [horizontal_m, vertical_m] {
        if !(1e-6..=1e4).contains(&unit_m) {
            return Err(Error::input(format!("its coordinate system has a unit of {unit_m} m, which is absurd")));
        }
    }
    Ok([horizontal_m, horizontal_m, vertical_m])
}

fn geotiff_units(directory: &[u8], doubles: &[u8]) -> Result<Units> {
    let shorts: Vec<u16> = directory.as_chunks().0.iter().map(|&bytes| u16::from_le_bytes(bytes)).collect();
    // After a header of the same size, each entry is a key, the record that holds its value, a count, and the value
    // or its index in that record.
    let entry = |key: u16, record: u16| {
        let mut entries = shorts.as_chunks::<4>().0.iter().skip(1);
        entries.find(|entry| entry[..2] == [key, record]).map(|entry| entry[3])
    };
    let code = |key: u16| entry(key, 0).filter(|code| ![0, USER_DEFINED].contains(code));
    let unit_m = |key: u16| {
        let unknown = |code| Error::input(format!("its GeoTIFF key {key} names the unknown unit of length {code}"));
        code(key).map(|code| epsg::unit_m(code).ok_or_else(|| unknown(code))).transpose()
    };
    let own_unit_m = entry(LINEAR_UNIT_SIZE_KEY, DOUBLES_RECORD)
        .and_then(|index| doubles.as_chunks().0.get(usize::from(index)))
        .map(|&bytes| f64::from_le_bytes(bytes));
    Ok(Units {
        horizontal_m: unit_m(LINEAR_UNIT_KEY)?.or(own_unit_m).or(code(PROJECTED_CRS_KEY).map(epsg::crs_unit_m)),
        // GeoTIFF 1.0's codes from 5000 to 5199 name a datum, and no unit.
        vertical_m: unit_m(VERTICAL_UNIT_KEY)?
            .or(code(VERTICAL_CRS_KEY).filter(|code| !(5000..5200).contains(code)).map(epsg::crs_unit_m)),
        is_geographic: code(MODEL_TYPE_KEY) == Some(GEOGRAPHIC_MODEL) && code(PROJECTED_CRS_KEY).is_none(),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(fossor_geometry::seeded_cases!(256))]

        #[test]
        fn any_keys_give_units_or_an_error(
            shorts in prop::collection::vec(prop::sample::select(vec![0u16, 1, 3072, 3076, 3077, 4099, 9002, 34736]), 0..24),
            doubles in prop::collection::vec(any::<u8>(), 0..20),
        ) {
            let directory: Vec<u8> = shorts.iter().flat_map(|short| short.to_le_bytes()).collect();
            _ = super::geotiff_units(&directory, &doubles);
        }
    }
}
