//! The bar along the top: name and state, cameras and tools.

use super::camera::Mode;
use super::pointer::Tool;
use super::{Viewer, keys, theme};
use crate::Command;
use crate::history::History;
use bevy_egui::egui::{self, Button, Label, RichText, Ui};

pub(super) fn show(viewer: &mut Viewer, ui: &mut Ui, history: &History) {
    let about = &history.about;
    let state = match &about.outcome {
        Some((outcome, good)) => Some((outcome.as_str(), if *good { theme::GOOD } else { theme::BAD })),
        None => viewer.in_command.then_some(("you are driving", theme::WARN)),
    };
    let title = |ui: &mut Ui| {
        ui.label(RichText::new("FOSSOR").color(theme::ACCENT).extra_letter_spacing(2.0));
        ui.add_space(8.0);
        ui.add(Label::new(RichText::new(&about.name).heading().strong()).truncate());
        if let Some((text, color)) = state {
            ui.add_space(8.0);
            theme::dot(ui, color);
            ui.add(Label::new(RichText::new(text).color(theme::DIM)).truncate());
        }
    };
    egui::Sides::new().height(24.0).shrink_left().show(ui, title, |ui| tools(viewer, ui, history));
}

/// Laid out from the right.
fn tools(viewer: &mut Viewer, ui: &mut Ui, history: &History) {
    ui.menu_button("Keys", |ui| {
        egui::Grid::new("keys").show(ui, |ui| {
            for (keys, action) in keys::HELP {
                ui.weak(keys);
                ui.add(Label::new(action).extend());
                ui.end_row();
            }
        });
    });
    ui.separator();
    let choice = |ui: &mut Ui, enabled, chosen, name: &str, hint: &str| {
        ui.add_enabled(enabled, Button::selectable(chosen, name)).on_hover_text(hint).clicked()
    };
    if history.about.drive_limits.is_some() {
        let running = !history.about.complete;
        if choice(ui, running && viewer.in_command, false, "Resume", "Hand the robot back to its mission (R)") {
            viewer.command(Command::Resume, history);
        }
        let pointer = &mut viewer.viewport.pointer;
        if choice(
            ui,
            running,
            pointer.tool == Tool::Goal,
            "Set goal",
            "Click where to drive (G), or steer with W, A, S and D",
        ) {
            pointer.toggle(Tool::Goal);
        }
    }
    let viewport = &mut viewer.viewport;
    if choice(ui, true, viewport.pointer.tool == Tool::Measure, "Measure", "Click two points (M)") {
        viewport.pointer.toggle(Tool::Measure);
    }
    if choice(ui, true, false, "Fit", "Keep everything in view (F)") {
        viewport.fit();
    }
    ui.separator();
    for (index, (mode, name)) in Mode::ALL.into_iter().enumerate().rev() {
        let enabled = history.rig.is_some() || !mode.needs_robot();
        if choice(ui, enabled, viewport.camera.mode() == mode, name, &format!("Camera ({})", index + 1)) {
            viewport.camera.set_mode(mode);
        }
    }
}
