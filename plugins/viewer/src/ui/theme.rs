//! Colours, type and the few widgets that all panels share.

use bevy_egui::egui::{self, Color32, CornerRadius, FontId, Frame, Margin, Rect, RichText, Stroke, TextStyle, Ui};
use fossor_core::drawing::Color;

pub(super) const PANEL: Color32 = Color32::from_rgb(22, 25, 31);
pub(super) const WELL: Color32 = Color32::from_rgb(13, 15, 19);
pub(super) const LINE: Color32 = Color32::from_rgb(42, 47, 57);
pub(super) const TEXT: Color32 = Color32::from_rgb(226, 230, 237);
pub(super) const DIM: Color32 = Color32::from_rgb(146, 154, 170);
pub(super) const ACCENT: Color32 = color(Color::BLUE);
pub(super) const GOOD: Color32 = color(Color::GREEN);
pub(super) const WARN: Color32 = color(Color::YELLOW);
pub(super) const BAD: Color32 = color(Color::RED);

pub(super) const fn color(Color([red, green, blue]): Color) -> Color32 {
    Color32::from_rgb(red, green, blue)
}

pub(super) fn apply(style: &mut egui::Style) {
    for (kind, size) in
        [(TextStyle::Body, 13.5), (TextStyle::Button, 13.5), (TextStyle::Small, 11.5), (TextStyle::Heading, 16.0)]
    {
        style.text_styles.insert(kind, FontId::proportional(size));
    }
    style.text_styles.insert(TextStyle::Monospace, FontId::monospace(11.5));
    style.spacing.item_spacing = egui::vec2(6.0, 4.0);
    style.spacing.button_padding = egui::vec2(8.0, 3.0);
    style.interaction.selectable_labels = false;
    style.animation_time = 0.0;
    let visuals = &mut style.visuals;
    visuals.panel_fill = PANEL;
    visuals.window_fill = PANEL;
    visuals.extreme_bg_color = WELL;
    visuals.selection.bg_fill = Color32::from_rgb(44, 76, 142);
    visuals.selection.stroke.color = Color32::WHITE;
    visuals.weak_text_color = Some(DIM);
    let widgets = &mut visuals.widgets;
    widgets.noninteractive.bg_stroke = Stroke::new(1.0, LINE);
    for (widget, grey) in [
        (&mut widgets.noninteractive, 24),
        (&mut widgets.inactive, 38),
        (&mut widgets.hovered, 54),
        (&mut widgets.active, 64),
    ] {
        let fill = Color32::from_rgb(grey, grey + 5, grey + 15);
        widget.bg_fill = fill;
        widget.weak_bg_fill = fill;
        widget.fg_stroke.color = TEXT;
        widget.corner_radius = CornerRadius::same(4);
    }
}

pub(super) fn panel() -> Frame {
    Frame::new().fill(PANEL).inner_margin(Margin::symmetric(12, 8))
}

pub(super) fn heading(ui: &mut Ui, title: &str) {
    ui.add_space(4.0);
    ui.label(RichText::new(title.to_uppercase()).small().color(DIM).extra_letter_spacing(1.0));
}

/// A dot at the height of a line of text.
pub(super) fn dot(ui: &mut Ui, color: Color32) {
    let (rect, _) = ui.allocate_exact_size(egui::vec2(8.0, 16.0), egui::Sense::hover());
    ui.painter().circle_filled(rect.center(), 3.5, color);
}

/// A name at the left, cut short if need be, and a value at the right.
pub(super) fn row(ui: &mut Ui, name: impl Into<RichText>, value: impl Into<RichText>) -> Rect {
    let name = egui::Label::new(name.into()).truncate();
    let (left, right) = egui::Sides::new().shrink_left().show(ui, |ui| ui.add(name), |ui| ui.label(value.into()));
    left.rect.union(right.rect)
}

/// A count in three digits or so, as in `1.25 M`.
pub(super) fn count(count: usize) -> String {
    match count {
        0..10_000 => count.to_string(),
        10_000..1_000_000 => format!("{} k", count / 1000),
        _ => format!("{:.2} M", count as f64 / 1e6),
    }
}

/// Whole numbers in full, and others to at least three digits.
pub(super) fn figure(value: f64) -> String {
    let decimals =
        if value.fract() == 0.0 { 0 } else { (0..6).take_while(|&it| value.abs() < 10f64.powi(2 - it)).count() };
    format!("{value:.decimals$}")
}

/// The smallest of 1, 2, 5, 10, 20 and so on, or of their tenths, that is at least `min_step`.
pub(super) fn round_step(min_step: f64) -> f64 {
    let power = 10f64.powf(min_step.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= min_step).unwrap_or(10.0) * power
}

/// Text on a dark plate, over a picture.
pub(super) fn tag(ui: &Ui, at: egui::Pos2, align: egui::Align2, text: String) {
    let text = ui.painter().layout_no_wrap(text, FontId::proportional(12.5), TEXT);
    let padding = egui::vec2(6.0, 3.0);
    let plate = align.anchor_size(at, text.size() + 2.0 * padding);
    ui.painter().rect_filled(plate, 4.0, WELL);
    ui.painter().galley(plate.min + padding, text, TEXT);
}
