//! Curves over time. Those of one group share a plot.

use super::theme;
use super::transport::{Transport, end_s};
use crate::history::History;
use bevy_egui::egui::{RichText, Sense, Ui};
use egui_plot::{AxisHints, GridInput, GridMark, Line, Plot, VLine};
use fossor_core::drawing::Color;

const COLORS: [Color; 9] = {
    use Color as C;
    [C::BLUE, C::ORANGE, C::GREEN, C::MAGENTA, C::CYAN, C::YELLOW, C::RED, C::WHITE, C::GREY]
};

/// A long curve is drawn as the minimum and the maximum of this many stretches.
const STRETCHES: usize = 300;

pub(super) fn show(ui: &mut Ui, history: &History, transport: &mut Transport) {
    let seconds = transport.seconds(history);
    let curves: Vec<_> = (history.curves.iter())
        .map(|(name, samples)| (name.rsplit_once('/').unwrap_or((name, "")), &samples[..]))
        .collect();
    let groups: Vec<_> = curves.chunk_by(|a, b| a.0.0 == b.0.0).collect();
    let height = ((ui.available_height() - 50.0) / groups.len() as f32 - 30.0).clamp(70.0, 150.0);
    let value = |samples: &[[f64; 2]]| {
        let past = &samples[..samples.partition_point(|sample| sample[0] <= seconds)];
        past.last().map(|sample| theme::figure(sample[1])).unwrap_or_default()
    };
    for (index, group) in groups.into_iter().enumerate() {
        let ((title, member), samples) = group[0];
        let colored = || group.iter().zip(COLORS.map(theme::color).into_iter().cycle());
        ui.add_space(2.0);
        theme::row(ui, RichText::new(title).weak(), if member.is_empty() { value(samples) } else { String::new() });
        let axis = AxisHints::new_y().min_thickness(36.0).label_spacing(4.0..=8.0).formatter(|mark, _| label(mark));
        let plot = Plot::new(("plot", index)).height(height).custom_y_axes(vec![axis]).y_grid_spacer(levels);
        let plot = plot.show_axes([false, true]).show_grid([false, true]).set_margin_fraction([0.0, 0.08].into());
        let still = plot.allow_drag(false).allow_zoom(false).allow_scroll(false).allow_boxed_zoom(false);
        let framed =
            still.include_x(0.0).include_x(end_s(history)).include_y(0.0).include_y(1e-3).grid_spacing(4.0..=8.0);
        let shown = framed.grid_color(theme::LINE).sense(Sense::click_and_drag()).show(ui, |plot| {
            for (((_, member), samples), color) in colored() {
                plot.line(Line::new(*member, outline(samples)).color(color).width(1.5));
            }
            plot.vline(VLine::new("", seconds).color(theme::DIM).width(1.0).allow_hover(false));
        });
        if let Some(pointer) = shown.response.interact_pointer_pos() {
            transport.go_to(shown.transform.value_from_position(pointer).x, history);
        }
        if !member.is_empty() {
            ui.horizontal_wrapped(|ui| {
                for (((_, member), samples), color) in colored() {
                    let text = RichText::new(format!("{member} {}", value(samples))).small().color(color);
                    ui.add(bevy_egui::egui::Label::new(text).extend());
                }
            });
        }
    }
}

/// Two to four round values.
fn levels(GridInput { bounds: (low, high), .. }: GridInput) -> Vec<GridMark> {
    let step_size = theme::round_step((high - low) / 4.0);
    let values = (0..5).map(|index| ((low / step_size).ceil() + f64::from(index)) * step_size);
    values.filter(|&value| value <= high).map(|value| GridMark { value, step_size }).collect()
}

fn label(GridMark { value, step_size }: GridMark) -> String {
    if step_size >= 1000.0 && value != 0.0 {
        format!("{}k", (value / 1000.0) as f32)
    } else {
        (value as f32 + 0.0).to_string()
    }
}

fn outline(samples: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let mut kept = Vec::new();
    for stretch in samples.chunks(samples.len().div_ceil(STRETCHES).max(1)) {
        let by_value = |a: &&[f64; 2], b: &&[f64; 2]| a[1].total_cmp(&b[1]);
        let mut ends = [stretch.iter().min_by(by_value), stretch.iter().max_by(by_value)];
        ends.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        kept.extend(ends.into_iter().flatten());
    }
    kept.dedup();
    kept
}
