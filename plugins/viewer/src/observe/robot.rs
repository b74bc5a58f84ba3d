//! The robot, its frames and its estimated path.

use super::attachment::Attachment;
use crate::Rig;
use fossor_core::drawing::{Anchor, Trail};
use fossor_core::prelude::*;

#[derive(Default)]
pub(super) struct RobotLayers {
    /// The path, and what its newest part is attached to.
    trail: Option<(Trail, Attachment)>,
}

impl RobotLayers {
    /// Returns where the robot's frames are, and how the camera can follow it.
    pub fn draw(
        &mut self,
        robot: &Robot,
        localisation: &Localisation,
        attachment: Attachment,
        canvas: &Canvas,
    ) -> (Vec<(Anchor, Pose)>, Rig) {
        let map_from_base = localisation.map_from_base();
        let mut frames =
            vec![(Anchor::Odom(robot.id), localisation.map_from_odom), (Anchor::Base(robot.id), map_from_base)];
        for (index, sensor) in robot.sensors.iter().enumerate() {
            frames.push((Anchor::Sensor(SensorId(index)), map_from_base * sensor.base_from_sensor));
        }

        let (trail, last_attachment) = self.trail.get_or_insert_with(|| {
            if let Some(body) = robot.body {
                canvas.draw("robot/body", || hull(&body).on(robot.id));
            }
            (Trail::of(robot.id), attachment)
        });
        if *last_attachment != attachment {
            *last_attachment = attachment;
            trail.start_part();
        }
        if localisation.tracked.is_some() {
            let position = localisation.odom_from_base.translation.vector;
            trail.extend(canvas, "path/estimate", position, |part| attachment.attach(part.color(Color::ORANGE)));
        }
        (frames, rig_of(robot))
    }
}

fn rig_of(robot: &Robot) -> Rig {
    let base = Anchor::Base(robot.id);
    match robot.main_sensor().map(|id| robot.sensor(id)) {
        Some(main) if matches!(main.kind, SensorKind::Depth | SensorKind::Camera) => {
            Rig::with_camera(base, main.base_from_sensor)
        }
        Some(main) => Rig { base, base_from_view: main.base_from_sensor },
        None => Rig { base, base_from_view: Pose::identity() },
    }
}

/// A shape of the body's size, with a sloping nose that shows which way it faces.
fn hull(body: &Body) -> Drawing {
    let size = nalgebra::Vector3::new(body.length_m, body.width_m, body.height_m).cast::<f32>();
    let mut vertices = Vec::new();
    let mut triangles = Vec::new();
    let mut colors = Vec::new();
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
