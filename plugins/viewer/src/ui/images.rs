//! Images: wide ones in strips under the 3D view, and the others in the right panel.

use super::theme;
use crate::history::{Bitmap, History};
use bevy_egui::egui::{self, Panel, TextureHandle, TextureOptions, Ui, Vec2};
use std::collections::BTreeMap;

/// Width over height from which an image is shown as a strip.
const WIDE: usize = 3;

/// Each layer's texture, with the bitmap that it shows.
#[derive(Default)]
pub(super) struct Gallery(BTreeMap<String, (u64, TextureHandle)>);

fn bitmaps(history: &History, seconds: f64, wide: bool) -> Vec<(&String, &Bitmap)> {
    let current = history.images.iter().filter_map(|(name, versions)| Some((name, &**versions.get((), seconds)?)));
    current.filter(|(_, bitmap)| (bitmap.size[0] >= WIDE * bitmap.size[1]) == wide).collect()
}

impl Gallery {
    pub fn strips(&mut self, ui: &mut Ui, history: &History, seconds: f64) {
        let wide = bitmaps(history, seconds, true);
        if !wide.is_empty() {
            Panel::bottom("strips").frame(theme::panel()).show(ui, |ui| {
                let tallest = ui.ctx().viewport_rect().height() / 4.0 / wide.len() as f32;
                for (name, bitmap) in wide {
                    let width = ui.available_width();
                    let height = (width * bitmap.size[1] as f32 / bitmap.size[0] as f32).max(56.0).min(tallest);
                    self.show(ui, name, bitmap, egui::vec2(width, height));
                }
            });
        }
    }

    pub fn column(&mut self, ui: &mut Ui, history: &History, seconds: f64) {
        for (name, bitmap) in bitmaps(history, seconds, false) {
            let size = egui::vec2(bitmap.size[0] as f32, bitmap.size[1] as f32);
            self.show(ui, name, bitmap, size * ui.available_width() / size.max_elem());
            ui.add_space(4.0);
        }
    }

    fn show(&mut self, ui: &mut Ui, name: &str, bitmap: &Bitmap, size: Vec2) {
        if self.0.get(name).is_none_or(|(id, _)| *id != bitmap.id) {
            let options = TextureOptions { magnification: egui::TextureFilter::Nearest, ..TextureOptions::LINEAR };
            self.0.insert(name.to_owned(), (bitmap.id, ui.ctx().load_texture(name, bitmap.colored(2048), options)));
        }
        let image = ui.add(egui::Image::new((self.0[name].1.id(), size)).corner_radius(4).sense(egui::Sense::hover()));
        theme::tag(ui, image.rect.left_top() + Vec2::splat(6.0), egui::Align2::LEFT_TOP, name.replace('/', " / "));
        if let Some(pointer) = image.hover_pos() {
            let fractions = (pointer - image.rect.min) / image.rect.size();
            image.on_hover_text_at_pointer(bitmap.describe(fractions.into()));
        }
    }
}
