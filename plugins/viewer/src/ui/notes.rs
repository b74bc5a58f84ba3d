//! Panels of text: expectations, events, metrics and settings.

use super::theme;
use super::transport::Transport;
use crate::Check;
use crate::history::History;
use bevy_egui::egui::{self, Label, RichText, ScrollArea, Ui};
use std::collections::BTreeMap;

/// The events listed on either side of the time on show. The timeline marks them all.
const NEAREST_EVENTS: usize = 100;

pub(super) fn expectations(ui: &mut Ui, checks: &[Check]) {
    if checks.is_empty() {
        return;
    }
    ui.separator();
    theme::heading(ui, "Expectations");
    for check in checks {
        let (mark, color) = match check.passed {
            Some(true) => ("✔", theme::GOOD),
            Some(false) => ("✖", theme::BAD),
            None => ("○", theme::DIM),
        };
        ui.horizontal_wrapped(|ui| {
            ui.colored_label(color, mark);
            ui.label(&check.wanted);
            ui.label(RichText::new(&check.got).small().color(color));
        });
    }
}

pub(super) fn events(ui: &mut Ui, history: &History, transport: &mut Transport) {
    if history.marks.is_empty() {
        return;
    }
    ui.separator();
    theme::heading(ui, "Warnings and events");
    let seconds = transport.seconds(history);
    let past = history.marks.partition_point(|mark| mark.seconds <= seconds);
    let nearest = history.marks.iter().take(past + NEAREST_EVENTS).skip(past.saturating_sub(NEAREST_EVENTS));
    let area = ScrollArea::vertical().id_salt("events").auto_shrink([false, true]).stick_to_bottom(true);
    area.min_scrolled_height(120.0).show(ui, |ui| {
        for mark in nearest {
            ui.horizontal_top(|ui| {
                ui.multiply_opacity(if mark.seconds <= seconds { 1.0 } else { 0.5 });
                ui.label(RichText::new(format!("{:6.1}", mark.seconds)).monospace().weak());
                let text =
                    RichText::new(&mark.text).size(12.5).color(if mark.warning { theme::WARN } else { theme::TEXT });
                let line = ui.add(Label::new(text).wrap().sense(egui::Sense::click()));
                if line.on_hover_cursor(egui::CursorIcon::PointingHand).clicked() {
                    transport.go_to(mark.seconds, history);
                }
            });
        }
    });
}

pub(super) fn metrics(ui: &mut Ui, metrics: &BTreeMap<String, f64>) {
    for (name, &value) in metrics {
        theme::row(ui, RichText::new(name).weak(), theme::figure(value));
    }
}

pub(super) fn settings(ui: &mut Ui, text: &str) {
    ui.add(Label::new(RichText::new(text.replace("    ", " ")).monospace()).wrap());
}
