//! Wires exploration into the pipeline: a changed map in; a goal out.

use crate::frontier::frontiers;
use crate::{Exploration, Frontier, NextBestView, Outlook, Predictive, Tour};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};
use fossor_navigation::volume::{VOLUME, Volume};
use fossor_navigation::{Decide, Mission, Navigation, Phase, Progress, STEERING, TERRAIN, Terrain, TerrainMap};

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
                Method::new("tour", "Orders all openings as a route that ends at home.").needs(&[TERRAIN]),
                |settings, setup| Ok(Box::new(Tour::new(settings, &setup.body()?))),
            )
            .register_method::<dyn Exploration, _>(
                Method::new("frontier", "Goes to near, large frontiers that need little turning.").needs(&[TERRAIN]),
                |settings, setup| Ok(Box::new(Frontier::new(settings, &setup.body()?))),
            )
            .register_method::<dyn Exploration, _>(
                Method::new("predictive", "Goes where other sites suggest that a loop will close.").needs(&[TERRAIN]),
                |settings, setup| Ok(Box::new(Predictive::new(&settings, &setup.body()?)?)),
            )
            .register_method::<dyn Exploration, _>(
                Method::new("next-best-view", "Goes where the views along the way tell most.").needs(&[VOLUME]),
                |settings, setup| Ok(Box::new(NextBestView::new(settings, &setup.body()?, setup.random.clone()))),
            )
            .add_systems(Tick, explore.in_set(Decide::Explore));
    }
}

#[derive(Component, Default)]
struct Looks {
    revision: u64,
    empty_in_a_row: u32,
    scan: Option<PosedScan>,
}

/// Whether there is floor, and no frontier as wide as the robot, reachable or not. So it is in a small, closed room.
fn is_all_seen(terrain: Option<&Terrain>, body: &Body) -> bool {
    let Some(map) = terrain.map(Terrain::map) else { return false };
    let (grid, min_cells) = (map.grid(), body.width_m as f32 / map.grid().cell_m());
    grid.ids().any(|id| grid[id].data.clearance_m() > body.width_m as f32 / 2.0)
        && frontiers(map, min_cells.ceil() as usize, |_| true).is_empty()
}

fn explore(
    mut scans: MessageReader<PosedScan>,
    mut explorers: Query<(&mut Instance<dyn Exploration>, &mut Looks, &ChildOf)>,
    mut robots: Query<(
        &mut Mission,
        &mut Navigation,
        &Robot,
        &Keyframes,
        &Localisation,
        Option<&Terrain>,
        Option<&Atlas>,
    )>,
    volumes: Query<(&Instance<Volume>, &ChildOf)>,
    (clock, ending, journal, timings): (Res<Clock>, Res<Ending>, Res<Journal>, Res<Timings>),
) {
    let scans: Vec<&PosedScan> = scans.read().collect();
    for (mut explorer, mut looks, of) in &mut explorers {
        scans.iter().rfind(|scan| scan.robot == of.parent()).inspect(|&&scan| looks.scan = Some(scan.clone()));
        let _watch = timings.measure(<dyn Exploration>::NAME);
        let Ok((mut mission, mut navigation, robot, keyframes, place, terrain, atlas)) = robots.get_mut(of.parent())
        else {
            continue;
        };
        let volume = volumes.iter().find(|(_, other)| *other == of).map(|(volume, _)| &*volume.0);
        let revision = terrain.map(Terrain::revision).or(volume.map(Volume::revision)).unwrap_or(0);
        if mission.in_charge() != Some(Phase::Exploring) || looks.revision == revision {
            continue;
        }
        if navigation.progress() == Progress::Failed
            && let Some(goal) = navigation.goal()
        {
            journal.event(format!("gave up exploring towards {:.1?}", keyframes.locate(&goal.at).as_slice()));
        }
        let no_ground = TerrainMap::new(1.0);
        let plain = Outlook::new(
            terrain.map_or(&no_ground, Terrain::map),
            keyframes,
            place.map_from_base(),
            navigation.progress(),
        );
        let goal = explorer.choose(&Outlook {
            home: keyframes.home(robot, &clock),
            scan: looks.scan.as_ref(),
            atlas,
            volume,
            endurance: mission.endurance,
            ..plain
        });
        (looks.revision, looks.empty_in_a_row) = (revision, goal.map_or(looks.empty_in_a_row + 1, |_| 0));
        match goal {
            Some(goal) => navigation.go_to(goal),
            None if looks.empty_in_a_row < EMPTY_LOOKS => navigation.stop(),
            None if robot.body.is_some_and(|body| !mission.has_set_out(&body) && !is_all_seen(terrain, &body)) => {
                ending.end(Outcome::Stuck, "the robot never left its start: the exploration found nowhere to go");
            }
            None => {
                journal.event("nothing is left to explore");
                mission.turn_home(&mut navigation);
            }
        }
    }
}
