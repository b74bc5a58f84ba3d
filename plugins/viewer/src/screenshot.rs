//! Saving the window once the source has come to its end.

use crate::lock;
use crate::ui::Viewer;
use bevy::prelude::*;
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured};
use bevy::window::RequestRedraw;
use fossor_core::{Error, Place, Result};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

/// The frames that egui takes to settle its layout and upload its images.
const SETTLING_FRAMES: u32 = 4;

/// The file to write, and how that went.
#[derive(Resource, Clone)]
pub(crate) struct Shot {
    path: PathBuf,
    result: Arc<Mutex<Option<Result<()>>>>,
}

impl Shot {
    /// Makes the file's folder at once, so that a path that cannot work is refused before a long run.
    pub fn new(path: PathBuf) -> Result<Self> {
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
            return Err(Error::input("a screenshot's name must end in `.png`").at(Place::file(path)));
        }
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|cause| Error::io(folder, cause))?;
        }
        Ok(Self { path, result: Arc::default() })
    }

    pub fn result(&self) -> Result<()> {
        let unsaved = || Err(Error::input("the window was closed before it was saved").at(Place::file(&self.path)));
        lock(&self.result).take().unwrap_or_else(unsaved)
    }

    fn save(&self, image: &Image) -> Result<()> {
        let pixels = image.clone().try_into_dynamic().map_err(Error::input)?.into_rgb8();
        pixels.save(&self.path).map_err(|cause| Error::io(&self.path, std::io::Error::other(cause)))
    }
}

pub(crate) fn take_at_the_end(
    viewer: Res<Viewer>,
    mut frames: Local<u32>,
    mut redraws: MessageWriter<RequestRedraw>,
    mut commands: Commands,
) {
    if viewer.is_source_complete() {
        redraws.write(RequestRedraw);
        *frames += 1;
        if *frames == SETTLING_FRAMES {
            commands.spawn(Screenshot::primary_window()).observe(save_and_close);
        }
    }
}

fn save_and_close(captured: On<ScreenshotCaptured>, shot: Res<Shot>, mut exits: MessageWriter<AppExit>) {
    *lock(&shot.result) = Some(shot.save(&captured.image));
    exits.write(AppExit::Success);
}
