//! The panels around the 3D view, and what the user has chosen in them.

mod bar;
mod camera;
mod images;
mod keys;
mod layers;
mod notes;
mod plots;
mod pointer;
mod refiner;
mod theme;
mod timeline;
mod transport;
mod viewport;

use crate::history::History;
use crate::link::Shared;
use crate::render::ViewImage;
use crate::scene::Style;
use crate::{Command, lock};
use bevy::core_pipeline::tonemapping::Tonemapping;
use bevy::prelude::*;
use bevy_egui::egui::{self, Panel, ScrollArea, Ui};
use bevy_egui::{EguiContexts, EguiPlugin, EguiPostUpdateSet, EguiPrimaryContextPass, EguiTextureHandle};
use std::collections::BTreeMap;
use std::sync::Arc;
use transport::Transport;
use viewport::Viewport;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tab {
    Plots,
    Metrics,
    Settings,
}

/// The state of the whole window.
#[derive(Resource)]
pub(crate) struct Viewer {
    shared: Arc<Shared>,
    transport: Transport,
    viewport: Viewport,
    styles: BTreeMap<String, Style>,
    /// The layer whose style is being edited.
    selected: Option<String>,
    gallery: images::Gallery,
    tab: Tab,
    /// The two keyframes that the refiner works on.
    chosen: [usize; 2],
    /// The speed and turn that the keys last asked for.
    steering: [f64; 2],
    /// Whether the user, and not the mission, drives the robot.
    in_command: bool,
    frames: u64,
    /// Whether it runs for a screenshot, and so neither glides nor waits.
    unattended: bool,
}

pub(crate) fn plugin(app: &mut App) {
    app.add_plugins(EguiPlugin { bindless_mode_array_size: None })
        // Otherwise a texture is uploaded a frame late, and one that changes with every frame is never seen.
        .configure_sets(PostUpdate, EguiPostUpdateSet::PostProcessOutput.before(bevy::asset::AssetEventSystems))
        .add_systems(EguiPrimaryContextPass, draw)
        .add_systems(Startup, |mut commands: Commands| {
            commands.spawn((Camera2d, Msaa::Off, Tonemapping::None));
        });
}

fn draw(
    mut viewer: ResMut<Viewer>,
    mut contexts: EguiContexts,
    mut view_image: ResMut<ViewImage>,
    mut images: ResMut<Assets<Image>>,
    mut window: Single<&mut Window>,
    mut exits: MessageWriter<AppExit>,
    keyboard: Res<ButtonInput<KeyCode>>,
    time: Res<Time<Real>>,
) -> Result {
    let texture = contexts.add_image(EguiTextureHandle::Weak(view_image.image.id()));
    let context = contexts.ctx_mut()?;
    let shared = viewer.shared.clone();
    let wall_s = if viewer.unattended { 60.0 } else { time.delta_secs_f64().min(1.0) };

    let mut history = lock(&shared.history);
    if viewer.frames == 0 {
        viewer.start(context, &history);
    }
    viewer.frames += 1;
    keys::obey(&mut viewer, context, keyboard.any_just_released([KeyCode::ShiftLeft, KeyCode::ShiftRight]), &history);
    let builder = egui::UiBuilder::new().layer_id(egui::LayerId::background()).max_rect(context.viewport_rect());
    let mut ui = Ui::new(context.clone(), "window".into(), builder);
    viewer.panels(&mut ui, &mut history);
    let seconds = viewer.transport.seconds(&history);
    let (until_s, seek_s) = viewer.transport.advance(wall_s, &history);
    let source_gone = shared.with_mailbox(|mailbox| {
        mailbox.until_s = until_s;
        mailbox.seek_s = seek_s.or(mailbox.seek_s);
        mailbox.source_gone
    });
    if source_gone {
        exits.write(AppExit::Success);
    }
    let state = if viewer.transport.playing { "playing".into() } else { format!("paused at {seconds:.2} s") };
    let title = format!("{} - {state} - Fossor", history.about.name.replace(char::is_control, " "));
    if window.title != title {
        window.title = title;
    }
    let world_from_map = viewer.viewport.world_from_map();
    let layer_views = history.layer_views(seconds, &world_from_map, |name| viewer.style(name));
    let robot = history.rig.and_then(|rig| Some((world_from_map * history.map_from(rig.base, seconds)?, rig)));
    // Thinning and picking take a while, and the source need not wait for them.
    drop(history);

    if viewer.unattended {
        // Where the pointer happens to rest is no part of a screenshot.
        context.input_mut(|input| input.pointer = default());
    }
    let (frame, size, goal) = viewer.viewport.show(&mut ui, texture, &layer_views, robot, wall_s);
    view_image.show(frame, size.into(), &mut images);
    if let Some(goal) = goal {
        let history = lock(&shared.history);
        match &history.about.refiner {
            Some(graph) => refiner::pick(&mut viewer, graph, goal),
            None => viewer.command(Command::GoTo(goal), &history),
        }
    }
    Ok(())
}

