//! FLAT2D: the upright structure in a lidar's sweep, seen from above. Points are in a level frame whose
//! origin is on the ground beneath the robot.

use fossor_core::Point;
use fossor_core::geometry::{Cell, PointGrid, floor_to_int};
use std::collections::BTreeMap;
use std::f32::consts::TAU;

/// The size of a cell, and the height of a band.
pub(super) const CELL_M: f32 = 0.05;
/// Returns of one beam that lie nearer than this are joined.
const FILL_M: f32 = 0.25;
const HAZARD_DEG: f32 = 15.0;
const MATCHABLE_DEG: f32 = 80.0;
/// The angle of a polar cell, and the heights that count in it.
const SECTOR_RAD: f32 = 0.01;
const MIN_HEIGHT_M: f32 = 0.2;
const MAX_HEIGHT_M: f32 = 2.0;

/// What a return lies on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Class {
    /// A slope that can be driven on.
    Free,
    /// A steeper one.
    Hazard,
    /// A wall, which looks the same from every side and height.
    Matchable,
}

/// Classes each return by the slope to the next one up its column. The grid's top beam is row 0.
fn slope_classes(grid: &PointGrid) -> Vec<Option<Class>> {
    let [width, height] = grid.size;
    let mut classes = vec![None; grid.points.len()];
    for column in 0..width {
        let mut below = Point::zeros();
        let mut below_pixel = None;
        for pixel in (0..height).rev().map(|row| row * width + column) {
            let Some(point) = grid.get(pixel) else { continue };
            let slope = (point.z - below.z).abs().atan2((point - below).xy().norm()).to_degrees();
            let class = [Class::Free, Class::Hazard, Class::Matchable]
                [usize::from(slope > HAZARD_DEG) + usize::from(slope > MATCHABLE_DEG)];
            let nearer = match below_pixel {
                Some(below_pixel) if below.xy().norm() <= point.xy().norm() => below_pixel,
                _ => pixel,
            };
            classes[pixel] = Some(Class::Free);
            classes[nearer] = classes[nearer].max(Some(class));
            below = point;
            below_pixel = Some(pixel);
        }
    }
    classes
}

/// The returns of at least class `min_class`, at height zero. With `fill`, so are the lines between those of one beam.
pub fn by_slope(grid: &PointGrid, min_class: Class, fill: bool) -> Vec<Point> {
    let classes = slope_classes(grid);
    let mut points = Vec::new();
    for (pixel, point) in grid.points.iter().enumerate().filter(|&(pixel, _)| classes[pixel] >= Some(min_class)) {
        points.push(*point);
        let next = grid.beside(pixel, [1, 0]).filter(|&next| fill && classes[next] == classes[pixel]);
        if let Some(next) = next.map(|next| grid.points[next]).filter(|next| (next - point).xy().norm() < FILL_M) {
            let steps = (2.0 * (next - point).xy().norm() / CELL_M) as usize + 1;
            points.extend((1..steps).map(|step| point.lerp(&next, step as f32 / steps as f32)));
        }
    }
    points.iter().map(|point| Point::new(point.x, point.y, 0.0)).collect()
}

/// The height bands that hold a point, as bits from the lowest up. Those over 64 above it are forgotten.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Column {
    lowest: i32,
    bits: u64,
}

impl Column {
    fn add(&mut self, band: i32) {
        let shifted = |bits: u64, by: u32| bits.checked_shl(by).unwrap_or(0);
        if band < self.lowest {
            self.bits = shifted(self.bits, self.lowest.abs_diff(band));
            self.lowest = band;
        }
        self.bits |= shifted(1, band.abs_diff(self.lowest));
    }

    /// How many bands are filled between two heights.
    fn count(&self, [low_m, high_m]: [f32; 2]) -> u32 {
        let below = |metres: f32| {
            let bands = floor_to_int(metres / CELL_M + 0.5).saturating_sub(self.lowest).max(0);
            1u64.checked_shl(bands as u32).map_or(u64::MAX, |bit| bit - 1)
        };
        (self.bits & below(high_m) & !below(low_m)).count_ones()
    }
}

