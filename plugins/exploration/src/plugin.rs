//! Wires exploration into the pipeline: a changed map in; a goal out.

use crate::{Exploration, Frontier, Outlook};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;
use fossor_navigation::{Decide, Mission, Navigation, Phase, STEERING, Terrain};

/// Exploration ends when so many maps in a row offer nothing. One may be cut by a passing error.
const EMPTY_LOOKS: u32 = 5;

/// Adds the `exploration` stage.
pub struct ExplorationPlugin;

impl Plugin for ExplorationPlugin {
    fn build(&self, app: &mut App) {
        crate::drawing::register(app);
        app.register_required_components::<Instance<dyn Exploration>, Looks>()
            .register_stage::<dyn Exploration>(&[STEERING], &[])
            .register_method::<dyn Exploration, _>(
                Method::new("frontier", "Goes to near, large frontiers that need little turning."),
                |settings, setup| Ok(Box::new(Frontier::new(settings, &setup.body()?))),
            )
            .add_systems(Tick, explore.in_set(Decide::Explore));
    }
}

#[derive(Component, Default)]
struct Looks {
    terrain_revision: u64,
    empty_in_a_row: u32,
}

fn explore(
    mut explorers: Query<(&mut Instance<dyn Exploration>, &mut Looks, &ChildOf)>,
    mut robots: Query<(&mut Mission, &mut Navigation, &Terrain, &Keyframes, &Localization)>,
    (journal, timings): (Res<Journal>, Res<Timings>),
) {
    for (mut explorer, mut looks, robot) in &mut explorers {
        let _watch = timings.measure(<dyn Exploration>::NAME);
        let Ok((mut mission, mut navigation, terrain, keyframes, localization)) = robots.get_mut(robot.parent()) else {
            continue;
        };
        if mission.in_charge() != Some(Phase::Exploring) || looks.terrain_revision == terrain.revision() {
            continue;
        }
        let goal = explorer.choose(&Outlook::new(
            terrain.map(),
            keyframes,
            localization.map_from_base(),
            navigation.progress(),
        ));
        *looks = Looks {
            terrain_revision: terrain.revision(),
            empty_in_a_row: goal.map_or(looks.empty_in_a_row + 1, |_| 0),
        };
        match goal {
            Some(goal) => navigation.go_to(goal),
            None if looks.empty_in_a_row < EMPTY_LOOKS => navigation.stop(),
            None => {
                journal.event("nothing is left to explore");
                mission.turn_home(&mut navigation);
            }
        }
    }
}
