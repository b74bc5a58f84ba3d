//! Keyframes that are aligned to a window of nearby ones, and all together when a loop closes.
//!
//! After D. Holz, *Efficient 3D Segmentation, Registration and Mapping for Mobile Robots*, PhD thesis,
//! University of Bonn, 2016. A keyframe begins after enough motion, or when a frame's uncertainty against
//! the last one has grown; then the frame before it is promoted, which could still be placed. Loops are
//! found by proximity alone, so only those of about a room's size.

use super::Spacing;
use super::multi_edge::{GateSchedule, PointPairing, align_all};
use super::scan_graph::{ScanGraph, meshed};
use crate::surfels::IndexedSurfels;
use crate::{Drift, MapInput, MapUpdate, Mapping};
use fossor_core::prelude::*;
use fossor_graph::{Edge, Freedom, Graph, difference};
use nalgebra::Matrix6;

settings! {
    /// Settings of [`KeyframeGraph`].
    pub struct KeyframeGraphSettings {
        /// The distance that begins a keyframe.
        spacing_m: f64 = 0.3, 0.01..=1000.0;
        /// The rotation that does.
        spacing_deg: f64 = 20.0, 0.1..=360.0;
        /// One also begins when the log-determinant of a frame's information falls to this fraction of the first's.
        entropy_ratio: f64 = 0.9, 0.0..=1.0;
        /// The window holds keyframes within this distance.
        window_m: f64 = 1.0, 0.0..=1000.0;
        /// And within this angle.
        window_deg: f64 = 45.0, 1.0..=180.0;
        /// The maximum number of keyframes in it.
        window: usize = 5, 1.0..=50.0;
        /// A keyframe in the window that is this many frames old means a loop.
        loop_frames: usize = 100, 1.0..=1e9;
        /// Where two keyframes disagree by more, the whole window moves.
        conflict_m: f64 = 0.05, 0.0..=100.0;
        /// Whether loops are closed. If not, old keyframes stay out of the window.
        global: bool = true;
    }
}

/// The `keyframes` method.
pub struct KeyframeGraph {
    settings: KeyframeGraphSettings,
    scan_graph: ScanGraph,
    scans: Vec<IndexedSurfels>,
    /// The frame number of each keyframe, and how many frames there were.
    frame_numbers: Vec<usize>,
    frames: usize,
    /// The pairs that have shared a window.
    pairs: Vec<[usize; 2]>,
    /// Odometry between keyframes. It holds them where they see only a bare wall.
    odometry_edges: Vec<Edge>,
    previous: Option<PreviousFrame>,
}

/// The last frame, which becomes a keyframe if the next one is too uncertain.
struct PreviousFrame {
    posed: PosedScan,
    /// The entropy of the first frame since the newest keyframe.
    first_entropy: f64,
}

impl KeyframeGraph {
    /// A mapper that has seen nothing yet.
    pub fn new(settings: KeyframeGraphSettings) -> Self {
        Self {
            settings,
            scan_graph: ScanGraph::default(),
            scans: Vec::new(),
            frame_numbers: Vec::new(),
            frames: 0,
            pairs: Vec::new(),
            odometry_edges: Vec::new(),
            previous: None,
        }
    }

    fn pairing(&self) -> PointPairing {
        PointPairing { points: 500, gate_m: 2.0 * self.scans[0].surfels.spacing_m, surfaces: true, is_bounded: true }
    }

    /// The log-determinant of the information that a frame has against the newest keyframe.
    fn entropy(&mut self, scan: &MapInput) -> f64 {
        let newest = self.scans.len() - 1;
        let mut graph = Graph::default();
        for pose in [self.scan_graph.keyframes[newest].odom_from_keyframe, scan.odom_from_base] {
            graph.add_node(pose, Freedom::Spatial);
        }
        self.scans.push(meshed(scan));
        let edge = self.pairing().edge(&graph, &self.scans[newest..], [0, 1]);
        self.scans.pop();
        let information = edge.and_then(|edge| graph.summary(&edge)).map_or(Matrix6::zeros(), |it| it.1);
        information.determinant().max(1.0).ln()
    }

    /// Aligns the keyframes that are `free`, and returns the largest residual that is left among their edges.
    fn align(&mut self, free: impl Fn(usize) -> bool, first_gates: f32, rounds: usize) -> f64 {
        let pairing = self.pairing();
        let graph = &mut self.scan_graph.graph;
        for (index, node) in graph.nodes.iter_mut().enumerate() {
            node.freedom = if index > 0 && free(index) { Freedom::Spatial } else { Freedom::Fixed };
        }
        let pairs: Vec<_> = self.pairs.iter().copied().filter(|pair| pair.iter().any(|&it| free(it))).collect();
        let schedule = GateSchedule { first_gate_m: first_gates * pairing.gate_m, last: pairing, rounds };
        align_all(graph, &self.scans, schedule, &self.odometry_edges, |_| pairs.clone());
        // Pairs beyond the last gate would hide a conflict.
        let wide = PointPairing { gate_m: 3.0 * pairing.gate_m, ..pairing };
        let measured = |&pair: &[usize; 2]| Some((graph.summary(&wide.edge(graph, &self.scans, pair)?)?.0, pair));
        let residual_m = |(a_from_b, pair)| difference(&graph.relative(pair), &a_from_b).xyz().norm();
        pairs.iter().filter_map(measured).map(residual_m).fold(0.0, f64::max)
    }

