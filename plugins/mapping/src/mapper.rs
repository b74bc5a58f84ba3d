//! Carries out what a mapping method says, and closes loops. It is the whole of SLAM after odometry,
//! and can be called without an `App`.

use crate::loops::{Closer, Closure, Loops};
use crate::{Atlas, Drift, LinkKind, LocalMap, MapUpdate};
use fossor_core::prelude::*;

/// What grows an [`Atlas`].
#[derive(bevy_ecs::resource::Resource)]
pub struct Mapper {
    /// As the latest frame states it.
    pub(crate) drift: Drift,
    journal: Journal,
    closer: Option<Closer>,
    /// Whether the track was lost since the newest keyframe.
    is_broken: bool,
    dropped: usize,
}

impl Mapper {
    /// A mapper for an odometry that drifts so.
    pub fn new(drift: Drift, journal: Journal) -> Self {
        Self { drift, journal, closer: None, is_broken: false, dropped: 0 }
    }

    /// Says that nothing is known about the motion to the next keyframe.
    pub fn interrupt(&mut self) {
        if !std::mem::replace(&mut self.is_broken, true) {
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
        let finished = (first..atlas.keyframes().len()).last().zip(update.finished);
        finished.iter().try_for_each(|(keyframe, map)| atlas.set_local_map(*keyframe, map))?;
        if let Some(at) = update.begun {
            atlas.extend(at, Some(&self.drift).filter(|_| !std::mem::take(&mut self.is_broken)));
        }
        if let (Some((motion, information)), [.., last, new]) = (update.motion, &mut atlas.keyframes[first..])
            && let Some(link) = atlas.links.last_mut().filter(|link| link.kind == LinkKind::Odometry)
        {
            (link.a_from_b, link.information, new.map_from_keyframe) =
                (motion, information, last.map_from_keyframe * motion);
        }
        for (keyframe, pose) in update.moved {
            atlas.keyframes.get_mut(first + keyframe).into_iter().for_each(|it| it.map_from_keyframe = pose);
        }
        if let Some(links) = update.links {
            let count = atlas.keyframes().len();
            atlas.links = links;
            atlas.links.retain(|link| link.keyframes.iter().all(|&keyframe| keyframe < count));
        }
        if let Some((method, (keyframe, _))) = loops.zip(finished.as_ref()) {
            let closer = self.closer.get_or_insert_with(|| Closer::new(method));
            let closure = closer.close(atlas, method, *keyframe, &self.drift)?;
            self.report(closure);
        }
        Ok(finished)
    }

    /// Settles the loops that are pending, and optimises a last time.
    pub fn finish(&mut self, atlas: &mut Atlas) -> Result<()> {
        if let Some(closer) = &mut self.closer {
            let closure = closer.finish(atlas)?;
            self.report(closure);
        }
        let (first, count) = (atlas.stored(), atlas.keyframes().len());
        let mut parts = atlas.parts();
        let loose = (first..count).filter(|&keyframe| parts.find(keyframe) >= first.max(1)).count();
        if loose > 0 {
            let (of, to) = (count - first, if first > 0 { "the stored map" } else { "the map before a loss of track" });
            self.journal.warn(format!("{loose} of {of} keyframes were never matched to {to}; their place is a guess"));
        }
        Ok(())
    }

    fn report(&mut self, Closure { dropped, moved_m, has_joined }: Closure) {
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
