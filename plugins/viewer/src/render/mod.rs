//! Draws the 3D view into an image that egui shows.
//!
//! It has passes of its own instead of Bevy's materials: a chunk is uploaded once and then thinned,
//! recoloured and moved through uniforms alone, and a picture that has not changed is not drawn again.

mod frame;
mod gpu_cache;
mod painter;
mod pipelines;

pub(crate) use frame::{RenderFrame, ViewParameters};

use bevy::image::ImageSampler;
use bevy::prelude::*;
use bevy::render::extract_resource::{ExtractResource, ExtractResourcePlugin};
use bevy::render::render_asset::RenderAssets;
use bevy::render::render_resource::TextureId;
use bevy::render::renderer::{RenderDevice, RenderQueue};
use bevy::render::texture::GpuImage;
use bevy::render::{Render, RenderApp, RenderSystems};
use painter::Painter;
use std::sync::Arc;

/// The image of the 3D view, and what it is to show.
#[derive(Resource, Clone, Default, ExtractResource)]
pub(crate) struct ViewImage {
    pub image: Handle<Image>,
    frame: Option<Arc<RenderFrame>>,
}

impl ViewImage {
    /// Asks for a picture of `size` pixels.
    pub fn show(&mut self, frame: RenderFrame, size: UVec2, images: &mut Assets<Image>) {
        if images.get(&self.image).map(Image::size) != Some(size)
            && let Some(mut image) = images.get_mut(&self.image)
        {
            *image = target(size);
        }
        if self.frame.as_deref() != Some(&frame) {
            self.frame = Some(Arc::new(frame));
        }
    }
}

fn target(size: UVec2) -> Image {
    let image = Image::new_target_texture(size.x, size.y, pipelines::COLOR, Some(pipelines::COLOR.add_srgb_suffix()));
    Image { data: None, copy_on_resize: false, sampler: ImageSampler::nearest(), ..image }
}

pub(crate) fn plugin(app: &mut App) {
    let image = app.world_mut().resource_mut::<Assets<Image>>().add(target(UVec2::ONE));
    app.insert_resource(ViewImage { image, frame: None }).add_plugins(ExtractResourcePlugin::<ViewImage>::default());
    app.sub_app_mut(RenderApp).add_systems(Render, paint.in_set(RenderSystems::PrepareResources));
}

fn paint(
    view_image: Res<ViewImage>,
    images: Res<RenderAssets<GpuImage>>,
    device: Res<RenderDevice>,
    queue: Res<RenderQueue>,
    mut painter: Local<Option<Painter>>,
    mut painted: Local<Option<(Arc<RenderFrame>, TextureId)>>,
) {
    let Some(frame) = &view_image.frame else { return };
    let Some(image) = images.get(&view_image.image) else { return };
    if painted.as_ref().is_none_or(|(last, on)| !Arc::ptr_eq(last, frame) || *on != image.texture.id()) {
        let painter = painter.get_or_insert_with(|| Painter::new(device.wgpu_device()));
        queue.submit([painter.paint(device.wgpu_device(), frame, &image.texture)]);
        *painted = Some((frame.clone(), image.texture.id()));
    }
}