impl Viewer {
    pub fn new(shared: Arc<Shared>, point_budget: usize, unattended: bool) -> Self {
        Self {
            shared,
            transport: Transport::new(if unattended { f64::INFINITY } else { 1.0 }),
            viewport: Viewport::new(point_budget),
            styles: BTreeMap::new(),
            selected: None,
            gallery: images::Gallery::default(),
            tab: Tab::Plots,
            chosen: [0; 2],
            steering: [0.0; 2],
            in_command: false,
            frames: 0,
            unattended,
        }
    }

    pub fn is_source_complete(&self) -> bool {
        lock(&self.shared.history).about.complete
    }

    fn start(&mut self, context: &egui::Context, history: &History) {
        context.set_theme(egui::Theme::Dark);
        context.all_styles_mut(theme::apply);
        self.viewport.cutting = history.about.roofed;
        if history.about.seekable {
            self.tab = Tab::Settings;
        }
        if history.about.complete {
            self.transport.go_live(history);
        }
    }

    fn style(&self, layer: &str) -> Style {
        self.styles.get(layer).copied().unwrap_or_default()
    }

    /// Sends a command, which takes effect at the newest tick, and goes there to watch it.
    fn command(&mut self, command: Command, history: &History) {
        if history.about.drive_limits.is_some() && !history.about.complete {
            self.shared.with_mailbox(|mailbox| mailbox.commands.push(command));
            self.in_command = command != Command::Resume;
            self.transport.go_live(history);
            if matches!(command, Command::Steer { .. }) {
                self.transport.speed = self.transport.speed.min(1.0);
            }
        }
    }

    fn panels(&mut self, ui: &mut Ui, history: &mut History) {
        let seconds = self.transport.seconds(history);
        Panel::top("bar").frame(theme::panel()).show(ui, |ui| bar::show(self, ui, history));
        if transport::end_s(history) > 0.0 || !history.about.complete {
            Panel::bottom("timeline")
                .frame(theme::panel())
                .show(ui, |ui| timeline::show(&mut self.transport, ui, history));
        }
        Panel::left("layers").frame(theme::panel()).default_size(270.0).size_range(200.0..=600.0).show(ui, |ui| {
            ui.take_available_space();
            ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
                layers::show(self, ui, history, seconds);
                notes::expectations(ui, &history.about.checks);
                notes::events(ui, history, &mut self.transport);
            });
        });
        let about = &history.about;
        if let Some(graph) = &about.refiner {
            Panel::right("refiner").frame(theme::panel()).default_size(330.0).size_range(220.0..=900.0).show(
                ui,
                |ui| {
                    ui.take_available_space();
                    refiner::show(self, ui, graph);
                },
            );
        }
        if !(history.images.is_empty()
            && history.curves.is_empty()
            && about.metrics.is_empty()
            && about.settings.is_empty())
        {
            Panel::right("details").frame(theme::panel()).default_size(330.0).size_range(220.0..=900.0).show(
                ui,
                |ui| {
                    ui.take_available_space();
                    ScrollArea::vertical().auto_shrink(false).show(ui, |ui| self.details(ui, history, seconds));
                },
            );
        }
        self.gallery.strips(ui, history, seconds);
    }

    fn details(&mut self, ui: &mut Ui, history: &History, seconds: f64) {
        self.gallery.column(ui, history, seconds);
        ui.horizontal(|ui| {
            for (tab, name) in [(Tab::Plots, "Plots"), (Tab::Metrics, "Metrics"), (Tab::Settings, "Settings")] {
                ui.selectable_value(&mut self.tab, tab, name);
            }
        });
        match self.tab {
            Tab::Plots => plots::show(ui, history, &mut self.transport),
            Tab::Metrics => notes::metrics(ui, &history.about.metrics),
            Tab::Settings => notes::settings(ui, &history.about.settings),
        }
    }
}
