//! True poses as a sensor, for studying a planner or a mapper alone.

use crate::{TruePath, TruePose};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_core::sensing::Feed;

/// Gives `robot` a sensor that delivers its true poses, if its source has any, and says so.
pub fn give_poses(world: &mut World, robot: Entity) {
    if world.get::<TruePath>(robot).is_some() {
        world.spawn((Sensor::new("given", SensorKind::GivenPoses, Pose::identity()), ChildOf(robot)));
        world.resource::<Journal>().warn("poses are given by the source, not estimated");
    }
}

pub(crate) fn deliver(
    clock: Res<Clock>,
    mut poses: MessageReader<TruePose>,
    sensors: Query<(Entity, &Sensor, &ChildOf)>,
    mut feed: Feed,
) {
    for pose in poses.read() {
        for (entity, sensor, robot) in &sensors {
            if sensor.kind == SensorKind::GivenPoses && robot.parent() == pose.robot {
                feed.deliver(clock.now, Measurement::new(entity, pose.stamp, Reading::Pose(pose.world_from_base)));
            }
        }
    }
}
