//! A scan's points laid out as an image, and the filters that work on that layout.

use super::{Cloud, Point, RangeImage};
use crate::readings::DepthFrame;
use rayon::prelude::*;

/// The steps to a pixel's eight neighbours. Opposite ones are four apart.
pub(super) const NEIGHBOUR_STEPS: [[i32; 2]; 8] =
    [[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]];

/// Points in their sensor's frame, row by row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PointGrid {
    /// Width and height.
    pub size: [usize; 2],
    /// Whether the last column lies next to the first.
    pub wraps: bool,
    /// Each pixel's point; zero where there was no return.
    pub points: Vec<Point>,
    /// Each pixel's index into the cloud, or [`RangeImage::EMPTY`].
    pub sources: Vec<u32>,
}

impl PointGrid {
    /// A grid of as many points as its size says. Each pixel is its own source.
    pub fn new(size: [usize; 2], wraps: bool, points: Vec<Point>) -> Self {
        assert_eq!(points.len(), size[0] * size[1], "a grid has width times height points");
        let source = |(pixel, point): (u32, &Point)| if *point == Point::zeros() { RangeImage::EMPTY } else { pixel };
        Self { size, wraps, sources: (0..).zip(&points).map(source).collect(), points }
    }

    /// Every `step`th column and row of a cloud's image.
    pub fn of(cloud: &Cloud, image: &RangeImage, step: [usize; 2]) -> Self {
        Self::subsampled(cloud, &image.points, image.size(), image.lens.wraps(), step)
    }

    /// Every `step`th column and row of a depth image. The sources are pixels of that image.
    pub fn of_depth(frame: &DepthFrame, step: [usize; 2]) -> Self {
        let camera = &frame.camera;
        let step = step.map(|step| step.max(1));
        let size = [0, 1].map(|axis| camera.size[axis].div_ceil(step[axis]));
        let mut points = Vec::with_capacity(size[0] * size[1]);
        let mut sources = Vec::with_capacity(size[0] * size[1]);
        let across: Vec<f32> = (0..size[0]).map(|column| camera.slope(0, (column * step[0]) as f32)).collect();
        for row in (0..camera.size[1]).step_by(step[1]) {
            let down = camera.slope(1, row as f32);
            for (across, pixel) in across.iter().zip((row * camera.size[0]..).step_by(step[0])) {
                points.push(Point::new(*across, down, 1.0) * frame.depths[pixel]);
                sources.push(if frame.depths[pixel] > 0.0 { pixel as u32 } else { RangeImage::EMPTY });
            }
        }
        Self { size, wraps: false, points, sources }
    }

    /// Every `step`th column and row of an organised cloud as it was stored, whatever the rays'
    /// directions; `None` if it is not organised. A swept scanner's lines are kept this way.
    pub fn as_stored(cloud: &Cloud, step: [usize; 2]) -> Option<Self> {
        let size = cloud.shape.map(|extent| extent as usize);
        if size.iter().any(|&extent| extent < 2) {
            return None;
        }
        let mut sources = vec![RangeImage::EMPTY; size[0] * size[1]];
        for point in 0..cloud.len() {
            *sources.get_mut(cloud.input_index(point))? = point as u32;
        }
        Some(Self::subsampled(cloud, &sources, size, false, step))
    }

    fn subsampled(cloud: &Cloud, sources: &[u32], full: [usize; 2], wraps: bool, step: [usize; 2]) -> Self {
        let step = step.map(|step| step.max(1));
        let rows = sources.chunks(full[0].max(1)).step_by(step[1]);
        let sources: Vec<u32> = rows.flat_map(|row| row.iter().step_by(step[0])).copied().collect();
        let points =
            sources.iter().map(|&source| cloud.points.get(source as usize).copied().unwrap_or_default()).collect();
        Self { size: [0, 1].map(|axis| full[axis].div_ceil(step[axis])), wraps, points, sources }
    }

    /// A pixel's point, if it had a return.
    #[inline]
    pub fn get(&self, pixel: usize) -> Option<Point> {
        (self.sources[pixel] != RangeImage::EMPTY).then(|| self.points[pixel])
    }

    /// The pixel at an offset in columns and rows from another, if the grid has it.
    #[inline]
    pub fn beside(&self, pixel: usize, step: [i32; 2]) -> Option<usize> {
        let width = self.size[0] as u32;
        self.at([(pixel as u32 % width) as i32 + step[0], (pixel as u32 / width) as i32 + step[1]])
    }

    /// The pixel at a column and row, if the grid has it.
    #[inline]
    pub fn at(&self, [column, row]: [i32; 2]) -> Option<usize> {
        let [width, height] = self.size.map(|extent| extent as i32);
        let column =
            if self.wraps && !(0..width).contains(&column) { column.checked_rem_euclid(width)? } else { column };
        ((0..width).contains(&column) && (0..height).contains(&row)).then(|| (row * width + column) as usize)
    }

