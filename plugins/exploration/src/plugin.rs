//! Wires exploration into the pipeline: a changed map in; a goal out.

use crate::frontier::frontier_clusters;
use crate::{Exploration, ExplorationInput, FrontierExplorer, NextBestView, Predictive, Tour};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::pipeline::has;
use fossor_core::prelude::*;
use fossor_mapping::Atlas;
use fossor_navigation::volume::{VOLUME, Volume};
use fossor_navigation::{Decide, Mission, Navigation, Phase, Progress, STEERING, TERRAIN, Terrain, TerrainMap};

/// Exploration ends when this many map revisions in a row give no goal. A transient error may disconnect one.
const MAX_EMPTY_REVISIONS: u32 = 5;

/// Adds the `exploration` stage.
pub struct ExplorationPlugin;

impl Plugin for ExplorationPlugin {
    fn build(&self, app: &mut App) {
        crate::drawing::register(app);
        app.register_stage::<dyn Exploration>(&[STEERING], &[])
            .register_method::<dyn Exploration, _>(
                Method::new("tour", "Orders all frontiers as a tour that ends at home.").needs(&[TERRAIN]),
                |settings, setup| Ok(Box::new(Tour::new(settings, &setup.body()?))),
            )
            .register_method::<dyn Exploration, _>(
                Method::new("frontier", "Goes to near, large frontiers that need little turning.").needs(&[TERRAIN]),
                |settings, setup| Ok(Box::new(FrontierExplorer::new(settings, &setup.body()?))),
            )
            .register_method::<dyn Exploration, _>(
                Method::new("predictive", "Goes where other sites suggest that a loop will close.").needs(&[TERRAIN]),
                |settings, setup| Ok(Box::new(Predictive::new(&settings, &setup.body()?)?)),
            )
            .register_method::<dyn Exploration, _>(
                Method::new("next-best-view", "Goes where the views along the path have the most information gain.")
                    .needs(&[VOLUME]),
                |settings, setup| Ok(Box::new(NextBestView::new(settings, &setup.body()?, setup.random.clone()))),
            )
            .add_systems(Tick, explore.in_set(Decide::Explore).run_if(has::<dyn Exploration>));
    }
}

#[derive(Default)]
struct ExplorationState {
    revision: u64,
    empty_in_a_row: u32,
    scan: Option<PosedScan>,
}

/// Whether there is floor, and no frontier as wide as the robot, reachable or not. So it is in a small, closed room.
fn is_all_seen(terrain: Option<&Terrain>, body: &Body) -> bool {
    let Some(map) = terrain.map(Terrain::map) else { return false };
    let grid = map.grid();
    let min_cells = body.width_m as f32 / map.grid().cell_m();
    grid.ids().any(|id| grid[id].data.clearance_m() > body.width_m as f32 / 2.0)
        && frontier_clusters(map, min_cells.ceil() as usize, |_| true).is_empty()
}

fn explore(
    mut scans: MessageReader<PosedScan>,
    mut explorer: ResMut<Instance<dyn Exploration>>,
    mut mission: ResMut<Mission>,
    mut navigation: ResMut<Navigation>,
    mut state: Local<ExplorationState>,
    robot: Res<Robot>,
    atlas: Res<Atlas>,
    localisation: Res<Localisation>,
    terrain: Option<Res<Terrain>>,
    volume: Option<Res<Volume>>,
    clock: Res<Clock>,
    journal: Res<Journal>,
    ending: Res<Ending>,
    timings: Res<Timings>,
) {
    let _watch = timings.measure(<dyn Exploration>::NAME);
    if let Some(scan) = scans.read().last() {
        state.scan = Some(scan.clone());
    }
    let terrain = terrain.as_deref();
    let volume = volume.as_deref();
    let revision = terrain.map(Terrain::revision).or(volume.map(Volume::revision)).unwrap_or(0);
    if mission.in_charge() != Some(Phase::Exploring) || state.revision == revision {
        return;
    }
    state.revision = revision;
    let keyframes = atlas.keyframes();
    if navigation.progress() == Progress::Failed
        && let Some(goal) = navigation.goal()
    {
        journal.event(format!("gave up exploring towards {:.1?}", keyframes.locate(&goal.at).as_slice()));
    }

    let no_ground = TerrainMap::new(1.0);
    let ground = terrain.map_or(&no_ground, Terrain::map);
    let goal = explorer.choose(&ExplorationInput {
        home: keyframes.home(&robot, &clock),
        scan: state.scan.as_ref(),
        atlas: Some(&atlas),
        volume,
        endurance: mission.endurance,
        ..ExplorationInput::new(ground, keyframes, localisation.map_from_base(), navigation.progress())
    });
    match goal {
        Ok(Some(goal)) => {
            state.empty_in_a_row = 0;
            return navigation.go_to(goal);
        }
        Ok(None) => state.empty_in_a_row += 1,
        Err(error) => return ending.fail(error),
    }
    if state.empty_in_a_row < MAX_EMPTY_REVISIONS {
        navigation.stop();
    } else {
        mission.exploration_is_over(&mut navigation, || robot.body.is_some_and(|body| is_all_seen(terrain, &body)));
    }
}
