//! `fossor eval`.

use super::{Status, note, note_warnings, say_figures_as};
use anyhow::{Context, ensure};
use clap::Args;
use fossor_core::disk::Guard;
use fossor_core::geometry::transformed;
use fossor_core::prelude::*;
use fossor_evaluation::maps::Sharpness;
use fossor_evaluation::meshes::{self, AccuracyCurves};
use fossor_evaluation::relations::RelationErrors;
use fossor_evaluation::trajectory::{Errors, PosePair, is_sparse, pair_by_time, pair_sparse};
use fossor_formats::clouds::{Decoded, TableKind};
use fossor_formats::trajectory::icl_nuim;
use fossor_formats::{clouds, files, relations, text::Lines};
use fossor_playback::{read_poses, take_off_epoch};
use fossor_reconstruction::ColoredMesh;
use fossor_registration::pairwise::{Auto, Registration};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

/// A map is laid on its reference by so many points of each.
const ALIGNED_POINTS: usize = 300_000;

#[derive(Args)]
pub(super) struct Eval {
    /// The estimated trajectory: a TUM, KITTI or EuRoC file, or a bag. Or a point map or a mesh
    estimate: PathBuf,
    /// The ground truth: a trajectory, a .relations file, or a reference cloud or mesh
    truth: PathBuf,
    /// Read the truth as relations, whatever it is called
    #[arg(long)]
    relations: bool,
    /// The estimate's topic in its bag, or its TF pair as PARENT:CHILD
    #[arg(long, value_name = "TOPIC")]
    estimate_topic: Option<String>,
    /// The same for the truth
    #[arg(long, value_name = "TOPIC")]
    truth_topic: Option<String>,
    /// Poses whose stamps differ by more are not compared
    #[arg(long, value_name = "S", default_value_t = 0.01)]
    max_gap: f64,
    /// How many poses a relative error spans
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    rpe_frames: u32,
    /// Compare a map with its reference as they lie, without laying one on the other
    #[arg(long)]
    no_align: bool,
    /// Write a map's accuracy and completeness against distance
    #[arg(long, value_name = "FILE.csv")]
    curves: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Whether two files are clouds or meshes. Where the extensions could be trajectories' too, both contents must tell.
fn are_surfaces(paths: [&Path; 2]) -> bool {
    let is_named_as_surface = |path: &&Path| match files::extension(path).as_str() {
        "txt" | "csv" | "tsv" => false,
        extension => clouds::format_of(path).is_some() || fossor_formats::meshes::EXTENSIONS.contains(&extension),
    };
    let holds_points = |path: &&Path| clouds::format_of(path).is_some() && clouds::table_kind(path) == TableKind::Cloud;
    paths.iter().any(is_named_as_surface) || paths.iter().all(holds_points)
}

impl Eval {
    fn pairs(&self) -> anyhow::Result<Vec<PosePair>> {
        let mut estimate = read_poses(&self.estimate, self.estimate_topic.as_deref(), "estimate")?;
        let mut truth = read_poses(&self.truth, self.truth_topic.as_deref(), "truth")?;
        super::warn(estimate.warnings.iter().chain(&truth.warnings));
        if !estimate.timed || !truth.timed {
            return self.pair_by_line(&estimate.poses, &truth.poses);
        }
        if icl_nuim::is_ground_truth(&self.truth) || icl_nuim::is_ground_truth(&self.estimate) {
            for poses in [&mut estimate.poses, &mut truth.poses] {
                icl_nuim::stamp_frame_numbers(poses, icl_nuim::RATE_HZ);
            }
        }
        let span = |poses: &[StampedPose]| Some([poses.first()?.stamp, poses.last()?.stamp]);
        if let Some(of_estimate) = span(&estimate.poses)
            && let Some(of_truth) = span(&truth.poses)
        {
            take_off_epoch(&mut estimate.poses, of_truth);
            take_off_epoch(&mut truth.poses, of_estimate);
        }
        let mut pairs = self.pair(&estimate.poses, &truth.poses);
        if icl_nuim::is_ground_truth(&self.truth) {
            // Another program may have taken the negative `fy` as it is published.
            icl_nuim::mirror(&mut truth.poses);
            let mirrored = self.pair(&estimate.poses, &truth.poses);
            let misfit =
                |pairs: &[PosePair]| Errors::of(pairs, 1).map(|it| it.ate_m + it.rpe_deg.unwrap_or(0.0).to_radians());
            if misfit(&mirrored) < misfit(&pairs) {
                note(
                    "warning: the estimate is taken to be left-handed, as ICL-NUIM's poses are, since it fits better so",
                );
                pairs = mirrored;
            }
        }
        let [from, truth_from] =
            [&estimate, &truth].map(|it| it.poses.first().map(|pose| pose.stamp).unwrap_or_default());
        ensure!(
            !pairs.is_empty(),
            "no stamp of {} (from {from}) is within {} s of one of {} (from {truth_from}); see --max-gap",
            self.estimate.display(),
            self.max_gap,
            self.truth.display()
        );
        Ok(pairs)
    }

