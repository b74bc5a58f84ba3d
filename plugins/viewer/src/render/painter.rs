//! Draws a frame in two passes: what is solid, and then its shading and the lines.

use super::frame::RenderFrame;
use super::gpu_cache::GpuCache;
use super::pipelines::{COLOR, DEPTH, Pipelines};
use crate::scene::Primitive;
use wgpu::util::{BufferInitDescriptor, DeviceExt};
use wgpu::*;

pub(super) struct Painter {
    pipelines: Pipelines,
    gpu_cache: GpuCache<BindGroup>,
    /// Colour and depth of the first pass.
    solids: Option<[TextureView; 2]>,
}

impl Painter {
    pub fn new(device: &Device) -> Self {
        Self { pipelines: Pipelines::new(device), gpu_cache: GpuCache::new(), solids: None }
    }

    pub fn paint(&mut self, device: &Device, frame: &RenderFrame, target: &Texture) -> CommandBuffer {
        let pipelines = &self.pipelines;
        let filled =
            |usage, contents: &[u8]| device.create_buffer_init(&BufferInitDescriptor { label: None, contents, usage });
        let chunks: Vec<BindGroup> = (frame.draws.iter())
            .map(|draw| {
                self.gpu_cache.fetch(&draw.chunk, draw.vertices, |vertices| {
                    let buffer = filled(BufferUsages::STORAGE, bytemuck::cast_slice(vertices));
                    bind(device, &pipelines.vertices, [buffer.as_entire_binding()])
                })
            })
            .collect();
        self.gpu_cache.evict_idle();

        let stride = Pipelines::stride(device);
        let mut bytes = Vec::new();
        for uniform in
            frame.draws.iter().map(|it| bytemuck::bytes_of(&it.pen)).chain([bytemuck::bytes_of(&frame.backdrop)])
        {
            bytes.extend(uniform);
            bytes.resize(bytes.len().next_multiple_of(stride), 0);
        }
        let buffer = filled(BufferUsages::UNIFORM, &bytes);
        let window = BufferBinding { buffer: &buffer, offset: 0, size: BufferSize::new(stride as u64) };
        let uniforms = bind(device, &pipelines.uniform, [BindingResource::Buffer(window)]);

        if self.solids.as_ref().is_some_and(|[color, _]| color.texture().size() != target.size()) {
            self.solids = None;
        }
        let [color, depth] =
            &*self.solids.get_or_insert_with(|| [COLOR, DEPTH].map(|it| attachment(device, target.size(), it)));
        let draw = |pass: &mut RenderPass, primitive: Primitive| {
            let (pipeline, corners) = pipelines.of(primitive);
            pass.set_pipeline(pipeline);
            for (index, draw) in frame.draws.iter().enumerate().filter(|(_, draw)| draw.primitive == primitive) {
                pass.set_bind_group(0, &uniforms, &[(index * stride) as u32]);
                pass.set_bind_group(1, &chunks[index], &[]);
                pass.draw(0..(draw.vertices / primitive.corners() * corners) as u32, 0..1);
            }
        };

        let mut encoder = device.create_command_encoder(&CommandEncoderDescriptor::default());
        let mut pass = begin(&mut encoder, color, Some(depth));
        for solid in [Primitive::Triangle, Primitive::Cell, Primitive::Dot] {
            draw(&mut pass, solid);
        }
        drop(pass);

        // The shaders give sRGB already, so they write through a view that does not encode it again.
        let unencoded = target.create_view(&TextureViewDescriptor { format: Some(COLOR), ..Default::default() });
        let mut pass = begin(&mut encoder, &unencoded, None);
        pass.set_pipeline(&pipelines.shade);
        pass.set_bind_group(0, &uniforms, &[(frame.draws.len() * stride) as u32]);
        pass.set_bind_group(2, &bind(device, &pipelines.solids, [color, depth].map(BindingResource::TextureView)), &[]);
        pass.draw(0..3, 0..1);
        draw(&mut pass, Primitive::Segment);
        drop(pass);
        encoder.finish()
    }
}

fn bind<const N: usize>(device: &Device, layout: &BindGroupLayout, resources: [BindingResource; N]) -> BindGroup {
    let entries: Vec<_> =
        (0..).zip(resources).map(|(binding, resource)| BindGroupEntry { binding, resource }).collect();
    device.create_bind_group(&BindGroupDescriptor { label: None, layout, entries: &entries })
}

fn attachment(device: &Device, size: Extent3d, format: TextureFormat) -> TextureView {
    let descriptor = TextureDescriptor {
        label: None,
        size,
        mip_level_count: 1,
        sample_count: 1,
        dimension: TextureDimension::D2,
        format,
        usage: TextureUsages::RENDER_ATTACHMENT | TextureUsages::TEXTURE_BINDING,
        view_formats: &[],
    };
    device.create_texture(&descriptor).create_view(&TextureViewDescriptor::default())
}

/// A pass that starts from zeros.
fn begin<'a>(encoder: &'a mut CommandEncoder, view: &TextureView, depth: Option<&TextureView>) -> RenderPass<'a> {
    let color = RenderPassColorAttachment { view, depth_slice: None, resolve_target: None, ops: Operations::default() };
    encoder.begin_render_pass(&RenderPassDescriptor {
        color_attachments: &[Some(color)],
        depth_stencil_attachment: depth.map(|view| RenderPassDepthStencilAttachment {
            view,
            depth_ops: Some(Operations::default()),
            stencil_ops: None,
        }),
        ..Default::default()
    })
}
