//! The list of layers, and the options of the 3D view.

use super::viewport::Up;
use super::{Viewer, theme};
use crate::history::{History, Layer};
use crate::scene::{Look, Paint, Primitive, Style, ramp};
use bevy_egui::egui::{self, DragValue, RichText, Ui};
use fossor_core::drawing::Color;

pub(super) fn show(viewer: &mut Viewer, ui: &mut Ui, history: &mut History, seconds: f64) {
    theme::heading(ui, "Layers");
    for (name, layer) in &history.layers {
        let mut style = viewer.style(name);
        let selected = viewer.selected.as_ref() == Some(name);
        if row(ui, name, layer, &mut style, seconds) {
            viewer.selected = if selected { None } else { Some(name.clone()) };
        }
        if selected {
            ui.indent(name, |ui| edit(ui, &layer.look, &mut style));
        }
        viewer.styles.insert(name.clone(), style);
    }
    ui.separator();
    theme::heading(ui, "View");
    options(viewer, ui, history);
}

/// Returns whether the name was clicked.
fn row(ui: &mut Ui, name: &str, layer: &Layer, style: &mut Style, seconds: f64) -> bool {
    let line = ui.horizontal(|ui| {
        let mut shown = style.is_shown(&layer.look);
        if ui.checkbox(&mut shown, "").changed() {
            style.shown = Some(shown);
        }
        swatch(ui, &layer.look, style.paint(&layer.look));
        let size = match layer.look.primitive {
            Primitive::Segment => String::new(),
            _ => theme::count(layer.parts.values_at(seconds).map(|piece| piece.len()).sum()),
        };
        let title = RichText::new(name.replace('/', " / ")).color(if shown { theme::TEXT } else { theme::DIM });
        let rect = theme::row(ui, title, RichText::new(size).small().weak());
        ui.interact(rect, egui::Id::new(("layer", name)), egui::Sense::click())
            .on_hover_text("Click for colours and size")
            .on_hover_cursor(egui::CursorIcon::PointingHand)
            .clicked()
    });
    line.inner
}

fn swatch(ui: &mut Ui, look: &Look, paint: Paint) {
    let colors = match paint {
        Paint::Plain => vec![look.color.unwrap_or(Color::GREY)],
        Paint::Height | Paint::Intensity => (0..6).map(|stop| Color(ramp(stop as f32 / 5.0))).collect(),
        _ if !look.legend.is_empty() => look.legend.iter().map(|&(_, color)| color).collect(),
        _ => vec![Color::RED, Color::GREEN, Color::BLUE],
    };
    let height = if look.primitive == Primitive::Segment { 3.0 } else { 10.0 };
    let (rect, _) = ui.allocate_exact_size(egui::vec2(12.0, height), egui::Sense::hover());
    for (index, &color) in colors.iter().enumerate() {
        let left = rect.left() + rect.width() * index as f32 / colors.len() as f32;
        ui.painter().rect_filled(rect.with_min_x(left), 0.0, theme::color(color));
    }
}

fn edit(ui: &mut Ui, look: &Look, style: &mut Style) {
    ui.horizontal_wrapped(|ui| {
        for paint in look.paints() {
            if ui.selectable_label(style.paint(look) == paint, RichText::new(paint.name()).small()).clicked() {
                style.paint = Some(paint);
            }
        }
    });
    let mut width_px = style.width_px.unwrap_or(look.width_px);
    if matches!(look.primitive, Primitive::Dot | Primitive::Segment)
        && ui.add(egui::Slider::new(&mut width_px, 1.0..=10.0).max_decimals(1).suffix(" px")).changed()
    {
        style.width_px = Some(width_px);
    }
    for &(class, color) in look.legend {
        ui.horizontal(|ui| {
            theme::dot(ui, theme::color(color));
            ui.weak(class);
        });
    }
}

fn options(viewer: &mut Viewer, ui: &mut Ui, history: &mut History) {
    let viewport = &mut viewer.viewport;
    let sides = || egui::Sides::new().height(22.0);
    let height = DragValue::new(&mut viewport.cut_m).speed(0.02).max_decimals(2).suffix(" m");
    sides().show(ui, |ui| ui.checkbox(&mut viewport.cutting, "Cut the roof away at"), |ui| ui.add(height));

    let millions = |budget: f64, _| format!("{:.2} M", budget / 1e6);
    let from_millions = |text: &str| Some(text.trim_end_matches(['M', ' ']).parse::<f64>().ok()? * 1e6);
    let budget = DragValue::new(&mut viewport.point_budget).range(10_000..=50_000_000).speed(10_000);
    sides().show(
        ui,
        |ui| ui.label("Point budget"),
        |ui| ui.add(budget.custom_formatter(millions).custom_parser(from_millions)),
    );

    if history.ticks.len() > 1 {
        let used = format!("{} MiB hold replaced drawings for scrubbing.", history.past_bytes() >> 20);
        let thinned =
            history.resolution_s.map(|resolution_s| format!(" The largest layers keep one state in {resolution_s} s."));
        let mut mebibytes = history.bound_bytes >> 20;
        let bound =
            DragValue::new(&mut mebibytes).range(16..=65_536).speed(8).suffix(" MiB").update_while_editing(false);
        let name = if thinned.is_some() { "History (thinned)" } else { "History" };
        sides().show(ui, |ui| ui.label(name).on_hover_text(used + &thinned.unwrap_or_default()), |ui| ui.add(bound));
        history.bound_bytes = mebibytes << 20;
    }
    let mut up = viewport.up.unwrap_or(Up::Z);
    let choose = |ui: &mut Ui| Up::ALL.map(|(axis, name)| ui.selectable_value(&mut up, axis, name).clicked());
    if sides().show(ui, |ui| ui.label("Up"), choose).1.contains(&true) {
        viewport.up = Some(up);
    }
}
