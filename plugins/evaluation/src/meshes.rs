//! The accuracy and completeness of a mesh or a cloud against a reference (Palazzolo, 2019).
//!
//! Accuracy alone would favour a model that leaves out all that is hard.

use crate::maps::nearest_on_triangle;
use crate::{Paths, Subject};
use fossor_core::disk::{Format, Output, Planned};
use fossor_core::geometry::{KdTree, transformed};
use fossor_core::prelude::*;
use fossor_reconstruction::fusion::{FinalMesh, Fusion};
use fossor_truth::{TrueSite, TrueThing};
use rayon::prelude::*;
use std::io::{self, Write};

/// About so many points of either side are sampled.
const SAMPLES: usize = 30_000;
/// Distances are truncated at this.
const MAX_DISTANCE_M: f32 = 0.5;
/// The step of the curves.
const STEP_M: f32 = 0.002;

/// About so many points, evenly spread over a mesh's area, or over its vertices if it has no triangles.
pub fn spread(mesh: &Mesh, count: usize) -> Vec<Point> {
    if mesh.triangles.is_empty() {
        return sample_vertices(mesh, count);
    }
    let area_per_point_m2 = mesh.area_m2() / count as f64;
    let mut visited_m2 = 0.0;
    let mut points = Vec::new();
    mesh.visit_patches(area_per_point_m2.sqrt() as f32, |middle, normal| {
        visited_m2 += f64::from(normal.norm());
        if visited_m2 > (points.len() as f64 + 0.5) * area_per_point_m2 {
            points.push(middle);
        }
    });
    points
}

fn sample_vertices(mesh: &Mesh, count: usize) -> Vec<Point> {
    mesh.vertices.iter().step_by((mesh.vertices.len() / count) | 1).copied().collect()
}

/// Each point's distance from a mesh, or from its vertices if it has no triangles, in ascending order.
fn distances_m(points: &[Point], mesh: &Mesh) -> Vec<f32> {
    let tree = KdTree::new(&mesh.vertices);
    let to_vertex = |point| tree.nearest(point, MAX_DISTANCE_M).map_or(MAX_DISTANCE_M, |it| it.squared_m.sqrt());
    let mut distances: Vec<f32> = points.par_iter().map(to_vertex).collect();
    // A small triangle can only be nearer than a vertex is by its own size, so it is looked for from the points.
    let corners = |triangle: &[u32; 3]| triangle.map(|corner| mesh.vertices[corner as usize]);
    let bounding_sphere = |[a, b, c]: [Point; 3]| {
        let centre = (a + b + c) / 3.0;
        (centre, [a, b, c].iter().map(|it| (it - centre).norm()).fold(0.0, f32::max))
    };
    let (small, large): (Vec<[u32; 3]>, Vec<_>) =
        mesh.triangles.iter().partition(|it| bounding_sphere(corners(it)).1 < MAX_DISTANCE_M / 4.0);
    let (centres, radii): (Vec<Point>, Vec<f32>) = small.iter().map(|it| bounding_sphere(corners(it))).unzip();
    let tree = KdTree::new(&centres);
    let max_radius_m = radii.into_iter().fold(0.0, f32::max);
    distances.par_iter_mut().zip(points).for_each_init(Vec::new, |near, (distance_m, point)| {
        tree.within(point, *distance_m + max_radius_m, near);
        *distance_m = near
            .iter()
            .map(|it| (nearest_on_triangle(corners(&small[it.index]), point) - point).norm())
            .fold(*distance_m, f32::min);
    });
    let tree = KdTree::new(points);
    let mut near = Vec::new();
    for triangle in large.iter().map(corners) {
        let (centre, radius_m) = bounding_sphere(triangle);
        tree.within(&centre, radius_m + MAX_DISTANCE_M, &mut near);
        for index in near.iter().map(|it| it.index) {
            distances[index] =
                distances[index].min((nearest_on_triangle(triangle, &points[index]) - points[index]).norm());
        }
    }
    distances.sort_by(f32::total_cmp);
    distances
}

/// The distances between a model and a reference, both ways.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AccuracyCurves {
    /// The root mean square distance of the model's vertices, each counted up to 0.5 m.
    pub error_m: f64,
    /// The distances of the model's vertices from the reference, sorted.
    from_model_m: Vec<f32>,
    /// The distances of the reference's surface from the model, sorted.
    from_reference_m: Vec<f32>,
}

impl AccuracyCurves {
    /// The format of [`Self::write_csv`].
    pub const CSV: Format = Format::new("a table of accuracy", |head| head.starts_with(b"distance_m,accuracy,"));

