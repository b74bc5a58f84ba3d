//! How near a mesh or a cloud is to a reference, and how much of that it shows (Palazzolo, 2019).
//!
//! Accuracy alone would favour a model that leaves out all that is hard.

use crate::maps::nearest_on;
use crate::{Paths, Subject};
use fossor_core::disk::{Format, Output, Planned};
use fossor_core::geometry::{KdTree, transformed};
use fossor_core::prelude::*;
use fossor_reconstruction::fusion::{FinalMesh, Fusion};
use fossor_truth::{TrueSite, TrueThing};
use rayon::prelude::*;
use std::io::{self, Write};

/// So many points of either side are looked at.
const SAMPLES: usize = 30_000;
/// A point counts as at most this far away.
const FARTHEST_M: f32 = 0.5;
/// The step of the curves.
const STEP_M: f32 = 0.002;

/// About so many points, evenly spread over a mesh's area, or over its vertices if it has no triangles.
pub fn spread(mesh: &Mesh, count: usize) -> Vec<Point> {
    if mesh.triangles.is_empty() {
        return some_vertices(mesh, count);
    }
    let (share, mut passed, mut points) = (mesh.area_m2() / count as f64, 0.0, Vec::new());
    mesh.visit_patches(share.sqrt() as f32, |middle, normal| {
        passed += f64::from(normal.norm());
        if passed > (points.len() as f64 + 0.5) * share {
            points.push(middle);
        }
    });
    points
}

fn some_vertices(mesh: &Mesh, count: usize) -> Vec<Point> {
    mesh.vertices.iter().step_by((mesh.vertices.len() / count) | 1).copied().collect()
}

/// Each point's distance from a mesh, or from its vertices if it has no triangles, in rising order.
fn distances_m(points: &[Point], mesh: &Mesh) -> Vec<f32> {
    let tree = KdTree::new(&mesh.vertices);
    let to_vertex = |point| tree.nearest(point, FARTHEST_M).map_or(FARTHEST_M, |it| it.squared_m.sqrt());
    let mut distances: Vec<f32> = points.par_iter().map(to_vertex).collect();
    // A small triangle can only be nearer than a vertex is by its own size, so it is looked for from the points.
    let corners = |triangle: &[u32; 3]| triangle.map(|corner| mesh.vertices[corner as usize]);
    let ball = |[a, b, c]: [Point; 3]| {
        let centre = (a + b + c) / 3.0;
        (centre, [a, b, c].iter().map(|it| (it - centre).norm()).fold(0.0, f32::max))
    };
    let (small, large): (Vec<[u32; 3]>, Vec<_>) =
        mesh.triangles.iter().partition(|it| ball(corners(it)).1 < FARTHEST_M / 4.0);
    let (centres, radii): (Vec<Point>, Vec<f32>) = small.iter().map(|it| ball(corners(it))).unzip();
    let (tree, widest_m) = (KdTree::new(&centres), radii.into_iter().fold(0.0, f32::max));
    distances.par_iter_mut().zip(points).for_each_init(Vec::new, |near, (distance_m, point)| {
        tree.within(point, *distance_m + widest_m, near);
        *distance_m = near
            .iter()
            .map(|it| (nearest_on(corners(&small[it.index]), point) - point).norm())
            .fold(*distance_m, f32::min);
    });
    let (tree, mut near) = (KdTree::new(points), Vec::new());
    for triangle in large.iter().map(corners) {
        let (centre, radius_m) = ball(triangle);
        tree.within(&centre, radius_m + FARTHEST_M, &mut near);
        for index in near.iter().map(|it| it.index) {
            distances[index] = distances[index].min((nearest_on(triangle, &points[index]) - points[index]).norm());
        }
    }
    distances.sort_by(f32::total_cmp);
    distances
}

/// The distances between a model and a reference, both ways.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Curves {
    /// The root mean square distance of the model's vertices, each counted up to 0.5 m.
    pub error_m: f64,
    distances_m: [Vec<f32>; 2],
}

impl Curves {
    /// That of [`Self::write_csv`].
    pub const CSV: Format = Format::new("a table of accuracy", |head| head.starts_with(b"distance_m,accuracy,"));

    /// Of two meshes in one frame. A mesh without triangles is a cloud. `None` if either is empty.
    pub fn of(model: &Mesh, reference: &Mesh) -> Option<Self> {
        let distances_m =
            [distances_m(&some_vertices(model, SAMPLES), reference), distances_m(&spread(reference, SAMPLES), model)];
        let error_m =
            (distances_m[0].iter().map(|&it| f64::from(it).powi(2)).sum::<f64>() / distances_m[0].len() as f64).sqrt();
        distances_m.iter().all(|it| !it.is_empty()).then_some(Self { error_m, distances_m })
    }

    /// Accuracy and completeness: the shares of the model's vertices, and of the reference's surface, that are
    /// within this distance of the other.
    pub fn at(&self, distance_m: f32) -> [f64; 2] {
        self.distances_m.each_ref().map(|all| all.partition_point(|&it| it <= distance_m) as f64 / all.len() as f64)
    }

    /// Writes both, every 2 mm up to 0.3 m.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "distance_m,accuracy,completeness")?;
        (0..=150).map(|step| step as f32 * STEP_M).try_for_each(|distance_m| {
            let [accuracy, completeness] = self.at(distance_m);
            writeln!(out, "{distance_m:.3},{accuracy:.4},{completeness:.4}")
        })
    }
}

/// The site with the loose things that have never moved.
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
    let Some(curves) = Curves::of(&model.mesh, &truth) else { return Ok(()) };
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
            let whole = Curves::of(&model, &reference).unwrap();
            assert_eq!([whole.at(0.018), whole.at(0.022)], [[0.0; 2], [1.0; 2]]);

            let [accuracy, completeness] = Curves::of(&plane([50, 100], 0.04, 0.02), &reference).unwrap().at(0.022);
            assert!(accuracy == 1.0 && (completeness - 0.5).abs() < 0.02, "{completeness}");

            model.vertices.iter_mut().step_by(10).for_each(|vertex| vertex.z = 0.4);
            let haunted = Curves::of(&model, &reference).unwrap();
            assert!([0.03, 0.3].iter().all(|&it| (haunted.at(it)[0] - 0.9).abs() < 0.01));
        }
    }
}
