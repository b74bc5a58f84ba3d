//! Applies the updates of a mapping method, and closes loops. It is the whole of SLAM after odometry,
//! and can be called without an `App`.

use crate::loops::{LoopCloser, LoopClosure, Loops};
use crate::placement::Placement;
use crate::{Atlas, Drift, LinkKind, LocalMap, MapUpdate};
use fossor_core::prelude::*;

/// Builds an [`Atlas`].
#[derive(bevy_ecs::resource::Resource)]
pub struct Mapper {
    /// As the latest frame states it.
    pub(crate) drift: Drift,
    journal: Journal,
    closer: Option<LoopCloser>,
    placement: Placement,
    /// The newest keyframe that has a local map.
    newest_finished: Option<usize>,
    /// Whether the track was lost since the newest keyframe.
    is_track_lost: bool,
    dropped: usize,
}

impl Mapper {
    /// A mapper for odometry with this drift model.
    pub fn new(drift: Drift, journal: Journal) -> Self {
        Self {
            drift,
            journal,
            closer: None,
            placement: Placement::default(),
            newest_finished: None,
            is_track_lost: false,
            dropped: 0,
        }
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
            self.newest_finished = Some(*keyframe);
            self.place(atlas, *keyframe, false)?;
        }
        Ok(finished)
    }

    /// Resolves the pending loop hypotheses, searches a stored map once more, and optimises a last time.
    pub fn finish(&mut self, atlas: &mut Atlas) -> Result<()> {
        if let Some(closer) = &mut self.closer {
            let closure = closer.finish(atlas)?;
            self.report(closure);
        }
        if let Some(newest) = self.newest_finished {
            self.place(atlas, newest, true)?;
        }
        Ok(())
    }

    /// Ties the keyframes up to `newest` to a stored map, if the `loops` stage has not.
    fn place(&mut self, atlas: &mut Atlas, newest: usize, is_last: bool) -> Result<()> {
        let Some(closer) = &self.closer else { return Ok(()) };
        if atlas.stored() == 0 {
            return Ok(());
        }
        let has_guess = atlas.guess.is_some() && atlas.is_session_apart();
        if let Some(link) = self.placement.search(atlas, newest, closer.rules(), has_guess, is_last)? {
            let before = atlas.pose(newest).translation.vector;
            atlas.links.push(link);
            let dropped = atlas.optimize(1);
            let moved_m = (atlas.pose(newest).translation.vector - before).norm();
            self.report(LoopClosure { dropped, moved_m, has_joined: true });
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
