//! The map refiner's panel: choose two keyframes, and add, register or delete the edge between them.

use super::pointer::Tool;
use super::{Viewer, theme};
use crate::{Refinement, Refiner};
use bevy_egui::egui::{Button, DragValue, Key, Modifiers, RichText, ScrollArea, Ui};
use nalgebra::Vector3;

fn ask(viewer: &Viewer, refinement: Refinement) {
    viewer.shared.with_mailbox(|mailbox| mailbox.refinements.push(refinement));
}

/// Chooses the keyframe nearest to a clicked point, beside the one that was chosen last.
pub(super) fn pick(viewer: &mut Viewer, refiner: &Refiner, point: [f64; 3]) {
    let distance = |&keyframe: &usize| (Vector3::from(refiner.keyframes[keyframe]) - Vector3::from(point)).norm();
    if let Some(nearest) = (0..refiner.keyframes.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))) {
        viewer.chosen = [viewer.chosen[1], nearest];
        ask(viewer, Refinement::Inspect(viewer.chosen));
    }
}

pub(super) fn show(viewer: &mut Viewer, ui: &mut Ui, refiner: &Refiner) {
    let before = viewer.chosen;
    theme::heading(ui, "Keyframes");
    ui.horizontal(|ui| {
        for keyframe in &mut viewer.chosen {
            ui.add(DragValue::new(keyframe).range(0..=refiner.keyframes.len().saturating_sub(1)).speed(0.1));
        }
        let pointer = &mut viewer.viewport.pointer;
        if ui.selectable_label(pointer.tool == Tool::Keyframe, "Pick in the view").clicked() {
            pointer.toggle(Tool::Keyframe);
        }
    });
    let [a, b] = viewer.chosen;
    let is_linked = refiner.edges.iter().any(|edge| edge.keyframes == [a, b] || edge.keyframes == [b, a]);
    let undoes = ui.input_mut(|input| input.consume_key(Modifiers::COMMAND, Key::Z));
    ui.horizontal(|ui| {
        for (name, is_possible, refinement) in [
            ("Add", a != b && !is_linked, Refinement::Add([a, b])),
            ("Register", is_linked, Refinement::Register([a, b])),
            ("Delete", is_linked, Refinement::Delete([a, b])),
            ("Undo", refiner.edits > 0, Refinement::Undo),
        ] {
            if ui.add_enabled(is_possible, Button::new(name)).clicked() || (undoes && refinement == Refinement::Undo) {
                ask(viewer, refinement);
            }
        }
    });
    match &refiner.status {
        Ok(text) => ui.colored_label(theme::DIM, text),
        Err(text) => ui.colored_label(theme::BAD, text),
    };

    ui.separator();
    theme::heading(ui, "Edges, the worst first");
    let height = ui.spacing().interact_size.y;
    ScrollArea::vertical().auto_shrink(false).show_rows(ui, height, refiner.edges.len(), |ui, rows| {
        for edge in &refiner.edges[rows] {
            let [a, b] = edge.keyframes;
            let text = format!("{a:>4} {b:>4} {:>6.3} m {:>5.2}° {}", edge.error_m, edge.error_deg, edge.kind);
            ui.selectable_value(&mut viewer.chosen, edge.keyframes, RichText::new(text).monospace());
        }
    });
    if viewer.chosen != before {
        ask(viewer, Refinement::Inspect(viewer.chosen));
    }
}
