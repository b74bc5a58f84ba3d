//! Saving the window once the source has come to its end.

use crate::lock;
use crate::ui::Viewer;
use bevy::prelude::*;
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured};
use bevy::window::RequestRedraw;
use fossor_core::disk::OutputFile;
use fossor_core::{Error, Place, Result};
use std::io::Cursor;
use std::sync::{Arc, Mutex};

/// The frames that egui takes to settle its layout and upload its images.
const SETTLING_FRAMES: u32 = 4;

/// The file to write, and how that went.
#[derive(Resource, Clone)]
pub(crate) struct ScreenshotFile {
    file: OutputFile,
    result: Arc<Mutex<Option<Result<()>>>>,
}

impl ScreenshotFile {
    /// Tries the file at once, so that a path that cannot work is refused before a long run.
    pub fn new(file: OutputFile) -> Result<Self> {
        let path = file.path();
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
            return Err(Error::input("a screenshot's name must end in `.png`").at(Place::file(path)));
        }
        file.begin()?;
        Ok(Self { file, result: Arc::default() })
    }

    pub fn result(&self) -> Result<()> {
        let unsaved =
            || Err(Error::input("the window was closed before it was saved").at(Place::file(self.file.path())));
        lock(&self.result).take().unwrap_or_else(unsaved)
    }

    fn save(&self, window: &Image) -> Result<()> {
        let pixels = window.clone().try_into_dynamic().map_err(Error::input)?.into_rgb8();
        let mut png = Cursor::new(Vec::new());
        pixels.write_to(&mut png, image::ImageFormat::Png).map_err(Error::input)?;
        self.file.write(|out| out.write_all(png.get_ref()))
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

fn save_and_close(captured: On<ScreenshotCaptured>, shot: Res<ScreenshotFile>, mut exits: MessageWriter<AppExit>) {
    *lock(&shot.result) = Some(shot.save(&captured.image));
    exits.write(AppExit::Success);
}