    /// The angular resolution: the median angle between the rays of neighbouring columns, and of neighbouring rows.
    pub fn pitch(&self) -> [f32; 2] {
        [[1, 0], [0, 1]].map(|step| {
            let angle = |pixel| {
                let here = self.get(pixel)?;
                let there = self.get(self.beside(pixel, step)?)?;
                Some(here.cross(&there).norm() / (here.norm() * there.norm()))
            };
            let angles = (0..self.points.len()).step_by((self.points.len() / 500) | 1).filter_map(angle);
            crate::quantile(angles, 0.5).map_or(1.0, |angle| angle.max(1e-5))
        })
    }

    /// Drops the points that lie behind a neighbour or before it, along their own ray: the mixed
    /// pixels at a silhouette (Holz, 2016). The limit is the angle at the point between the
    /// sensor and the neighbour, such as 170°. The thesis prints an arcsine, which folds 179° onto 1°.
    pub fn drop_jump_edges(&mut self, limit_deg: f32) {
        let limit = limit_deg.to_radians().cos();
        let is_mixed = |&pixel: &usize| {
            let Some(point) = self.get(pixel) else { return false };
            let mut steps =
                NEIGHBOUR_STEPS.iter().filter_map(|&step| Some(self.get(self.beside(pixel, step)?)? - point));
            steps.any(|step| -point.dot(&step) < limit * (point.norm_squared() * step.norm_squared()).sqrt())
        };
        let mixed_pixels: Vec<usize> = (0..self.points.len()).into_par_iter().filter(is_mixed).collect();
        for pixel in mixed_pixels {
            self.points[pixel] = Point::zeros();
            self.sources[pixel] = RangeImage::EMPTY;
        }
    }

    /// Gives each point the median range of those up to `reach_px` to either side in its row, which
    /// removes spikes and invents no point within a step (Teniente, 2015).
    pub fn median_filter(&mut self, reach_px: usize) {
        let ranges: Vec<f32> = self.points.iter().map(Point::norm).collect();
        let reach = reach_px as i32;
        let filtered = |window: &mut Vec<f32>, pixel: usize| {
            let Some(point) = self.get(pixel) else { return Point::zeros() };
            window.clear();
            window.push(ranges[pixel]);
            // Neighbours count in symmetric pairs, or the median on a slope would be biased beside a hole.
            for step in 1..=reach {
                let pair = [-step, step].map(|step| self.beside(pixel, [step, 0]).map_or(0.0, |other| ranges[other]));
                if !pair.contains(&0.0) {
                    window.extend(pair);
                }
            }
            window.sort_unstable_by(f32::total_cmp);
            point * (window[window.len() / 2] / ranges[pixel].max(f32::MIN_POSITIVE))
        };
        self.points = (0..ranges.len()).into_par_iter().map_init(Vec::new, filtered).collect();
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::Random;

    /// What a camera of 160 × 120 pixels sees, given the depth at each x/z and y/z.
    pub fn render_depth(mut depth: impl FnMut(f32, f32) -> f32) -> PointGrid {
        let ray = |pixel: usize| Point::new((pixel % 160) as f32 - 79.5, (pixel / 160) as f32 - 59.5, 131.0) / 131.0;
        PointGrid::new([160, 120], false, (0..160 * 120).map(ray).map(|ray| ray * depth(ray.x, ray.y)).collect())
    }

    #[test]
    fn mixed_pixels_at_a_silhouette_go_and_surfaces_stay() {
        let mut grid = render_depth(|x, _| if x.abs() < 0.005 { 1.5 + 20.0 * x } else { 1.5 + x.signum() / 2.0 });
        grid.drop_jump_edges(170.0);
        let kept: Vec<Point> = (0..grid.points.len()).filter_map(|pixel| grid.get(pixel)).collect();
        assert!(kept.iter().all(|point| (point.z - 1.5).abs() > 0.49) && kept.len() >= 157 * 120);
    }

    #[test]
    fn a_median_removes_spikes_and_keeps_a_step_sharp() {
        let mut random = Random::new(1);
        let mut grid = render_depth(|x, _| if random.bernoulli(0.02) { 7.0 } else { 2.0 + x.signum() });
        grid.median_filter(2);
        let outliers = grid.points.iter().filter(|point| ((point.z - 2.0).abs() - 1.0).abs() > 0.03).count();
        assert!(outliers < grid.points.len() / 50 / 20, "{outliers}");
    }

    #[test]
    fn only_a_grid_that_wraps_has_a_column_before_its_first() {
        let grid = |wraps| PointGrid::new([3, 2], wraps, vec![Point::x(); 6]);
        assert_eq!([true, false].map(|wraps| grid(wraps).beside(3, [-1, -1])), [Some(2), None]);
        assert_eq!(grid(true).beside(3, [0, 1]), None);
    }
}
