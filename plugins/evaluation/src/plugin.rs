//! Samples a run once a second, and measures it when it ends.

use crate::coverage::{RunningCoverage, coverage};
use crate::paths::{length_m, true_pose_at};
use crate::volume::ExploredVolume;
use crate::{Paths, Sample, Series, expectations};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use bevy_ecs::query::QueryData;
use fossor_core::geometry::position;
use fossor_core::pipeline::Start;
use fossor_core::pipeline::{Beside, Lead};
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use fossor_navigation::{Terrain, TerrainMap};
use fossor_reconstruction::ReconstructionSystems;
use fossor_registration::Trail;
use fossor_truth::{NamedTruth, TruePath, TrueSite};

/// Adds the metrics, the series and the kinds of expectation.
pub struct EvaluationPlugin;

impl Plugin for EvaluationPlugin {
    fn build(&self, app: &mut App) {
        expectations::register(app);
        app.register_required_components::<Robot, Series>()
            .register_required_components::<Robot, Tally>()
            .register_required_components::<Robot, crate::tags::Sightings>()
            .init_resource::<crate::changes::Before>()
            .add_systems(Start, crate::meshes::plan_files)
            .add_systems(Tick, (sample, crate::tags::collect, crate::changes::note).in_set(Step::Record))
            .add_systems(
                Finish,
                (
                    conclude,
                    crate::atlas::measure,
                    crate::tags::measure,
                    crate::mission::measure,
                    crate::meshes::measure,
                    crate::changes::measure,
                )
                    .chain()
                    .after(ReconstructionSystems),
            );
    }
}

/// What the samples are made from.
#[derive(Component, Default)]
struct Tally {
    coverage: Option<RunningCoverage>,
    volume: ExploredVolume,
    latest_scan: Option<PosedScan>,
    /// The length of so many poses of the path.
    travelled: (f64, usize),
}

#[derive(QueryData)]
#[query_data(mutable)]
struct Subject {
    entity: Entity,
    robot: &'static Robot,
    keyframes: &'static Keyframes,
    truth: Option<&'static TruePath>,
    named_truth: Option<&'static NamedTruth>,
    terrain: Option<&'static Terrain>,
    series: &'static mut Series,
    tally: &'static mut Tally,
}

type Trails<'w, 's> = Query<'w, 's, (&'static Trail, &'static ChildOf), With<Lead>>;

fn odometry_of<'a>(robot: Entity, trails: &'a Trails) -> &'a [StampedPose] {
    trails.iter().find(|(_, of)| of.parent() == robot).map_or(&[], |(trail, _)| trail.poses())
}

/// What coverage compares. Where no floor can be reached, there is none to measure.
fn ground<'a>(site: Option<&'a TrueSite>, terrain: Option<&'a Terrain>) -> Option<(&'a [Point], &'a TerrainMap)> {
    let (map, floor) = (terrain?.map(), site?.reachable_floor.as_slice());
    (!floor.is_empty()).then_some((floor, map))
}

impl SubjectItem<'_, '_> {
    /// An odometry pose after the corrections so far, and the true pose at its stamp.
    fn with_truth(&self, odometry: &StampedPose) -> Option<[Pose; 2]> {
        Some([
            self.keyframes.map_from_odom_at(odometry.stamp) * odometry.pose,
            true_pose_at(self.truth?, odometry.stamp)?,
        ])
    }

    /// Lays the world on the map where the run began.
    fn map_from_world(&self, odometry: &[StampedPose]) -> Option<Pose> {
        odometry.iter().find_map(|pose| self.with_truth(pose)).map(|[estimate, truth]| estimate * truth.inverse())
    }

