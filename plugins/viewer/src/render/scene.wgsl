// Draws chunks. Vertices are read from a storage buffer, so a dot is stored once for its three corners.
// `RAMP` is put in front of this text. Colours stay in sRGB throughout.

struct Vertex { x: f32, y: f32, z: f32, color: u32, intensity: f32, label: u32 }

struct DrawUniform {
    clip_from_shape: mat4x4f,
    // Planes in the shape's frame: height on the colour scale, and height above the cut.
    height: vec4f,
    cut: vec4f,
    eye: vec3f,
    paint: u32,
    color: vec3f,
    width_px: f32,
    size_px: vec2f,
    intensity_range: vec2f,
    // A dot's width in pixels at a depth of one metre, or a cell's side in metres.
    extent: f32,
    lift_m: f32,
    near_m: f32,
    front_only: u32,
}

@group(0) @binding(0) var<uniform> pen: DrawUniform;
@group(1) @binding(0) var<storage, read> vertices: array<Vertex>;
@group(2) @binding(1) var solid_depth: texture_depth_2d;

const NOWHERE = vec4f(2.0, 2.0, 2.0, 1.0);

fn place(vertex: Vertex) -> vec4f {
    return vec4f(vertex.x, vertex.y, vertex.z, 1.0);
}

fn project(place: vec4f) -> vec4f {
    let clip = pen.clip_from_shape * place;
    return vec4f(clip.xy, clip.z / (1.0 - min(pen.lift_m / max(clip.w, 1e-6), 0.2)), clip.w);
}

fn ramp(share: f32) -> vec3f {
    let along = saturate(share) * f32(STOPS - 1u);
    var color = RAMP[0];
    for (var stop = 1u; stop < STOPS; stop++) {
        color = mix(color, RAMP[stop], saturate(along - f32(stop - 1u)));
    }
    return color / 255.0;
}

fn label_color(label: u32) -> vec3f {
    let hue = f32((label ^ (label >> 16u)) * 2654435769u) / 4294967296.0;
    return select(0.62 + 0.36 * cos(6.2832 * (hue + vec3f(0.0, 0.33, 0.67))), vec3f(0.45), label == 0u);
}

// Nothing here branches on a uniform: for that, Mesa 22's software driver copies the shader at each draw, and leaks it.
fn color_of(vertex: Vertex) -> vec3f {
    let strength = (vertex.intensity - pen.intensity_range.x) / (pen.intensity_range.y - pen.intensity_range.x);
    let scaled = ramp(select(strength, dot(pen.height, place(vertex)), pen.paint == 1u));
    let own = select(label_color(vertex.label), unpack4x8unorm(vertex.color).rgb, pen.paint == 3u);
    return select(select(own, scaled, pen.paint <= 2u), pen.color, pen.paint == 0u);
}

// The corners of two triangles that fill the square from -1 to 1.
fn square(index: u32) -> vec2f {
    return vec2f(f32(0x16u >> (index % 6u) & 1u), f32(0x34u >> (index % 6u) & 1u)) * 2.0 - 1.0;
}

struct Flat {
    @builtin(position) clip: vec4f,
    @location(0) @interpolate(flat) color: vec3f,
    @location(1) @interpolate(linear) offset: vec2f,
}

@vertex
fn dot_corner(@builtin(vertex_index) index: u32) -> Flat {
    let vertex = vertices[index / 3u];
    let clip = project(place(vertex));
    // The triangle around the unit circle.
    let offset = select(vec2f(f32(index % 3u) * 3.4641 - 1.7321, -1.0), vec2f(0.0, 2.0), index % 3u == 2u);
    let width = clamp(pen.extent / clip.w, pen.width_px, 3.0 * pen.width_px);
    let corner = vec4f(clip.xy + offset * width / pen.size_px * clip.w, clip.zw);
    return Flat(select(corner, NOWHERE, dot(pen.cut, place(vertex)) > 0.0), color_of(vertex), offset);
}

@vertex
fn cell_corner(@builtin(vertex_index) index: u32) -> Flat {
    let vertex = vertices[index / 6u];
    // Cells of neighbouring keyframes do not line up, and would leave gaps if drawn at their exact size.
    let corner = project(place(vertex) + vec4f(square(index) * pen.extent * 0.56, 0.0, 0.0));
    return Flat(select(corner, NOWHERE, dot(pen.cut, place(vertex)) > 0.0), color_of(vertex), vec2f(0.0));
}

@fragment
fn flat_pixel(in: Flat) -> @location(0) vec4f {
    if dot(in.offset, in.offset) > 1.0 { discard; }
    return vec4f(in.color, 1.0);
}

struct Surface {
    @builtin(position) clip: vec4f,
    @location(0) color: vec3f,
    @location(1) above_cut: f32,
}

@vertex
fn triangle_corner(@builtin(vertex_index) index: u32) -> Surface {
    let first = index / 3u * 3u;
    let a = place(vertices[first]).xyz;
    let normal = normalize(cross(place(vertices[first + 1u]).xyz - a, place(vertices[first + 2u]).xyz - a));
    let facing = dot(normal, normalize(pen.eye - a));
    let vertex = vertices[index];
    let light = select(0.4 + 0.6 * abs(facing), 0.8 + 0.2 * abs(facing), pen.paint == 3u);
    let clip = select(project(place(vertex)), NOWHERE, (pen.front_only == 1u) & (facing < 0.0));
    return Surface(clip, color_of(vertex) * light, dot(pen.cut, place(vertex)));
}

@fragment
fn triangle_pixel(in: Surface) -> @location(0) vec4f {
    if in.above_cut > 0.0 { discard; }
    return vec4f(in.color, 1.0);
}

// The end of a segment, drawn in to where it passes in front of the eye.
fn in_front(end: vec4f, other: vec4f) -> vec4f {
    let nearest = 1.5 * pen.near_m;
    return select(end, mix(end, other, (nearest - end.w) / (other.w - end.w)), end.w < nearest);
}

@vertex
fn segment_corner(@builtin(vertex_index) index: u32) -> Flat {
    let first = index / 6u * 2u;
    let a = project(place(vertices[first]));
    let b = project(place(vertices[first + 1u]));
    let start = in_front(a, b);
    let end = in_front(b, a);
    let along = normalize((end.xy / end.w - start.xy / start.w) * pen.size_px + vec2f(1e-4, 0.0));
    let corner = square(index);
    let across_px = corner.y * (pen.width_px / 2.0 + 0.5);
    let shift = (vec2f(-along.y, along.x) * across_px + along * corner.x * 0.3) * 2.0 / pen.size_px;
    let clip = select(start, end, corner.x > 0.0);
    let placed = vec4f(clip.xy / clip.w + shift, min(clip.z / clip.w, 1.0), 1.0);
    return Flat(select(placed, NOWHERE, max(a.w, b.w) < 1.5 * pen.near_m), pen.color, vec2f(across_px, 0.0));
}

// Lines have smooth edges, and show faintly through what stands before them.
@fragment
fn segment_pixel(in: Flat) -> @location(0) vec4f {
    let hidden = textureLoad(solid_depth, vec2i(in.clip.xy), 0) > in.clip.z;
    return vec4f(in.color, saturate(pen.width_px / 2.0 + 0.5 - abs(in.offset.x)) * select(1.0, 0.4, hidden));
}
