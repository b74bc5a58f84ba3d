//! Opening the window, or saying why that cannot be done.

use crate::link::{Link, Shared};
use crate::screenshot::ScreenshotFile;
use crate::{lock, render, screenshot, ui};
use bevy::prelude::*;
use bevy::winit::{UpdateMode, WinitPlugin, WinitSettings};
use fossor_core::disk::OutputFile;
use fossor_core::{Error, Result};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

/// How the window starts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Runs to the end at full speed, saves the window to this PNG file, and closes it.
    pub screenshot: Option<OutputFile>,
}

/// Opens the window on this thread, which must be the main one, and runs `source` on another.
///
/// It returns when both are done. Without a display or a graphics adapter, `source` is never called.
pub fn show<T: Send>(options: Options, source: impl FnOnce(Link) -> Result<T> + Send) -> Result<T> {
    let shot = options.screenshot.map(ScreenshotFile::new).transpose()?;
    let shared = Arc::new(Shared::default());
    lock(&shared.history).bound_bytes = 512 << 20;
    let mut app = build(&shared, shot.clone())?;
    let link = Link(shared.clone());
    let (exit, result) = std::thread::scope(|scope| {
        let source = scope.spawn(|| source(link));
        // Even a window that panics must let its source finish and write its files.
        let exit = if shared.await_source() { Some(panic::catch_unwind(AssertUnwindSafe(|| app.run()))) } else { None };
        let closed_by_source = shared.with_mailbox(|mailbox| {
            mailbox.window_closed = true;
            mailbox.source_gone
        });
        (if closed_by_source { None } else { exit }, source.join())
    });
    let result = result.unwrap_or_else(|cause| panic::resume_unwind(cause))?;
    match exit {
        Some(Ok(AppExit::Success)) => shot.map_or(Ok(()), |shot| shot.result()).map(|()| result),
        Some(_) => Err(Error::input("the window failed, for the reason given above")),
        None => Ok(result),
    }
}

fn build(shared: &Arc<Shared>, shot: Option<ScreenshotFile>) -> Result<App> {
    let window = Window { title: "Fossor".into(), resolution: (1600, 900).into(), ..default() };
    let mut app = App::new();
    app.add_plugins((
        bevy::log::LogPlugin { level: bevy::log::Level::ERROR, ..default() },
        TaskPoolPlugin::default(),
        bevy::diagnostic::FrameCountPlugin,
        bevy::time::TimePlugin,
        TransformPlugin,
        bevy::input::InputPlugin,
        WindowPlugin { primary_window: Some(window), ..default() },
        bevy::a11y::AccessibilityPlugin,
        AssetPlugin::default(),
    ));
    connect_display(&mut app)?;
    let software = adapter_type()? == wgpu::DeviceType::Cpu;

    // Frames drawn in software take their time from the run, so there are few unless the user acts.
    let wait_ms = if software && shot.is_some() {
        2000
    } else if software || shot.is_some() {
        100
    } else {
        16
    };
    let mode = UpdateMode::reactive_low_power(Duration::from_millis(wait_ms));
    let point_budget = if software && shot.is_none() { 300_000 } else { 3_000_000 };
    app.insert_resource(WinitSettings { focused_mode: mode, unfocused_mode: mode })
        .insert_resource(ui::Viewer::new(shared.clone(), point_budget, shot.is_some()))
        .add_plugins((
            bevy::render::RenderPlugin { synchronous_pipeline_compilation: true, ..default() },
            ImagePlugin::default(),
            bevy::mesh::MeshPlugin,
            bevy::camera::CameraPlugin,
            bevy::core_pipeline::CorePipelinePlugin,
            render::plugin,
            ui::plugin,
        ));
    if let Some(shot) = shot {
        app.insert_resource(shot).add_systems(Update, screenshot::take_at_the_end);
    }
    Ok(app)
}

/// Bevy and winit report a missing display, or a missing library for it, only by panicking.
fn connect_display(app: &mut App) -> Result<()> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let attempt = panic::catch_unwind(AssertUnwindSafe(|| {
        app.add_plugins(WinitPlugin::default());
    }));
    panic::set_hook(hook);
    attempt.map_err(|_| {
        let cause = match std::env::var("DISPLAY").unwrap_or_default().as_str() {
            "" => "there is no display".to_owned(),
            name => format!(
                "the display `{name}` does not answer, or its libraries are missing \
                 (on Debian: libxkbcommon-x11-0 libxcursor1 libxi6)"
            ),
        };
        Error::input(format!(
            "cannot open a window: {cause}. Run without the viewer and open `report.html`, or take a picture with \
             `xvfb-run -s '-screen 0 1600x900x24' fossor ... --screenshot FILE.png`"
        ))
    })
}

fn adapter_type() -> Result<wgpu::DeviceType> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let options = wgpu::RequestAdapterOptions { power_preference: wgpu::PowerPreference::HighPerformance, ..default() };
    let adapter = bevy::tasks::block_on(instance.request_adapter(&options)).map_err(|_| {
        Error::input(
            "cannot open a window: there is no Vulkan, Metal or DirectX 12 adapter. Install your graphics card's \
             driver or Mesa's software one (on Debian: mesa-vulkan-drivers libvulkan1), or run without the viewer \
             and open `report.html`",
        )
    })?;
    Ok(adapter.get_info().device_type)
}
