//! What the pointer does in the 3D view, besides moving the camera: inspect, measure and set goals.

use super::camera::Camera;
use super::theme;
use crate::render::Setting;
use crate::scene::{self, Hit, Primitive, Sighting, Spot};
use bevy_egui::egui::{Align2, CursorIcon, Response, Stroke, Ui, vec2};
use fossor_core::Pose;
use nalgebra::Vector2;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Tool {
    #[default]
    Inspect,
    Measure,
    Goal,
    Keyframe,
}

#[derive(Default)]
pub(super) struct Pointer {
    pub tool: Tool,
    /// The ends of the measurement so far, in the map.
    ends: Vec<Spot>,
}

impl Pointer {
    /// Takes up a tool, or puts it down again.
    pub fn toggle(&mut self, tool: Tool) {
        *self = Self { tool: if self.tool == tool { Tool::Inspect } else { tool }, ends: Vec::new() };
    }

    /// Returns a spot in the map, if one was clicked as a goal or for its keyframe.
    pub fn show(
        &mut self,
        ui: &Ui,
        response: &Response,
        sightings: &[Sighting],
        setting: &Setting,
        map_from_world: &Pose,
        camera: &mut Camera,
    ) -> Option<[f64; 3]> {
        let rect = response.rect;
        let hit = response.hover_pos().filter(|_| !response.dragged()).and_then(|pointer| {
            let pixel = (pointer - rect.min) * setting.scale;
            scene::pick(sightings, &setting.lens, Vector2::new(pixel.x, pixel.y).cast(), setting.ceiling)
        });
        let on_screen = |spot: &Spot| {
            let pixel = setting.lens.project(&map_from_world.inverse_transform_point(spot))?;
            Some(rect.min + vec2(pixel.x as f32, pixel.y as f32) / setting.scale)
        };
        let under = hit.as_ref().map(|hit| map_from_world * hit.spot);
        let mut goal = None;
        match (self.tool, &hit, under) {
            (Tool::Inspect, Some(hit), _) if response.double_clicked() => camera.look_at(hit.spot),
            (Tool::Measure, _, Some(spot)) if response.clicked() => {
                self.ends = self.ends.iter().copied().filter(|_| self.ends.len() == 1).chain([spot]).collect();
            }
            (Tool::Goal, _, Some(spot)) if response.clicked() => (goal, self.tool) = (Some(spot.into()), Tool::Inspect),
            (Tool::Keyframe, _, Some(spot)) if response.clicked() => goal = Some(spot.into()),
            _ => {}
        }

        let pen = Stroke::new(1.5, theme::TEXT);
        for end in self.ends.iter().chain(&under).filter_map(on_screen) {
            ui.painter().circle_stroke(end, 5.0, pen);
        }
        if let Some((from, to)) = self.ends.first().zip(self.ends.get(1).or(under.as_ref()))
            && let Some((start, end)) = on_screen(from).zip(on_screen(to))
        {
            ui.painter().line_segment([start, end], pen);
            theme::tag(ui, start.lerp(end, 0.5), Align2::CENTER_CENTER, format!("{:.3} m", (to - from).norm()));
        }
        if let Some((hit, spot)) = hit.zip(under)
            && let Some(at) = on_screen(&spot)
        {
            let (offset, align) =
                if at.x < rect.center().x { (14.0, Align2::LEFT_CENTER) } else { (-14.0, Align2::RIGHT_CENTER) };
            theme::tag(ui, (at + vec2(offset, -40.0)).max(rect.min + vec2(0.0, 44.0)), align, describe(&hit, &spot));
        }
        let hint = match self.tool {
            Tool::Inspect => return goal,
            Tool::Measure => "Click two points to measure. Esc ends.",
            Tool::Goal => "Click the floor to send the robot there. Esc cancels.",
            Tool::Keyframe => "Click near two keyframes to choose them. Esc ends.",
        };
        theme::tag(ui, rect.center_top() + vec2(0.0, 8.0), Align2::CENTER_TOP, hint.into());
        response.clone().on_hover_cursor(CursorIcon::Crosshair);
        goal
    }
}

fn describe(Hit { layer, look, vertex, .. }: &Hit, spot: &Spot) -> String {
    let class = look.legend.get(vertex.label as usize).map(|(class, _)| class.to_string());
    let lines = [
        Some(format!("{layer}\nx {:.3}   y {:.3}   z {:.3}", spot.x, spot.y, spot.z)),
        look.has_intensities.then(|| format!("intensity {}", theme::figure(vertex.intensity.into()))),
        (look.has_colors && look.primitive != Primitive::Cell).then(|| format!("colour {:?}", &vertex.color[..3])),
        look.has_labels.then(|| format!("label {}", vertex.label)),
        class,
    ];
    lines.into_iter().flatten().collect::<Vec<_>>().join("\n")
}
