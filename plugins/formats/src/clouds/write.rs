//! Point maps as binary PCD and as LAS, with whichever of intensity and colour they have.

use fossor_geometry::{Cloud, Point};
use nalgebra::Vector3;
use std::io::{self, Write};

const LAS_HEADER_BYTES: u16 = 227;
const LAS_SCALE_M: f64 = 0.001;

/// Writes PCD 0.7. Colour is packed into one `rgb` field, as PCL does it. A cloud with an origin is written in
/// doubles, with the origin added.
pub fn pcd(out: &mut dyn Write, cloud: &Cloud) -> io::Result<()> {
    let mut names = vec!["x", "y", "z"];
    let mut kinds = vec!["F"; 3];
    if !cloud.intensities.is_empty() {
        names.push("intensity");
        kinds.push("F");
    }
    if !cloud.colors.is_empty() {
        names.push("rgb");
        kinds.push("U");
    }
    let is_far = cloud.origin.iter().any(|&metres| metres != 0.0);
    let sizes = if is_far { " 8" } else { " 4" }.repeat(3) + &" 4".repeat(names.len() - 3);
    let counts = " 1".repeat(names.len());
    writeln!(out, "VERSION 0.7\nFIELDS {}\nSIZE{sizes}\nTYPE {}\nCOUNT{counts}", names.join(" "), kinds.join(" "))?;
    writeln!(out, "WIDTH {0}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {0}\nDATA binary", cloud.len())?;
    let mut record = Vec::new();
    for (index, point) in cloud.points.iter().enumerate() {
        record.clear();
        if is_far {
            record.extend((cloud.origin + point.cast()).iter().flat_map(|metres| metres.to_le_bytes()));
        } else {
            record.extend(point.iter().flat_map(|metres| metres.to_le_bytes()));
        }
        record.extend(cloud.intensities.get(index).iter().flat_map(|intensity| intensity.to_le_bytes()));
        record.extend(cloud.colors.get(index).iter().flat_map(|[red, green, blue]| [*blue, *green, *red, 0]));
        out.write_all(&record)?;
    }
    Ok(())
}

/// Writes LAS 1.2, in steps of a millimetre. Intensities that all lie within 0..1 are stretched to 16 bits.
pub fn las(out: &mut dyn Write, cloud: &Cloud) -> io::Result<()> {
    let count = u32::try_from(cloud.len()).map_err(io::Error::other)?;
    let first = cloud.points.first().copied().unwrap_or_default();
    let [low, high] = cloud.points.iter().fold([first; 2], |[low, high], point| [low.inf(point), high.sup(point)]);
    if (high - low).max() > 2e6 {
        return Err(io::Error::other("the cloud spans more than the 2000 km that LAS holds in millimetres"));
    }
    let offset = (cloud.origin + low.cast()).map(f64::floor);
    let steps =
        |point: &Point| ((cloud.origin + point.cast() - offset) / LAS_SCALE_M).map(|steps| steps.round() as i32);
    let bounds =
        (0..3).flat_map(|axis| [high, low].map(|corner| offset[axis] + f64::from(steps(&corner)[axis]) * LAS_SCALE_M));
    out.write_all(&las_header(count, !cloud.colors.is_empty(), &offset, bounds))?;

    let mut bytes = Vec::new();
    let gain = if cloud.intensities.iter().all(|&intensity| intensity <= 1.0) { 65535.0 } else { 1.0 };
    for (index, point) in cloud.points.iter().enumerate() {
        bytes.clear();
        bytes.extend(steps(point).iter().flat_map(|steps| steps.to_le_bytes()));
        bytes.extend(cloud.intensities.get(index).map_or(0, |it| (it * gain).round() as u16).to_le_bytes());
        // The first return of one, unclassified.
        bytes.extend([0b1001, 0, 0, 0, 0, 0]);
        bytes.extend(cloud.colors.get(index).into_iter().flatten().flat_map(|&channel| [channel; 2]));
        out.write_all(&bytes)?;
    }
    Ok(())
}

/// The header of LAS 1.2. `bounds` are the maximum and the minimum of x, then of y, then of z.
fn las_header(count: u32, has_colors: bool, offset: &Vector3<f64>, bounds: impl Iterator<Item = f64>) -> Vec<u8> {
    let (point_format, record_bytes) = if has_colors { (2, 26u16) } else { (0, 20) };

    // No date is stated, so that the same run gives the same bytes.
    let mut bytes = Vec::from(*b"LASF");
    for (at, field) in [(24, &[1, 2][..]), (26, b"OTHER"), (58, b"Fossor"), (94, &LAS_HEADER_BYTES.to_le_bytes())] {
        bytes.resize(at, 0);
        bytes.extend(field);
    }
    bytes.extend([u32::from(LAS_HEADER_BYTES), 0].map(u32::to_le_bytes).as_flattened());
    bytes.push(point_format);
    bytes.extend(record_bytes.to_le_bytes());
    bytes.extend([count, count, 0, 0, 0, 0].map(u32::to_le_bytes).as_flattened());
    bytes.extend([LAS_SCALE_M; 3].into_iter().chain(offset.iter().copied()).chain(bounds).flat_map(f64::to_le_bytes));
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clouds::{self, TimeRule};

    #[test]
    fn both_read_back_with_intensity_and_colour() {
        let mut cloud = Cloud::from_points(vec![Point::new(-1.5, 2.25, 0.125), Point::new(300.0, -0.001, 7.0)]);
        cloud.intensities = vec![3.0, 200.0];
        cloud.colors = vec![[255, 0, 10], [1, 2, 3]];
        let folder = tempfile::tempdir().unwrap();
        for (name, write) in [("a.pcd", pcd as fn(&mut dyn Write, &Cloud) -> _), ("a.las", las)] {
            let path = folder.path().join(name);
            write(&mut std::fs::File::create(&path).unwrap(), &cloud).unwrap();
            let read = clouds::read(&path, TimeRule::default()).unwrap().cloud;
            assert_eq!((&read.intensities, &read.colors), (&cloud.intensities, &cloud.colors), "{name}");
            assert!(read.points.iter().zip(&cloud.points).all(|(a, b)| (a + read.origin.cast() - b).norm() < 1e-4));
        }
    }
}
