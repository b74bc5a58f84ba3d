//! The 3D view in the middle of the window.

use super::camera::{Camera, Mode};
use super::pointer::Pointer;
use super::theme;
use crate::Rig;
use crate::render::{RenderFrame, ViewParameters};
use crate::scene::{self, LayerView, Primitive, VisibleChunk, robust_range};
use bevy_egui::egui::{self, Align2, Color32, PointerButton, Rect, Response, Sense, TextureId, Ui, pos2, vec2};
use fossor_core::Pose;
use nalgebra::{Vector2, Vector3};
use std::f64::consts::FRAC_PI_2;

/// The axis of the map that points up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Up {
    Z,
    Y,
    /// As in a camera's optical frame.
    MinusY,
}

impl Up {
    pub const ALL: [(Self, &str); 3] = [(Self::MinusY, "−Y"), (Self::Y, "Y"), (Self::Z, "Z")];
}

pub(super) struct Viewport {
    pub camera: Camera,
    pub pointer: Pointer,
    pub point_budget: usize,
    pub cutting: bool,
    /// The height of the cut above the robot, or else above the lowest floor.
    pub cut_m: f64,
    /// `None` until the user or the robot's first pose has settled it.
    pub up: Option<Up>,
}

impl Viewport {
    pub fn new(point_budget: usize) -> Self {
        Self { camera: Camera::new(), pointer: Pointer::default(), point_budget, cutting: false, cut_m: 1.2, up: None }
    }

    pub fn world_from_map(&self) -> Pose {
        let roll = match self.up {
            None | Some(Up::Z) => 0.0,
            Some(Up::Y) => FRAC_PI_2,
            Some(Up::MinusY) => -FRAC_PI_2,
        };
        Pose::rotation(Vector3::x() * roll)
    }

    pub fn fit(&mut self) {
        if self.camera.mode().needs_robot() {
            self.camera.set_mode(Mode::Orbit);
        }
        self.camera.fitting = true;
    }

    /// Fills what the panels have left. Returns the picture to draw, its size, and a goal if one was clicked.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        texture: TextureId,
        layer_views: &[LayerView],
        robot: Option<(Pose, Rig)>,
        wall_s: f64,
    ) -> (RenderFrame, [u32; 2], Option<[f64; 3]>) {
        let scale = ui.pixels_per_point();
        let room = ui.available_rect_before_wrap();
        let size = (room.size() * scale).floor().max(egui::Vec2::ONE);
        let rect = Rect::from_min_size(((room.min.to_vec2() * scale).round() / scale).to_pos2(), size / scale);
        let response = ui.allocate_rect(rect, Sense::click_and_drag());
        ui.set_clip_rect(rect);
        ui.painter().image(texture, rect, Rect::from_min_max(pos2(0.0, 0.0), pos2(1.0, 1.0)), Color32::WHITE);

        let mut view = robot.map(|(world_from_base, rig)| world_from_base * rig.base_from_view);
        if self.up.is_none()
            && let Some(first) = view.take()
        {
            // A map that starts in a camera's own frame has no other up than the camera's.
            self.up = Some(if (first * Vector3::z()).y < -0.95 { Up::MinusY } else { Up::Z });
        }
        self.steer(ui, &response);
        self.camera.track(view, layer_views, rect.aspect_ratio().into(), wall_s);

        let [lowest, _] =
            robust_range(layer_views.iter().flat_map(|layer_view| &layer_view.samples).map(|point| point.z));
        let floor = robot.map_or(lowest, |(world_from_base, _)| world_from_base.translation.z);
        let parameters = ViewParameters {
            lens: self.camera.lens(Vector2::new(size.x, size.y).cast()),
            scale,
            ceiling: (self.cutting && self.camera.mode() != Mode::OnBoard).then_some(floor + self.cut_m),
            ground: lowest,
            distance_m: self.camera.distance_m(),
        };
        let visible_chunks = scene::cull_and_thin(layer_views, &parameters.lens, self.point_budget);
        let map_from_world = self.world_from_map().inverse();
        let goal = self.pointer.show(ui, &response, &visible_chunks, &parameters, &map_from_world, &mut self.camera);

        let status = status(&visible_chunks, &parameters);
        theme::tag(ui, rect.left_bottom() + vec2(8.0, -8.0), Align2::LEFT_BOTTOM, status);
        (RenderFrame::new(&visible_chunks, &parameters), [size.x as u32, size.y as u32], goal)
    }

    fn steer(&mut self, ui: &Ui, response: &Response) {
        let unit =
            |offset: egui::Vec2| Vector2::new(offset.x, offset.y).cast() / f64::from(response.rect.height() / 2.0);
        if self.camera.mode() == Mode::OnBoard {
            return;
        }
        if response.dragged_by(PointerButton::Primary) && !ui.input(|input| input.modifiers.shift) {
            self.camera.orbit(unit(response.drag_delta()));
        } else if response.dragged() {
            self.camera.pan(unit(response.drag_delta()));
        }
        let factor = ui.input(|input| input.zoom_delta() * (input.smooth_scroll_delta.y / 250.0).exp());
        if let Some(pointer) = response.hover_pos()
            && factor != 1.0
        {
            self.camera.zoom(factor.into(), unit(pointer - response.rect.center()));
        }
    }
}

/// How many points are drawn, and the spacing of the grid.
fn status(visible_chunks: &[VisibleChunk], parameters: &ViewParameters) -> String {
    let dots = visible_chunks.iter().filter(|visible| visible.look.primitive == Primitive::Dot);
    let (drawn, all) = dots.fold((0, 0), |sums, it| (sums.0 + it.vertices, sums.1 + it.chunk.vertices.len()));
    let points = match (theme::count(drawn), theme::count(all)) {
        _ if all == 0 => String::new(),
        (drawn, all) if drawn == all => format!("{drawn} points  ·  "),
        (drawn, all) => format!("{drawn} of {all} points  ·  "),
    };
    format!("{points}grid {} m", parameters.grid_m() as f32)
}