    /// Of two meshes in one frame. A mesh without triangles is a cloud. `None` if either is empty.
    pub fn of(model: &Mesh, reference: &Mesh) -> Option<Self> {
        let from_model_m = distances_m(&sample_vertices(model, SAMPLES), reference);
        let from_reference_m = distances_m(&spread(reference, SAMPLES), model);
        if from_model_m.is_empty() || from_reference_m.is_empty() {
            return None;
        }
        let sum_of_squares: f64 = from_model_m.iter().map(|&it| f64::from(it).powi(2)).sum();
        let error_m = (sum_of_squares / from_model_m.len() as f64).sqrt();
        Some(Self { error_m, from_model_m, from_reference_m })
    }

    /// Accuracy and completeness: the fractions of the model's vertices, and of the reference's surface, that are
    /// within this distance of the other.
    pub fn at(&self, distance_m: f32) -> [f64; 2] {
        [&self.from_model_m, &self.from_reference_m]
            .map(|all| all.partition_point(|&it| it <= distance_m) as f64 / all.len() as f64)
    }

    /// Writes both, every 2 mm up to 0.3 m.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "distance_m,accuracy,completeness")?;
        for step in 0..=150 {
            let distance_m = step as f32 * STEP_M;
            let [accuracy, completeness] = self.at(distance_m);
            writeln!(out, "{distance_m:.3},{accuracy:.4},{completeness:.4}")?;
        }
        Ok(())
    }
}

/// The site with the movable objects that have never moved.
fn static_truth(site: &TrueSite, things: &[TrueThing], movers: &[u16]) -> Mesh {
    let mut mesh = (*site.mesh).clone();
    for thing in things.iter().filter(|thing| !movers.contains(&thing.instance)) {
        for piece in thing.pieces.iter() {
            let first = mesh.vertices.len() as u32;
            mesh.vertices.extend(transformed(&thing.world_from_thing, &piece.vertices));
            mesh.triangles.extend(piece.triangles.iter().map(|it| it.map(|corner| first + corner)));
        }
    }
    mesh
}

pub(crate) fn plan_files(subject: &Subject, planned: &Planned) {
    if subject.site().is_some() && subject.agent.contains_resource::<Instance<dyn Fusion>>() {
        planned.add(&["mesh-errors.csv"]);
    }
}

pub(crate) fn measure(subject: &Subject, paths: &Paths, movers: &[u16], output: &Output) -> Result<()> {
    let Some(site) = subject.site() else { return Ok(()) };
    let Some(FinalMesh(model)) = subject.agent.get_resource() else { return Ok(()) };
    let mut truth = static_truth(site, &subject.truth.things, movers);
    truth.vertices = transformed(&(Pose::from(-model.origin) * paths.map_from_world()), &truth.vertices).collect();
    let Some(curves) = AccuracyCurves::of(&model.mesh, &truth) else { return Ok(()) };
    let [accuracy, completeness] = curves.at(0.05);
    subject.metrics.set("mesh_error_m", curves.error_m);
    subject.metrics.set("mesh_accuracy", accuracy);
    subject.metrics.set("mesh_completeness", completeness);
    output.write("mesh-errors.csv", |out| curves.write_csv(out))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A level rectangle from the origin, in squares of `cell_m`.
    fn plane([long, wide]: [u32; 2], cell_m: f32, height_m: f32) -> Mesh {
        let vertex =
            |at: u32| Point::new((at / (wide + 1)) as f32 * cell_m, (at % (wide + 1)) as f32 * cell_m, height_m);
        let square = |at: u32| {
            Some(at + at / wide).map(|it| [[it, it + wide + 1, it + 1], [it + 1, it + wide + 1, it + wide + 2]])
        };
        Mesh::new(
            (0..(long + 1) * (wide + 1)).map(vertex).collect(),
            (0..long * wide).filter_map(square).flatten().collect(),
        )
    }

    #[test]
    fn an_offset_is_a_step_ghosts_are_a_plateau_and_a_missing_half_shows_only_in_completeness() {
        for reference in [plane([1, 1], 4.0, 0.0), plane([40, 40], 0.1, 0.0)] {
            let mut model = plane([100, 100], 0.04, 0.02);
            let whole = AccuracyCurves::of(&model, &reference).unwrap();
            assert_eq!([whole.at(0.018), whole.at(0.022)], [[0.0; 2], [1.0; 2]]);

            let [accuracy, completeness] =
                AccuracyCurves::of(&plane([50, 100], 0.04, 0.02), &reference).unwrap().at(0.022);
            assert!(accuracy == 1.0 && (completeness - 0.5).abs() < 0.02, "{completeness}");

            for vertex in model.vertices.iter_mut().step_by(10) {
                vertex.z = 0.4;
            }
            let with_ghosts = AccuracyCurves::of(&model, &reference).unwrap();
            assert!([0.03, 0.3].iter().all(|&it| (with_ghosts.at(it)[0] - 0.9).abs() < 0.01));
        }
    }
}
