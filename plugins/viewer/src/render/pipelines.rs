//! The shaders, and the layouts of what they read.

use super::frame::DrawUniform;
use crate::scene::{Primitive, RAMP};
use wgpu::*;

pub(super) const COLOR: TextureFormat = TextureFormat::Rgba8Unorm;
pub(super) const DEPTH: TextureFormat = TextureFormat::Depth32Float;

pub(super) struct Pipelines {
    /// Group 0: one draw's uniform.
    pub uniform: BindGroupLayout,
    /// Group 1: a chunk.
    pub vertices: BindGroupLayout,
    /// Group 2: the colour and depth of the first pass.
    pub solids: BindGroupLayout,
    pub shade: RenderPipeline,
    primitives: [RenderPipeline; 4],
}

impl Pipelines {
    pub fn new(device: &Device) -> Self {
        let layout = |visibility, types: &[BindingType]| {
            let entry = |(binding, &ty)| BindGroupLayoutEntry { binding, visibility, ty, count: None };
            let entries: Vec<_> = (0..).zip(types).map(entry).collect();
            device.create_bind_group_layout(&BindGroupLayoutDescriptor { label: None, entries: &entries })
        };
        let buffer = |ty, has_dynamic_offset| BindingType::Buffer { ty, has_dynamic_offset, min_binding_size: None };
        let texture = |sample_type| BindingType::Texture {
            sample_type,
            view_dimension: TextureViewDimension::D2,
            multisampled: false,
        };
        let uniform = layout(ShaderStages::VERTEX_FRAGMENT, &[buffer(BufferBindingType::Uniform, true)]);
        let vertices = layout(ShaderStages::VERTEX, &[buffer(BufferBindingType::Storage { read_only: true }, false)]);
        let samples = [TextureSampleType::Float { filterable: false }, TextureSampleType::Depth];
        let solids = layout(ShaderStages::FRAGMENT, &samples.map(texture));

        let module = |text: String| {
            device.create_shader_module(ShaderModuleDescriptor { label: None, source: ShaderSource::Wgsl(text.into()) })
        };
        let stops = RAMP.map(|[red, green, blue]| format!("vec3f({red}, {green}, {blue})")).join(", ");
        let scene = module(format!(
            "const STOPS = {}u; const RAMP = array({stops});{}",
            RAMP.len(),
            include_str!("scene.wgsl")
        ));
        let shade = module(include_str!("shade.wgsl").into());

        let solid = [Some(&uniform), Some(&vertices)];
        let primitives = [
            pipeline(device, &scene, ["dot_corner", "flat_pixel"], &solid, None),
            pipeline(device, &scene, ["cell_corner", "flat_pixel"], &solid, None),
            pipeline(
                device,
                &scene,
                ["segment_corner", "segment_pixel"],
                &[solid[0], solid[1], Some(&solids)],
                Some(BlendState::ALPHA_BLENDING),
            ),
            pipeline(device, &scene, ["triangle_corner", "triangle_pixel"], &solid, None),
        ];
        let shade = pipeline(
            device,
            &shade,
            ["screen_corner", "screen_pixel"],
            &[solid[0], None, Some(&solids)],
            Some(BlendState::REPLACE),
        );
        Self { uniform, vertices, solids, shade, primitives }
    }

    /// The pipeline for a primitive, and how many corners it makes of each.
    pub fn of(&self, primitive: Primitive) -> (&RenderPipeline, usize) {
        let corners = if matches!(primitive, Primitive::Dot | Primitive::Triangle) { 3 } else { 6 };
        (&self.primitives[primitive as usize], corners)
    }

    /// The stride of uniforms in their buffer.
    pub fn stride(device: &Device) -> usize {
        size_of::<DrawUniform>().next_multiple_of(device.limits().min_uniform_buffer_offset_alignment as usize)
    }
}

/// A pipeline of the second pass if it blends, and otherwise one of the first, which tests depth.
fn pipeline(
    device: &Device,
    module: &ShaderModule,
    [vertex, fragment]: [&str; 2],
    bind_group_layouts: &[Option<&BindGroupLayout>],
    blend: Option<BlendState>,
) -> RenderPipeline {
    let layout = device.create_pipeline_layout(&PipelineLayoutDescriptor { bind_group_layouts, ..Default::default() });
    device.create_render_pipeline(&RenderPipelineDescriptor {
        label: Some(vertex),
        layout: Some(&layout),
        vertex: VertexState {
            module,
            entry_point: Some(vertex),
            compilation_options: Default::default(),
            buffers: &[],
        },
        primitive: PrimitiveState::default(),
        depth_stencil: blend.is_none().then(|| DepthStencilState {
            format: DEPTH,
            depth_write_enabled: Some(true),
            depth_compare: Some(CompareFunction::GreaterEqual),
            stencil: StencilState::default(),
            bias: DepthBiasState::default(),
        }),
        multisample: MultisampleState::default(),
        fragment: Some(FragmentState {
            module,
            entry_point: Some(fragment),
            compilation_options: Default::default(),
            targets: &[Some(ColorTargetState { format: COLOR, blend, write_mask: ColorWrites::ALL })],
        }),
        multiview_mask: None,
        cache: None,
    })
}
