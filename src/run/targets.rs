//! Where a run writes.

use crate::scene::Plan;
use bevy_ecs::world::World;
use fossor_core::disk::{Guard, Output, Planned, Writer};
use fossor_core::pipeline::Start;
use fossor_core::{Error, Result};
use fossor_formats::signatures::MCAP;
use std::path::PathBuf;

#[derive(Default)]
pub(crate) struct Targets {
    pub folder: Option<Folder>,
    pub recording: Option<Recorded>,
    /// That of the command which starts the run.
    pub guard: Option<Guard>,
}

pub(crate) enum Folder {
    /// It is refused if it collides.
    Named(PathBuf),
    /// It moves to a free name if it collides.
    Default(PathBuf),
}

pub(crate) enum Recorded {
    To(PathBuf),
    /// As a file of the output folder.
    As(&'static str),
}

impl Targets {
    /// Checks them against all that `guard` has seen read, and opens them. Returns why the folder moved, if it did.
    pub(super) fn open(&self, guard: &Guard, plan: &Plan, world: &mut World) -> Result<Option<Error>> {
        guard.check_files()?;
        let planned = Planned::default().for_frames(plan.max_frames);
        let mut recording = None;
        match &self.recording {
            Some(Recorded::To(path)) => recording = Some(guard.file(path, MCAP)?),
            Some(Recorded::As(name)) => planned.add(&[name]),
            None => {}
        }
        super::outputs::plan_files(plan, world, &planned);
        world.insert_resource(planned);
        super::outputs::share_origin(world);
        world.run_schedule(Start);

        let (output, collision) = match &self.folder {
            Some(Folder::Named(path)) => (guard.folder(path, Writer::Run, world.resource())?, None),
            Some(Folder::Default(path)) => guard.default_folder(path, Writer::Run, world.resource())?,
            None => (Output::default(), None),
        };
        if let Some(Recorded::As(name)) = self.recording {
            recording = output.file(name)?;
        }
        if let Some(file) = recording {
            plan.record(world, &file)?;
        }
        world.insert_resource(output);
        Ok(collision)
    }
}
