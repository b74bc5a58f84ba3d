//! `fossor changes`.

use super::options::assignment;
use super::{Extension, Status, note_warnings, say};
use crate::prelude::*;
use anyhow::{Context, ensure};
use clap::Args;
use fossor_core::config::{Fragment, Registry};
use fossor_core::disk::{self, Guard, Planned, Writer};
use fossor_core::geometry::Pinhole;
use fossor_formats::{clouds, files, images, meshes, trajectory};
use fossor_reconstruction::changes::{Changes as Comparison, Findings};
use fossor_reconstruction::{ColoredMesh, MeshingSettings};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Args)]
pub(super) struct Changes {
    /// The earlier visit: a mesh, a cloud or an output folder
    old: PathBuf,
    /// The later one: any of those, a folder of photographs, or a recording in the old one's frame
    new: PathBuf,
    /// `geometry` or `images` [default: `images` for photographs, else `geometry`]
    #[arg(long, value_name = "M")]
    method: Option<String>,
    /// Change one of its settings
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = assignment)]
    settings: Vec<(String, String)>,
    /// A trajectory with one pose for each photograph, in the order of their names: x right, y down, z ahead
    #[arg(long, value_name = "FILE", requires = "intrinsics")]
    poses: Option<PathBuf>,
    /// The photographs' camera, in pixels
    #[arg(long, value_name = "FX,FY,CX,CY", value_parser = intrinsics, requires = "poses")]
    intrinsics: Option<[f64; 4]>,
    /// Write changes.json, and the signed distances as changes.ply
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn intrinsics(text: &str) -> Result<[f64; 4], &'static str> {
    let numbers: Option<Vec<f64>> =
        text.split(',').map(|it| it.trim().parse().ok().filter(|it| (1.0..=1e6).contains(it))).collect();
    numbers.and_then(|it| it.try_into().ok()).ok_or("it takes four numbers from 1 to 1000000, with commas between them")
}

fn is_a_map(path: &Path) -> bool {
    if path.is_dir() {
        return ColoredMesh::file_in(path).exists();
    }
    clouds::format_of(path).is_some() || meshes::EXTENSIONS.contains(&files::extension(path).as_str())
}

impl Changes {
    fn show_photographs(
        &self,
        method: &mut dyn Comparison,
        poses: &Path,
        intrinsics: [f64; 4],
        journal: &Journal,
    ) -> anyhow::Result<()> {
        let mut photographs = files::list(&self.new)?;
        photographs.retain(|file| ["png", "jpg", "jpeg"].contains(&files::extension(file).as_str()));
        let read = trajectory::read(poses)?;
        for warning in &read.warnings {
            journal.warn(warning);
        }
        ensure!(
            photographs.len() == read.poses.len(),
            "{} has {} photographs, but {} has {} poses",
            self.new.display(),
            photographs.len(),
            poses.display(),
            read.poses.len()
        );
        for (file, at) in photographs.iter().zip(&read.poses) {
            let mut image = images::read(file)?.into_image();
            let is_inside = (0..2).all(|axis| intrinsics[2 + axis] < image.size[axis] as f64);
            ensure!(
                is_inside,
                "{}: the centre of --intrinsics lies outside its {:?} pixels",
                file.display(),
                image.size
            );
            image.camera = Some(Pinhole::new(image.size, intrinsics));
            method.see(&Arc::new(image), &at.pose)?;
        }
        Ok(())
    }

    fn of_files(&self, name: &str, extension: Extension, journal: &Journal) -> anyhow::Result<Findings> {
        let app = Scene::replay("").with_plugin(extension).app();
        let mut choice = app.world().resource::<Registry>().choose(<dyn Comparison>::NAME, &Fragment::named(name))?;
        let needs_images = choice.method().needs.contains(&Capability::IMAGES);
        ensure!(
            needs_images == self.poses.is_some(),
            "`{name}` takes {}",
            if needs_images { "photographs with --poses and --intrinsics" } else { "two maps" }
        );
        if needs_images && choice.settings()?.get("spacing_m").is_some() {
            choice.set("spacing_m", "0")?;
        }
        for (name, value) in &self.settings {
            choice.set(name, value)?;
        }
        let mut method = choice.build::<dyn Comparison>(&Setup::new(Random::new(1), journal.clone(), None))?;
        let read = |path| ColoredMesh::read(path, &MeshingSettings::default(), journal);
        method.remember(read(&self.old)?);
        let mut new = None;
        if let Some(poses) = &self.poses
            && let Some(intrinsics) = self.intrinsics
        {
            self.show_photographs(&mut *method, poses, intrinsics, journal)?;
        } else {
            new = Some(read(&self.new)?);
        }
        method.conclude(new.as_ref()).with_context(|| format!("{} and {}", self.old.display(), self.new.display()))
    }

    fn of_recording(&self, name: &str, extension: Extension, journal: &Journal) -> anyhow::Result<Findings> {
        let pipeline = if name == "images" { "odometry" } else { "fusion" };
        let scene = Scene::replay(&self.new).with_plugin(extension).with_pipeline(pipeline);
        let mut scene = scene.with_method("changes", name).with_setting("changes.file", self.old.display());
        for (name, value) in &self.settings {
            scene = scene.with_setting(&format!("changes.{name}"), value);
        }
        let (report, findings) = scene.run_into(|_| {}, |run| run.world().get_resource::<Findings>().cloned())?;
        for warning in &report.warnings {
            journal.warn(warning);
        }
        findings.context("nothing was compared")
    }

    pub fn execute(self, extension: Extension, guard: &Guard) -> anyhow::Result<Status> {
        let name = self.method.as_deref().unwrap_or(if self.poses.is_some() { "images" } else { "geometry" });
        let journal = Journal::default();
        let planned = Planned::of(&Findings::FILES);
        if let Some(folder) = &self.out {
            for path in [&self.old, &self.new].into_iter().chain(&self.poses) {
                disk::note(path);
            }
            guard.check_folder(folder, Writer::Changes, &planned)?;
        }
        let findings = if self.poses.is_some() || is_a_map(&self.new) {
            self.of_files(name, extension, &journal)
        } else {
            self.of_recording(name, extension, &journal)
        };
        note_warnings(&journal);
        let findings = findings?;
        if let Some(folder) = &self.out {
            let output = guard.folder(folder, Writer::Changes, &planned)?;
            findings.write(&output).and_then(|()| output.publish())?;
        }
        if self.json {
            say(format_args!("{:#}", findings.json()))?;
        } else if findings.regions.is_empty() {
            say("nothing has changed")?;
        } else {
            for region in &findings.regions {
                say(region)?;
            }
        }
        Ok(Status::Done)
    }
}
