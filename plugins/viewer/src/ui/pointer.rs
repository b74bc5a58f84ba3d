//! What the pointer does in the 3D view, besides moving the camera: inspect, measure and set goals.

use super::camera::Camera;
use super::theme;
use crate::render::ViewParameters;
use crate::scene::{self, Hit, Primitive, VisibleChunk, WorldPoint};
use bevy_egui::egui::{Align2, CursorIcon, Pos2, Response, Stroke, Ui, vec2};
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
    ends: Vec<WorldPoint>,
}

impl Pointer {
    /// Takes up a tool, or puts it down again.
    pub fn toggle(&mut self, tool: Tool) {
        *self = Self { tool: if self.tool == tool { Tool::Inspect } else { tool }, ends: Vec::new() };
    }

    /// Returns a point in the map, if one was clicked as a goal or for its keyframe.
    pub fn show(
        &mut self,
        ui: &Ui,
        response: &Response,
        visible_chunks: &[VisibleChunk],
        parameters: &ViewParameters,
        map_from_world: &Pose,
        camera: &mut Camera,
    ) -> Option<[f64; 3]> {
        let rect = response.rect;
        let hovered = if response.dragged() { None } else { response.hover_pos() };
        let hit = hovered.and_then(|pointer| {
            let pixel = (pointer - rect.min) * parameters.scale;
            scene::pick(visible_chunks, &parameters.lens, Vector2::new(pixel.x, pixel.y).cast(), parameters.ceiling)
        });
        let on_screen = |point: &WorldPoint| {
            let pixel = parameters.lens.project(&map_from_world.inverse_transform_point(point))?;
            Some(rect.min + vec2(pixel.x as f32, pixel.y as f32) / parameters.scale)
        };
        let under = hit.as_ref().map(|hit| map_from_world * hit.point);
        let mut goal = None;
        match (self.tool, &hit, under) {
            (Tool::Inspect, Some(hit), _) if response.double_clicked() => camera.look_at(hit.point),
            (Tool::Measure, _, Some(point)) if response.clicked() => {
                if self.ends.len() != 1 {
                    self.ends.clear();
                }
                self.ends.push(point);
            }
            (Tool::Goal, _, Some(point)) if response.clicked() => {
                goal = Some(point.into());
                self.tool = Tool::Inspect;
            }
            (Tool::Keyframe, _, Some(point)) if response.clicked() => goal = Some(point.into()),
            _ => {}
        }

        self.draw_measurement(ui, under.as_ref(), on_screen);
        if let Some(hit) = hit
            && let Some(point) = under
            && let Some(at) = on_screen(&point)
        {
            let (offset, align) =
                if at.x < rect.center().x { (14.0, Align2::LEFT_CENTER) } else { (-14.0, Align2::RIGHT_CENTER) };
            theme::tag(ui, (at + vec2(offset, -40.0)).max(rect.min + vec2(0.0, 44.0)), align, describe(&hit, &point));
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

    /// Marks the ends of the measurement and the position `under` the pointer, and shows the distance.
    fn draw_measurement(&self, ui: &Ui, under: Option<&WorldPoint>, on_screen: impl Fn(&WorldPoint) -> Option<Pos2>) {
        let pen = Stroke::new(1.5, theme::TEXT);
        for end in self.ends.iter().chain(under).filter_map(&on_screen) {
            ui.painter().circle_stroke(end, 5.0, pen);
        }
        if let Some(from) = self.ends.first()
            && let Some(to) = self.ends.get(1).or(under)
            && let Some(start) = on_screen(from)
            && let Some(end) = on_screen(to)
        {
            ui.painter().line_segment([start, end], pen);
            theme::tag(ui, start.lerp(end, 0.5), Align2::CENTER_CENTER, format!("{:.3} m", (to - from).norm()));
        }
    }
}

fn describe(Hit { layer, look, vertex, .. }: &Hit, point: &WorldPoint) -> String {
    let class = look.legend.get(vertex.label as usize).map(|(class, _)| class.to_string());
    let lines = [
        Some(format!("{layer}\nx {:.3}   y {:.3}   z {:.3}", point.x, point.y, point.z)),
        look.has_intensities.then(|| format!("intensity {}", theme::figure(vertex.intensity.into()))),
        (look.has_colors && look.primitive != Primitive::Cell).then(|| format!("colour {:?}", &vertex.color[..3])),
        look.has_labels.then(|| format!("label {}", vertex.label)),
        class,
    ];
    lines.into_iter().flatten().collect::<Vec<_>>().join("\n")
}