    fn pair_by_line(&self, estimate: &[StampedPose], truth: &[StampedPose]) -> anyhow::Result<Vec<PosePair>> {
        ensure!(
            estimate.len() == truth.len(),
            "poses without times are paired by line, but {} has {} and {} has {}",
            self.estimate.display(),
            estimate.len(),
            self.truth.display(),
            truth.len()
        );
        Ok(estimate.iter().zip(truth).map(|(estimate, truth)| [estimate.pose, truth.pose]).collect())
    }

    fn pair(&self, estimate: &[StampedPose], truth: &[StampedPose]) -> Vec<PosePair> {
        if is_sparse(truth) && !is_sparse(estimate) {
            pair_sparse(estimate, truth, self.max_gap).into_iter().map(|(_, pair)| pair).collect()
        } else {
            pair_by_time(estimate, truth, self.max_gap)
        }
    }

    fn against_relations(&self) -> anyhow::Result<Value> {
        let mut estimate = read_poses(&self.estimate, self.estimate_topic.as_deref(), "estimate")?;
        let relations = relations::parse(Lines::open(&self.truth)?, &mut estimate.warnings)?;
        let [path, truth] = [&self.estimate, &self.truth].map(|path| path.display());
        let errors = if estimate.timed { RelationErrors::of(&estimate.poses, &relations, self.max_gap) } else { None };
        let errors = errors.with_context(|| format!("no relation of {truth} lies within the times of {path}"))?;
        let left_out = relations.len() - errors.relations;
        if left_out > 0 {
            estimate.warnings.push(format!("{left_out} relations lie outside the times of {path}"));
        }
        super::warn(&estimate.warnings);
        Ok(serde_json::to_value(errors)?)
    }

    fn against_surface(&self, guard: &Guard) -> anyhow::Result<Value> {
        let journal = Journal::default();
        // A cloud is a mesh without triangles.
        let read = |path: &Path| {
            if let Some(model) = ColoredMesh::read_faces(path, &journal)? {
                return anyhow::Ok((model.mesh, model.origin));
            }
            let Decoded { cloud, warnings, .. } = clouds::read(path, Default::default())?;
            for warning in warnings {
                journal.warn(warning);
            }
            Ok((Mesh::new(cloud.points, Vec::new()), cloud.origin))
        };
        let (mut map, map_origin) = read(&self.estimate)?;
        let (reference, origin) = read(&self.truth)?;
        note_warnings(&journal);
        let table = self.curves.as_deref().map(|path| guard.file(path, AccuracyCurves::CSV)).transpose()?;
        let mut pose = Pose::from(map_origin - origin);
        if !self.no_align {
            let scan = |mesh: &Mesh| Scan::new(Cloud::from_points(meshes::spread(mesh, ALIGNED_POINTS)));
            let found = Auto::default().register(&scan(&reference), &scan(&map), &pose);
            let [map, reference] = [&self.estimate, &self.truth].map(|path| path.display());
            ensure!(found.converged, "{map} cannot be laid on {reference}; if they share a frame, use --no-align");
            pose = found.target_from_source;
        }
        map.vertices = transformed(&pose, &map.vertices).collect();
        let curves = AccuracyCurves::of(&map, &reference).context("one of the two files has no points")?;
        let mut figures = json!(Sharpness::of(&map.vertices, 0.0, false));
        figures["map_error_m"] = json!(curves.error_m);
        for centimetres in [1, 2, 5, 10] {
            let [accuracy, completeness] = curves.at(centimetres as f32 / 100.0);
            figures[format!("accuracy_{centimetres}cm")] = json!(accuracy);
            figures[format!("completeness_{centimetres}cm")] = json!(completeness);
        }
        if let Some(file) = table {
            file.write(|out| curves.write_csv(out))?;
        }
        Ok(figures)
    }

    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        let figures = if self.relations || files::extension(&self.truth) == "relations" {
            self.against_relations()?
        } else if are_surfaces([&self.estimate, &self.truth]) {
            self.against_surface(guard)?
        } else {
            let errors = Errors::of(&self.pairs()?, self.rpe_frames as usize);
            let too_large = || format!("{}: its positions are too large to compare", self.estimate.display());
            json!(errors.with_context(too_large)?)
        };
        say_figures_as(&figures, self.json)?;
        Ok(Status::Done)
    }
}
