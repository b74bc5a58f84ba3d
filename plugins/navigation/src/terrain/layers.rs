//! Evidence hangs on keyframes. The robot's terrain map is a cache of it, rebuilt when they move.

use super::{Evidence, TerrainMap};
use crate::traversability::{Sweep, Traversability, View};
use bevy_ecs::prelude::*;
use fossor_core::geometry::{transform, transformed};
use fossor_core::objects::MovingPoints;
use fossor_core::prelude::*;
use fossor_mapping::Keyframes;

/// Scans are judged together over this long: one alone has wide gaps between its rings.
const BATCH_S: f64 = 0.35;
/// A depth camera has far more pixels than the map has cells, so its frames are thinned to about this many.
const DEPTH_POINTS: usize = 25_000;

/// A robot's terrain map.
#[derive(Component, Debug)]
pub struct Terrain {
    map: TerrainMap,
    /// For each keyframe, its evidence in its own frame.
    layers: Vec<Vec<Evidence>>,
    /// The scans that have not been judged yet.
    batch: Vec<Sweep>,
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

    fn add(&mut self, evidence: Vec<Evidence>, keyframes: &[Keyframe]) {
        let Some(newest) = keyframes.last() else { return };
        // A layer is condensed when the next begins, or when a standing robot has piled it up.
        let is_closed = self.layers.len() < keyframes.len();
        if let Some((layer, keyframe)) = self.layers.iter_mut().zip(keyframes).next_back()
            && (is_closed || layer.len() > 20 * evidence.len())
        {
            let pose = &keyframe.map_from_keyframe;
            *layer = moved(&pose.inverse(), &self.map.condense(moved(pose, layer))).collect();
        }
        self.layers.resize(keyframes.len(), Vec::new());
        self.layers[keyframes.len() - 1].extend(moved(&newest.map_from_keyframe.inverse(), &evidence));
        self.map.fuse(evidence);
        self.revision += 1;
    }

    fn rebuild(&mut self, keyframes: &Keyframes) {
        let cell_m = self.map.grid().cell_m();
        let layers = self.layers.iter().zip(keyframes.poses());
        let evidence = layers.flat_map(|(layer, keyframe)| moved(&keyframe.map_from_keyframe, layer));
        // A turned grid would leave holes, so each cell is spread over four points.
        let quarters =
            [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)].map(|(x, y)| Point::new(x, y, 0.0) * (cell_m / 4.0));
        let spread = evidence.flat_map(|it| {
            quarters.map(|shift| Evidence { position: it.position + shift, log_odds: it.log_odds / 4.0 })
        });
        let condensed = self.map.condense(spread);
        self.map = TerrainMap::new(cell_m);
        self.map.fuse(condensed);
        (self.keyframe_revision, self.revision) = (keyframes.revision(), self.revision + 1);
    }
}

fn moved<'a>(pose: &Pose, evidence: &'a [Evidence]) -> impl Iterator<Item = Evidence> + use<'a> {
    let pose = *pose;
    evidence.iter().map(move |it| Evidence { position: transform(&pose, &it.position), ..*it })
}

/// The points of some scans that the ground is judged by, in the map frame.
fn still_points(sweeps: &[Sweep], map_from_odom: &Pose) -> Vec<Point> {
    let mut points = Vec::new();
    for sweep @ Sweep { posed, moving } in sweeps {
        let map_from_base = map_from_odom * posed.odom_from_base;
        let stride = posed.scan.depth().map_or(1, |_| (posed.points.len() / DEPTH_POINTS) | 1);
        if moving.is_empty() && stride == 1 {
            points.extend(transformed(&map_from_base, &posed.points));
        } else {
            let kept: Vec<Point> =
                (0..posed.points.len()).step_by(stride).filter_map(|it| sweep.still(it)).copied().collect();
            points.extend(transformed(&map_from_base, &kept));
        }
    }
    points
}

pub(crate) fn update_terrain(
    mut scans: MessageReader<PosedScan>,
    mut moving: MessageReader<MovingPoints>,
    mut methods: Query<(&mut Instance<dyn Traversability>, &ChildOf)>,
    mut robots: Query<(&Keyframes, &Localisation, Option<&mut Terrain>)>,
    mut commands: Commands,
    timings: Res<Timings>,
) {
    let (scans, moving): (Vec<_>, Vec<_>) = (scans.read().collect(), moving.read().collect());
    for (mut method, &ChildOf(robot)) in &mut methods {
        let _watch = timings.measure(<dyn Traversability>::NAME);
        let Ok((keyframes, localisation, terrain)) = robots.get_mut(robot) else { continue };
        let new_scans = scans.iter().filter(|scan| scan.robot == robot).map(|&scan| {
            let mask = moving.iter().find(|it| (it.sensor, it.stamp) == (scan.sensor, scan.stamp));
            Sweep { posed: scan.clone(), moving: mask.map(|it| it.mask.clone()).unwrap_or_default() }
        });
        let Some(mut terrain) = terrain else {
            let (map, batch) = (TerrainMap::new(method.cell_m()), new_scans.collect());
            commands.entity(robot).insert(Terrain {
                map,
                batch,
                layers: Vec::new(),
                keyframe_revision: 0,
                revision: 0,
            });
            continue;
        };
        if terrain.keyframe_revision != keyframes.revision() {
            terrain.rebuild(keyframes);
        }
        terrain.batch.extend(new_scans);
        let (Some(first), Some(last)) = (terrain.batch.first(), terrain.batch.last()) else { continue };
        if last.posed.stamp.seconds_since(first.posed.stamp) >= BATCH_S {
            let (map_from_odom, sweeps) = (localisation.map_from_odom, &terrain.batch[..]);
            let (points, map_from_base) =
                (still_points(sweeps, &map_from_odom), map_from_odom * last.posed.odom_from_base);
            let evidence = method.assess(&View {
                points: &points,
                map_from_base,
                is_first: terrain.layers.is_empty(),
                sweeps,
                map_from_odom,
            });
            terrain.add(evidence, keyframes.poses());
            terrain.batch.clear();
        }
    }
}
