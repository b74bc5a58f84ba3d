//! Applies the updates of a mapping method, and closes loops. It is the whole of SLAM after odometry,
//! and can be called without an `App`.

use crate::loops::{LoopCloser, LoopClosure, Loops};
use crate::{Atlas, Drift, LinkKind, LocalMap, MapUpdate};
use fossor_core::prelude::*;

/// Builds an [`Atlas`].
#[derive(bevy_ecs::resource::Resource)]
pub struct Mapper {
    /// As the latest frame states it.
    pub(crate) drift: Drift,
    journal: Journal,
    closer: Option<LoopCloser>,
    /// Whether the track was lost since the newest keyframe.
    is_track_lost: bool,
    dropped: usize,
}

impl Mapper {
    /// A mapper for odometry with this drift model.
    pub fn new(drift: Drift, journal: Journal) -> Self {
        Self { drift, journal, closer: None, is_track_lost: false, dropped: 0 }
    }

    /// Says that nothing is known about the motion to the next keyframe.
    pub fn interrupt(&mut self) {
        if !std::mem::replace(&mut self.is_track_lost, true) {
            self.journal.event("the scans no longer follow on; looking for this place in the map");
        }
    }

    /// How many loops the optimiser has dropped.
    pub fn dropped(&self) -> usize {
        self.dropped
    }

    /// Applies an update, and returns the local map that it finished, with its keyframe.
    pub fn apply(
        &mut self,
        atlas: &mut Atlas,
        update: MapUpdate,
        loops: Option<&mut dyn Loops>,
    ) -> Result<Option<(usize, LocalMap)>> {
        let first = atlas.stored();
        let mut finished = None;
        if let Some(map) = update.finished
            && let Some(keyframe) = (first..atlas.keyframes().len()).last()
        {
            atlas.set_local_map(keyframe, &map)?;
            finished = Some((keyframe, map));
        }
        if let Some(at) = update.begun {
            let was_lost = std::mem::take(&mut self.is_track_lost);
            atlas.extend(at, if was_lost { None } else { Some(&self.drift) });
        }
        if let Some((motion, information)) = update.motion
            && let [.., last, new] = &mut atlas.keyframes[first..]
            && let Some(link) = atlas.links.last_mut()
            && link.kind == LinkKind::Odometry
        {
            link.a_from_b = motion;
            link.information = information;
            new.map_from_keyframe = last.map_from_keyframe * motion;
        }
        for (index, pose) in update.moved {
            if let Some(keyframe) = atlas.keyframes.get_mut(first + index) {
                keyframe.map_from_keyframe = pose;
            }
        }
        if let Some(links) = update.links {
            let count = atlas.keyframes().len();
            atlas.links = links;
            atlas.links.retain(|link| link.keyframes.iter().all(|&keyframe| keyframe < count));
        }
        if let Some(method) = loops
            && let Some((keyframe, _)) = &finished
        {
            let closer = self.closer.get_or_insert_with(|| LoopCloser::new(method));
            let closure = closer.close(atlas, method, *keyframe, &self.drift)?;
            self.report(closure);
        }
        Ok(finished)
    }

    /// Resolves the pending loop hypotheses, and optimises a last time.
    pub fn finish(&mut self, atlas: &mut Atlas) -> Result<()> {
        if let Some(closer) = &mut self.closer {
            let closure = closer.finish(atlas)?;
            self.report(closure);
        }
        let first = atlas.stored();
        let count = atlas.keyframes().len();
        let mut components = atlas.connected_components();
        let unmatched = (first..count).filter(|&keyframe| components.find(keyframe) >= first.max(1)).count();
        if unmatched > 0 {
            let of = count - first;
            let to = if first > 0 { "the stored map" } else { "the map before a loss of track" };
            self.journal
                .warn(format!("{unmatched} of {of} keyframes were never matched to {to}; their place is a guess"));
        }
        Ok(())
    }

    fn report(&mut self, LoopClosure { dropped, moved_m, has_joined }: LoopClosure) {
        self.dropped += dropped;
        if has_joined {
            self.journal.event(format!("found its place in the map, {moved_m:.2} m from the estimate"));
        } else if moved_m >= 0.05 {
            self.journal.event(format!("closed a loop, and moved {moved_m:.2} m"));
        }
        if dropped > 0 {
            self.journal.event(format!("the optimiser dropped {dropped} of the loops"));
        }
    }
}
