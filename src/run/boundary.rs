//! What happens to readings between a source and its agent: given poses join them, and faults befall them.

use bevy_ecs::prelude::{Mut, World};
use fossor_core::agent::Inputs;
use fossor_core::prelude::*;
use fossor_core::sensing::{Delivery, Faults};
use fossor_truth::{RobotTruth, Truth};

/// Changes a tick's inputs to what the robot's agent receives. `world` is the source's.
pub(super) fn pass(inputs: &mut Inputs, robot: &Robot, world: &mut World) {
    world.resource_scope(|world, mut faults: Mut<Faults>| {
        let mut no_truth = RobotTruth::default();
        let truth = world.resource_mut::<Truth>().into_inner().robots.get_mut(robot.id.0).unwrap_or(&mut no_truth);
        let mut sent = std::mem::take(&mut inputs.deliveries);
        sent.extend(given_poses(robot, truth, inputs.clock.now));

        let mut labels = std::mem::take(&mut truth.new_labels);
        for delivery in sent {
            let Measurement { sensor, stamp, .. } = delivery.measurement;
            let arrival_stamp = faults.deliver(delivery, &mut inputs.deliveries);
            // True labels share the fate of their scan.
            for mut labels in labels.extract_if(.., |labels| labels.sensor == sensor && labels.stamp == stamp) {
                if let Some(stamp) = arrival_stamp {
                    labels.stamp = stamp;
                    truth.new_labels.push(labels);
                }
            }
        }
        truth.new_labels.extend(labels);
        faults.release(inputs.clock.now, &mut inputs.deliveries);
    });
}

/// The one door from the truth to an agent. It is open only for a method that needs given poses.
fn given_poses(robot: &Robot, truth: &RobotTruth, now: Stamp) -> Vec<Delivery> {
    let Some(index) = robot.sensors.iter().position(|sensor| sensor.kind == SensorKind::GivenPoses) else {
        return Vec::new();
    };
    let measurement = |given: &StampedPose| Measurement::new(SensorId(index), given.stamp, Reading::Pose(given.pose));
    truth.new_poses.iter().map(|given| Delivery::new(now, measurement(given))).collect()
}
