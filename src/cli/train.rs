//! `fossor train`.

use super::options::{Changes, Threads, seeds};
use super::{Extension, Status, note, say};
use crate::prelude::*;
use anyhow::{Context, ensure};
use clap::{Args, ValueEnum};
use fossor_core::disk::{self, Guard};
use fossor_core::geometry::position;
use fossor_exploration::Sites;
use fossor_formats::{files, models::TrainedModel, signatures};
use fossor_navigation::traversability::{
    Geometric, GeometricSettings, GpTrainingSet, SvmTrainingSet, TrainingSet, View,
};
use fossor_navigation::{Evidence, Terrain};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, Copy, ValueEnum)]
enum Learner {
    /// The traversability `svm`, from what `geometric` says
    Svm,
    /// Both `gp-` traversabilities, from the ground that was driven on
    Gp,
    /// The exploration `predictive`, from the plans of whole sites
    Predictive,
}

#[derive(Args)]
pub(super) struct Train {
    /// What to fit
    method: Learner,
    /// Scenes to run, or recordings of a robot to replay
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// Where to write the model, for the method's setting `model`
    #[arg(long, value_name = "FILE.ron")]
    out: PathBuf,
    /// Run each scene on the seeds from A up to, but without, B
    #[arg(long, value_name = "A..B", value_parser = seeds)]
    seeds: Option<Range<u64>>,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    threads: Threads,
}

type Shared = Arc<Mutex<Box<dyn TrainingSet>>>;

/// `geometric`, which also hands each view to a training set.
struct Teacher {
    geometric: Geometric,
    body: Body,
    examples: Shared,
}

impl Traversability for Teacher {
    fn cell_m(&self) -> f32 {
        self.geometric.cell_m()
    }

    fn assess(&mut self, view: &View) -> fossor_core::Result<Vec<Evidence>> {
        let evidence = self.geometric.assess(view)?;
        let mut examples = self.examples.lock().unwrap_or_else(PoisonError::into_inner);
        if view.is_first {
            examples.begin_run();
        }
        examples.learn(view, &self.body, &evidence);
        Ok(evidence)
    }
}

/// Puts a [`Teacher`] in the place of the run's own `geometric`.
fn teach(run: &mut Run, examples: &Shared) {
    if let Some(body) = run.robot().body
        && let Some(mut instance) = run.world_mut().get_resource_mut::<Instance<dyn Traversability>>()
    {
        let geometric = Geometric::new(GeometricSettings::default(), &body);
        instance.method = Box::new(Teacher { geometric, body, examples: examples.clone() });
    }
}

fn is_scene(source: &Path) -> bool {
    !source.exists() || files::extension(source) == "ron"
}

impl Train {
    fn scene(&self, source: &Path, extension: Extension) -> crate::Result<Scene> {
        let scene =
            if is_scene(source) { Scene::load(source)? } else { Scene::replay(source).with_pipeline("terrain") };
        Ok(self.changes.apply(scene, extension))
    }

    /// Runs every source, and calls `watch` with whether the run has only just begun.
    fn run_all(&self, extension: Extension, mut watch: impl FnMut(&mut Run, bool) + Send) -> anyhow::Result<()> {
        for source in &self.sources {
            let seeds = match &self.seeds {
                Some(seeds) if is_scene(source) => seeds.clone().map(Some).collect(),
                _ => vec![None],
            };
            for seed in seeds {
                let mut scene = self.scene(source, extension)?;
                if let Some(seed) = seed {
                    scene = scene.with_seed(seed);
                }
                let mut is_first = true;
                let scene = scene.with_method("traversability", "geometric").with_threads(self.threads.count());
                let report = scene.run_watched(|run| watch(run, std::mem::take(&mut is_first)))?;
                ensure!(report.outcome != Outcome::Error, "{}: {}", source.display(), report.reason);
                note(format_args!("{}, seed {}: {}", source.display(), report.seed, report.outcome));
            }
        }
        Ok(())
    }

    fn learn_views(&self, extension: Extension, examples: Box<dyn TrainingSet>) -> anyhow::Result<String> {
        let examples = Arc::new(Mutex::new(examples));
        self.run_all(extension, |run, is_first| {
            if is_first {
                teach(run, &examples);
            }
        })?;
        examples.lock().unwrap_or_else(PoisonError::into_inner).model().context("nothing was learnt")
    }

    fn learn_plans(&self, extension: Extension) -> anyhow::Result<String> {
        let mut sites = Sites::default();
        let mut has_junctions = false;
        let mut was_over = false;
        self.run_all(extension, |run, _| {
            if run.is_over()
                && !was_over
                && let Some(terrain) = run.world().get_resource::<Terrain>()
                && let Some(body) = &run.robot().body
            {
                let here = position(&run.world().resource::<Localisation>().map_from_base());
                has_junctions |= sites.add(terrain.map(), body, &here);
            }
            was_over = run.is_over();
        })?;
        ensure!(has_junctions, "nothing was learnt, for no site has a junction");
        Ok(sites.check().and_then(|()| sites.to_text())?)
    }

    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        if disk::resolve(&self.out).exists() {
            for source in &self.sources {
                self.scene(source, extension)?.note_inputs();
            }
        }
        let out = guard.file(&self.out, signatures::MODEL)?;
        let text = match self.method {
            Learner::Svm => {
                self.learn_views(extension, Box::new(SvmTrainingSet::new(GeometricSettings::default().cell_m)))
            }
            Learner::Gp => self.learn_views(extension, Box::new(GpTrainingSet::new(&Default::default())?)),
            Learner::Predictive => self.learn_plans(extension),
        }?;
        out.write(|out| out.write_all(text.as_bytes()))?;
        say(format_args!("model: {}", self.out.display()))?;
        Ok(Status::Done)
    }
}
