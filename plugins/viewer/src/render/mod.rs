//! Draws the 3D view into an image that egui shows.
//!
//! It has passes of its own instead of Bevy's materials: a chunk is uploaded once and then thinned,
//! recoloured and moved through uniforms alone, and a picture that has not changed is not drawn again.

mod frame;
mod painter;
mod pipelines;
mod residents;

pub(crate) use frame::{Frame, Setting};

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
pub(crate) struct Easel {
    pub image: Handle<Image>,
    frame: Option<Arc<Frame>>,
}

impl Easel {
    /// Asks for a picture of `size` pixels.
    pub fn show(&mut self, frame: Frame, size: UVec2, images: &mut Assets<Image>) {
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
    app.insert_resource(Easel { image, frame: None }).add_plugins(ExtractResourcePlugin::<Easel>::default());
    app.sub_app_mut(RenderApp).add_systems(Render, paint.in_set(RenderSystems::PrepareResources));
}

fn paint(
    easel: Res<Easel>,
    images: Res<RenderAssets<GpuImage>>,
    device: Res<RenderDevice>,
    queue: Res<RenderQueue>,
    mut painter: Local<Option<Painter>>,
    mut painted: Local<Option<(Arc<Frame>, TextureId)>>,
) {
    let (Some(frame), Some(image)) = (&easel.frame, images.get(&easel.image)) else { return };
    if painted.as_ref().is_none_or(|(last, on)| !Arc::ptr_eq(last, frame) || *on != image.texture.id()) {
        let painter = painter.get_or_insert_with(|| Painter::new(device.wgpu_device()));
        queue.submit([painter.paint(device.wgpu_device(), frame, &image.texture)]);
        *painted = Some((frame.clone(), image.texture.id()));
    }
}
