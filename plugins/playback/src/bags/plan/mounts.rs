//! The base frame, and where each sensor sits on it.

use super::Planner;
use crate::bags::frames::is_world;
use crate::choice::{same_name, stated_mount};
use crate::manifest::BASE_FRAME;
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;
use fossor_formats::ros::Message;

const MOUNT_ADVICE: &str = "give it with `--robot FILE.urdf` or `--set source.mounts=`";

impl Planner<'_> {
    /// The frame whose pose is estimated: a usual name for it, or else the wheels' frame, or else the main sensor's.
    pub(super) fn choose_base(&mut self, main: Option<usize>, wheels: Option<String>) -> Result<()> {
        let frames = &self.survey.frames;
        let own = main.and_then(|main| self.streams[main].frame.clone()).unwrap_or_default();
        if let Some(base) = &self.settings.base {
            let mut known = frames.names();
            known.extend(self.streams.iter().filter_map(|stream| stream.frame.as_deref()));
            self.base = known
                .iter()
                .find(|it| same_name(it, base))
                .ok_or_else(|| unknown_name("base frame", base, &known))?
                .to_string();
            return Ok(());
        }
        let usual = [BASE_FRAME, "base_footprint", "base"].into_iter().find_map(|usual| {
            let is_it = |name: &&str| name.rsplit('/').next() == Some(usual) && frames.way(name, &own).is_some();
            frames.names().into_iter().find(is_it).map(str::to_owned)
        });
        let is_mounted =
            main.is_some_and(|main| stated_mount(&self.streams[main], self.settings).is_ok_and(|it| it.is_some()));
        self.base = usual.or(wheels).or(is_mounted.then(|| BASE_FRAME.to_owned())).unwrap_or_else(|| {
            let warning = |main: usize| {
                format!(
                    "found no mount of `{}` on a base, so the trajectory is that sensor's own; {MOUNT_ADVICE}",
                    self.streams[main].name
                )
            };
            self.warnings.extend(main.map(warning));
            own
        });
        Ok(())
    }

    /// `base_from_sensor`, and a warning if that is a guess.
    pub(super) fn mount(&mut self, topic: usize) -> Result<Pose> {
        let stream = &self.streams[topic];
        let listed = self.manifest.and_then(|manifest| manifest.sensor_on(&stream.name));
        if let Some(mount) = stated_mount(stream, self.settings)?.map(Ok).or(listed.map(|listed| listed.mount.pose())) {
            return mount;
        }
        let is_pose = matches!(self.survey.samples[topic].message, Some(Message::Pose { .. }));
        let frame = stream.frame.clone().unwrap_or_else(|| if is_pose { self.base.clone() } else { String::new() });
        if is_world(&frame) && !is_pose {
            self.warnings.push(format!(
                "`{}` is in the frame `{frame}`, not a sensor's, so it may have been registered already",
                stream.name
            ));
        }
        Ok(self.frame_mount(&self.streams[topic].name.clone(), &frame))
    }

    pub(super) fn frame_mount(&mut self, name: &str, frame: &str) -> Pose {
        let (base, way) = (&self.base, self.survey.frames.way(&self.base, frame));
        match &way {
            None => self.warnings.push(format!(
                "found no mount of `{name}` (frame `{frame}`) on `{base}`, so the two are taken as one; {MOUNT_ADVICE}"
            )),
            Some(way) if way.moves() => self
                .warnings
                .push(format!("the mount of `{name}` on `{base}` can move, but its first value is used throughout")),
            Some(_) => {}
        }
        way.map_or(Pose::identity(), |way| way.pose())
    }
}
