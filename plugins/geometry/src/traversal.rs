//! The voxels that a ray passes through (Amanatides and Woo, 1987).

use super::{Point, Voxel};

/// The voxels of `size` metres along a unit `direction`, in order, from that of `origin` to that `length_m` away.
pub fn voxels_along(
    origin: &Point,
    direction: &Point,
    length_m: f32,
    size: f32,
) -> impl Iterator<Item = Voxel> + use<> {
    let mut voxel = Voxel::of(origin, size.recip());
    let strides: [f32; 3] = direction.map(|component| size / component.abs().max(1e-12)).into();
    let steps: [i32; 3] = direction.map(|component| if component < 0.0 { -1 } else { 1 }).into();
    let inside = origin / size - voxel.corner(1.0);
    let mut exits: [f32; 3] =
        std::array::from_fn(|axis| strides[axis] * if steps[axis] < 0 { inside[axis] } else { 1.0 - inside[axis] });
    let mut entry_m = 0.0;
    std::iter::from_fn(move || {
        let here = (entry_m <= length_m).then_some(voxel)?;
        let axis = if exits[0] <= exits[1].min(exits[2]) { 0 } else { 1 + usize::from(exits[2] < exits[1]) };
        entry_m = exits[axis];
        exits[axis] += strides[axis];
        voxel.0[axis] = voxel.0[axis].wrapping_add(steps[axis]);
        Some(here)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases!(128))]

        #[test]
        fn every_point_of_a_ray_lies_in_one_of_its_voxels(origin in prop::array::uniform3(-9.0f32..9.0), direction in prop::array::uniform3(-1.0f32..1.0), fraction in 0.0f32..1.0) {
            let origin = Point::from(origin);
            let direction = Point::from(direction).normalize();
            let voxels: Vec<Voxel> = voxels_along(&origin, &direction, 5.0, 0.25).collect();
            prop_assert!(voxels.contains(&Voxel::of(&(origin + direction * 5.0 * fraction), 4.0)));
            prop_assert!(voxels.len() as f32 <= 4.0 + 20.0 * direction.abs().sum());
        }
    }
}