    fn take_sample(&mut self, seconds: f64, odometry: &[StampedPose], site: Option<&TrueSite>) -> Sample {
        let latest = odometry.iter().rev().take(10).find_map(|pose| self.with_truth(pose));
        let placed = latest.and_then(|latest| Some((latest, self.map_from_world(odometry)?)));
        let tally = &mut *self.tally;
        tally.latest_scan.take().inspect(|scan| tally.volume.add(scan));
        let path = self.truth.filter(|_| site.is_some()).map_or(odometry, |truth| &truth.0);
        tally.travelled = (tally.travelled.0 + length_m(&path[tally.travelled.1.saturating_sub(1)..]), path.len());
        let covered = ground(site, self.terrain).zip(placed).map(|((floor, terrain), ([_, truth], map_from_world))| {
            let running = tally.coverage.get_or_insert_with(|| RunningCoverage::new(floor));
            running.update(terrain, &map_from_world, &position(&truth))
        });
        Sample {
            seconds,
            distance_m: (!path.is_empty()).then_some(tally.travelled.0),
            coverage: covered,
            explored_m3: tally.volume.cubic_metres(),
            error_m: placed.map(|([estimate, truth], map_from_world)| {
                estimate.inv_mul(&(map_from_world * truth)).translation.vector.norm()
            }),
        }
    }
}

fn sample(
    mut scans: MessageReader<PosedScan>,
    mut subjects: Query<Subject>,
    trails: Trails,
    (clock, site, timings): (Res<Clock>, Option<Res<TrueSite>>, Res<Timings>),
) {
    let _watch = timings.measure("evaluation");
    for scan in scans.read() {
        if let Ok(mut subject) = subjects.get_mut(scan.robot) {
            subject.tally.latest_scan = Some(scan.clone());
        }
    }
    for mut subject in &mut subjects {
        if clock.elapsed_s().floor() > subject.series.0.last().map_or(0.0, |last| last.seconds) {
            let sample = subject.take_sample(clock.elapsed_s(), odometry_of(subject.entity, &trails), site.as_deref());
            subject.series.0.push(sample);
        }
    }
}

fn conclude(
    mut subjects: Query<Subject>,
    (trails, others): (Trails, Query<(&Trail, &Beside, &ChildOf)>),
    mut commands: Commands,
    (clock, site, metrics, ending): (Res<Clock>, Option<Res<TrueSite>>, Res<Metrics>, Res<Ending>),
) {
    for mut subject in &mut subjects {
        let odometry = odometry_of(subject.entity, &trails);
        let mut last = subject.take_sample(clock.elapsed_s(), odometry, site.as_deref());
        if let Some(((floor, terrain), map_from_world)) =
            ground(site.as_deref(), subject.terrain).zip(subject.map_from_world(odometry))
        {
            last.coverage = Some(coverage(floor, terrain, &map_from_world));
        }
        subject.series.0.retain(|sample| sample.seconds < last.seconds);
        subject.series.0.push(last);

        let driven = subject.truth.filter(|_| site.is_some()).map_or(&[][..], |truth| &truth.0);
        let from_start = |it: &StampedPose| it.pose.translation.vector - subject.robot.start.translation.vector;
        let figures = [
            ("time_s", Some(last.seconds)),
            ("path_m", last.distance_m),
            ("coverage", last.coverage),
            ("explored_m3", last.explored_m3),
            ("home_error_m", driven.last().map(|end| from_start(end).norm())),
            ("climb_m", driven.iter().map(|it| from_start(it).z.abs()).reduce(f64::max)),
        ];
        for (name, value) in figures {
            value.inspect(|&value| metrics.set(name, value));
        }
        let mut paths = Paths::new(subject.keyframes.corrected(odometry), subject.truth);
        paths.measure(&metrics, "");
        // A run that was cut short may not have reached its truth.
        if let Some(NamedTruth(name)) = subject.named_truth
            && matches!(ending.outcome(), Some((Outcome::Finished | Outcome::OutOfTime, _)))
            && let Err(error) = paths.require_pairs(name)
        {
            ending.fail(error);
        }
        let own = others.iter().filter(|(.., of)| of.parent() == subject.entity);
        paths.beside = own.map(|(trail, Beside(label), _)| (label.clone(), trail.poses().to_vec())).collect();
        // The others get no loops closed, so they are to be compared with the bare odometry.
        let bare = (!paths.beside.is_empty()).then(|| ("odometry".to_owned(), odometry.to_vec()));
        for (label, poses) in paths.beside.iter().cloned().chain(bare) {
            Paths::new(poses, subject.truth).measure(&metrics, &format!("{label}."));
        }
        commands.entity(subject.entity).insert(paths);
    }
}
