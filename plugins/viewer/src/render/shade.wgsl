// Gives depth to what has no normals, by eye-dome lighting (Boucheny, 2009): a pixel darkens where its
// neighbours are nearer. Where nothing is drawn it shows the ground and its grid.

struct ShadeUniform {
    // Takes a pixel to its ray in the world.
    ray_from_pixel: mat4x4f,
    // The eye above the ground, in units of the grid's finer spacing.
    eye: vec3f,
    // The distance in those units at which the grid fades out.
    reach: f32,
    relief: f32,
    step_px: i32,
}

@group(0) @binding(0) var<uniform> backdrop: ShadeUniform;
@group(2) @binding(0) var solid_color: texture_2d<f32>;
@group(2) @binding(1) var solid_depth: texture_depth_2d;

@vertex
fn screen_corner(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(f32(index & 1u) * 4.0 - 1.0, f32(index & 2u) * 2.0 - 1.0, 0.0, 1.0);
}

fn grid(at: vec2f, per_pixel: vec2f) -> f32 {
    let gap_px = abs(fract(at + 0.5) - 0.5) / per_pixel;
    return saturate(1.0 - min(gap_px.x, gap_px.y)) * saturate(1.0 - 6.0 * max(per_pixel.x, per_pixel.y));
}

fn rise(pixel: vec2i, step: vec2i, depth: f32) -> f32 {
    let neighbour = clamp(pixel + step * backdrop.step_px, vec2i(0), vec2i(textureDimensions(solid_depth)) - 1);
    return max(0.0, textureLoad(solid_depth, neighbour, 0) / depth - 1.0);
}

@fragment
fn screen_pixel(@builtin(position) position: vec4f) -> @location(0) vec4f {
    let ray = (backdrop.ray_from_pixel * vec4f(position.xy, 1.0, 0.0)).xyz;
    let along = -backdrop.eye.z / ray.z;
    let ground = backdrop.eye.xy + ray.xy * along;
    let per_pixel = fwidth(ground);

    let pixel = vec2i(position.xy);
    let depth = textureLoad(solid_depth, pixel, 0);
    if depth == 0.0 {
        let fade = saturate(1.0 - length(ray.xy * along) / backdrop.reach);
        let lines = max(0.035 * grid(ground, per_pixel), 0.07 * grid(ground / 10.0, per_pixel / 10.0)) * fade;
        let sky = mix(vec3f(0.075, 0.085, 0.11), vec3f(0.04, 0.045, 0.06), position.y / f32(textureDimensions(solid_depth).y));
        return vec4f(sky + select(0.0, lines, along > 0.0), 1.0);
    }
    let rises = rise(pixel, vec2i(1, 0), depth) + rise(pixel, vec2i(-1, 0), depth)
        + rise(pixel, vec2i(0, 1), depth) + rise(pixel, vec2i(0, -1), depth);
    return vec4f(textureLoad(solid_color, pixel, 0).rgb * (0.45 + 0.55 * exp(-backdrop.relief * rises)), 1.0);
}
