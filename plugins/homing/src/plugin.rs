//! Wires homing into the pipeline, and ends the mission.

use crate::{Homeward, Homing, Leg, Planned};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::geometry::position;
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use fossor_navigation::{Decide, Mission, Navigation, Phase, STEERING};

/// Adds the `homing` stage.
pub struct HomingPlugin;

impl Plugin for HomingPlugin {
    fn build(&self, app: &mut App) {
        app.register_stage::<dyn Homing>(&[STEERING], &[])
            .register_method::<dyn Homing, _>(
                Method::new("planned", "Plans a path to the start on the robot's own map."),
                |settings, _| Ok(Box::new(Planned::new(settings))),
            )
            .add_systems(Tick, go_home.in_set(Decide::Return));
    }
}

fn go_home(
    mut robots: Query<(Entity, &Robot, &Mission, &mut Navigation, &Keyframes, &Localization)>,
    mut methods: Query<(&mut Instance<dyn Homing>, &ChildOf)>,
    (clock, ending, timings): (Res<Clock>, Res<Ending>, Res<Timings>),
) {
    for (entity, robot, mission, mut navigation, keyframes, localization) in &mut robots {
        if mission.in_charge() != Some(Phase::Returning) {
            continue;
        }
        let Some((mut method, _)) = methods.iter_mut().find(|(_, of)| of.parent() == entity) else {
            ending.end(Outcome::Finished, "the exploration is over, and the pipeline has no homing");
            continue;
        };
        let _watch = timings.measure(<dyn Homing>::NAME);
        let home = position(&(keyframes.map_from_odom_at(clock.start) * robot.start));
        match method.guide(&Homeward::new(keyframes, localization.map_from_base(), home, navigation.progress())) {
            Leg::GoTo(goal) => navigation.go_to(goal),
            Leg::Continue => {}
            Leg::Home => ending.end(Outcome::Home, "the robot is back at its start"),
            Leg::GiveUp(reason) => ending.end(Outcome::Stuck, reason),
        }
    }
}
