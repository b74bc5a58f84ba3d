//! Evidence is anchored to keyframes. The robot's terrain map is a cache of it, rebuilt when they move.

use super::{Evidence, TerrainMap};
use crate::traversability::{Traversability, View};
use bevy_ecs::prelude::*;
use fossor_core::geometry::{transform, transformed};
use fossor_core::prelude::*;
use fossor_mapping::{Atlas, Keyframes};

/// Scans are assessed together over this long: one alone has wide gaps between its rings.
const BATCH_S: f64 = 0.35;
/// A depth camera has far more pixels than the map has cells, so its frames are thinned to about this many.
const DEPTH_POINTS: usize = 25_000;

/// A robot's terrain map.
#[derive(Resource, Debug)]
pub struct Terrain {
    map: TerrainMap,
    /// For each keyframe, its evidence in its own frame.
    layers: Vec<Vec<Evidence>>,
    /// The scans that have not been assessed yet.
    batch: Vec<PosedScan>,
    keyframe_revision: u64,
    revision: u64,
}

impl Terrain {
    /// The map.
    pub fn map(&self) -> &TerrainMap {
        &self.map
    }

    /// Counts up whenever the map has changed.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    fn add(&mut self, evidence: Vec<Evidence>, keyframes: &[Pose]) {
        let Some(newest) = keyframes.last() else { return };
        // A layer is condensed when the next begins, or when a standing robot has let it grow large.
        let is_closed = self.layers.len() < keyframes.len();
        if let Some((layer, pose)) = self.layers.iter_mut().zip(keyframes).next_back()
            && (is_closed || layer.len() > 20 * evidence.len())
        {
            *layer = transform_evidence(&pose.inverse(), &self.map.condense(transform_evidence(pose, layer))).collect();
        }
        self.layers.resize(keyframes.len(), Vec::new());
        self.layers[keyframes.len() - 1].extend(transform_evidence(&newest.inverse(), &evidence));
        self.map.fuse(evidence);
        self.revision += 1;
    }

    fn rebuild(&mut self, keyframes: &Keyframes) {
        let cell_m = self.map.grid().cell_m();
        let layers = self.layers.iter().zip(keyframes.anchor_poses());
        let evidence = layers.flat_map(|(layer, pose)| transform_evidence(pose, layer));
        // A rotated grid would leave holes, so each cell is spread over four points.
        let quarters =
            [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)].map(|(x, y)| Point::new(x, y, 0.0) * (cell_m / 4.0));
        let spread = evidence.flat_map(|it| {
            quarters.map(|offset| Evidence { position: it.position + offset, log_odds: it.log_odds / 4.0 })
        });
        let condensed = self.map.condense(spread);
        self.map = TerrainMap::new(cell_m);
        self.map.fuse(condensed);
        self.keyframe_revision = keyframes.revision();
        self.revision += 1;
    }
}

fn transform_evidence<'a>(pose: &Pose, evidence: &'a [Evidence]) -> impl Iterator<Item = Evidence> + use<'a> {
    let pose = *pose;
    evidence.iter().map(move |it| Evidence { position: transform(&pose, &it.position), ..*it })
}

/// The points of some scans that the ground is assessed from, in the map frame.
fn still_points(scans: &[PosedScan], map_from_odom: &Pose) -> Vec<Point> {
    let mut points = Vec::new();
    for posed in scans {
        let map_from_base = map_from_odom * posed.odom_from_base;
        let stride = if posed.scan.depth().is_some() { (posed.points.len() / DEPTH_POINTS) | 1 } else { 1 };
        if posed.moving.is_empty() && stride == 1 {
            points.extend(transformed(&map_from_base, &posed.points));
        } else {
            let kept: Vec<Point> =
                (0..posed.points.len()).step_by(stride).filter_map(|it| posed.still_point(it)).copied().collect();
            points.extend(transformed(&map_from_base, &kept));
        }
    }
    points
}

pub(crate) fn begin_terrain(method: Res<Instance<dyn Traversability>>, mut commands: Commands) {
    let map = TerrainMap::new(method.cell_m());
    commands.insert_resource(Terrain { map, batch: Vec::new(), layers: Vec::new(), keyframe_revision: 0, revision: 0 });
}

pub(crate) fn update_terrain(
    mut scans: MessageReader<PosedScan>,
    mut method: ResMut<Instance<dyn Traversability>>,
    mut terrain: ResMut<Terrain>,
    atlas: Res<Atlas>,
    localisation: Res<Localisation>,
    ending: Res<Ending>,
    timings: Res<Timings>,
) {
    let _watch = timings.measure(<dyn Traversability>::NAME);
    let keyframes = atlas.keyframes();
    if terrain.keyframe_revision != keyframes.revision() {
        terrain.rebuild(keyframes);
    }
    terrain.batch.extend(scans.read().cloned());
    let [first, .., last] = &terrain.batch[..] else { return };
    if last.stamp.seconds_since(first.stamp) < BATCH_S {
        return;
    }
    let map_from_odom = localisation.map_from_odom;
    let evidence = method.assess(&View {
        points: &still_points(&terrain.batch, &map_from_odom),
        map_from_base: map_from_odom * last.odom_from_base,
        is_first: terrain.layers.is_empty(),
        scans: &terrain.batch,
        map_from_odom,
    });
    match evidence {
        Ok(evidence) => terrain.add(evidence, keyframes.anchor_poses()),
        Err(error) => ending.fail(error),
    }
    terrain.batch.clear();
}