/// One point at height zero for each polar cell whose points fill at least `bands` bands of height.
pub fn by_popcount(points: &[Point], bands: u32) -> Vec<Point> {
    let mut cells = BTreeMap::<Cell, (Column, Point)>::new();
    for point in points {
        let polar = Point::new(point.xy().norm() / CELL_M, (point.y.atan2(point.x) + TAU) / SECTOR_RAD, 0.0);
        let band = floor_to_int(point.z / CELL_M);
        cells.entry(Cell::of(&polar, 1.0)).or_insert((Column { lowest: band, bits: 0 }, *point)).0.add(band);
    }
    let upright = cells.into_values().filter(|(column, _)| column.count([MIN_HEIGHT_M, MAX_HEIGHT_M]) >= bands);
    upright.map(|(_, point)| Point::new(point.x, point.y, 0.0)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use fossor_core::Random;
    use proptest::prelude::*;

    /// What a VLP-16 at 0.6 m sees, within 20° of ahead, of a floor that rises by `slope_deg` from `start_m` on.
    fn ramp(start_m: f32, slope_deg: f32, noise_m: f64) -> PointGrid {
        let mut random = Random::new(1);
        let (sine, cosine) = slope_deg.to_radians().sin_cos();
        let point = |pixel: usize| {
            let [up, left] =
                [15.0 - 2.0 * (pixel / 100) as f32, 20.0 - 0.4 * (pixel % 100) as f32].map(f32::to_radians);
            let direction = Point::new(up.cos() * left.cos(), up.cos() * left.sin(), up.sin());
            let hits =
                [-0.6 / direction.z, (0.6 * cosine + start_m * sine) / (direction.x * sine - direction.z * cosine)];
            let range = hits.into_iter().filter(|range| (0.0..30.0).contains(range)).reduce(f32::min);
            range.map_or(Point::zeros(), |range| Point::z() * 0.6 + direction * (range + random.normal(noise_m) as f32))
        };
        PointGrid::new([100, 16], false, (0..1600).map(point).collect())
    }

    /// The fraction of the returns on the ramp, between the heights that a band projection would take, that have a
    /// class.
    fn fraction(grid: &PointGrid, class: Class) -> f32 {
        let classes = slope_classes(grid);
        let on_it: Vec<_> = (100..1600)
            .filter(|&it| (0.2..1.2).contains(&grid.points[it].z) && grid.points[it].y.abs() < 0.3)
            .collect();
        on_it.iter().filter(|&&pixel| classes[pixel] == Some(class)).count() as f32 / on_it.len() as f32
    }

    #[test]
    fn slopes_are_classed_where_a_band_of_heights_would_take_them_all() {
        for (slope_deg, class) in [(10.0, Class::Free), (14.5, Class::Free), (16.0, Class::Hazard)] {
            assert_eq!(fraction(&ramp(3.0, slope_deg, 0.0), class), 1.0, "{slope_deg}");
        }
        assert!(fraction(&ramp(3.0, 90.0, 0.0), Class::Matchable) > 0.6);
        let [gentle, marginal, steep] =
            [10.0, 14.5, 16.0].map(|slope_deg| fraction(&ramp(3.0, slope_deg, 0.01), Class::Hazard));
        assert!(gentle == 0.0 && (0.01..0.25).contains(&marginal) && steep > 0.75, "{gentle} {marginal} {steep}");
        assert!(by_popcount(&ramp(3.0, 10.0, 0.01).points, 2).len() < 10);
        assert!(by_popcount(&ramp(3.0, 90.0, 0.01).points, 2).len() > 60);
    }

    #[test]
    fn filling_in_closes_a_far_wall_but_not_its_doorway() {
        let mut grid = ramp(15.0, 90.0, 0.0);
        for it in grid.points.iter_mut().filter(|it| it.x > 14.9 && (1.0..1.9).contains(&it.y)) {
            *it = Point::zeros();
        }
        let grid = PointGrid::new(grid.size, false, grid.points);
        let [bare, filled] = [false, true].map(|fill| {
            let points = by_slope(&grid, Class::Matchable, fill);
            let is_marked = |cell: &i32| points.iter().any(|point| floor_to_int(point.y / CELL_M) == *cell);
            [(-60..0).filter(is_marked).count(), (22..36).filter(is_marked).count()]
        });
        assert!(bare[0] < 35 && filled == [60, 0], "{bare:?} {filled:?}");
    }

    proptest! {
        #![proptest_config(fossor_core::seeded_cases!(128))]

        #[test]
        fn a_column_holds_the_same_bands_in_any_order(bands in prop::collection::vec(-40..100, 1..20)) {
            let mut column = Column { lowest: bands[0], bits: 0 };
            let lowest = *bands.iter().min().unwrap();
            for &band in &bands {
                column.add(band);
            }
            let kept: std::collections::BTreeSet<i32> = bands.into_iter().filter(|band| band - lowest < 64).collect();
            prop_assert_eq!(column, Column { lowest, bits: kept.iter().map(|band| 1u64 << (band - lowest)).sum() });
            prop_assert_eq!(column.count([MIN_HEIGHT_M, MAX_HEIGHT_M]) as usize, kept.range(4..40).count());
        }
    }
}