    fn promote(&mut self, scan: &MapInput) -> MapUpdate {
        let KeyframeGraphSettings {
            window_m, window_deg, window: window_size, loop_frames, conflict_m, global, ..
        } = self.settings;
        let new = self.scans.len();
        let pose = self.scan_graph.predict(&scan.odom_from_base);
        let step =
            |(last, motion)| Edge::between([last, new], motion, Drift::registered(scan.kind).information(&motion));
        self.odometry_edges.extend(self.scan_graph.since_newest(&scan.odom_from_base).map(step));
        let update = self.scan_graph.begin(scan, pose);
        self.scans.push(meshed(scan));
        self.frame_numbers.push(self.frames);
        let Some(last) = new.checked_sub(1) else { return update };

        let distance =
            |it: usize| Spacing::new(window_m, window_deg).progress(&self.scan_graph.graph.nodes[it].pose, &pose);
        let is_old = |it: usize| self.frames - self.frame_numbers[it] >= loop_frames;
        let mut window: Vec<usize> = (0..last).filter(|&it| distance(it) <= 1.0 && (global || !is_old(it))).collect();
        window.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        window.truncate(window_size - 1);
        let has_looped = window.iter().any(|&it| is_old(it));
        window.push(last);
        self.pairs.extend(window.iter().map(|&other| [other, new]));

        let first_gates = if has_looped { 6.0 } else { 3.0 };
        let mut is_in_conflict = self.align(|it| it == new, first_gates, 5) > conflict_m;
        if is_in_conflict {
            is_in_conflict = self.align(|it| it == new || window.contains(&it), first_gates, 5) > conflict_m;
        }
        // On a second lap every window holds old keyframes; only the first such window closes the loop.
        let spans_loop =
            |&[a, b]: &[usize; 2]| b == last && self.frame_numbers[b] - self.frame_numbers[a] >= loop_frames;
        if global && has_looped && (is_in_conflict || !self.pairs.iter().rev().take(2 * window_size).any(spans_loop)) {
            self.align(|_| true, first_gates, 6);
        }
        self.scan_graph.placed(update)
    }
}

impl Mapping for KeyframeGraph {
    fn integrate(&mut self, scan: &MapInput) -> Result<MapUpdate> {
        if !self.scan_graph.follows(scan) {
            return Ok(MapUpdate::default());
        }
        self.frames += 1;
        if self.scan_graph.is_due(scan, Spacing::new(self.settings.spacing_m, self.settings.spacing_deg)) {
            self.previous = None;
            return Ok(self.promote(scan));
        }
        let entropy = if self.settings.entropy_ratio > 0.0 { self.entropy(scan) } else { 0.0 };
        match self.previous.take() {
            Some(PreviousFrame { posed, first_entropy }) if entropy < self.settings.entropy_ratio * first_entropy => {
                Ok(self.promote(&MapInput { posed: &posed, ..*scan }))
            }
            earlier => {
                let first_entropy = earlier.map_or(entropy, |it| it.first_entropy);
                self.previous = Some(PreviousFrame { posed: scan.posed.clone(), first_entropy });
                Ok(MapUpdate::default())
            }
        }
    }

    fn finish(&mut self) -> Result<MapUpdate> {
        if self.scans.len() > 1 {
            let global = self.settings.global;
            self.align(|_| global, 2.0, 6);
        }
        Ok(self.scan_graph.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Site, Trial, camera, circle};
    use fossor_core::geometry::planar_pose;

    #[test]
    fn a_loop_round_a_room_is_better_than_windows_alone() {
        let trial = Trial::new(&Site::room(), &circle(1.0, 130, 1.15), camera, (0.03, 0.02));
        let [local, global] = [false, true].map(|global| {
            let settings = KeyframeGraphSettings { global, entropy_ratio: 0.0, ..Default::default() };
            trial.ate_m(&trial.map(&mut KeyframeGraph::new(settings), None))
        });
        assert!(global < 0.05 && global <= 0.6 * local, "{global} against {local}");
    }

    #[test]
    fn when_the_view_slips_away_the_frame_before_becomes_a_keyframe() {
        let path: Vec<Pose> = (0..20).map(|step| planar_pose(0.0, 0.0, 0.3 + 0.08 * f64::from(step))).collect();
        let trial = Trial::new(&Site::room(), &path, camera, (0.0, 0.0));
        let [without, with] = [0.0, 0.9].map(|entropy_ratio| {
            let mut method =
                KeyframeGraph::new(KeyframeGraphSettings { entropy_ratio, spacing_deg: 180.0, ..Default::default() });
            let begun = |scan: &PosedScan| {
                let posed = PosedScan { kind: trial.kind, ..scan.clone() };
                let update = method.integrate(&MapInput::new(&posed)).unwrap();
                Some(scan.stamp.0 - update.begun?.stamp.0)
            };
            trial.scans.iter().filter_map(begun).collect::<Vec<_>>()
        });
        assert!(without == [0] && with.len() > 1 && with[1..].iter().all(|&behind| behind > 0), "{with:?}");
    }
}
