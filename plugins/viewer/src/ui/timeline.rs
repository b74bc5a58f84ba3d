//! The transport buttons, and the track with its marks.

use super::theme;
use super::transport::{SPEEDS, Transport, end_s};
use crate::history::History;
use bevy_egui::egui::{self, Align2, Button, FontId, Rect, RichText, Sense, Stroke, Ui, pos2, vec2};

const HEIGHT: f32 = 40.0;

pub(super) fn show(transport: &mut Transport, ui: &mut Ui, history: &History) {
    ui.allocate_ui_with_layout(
        vec2(ui.available_width(), HEIGHT),
        egui::Layout::left_to_right(egui::Align::Center),
        |ui| {
            buttons(transport, ui, history);
            let clock = RichText::new(format!("{:8.2} s", transport.seconds(history))).monospace().size(14.0);
            ui.label(clock);
            ui.add_space(6.0);
            track(transport, ui, history);
        },
    );
}

fn buttons(transport: &mut Transport, ui: &mut Ui, history: &History) {
    let mut button = |icon: &str, hint: &str, chosen| {
        ui.add(Button::new(RichText::new(icon).size(15.0)).selected(chosen).min_size(vec2(34.0, 26.0)))
            .on_hover_text(hint)
            .clicked()
    };
    if button("⏮", "One tick back (Left)", false) {
        transport.step_back(history);
    }
    if button(if transport.playing { "⏸" } else { "⏵" }, "Play or pause (Space)", true) {
        transport.toggle(history);
    }
    if button("⏭", "One tick on (Right)", false) {
        transport.step_forward(history);
    }
    let name = |speed: f64| if speed.is_finite() { format!("{speed}×") } else { "Max".into() };
    let speeds =
        ui.add(Button::new(name(transport.speed)).min_size(vec2(52.0, 26.0))).on_hover_text("Speed (Up, Down)");
    egui::Popup::menu(&speeds).show(|ui| {
        for speed in SPEEDS {
            ui.selectable_value(&mut transport.speed, speed, name(speed));
        }
    });
}

fn track(transport: &mut Transport, ui: &mut Ui, history: &History) {
    let (outer, response) = ui.allocate_exact_size(vec2(ui.available_width(), HEIGHT), Sense::click_and_drag());
    let rect = outer.shrink2(vec2(8.0, 0.0));
    let end_s = end_s(history).max(1e-3);
    let painter = ui.painter();
    let x = |seconds: f64| rect.left() + rect.width() * (seconds / end_s).min(1.0) as f32;
    let middle = rect.top() + 18.0;
    let bar = |from: f64, to: f64, color| {
        painter.rect_filled(Rect::from_x_y_ranges(x(from)..=x(to), middle - 2.5..=middle + 2.5), 2.5, color);
    };
    let seconds = transport.seconds(history);
    bar(0.0, end_s, theme::WELL);
    bar(history.start_s, history.head_s().unwrap_or(history.start_s), theme::LINE.gamma_multiply(1.5));
    bar(history.start_s, seconds, theme::ACCENT);

    let step_s = theme::round_step(end_s * 70.0 / f64::from(rect.width().max(70.0)));
    for time in (0..=(end_s / step_s) as usize).map(|index| index as f64 * step_s) {
        painter.vline(x(time), middle + 5.0..=middle + 9.0, Stroke::new(1.0, theme::LINE));
        let label = format!("{} s", time as f32);
        painter.text(pos2(x(time), middle + 10.0), Align2::CENTER_TOP, label, FontId::proportional(11.0), theme::DIM);
    }
    for mark in &history.marks {
        let color = if mark.warning { theme::WARN } else { theme::TEXT };
        painter.vline(x(mark.seconds), middle - 14.0..=middle - 6.0, Stroke::new(2.0, color));
    }
    painter.circle(pos2(x(seconds), middle), 6.0, theme::TEXT, Stroke::new(2.0, theme::PANEL));

    if let Some(pointer) = response.interact_pointer_pos() {
        transport.go_to(f64::from((pointer.x - rect.left()) / rect.width().max(1.0)) * end_s, history);
    } else if let Some(pointer) = response.hover_pos() {
        let near = history.marks.iter().filter(|mark| (x(mark.seconds) - pointer.x).abs() < 5.0);
        let lines: Vec<_> = near.take(8).map(|mark| format!("{:.2} s: {}", mark.seconds, mark.text)).collect();
        if !lines.is_empty() {
            response.on_hover_text_at_pointer(lines.join("\n"));
        }
    }
}
