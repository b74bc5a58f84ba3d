//! A parallel gripper without an arm, which carries out [`Grip`]s on the site's loose things.
//!
//! Each grip is played out between two ticks, in a small physics world of its own. What the gripper
//! lifts is taken out of the site, and what it pushes stays where it comes to rest.

mod trial;

use crate::Scenery;
use crate::events::{move_thing, remove_thing};
use bevy_ecs::prelude::World;
use fossor_core::RobotId;
use fossor_core::geometry::position;
use fossor_core::objects::Grip;
use fossor_core::prelude::*;
use fossor_truth::{TrueThing, Truth};
use std::collections::BTreeSet;
use trial::Effects;

/// Things whose names begin so are to be left where they are.
const WRONG_THING_PREFIX: &str = "wrong";

/// Obeys [`Grip`]s, and counts how they went.
#[derive(Default)]
pub(crate) struct Gripper {
    /// The names of the things that were rightly lifted.
    lifted: BTreeSet<String>,
}

impl Gripper {
    pub fn carry_out(&mut self, world: &mut World, robot: RobotId, grip: &Grip, setup: &Setup) -> Result<()> {
        let truth = world.resource::<Truth>();
        let Some(base) = truth.robots[robot.0].poses().last() else { return Ok(()) };
        let things = truth.things.clone();
        let timer = setup.timings.measure("physics");
        let world_from_gripper = base.pose * grip.base_from_gripper;
        let [low, high] = [-1.0, 1.0].map(|side| position(&world_from_gripper).add_scalar(side * trial::REACH_M));
        let fixed = world.resource::<Scenery>().fixed.caster.triangles_in(&low, &high);
        let result = trial::play(&fixed, &things, &world_from_gripper, grip);
        drop(timer);

        self.report(result.as_ref(), &things, setup);
        let Some(effects) = result else { return Ok(()) };
        for (thing, pose) in effects.pushed {
            move_thing(world, &things[thing].name, pose)?;
        }
        for thing in effects.lifted {
            remove_thing(world, &things[thing].name)?;
        }
        Ok(())
    }

    /// Logs a grip, and counts it in the metrics. `result` is `None` if the approach collided.
    fn report(&mut self, result: Option<&Effects>, things: &[TrueThing], setup: &Setup) {
        let Setup { metrics, journal, .. } = setup;
        let lifted = &mut self.lifted;
        let taken: Vec<&String> = result.iter().flat_map(|it| &it.lifted).map(|&thing| &things[thing].name).collect();
        journal.event(match (result, taken.first()) {
            (None, _) => "the gripper touched something on its way in, and drew back".into(),
            (_, None) => "the gripper lifted nothing".into(),
            (_, Some(name)) => format!("the gripper lifted `{name}`"),
        });
        let is_wanted = |name: &&String| !name.starts_with(WRONG_THING_PREFIX);
        lifted.extend(taken.iter().copied().filter(is_wanted).cloned());
        let wanted: BTreeSet<&String> =
            things.iter().map(|thing| &thing.name).filter(is_wanted).chain(lifted.iter()).collect();
        metrics.add("grips", 1.0);
        metrics.add("grips_held", f64::from(!taken.is_empty()));
        metrics.add("grip_collisions", f64::from(result.is_none()));
        metrics.add("wrong_lifted", taken.iter().filter(|name| !is_wanted(name)).count() as f64);
        metrics.set("lifted", lifted.len() as f64);
        metrics.set("lifted_share", lifted.len() as f64 / wanted.len().max(1) as f64);
    }
}
