//! Fast tabletop segmentation (Holz, 2016): level planes from the space of normals, at 160 × 120.
//!
//! The thesis clusters at that size too, and grows the labels back. Clustering by cubes is quick enough
//! for every pixel, so we do that instead. Without gravity, level is what the largest plane that faces
//! up in the image says.

use super::objects::{Limits, support};
use super::{Support, Tabletop};
use crate::clusters::euclidean_clusters;
use crate::outline::{area, convex_hull};
use crate::surface::{Normals, Surface, noise_of};
use crate::{NormalSpace, PlaneFrame, View};
use fossor_core::geometry::DepthNoise;
use fossor_core::prelude::*;

/// Parts of one plane that are further apart than this are separate supports.
const PART_GAP_M: f32 = 0.25;
/// The minimum area has to be spanned without gaps wider than a pallet's, or the tops of like objects would make one.
const PIECE_GAP_M: f32 = 0.06;

settings! {
    /// Settings of `fast`.
    pub struct Fast {
        /// How far a support may be from level.
        max_tilt_deg: f32 = 15.0, 0.1..=90.0;
        /// The minimum area of a support. A smaller level face is the top of an object.
        min_area_m2: f32 = 0.15, 0.0..=1e4;
        /// The height above the support at which objects begin, where noise allows.
        min_height_m: f32 = 0.012, 0.0001..=10.0;
        /// The maximum height of an object.
        max_height_m: f32 = 0.5, 0.01..=100.0;
        /// The minimum gap between two objects, and so much for each metre beyond the first.
        gap_m: f32 = 0.012, 0.001..=10.0;
        /// The minimum number of points of an object. Without a number, 150 for each VGA frame's worth of pixels.
        min_points: Option<usize> = None, 1.0..=1e7;
        /// The camera's noise. Without one, `Holz`.
        noise: Option<DepthNoise> = None;
    }
}

impl Tabletop for Fast {
    fn find(&mut self, view: &View) -> Result<Vec<Support>> {
        let noise = noise_of(self.noise, view);
        let surface = Surface::new(view, None, noise, Normals::Integral);
        let pixels: usize = view.scan.range_image().size().iter().product();
        let regions = NormalSpace { min_points: (pixels / 100).max(20), ..NormalSpace::default() }.regions(&surface);
        let fitted = |nodes: &Vec<u32>| Some((PlaneFrame::fit(surface.points(nodes))?.0, nodes.clone()));
        let planes: Vec<(PlaneFrame, Vec<u32>)> = regions.iter().filter_map(fitted).collect();
        let up = view.vertical(planes.iter().map(|(frame, nodes)| (frame.normal, nodes.len())));

        let nodes: Vec<Point> = surface.nodes.iter().map(|node| node.point).collect();
        let mut parts = Vec::new();
        for (frame, members) in
            planes.iter().filter(|(frame, _)| frame.normal.dot(&up) > self.max_tilt_deg.to_radians().cos())
        {
            for part in euclidean_clusters(&nodes, members, PART_GAP_M, 20) {
                let outline: Vec<Point> = surface.points(&part).collect();
                let spans =
                    |piece: &Vec<u32>| area(&convex_hull(surface.points(piece).map(|point| frame.project(&point))));
                let pieces = euclidean_clusters(&nodes, &part, PIECE_GAP_M * frame.centre.norm().max(1.0), 20);
                if pieces.iter().any(|piece| spans(piece) >= self.min_area_m2) {
                    parts.extend(PlaneFrame::fit(outline.iter().copied()).map(|(frame, _)| (frame, outline)));
                }
            }
        }
        parts.sort_by(|a, b| up.dot(&b.0.centre).total_cmp(&up.dot(&a.0.centre)));

        let min_points = self.min_points.unwrap_or((pixels / 2048).max(10));
        let limits = Limits {
            min_height_m: self.min_height_m,
            max_height_m: self.max_height_m,
            gap_m: self.gap_m,
            min_points,
            noise,
        };
        let mut free = vec![true; view.points().len()];
        Ok(parts
            .iter()
            .filter_map(|(frame, outline)| support(view.points(), *frame, outline, &limits, &mut free))
            .collect())
    }
}
