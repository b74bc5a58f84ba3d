//! Robots, their frames and their estimated paths.

use super::{Hook, Hooks};
use crate::Rig;
use bevy::ecs::prelude::*;
use fossor_core::drawing::{Anchor, Trail};
use fossor_core::prelude::*;
use fossor_core::sensing::MainSensor;

use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Robots {
    trails: BTreeMap<Entity, (Trail, Hook)>,
}

impl Robots {
    /// Returns where each robot's frames are, and the first robot as the one to follow.
    pub fn draw(&mut self, world: &mut World, hooks: &Hooks) -> (Vec<(Anchor, Pose)>, Option<Rig>) {
        let mut robots = world.query::<(Entity, &Robot, &Localisation)>();
        let mut sensors = world.query::<(Entity, &Sensor, &ChildOf, Has<MainSensor>)>();
        let canvas = world.resource::<Canvas>();
        let (mut frames, mut rig) = (Vec::new(), None);
        for (entity, robot, localisation) in robots.iter(world) {
            let map_from_base = localisation.map_from_base();
            frames
                .extend([(Anchor::Odom(entity), localisation.map_from_odom), (Anchor::Entity(entity), map_from_base)]);
            let mut own_rig = Rig { base: Anchor::Entity(entity), base_from_view: Pose::identity() };
            for (sensor_entity, sensor, _, is_main) in sensors.iter(world).filter(|it| it.2.parent() == entity) {
                frames.push((Anchor::Entity(sensor_entity), map_from_base * sensor.base_from_sensor));
                if is_main && matches!(sensor.kind, SensorKind::Depth | SensorKind::Camera) {
                    own_rig = Rig::with_camera(own_rig.base, sensor.base_from_sensor);
                } else if is_main {
                    own_rig.base_from_view = sensor.base_from_sensor;
                }
            }
            rig.get_or_insert(own_rig);

            let hook = hooks.newest(entity);
            let (trail, last_hook) = self.trails.entry(entity).or_insert_with(|| {
                if let Some(body) = robot.body {
                    canvas.draw_part("robot/body", entity.to_bits(), || hull(&body).on(entity));
                }
                (Trail::of(entity), hook)
            });
            if std::mem::replace(last_hook, hook) != hook {
                trail.start_part();
            }
            if localisation.tracked.is_some() {
                let position = localisation.odom_from_base.translation.vector;
                trail.extend(canvas, "path/estimate", position, |part| hook.hang(part.color(Color::ORANGE)));
            }
        }
        (frames, rig)
    }
}

/// A shape of the body's size, with a sloping nose that shows which way it faces.
fn hull(body: &Body) -> Drawing {
    let size = nalgebra::Vector3::new(body.length_m, body.width_m, body.height_m).cast::<f32>();
    let (mut vertices, mut triangles, mut colors) = (Vec::new(), Vec::new(), Vec::new());
    let mut block = |low: [f32; 3], high: [f32; 3], nose: f32, color: Color| {
        let first = vertices.len() as u32;
        for corner in 0..8 {
            let mut at = Point::from_fn(|axis, _| if corner >> axis & 1 == 0 { low[axis] } else { high[axis] });
            at.x -= if corner & 5 == 5 { nose } else { 0.0 };
            vertices.push(at.component_mul(&size));
        }
        colors.extend([color.0; 8]);
        for [a, b, c, d] in [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]] {
            triangles.extend([[a, b, c], [a, c, d]].map(|triangle| triangle.map(|corner| first + corner)));
        }
    };
    let dark = Color([52, 56, 66]);
    block([-0.5, 0.3, 0.0], [0.5, 0.5, 0.38], 0.06, dark);
    block([-0.5, -0.5, 0.0], [0.5, -0.3, 0.38], 0.06, dark);
    block([-0.46, -0.3, 0.15], [0.5, 0.3, 0.62], 0.3, Color::YELLOW);
    block([-0.08, -0.1, 0.62], [0.08, 0.1, 1.0], 0.0, dark);
    Drawing::mesh(Mesh::new(vertices, triangles)).colors(colors)
}
