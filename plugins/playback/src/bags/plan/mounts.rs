//! The base frame, and where each sensor sits on it.

use super::Planner;
use super::robots::base_of;
use crate::StreamKind;
use crate::bags::frames::{Way, is_world};
use crate::bags::joints::Carrier;
use crate::choice::{same_name, stated_mount};
use crate::manifest::{BASE_FRAME, Listed};
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;
use fossor_formats::ros::Message;

const MOUNT_ADVICE: &str = "give it with `--robot FILE.urdf` or `--set source.mounts=`";
/// Words in the frame of a lidar.
const LIDARS: [&str; 7] = ["lidar", "laser", "velodyne", "livox", "os_sensor", "os1", "hesai"];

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
        // A cloud that is in a frame of the world was taken by a robot that TF places there.
        let below = frames.names().into_iter().filter(|name| is_world(&own) && !is_world(name));
        let placed =
            below.filter_map(|name| Some((frames.way(&own, name).filter(|way| way.joints().count() > 0)?.len(), name)));
        let carried = placed.min().map(|(_, name)| name.to_owned());
        let usual = base_of(frames, carried.as_deref().unwrap_or(&own)).or(carried);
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

    /// Has `/tf` read for the edges of a way that may change.
    pub(super) fn watch(&mut self, way: &Way) {
        let children: Vec<String> = way.joints().map(|(_, child, _)| child.to_owned()).collect();
        if !children.is_empty() {
            self.route_tf(&children);
        }
    }

    /// The mount that the user's URDF gives a sensor of Fossor's own recording: by its frame, or by its name.
    fn stated_in_urdf(&self, listed: &Listed) -> Option<Pose> {
        let frame = self.streams[self.topic_named(&listed.topic)?].frame.clone().unwrap_or_default();
        let stated =
            |frame: &str| self.survey.frames.way(&self.base, frame).filter(Way::is_stated).map(|way| way.pose());
        let by_name = || stated(&listed.name).or_else(|| stated(&format!("{}_link", listed.name)));
        stated(&frame).or_else(|| Some(by_name()? * listed.link_from_sensor()))
    }

    pub(super) fn check_stated_robot(&mut self) {
        let mut listed = self.manifest.iter().flat_map(|manifest| &manifest.sensors);
        if let Some(file) = self.settings.robot.as_ref().filter(|_| !listed.any(|it| self.stated_in_urdf(it).is_some()))
        {
            let cause = format!("it mounts none of the recording's frames or sensors on `{}`", self.base);
            self.warnings.push(format!("{} changes nothing: {cause}", file.display()));
        }
    }

    /// `base_from_sensor` at the start, with a warning if that is a guess, and what changes it later.
    pub(super) fn mount(&mut self, topic: usize) -> Result<(Pose, Option<Carrier>)> {
        let stream = self.streams[topic].clone();
        if let Some(mount) = stated_mount(&stream, self.settings)? {
            return Ok((mount, None));
        }
        if let Some(listed) = self.listed(topic) {
            return Ok((self.stated_in_urdf(listed).map_or_else(|| listed.mount.pose(), Ok)?, None));
        }
        let message = &self.survey.samples[topic].message;
        let (is_pose, is_cloud) =
            (matches!(message, Some(Message::Pose { .. })), matches!(message, Some(Message::Cloud(_))));
        let frame = stream.frame.unwrap_or_else(|| if is_pose { self.base.clone() } else { String::new() });
        if is_world(&frame) && !is_pose {
            if let Some((mount, way)) = self.sensor_in(&frame).filter(|_| is_cloud) {
                self.warnings
                    .push(format!("`{}` is in the frame `{frame}`, so TF moves it back to the robot", stream.name));
                self.watch(&way);
                return Ok((mount, Some(Carrier::World(way))));
            }
            self.warnings.push(format!(
                "`{}` is in the frame `{frame}`, not a sensor's, so it may have been registered already",
                stream.name
            ));
        }
        let base_from_mount = self.frame_mount(&stream.name, &frame);
        use SensorKind::*;
        let follows = matches!(stream.kind, StreamKind::Sensor(Lidar | Depth | PlanarLidar | Imu));
        let way = self.survey.frames.way_on_board(&self.base, &frame).filter(|way| follows && way.joints().count() > 0);
        way.iter().for_each(|way| self.watch(way));
        Ok((base_from_mount, way.map(|way| Carrier::Joint { way, base_from_mount })))
    }

    /// For a cloud in a frame of the world: the mount of the robot's lidar, or else the base itself, and the way there.
    fn sensor_in(&self, world: &str) -> Option<(Pose, Way)> {
        let frames = &self.survey.frames;
        let is_lidar = |name: &&str| LIDARS.iter().any(|word| name.contains(word));
        let mut lidars = frames.names().into_iter().filter(is_lidar);
        let lidar = lidars.find_map(|name| Some((name, frames.way_on_board(&self.base, name)?.pose())));
        let (frame, mount) = lidar.unwrap_or((&self.base, Pose::identity()));
        Some((mount, frames.way(world, frame).filter(|way| way.joints().count() > 0)?))
    }

    pub(super) fn frame_mount(&mut self, name: &str, frame: &str) -> Pose {
        let (base, way) = (&self.base, self.survey.frames.way(&self.base, frame));
        if way.is_none() {
            self.warnings.push(format!(
                "found no mount of `{name}` (frame `{frame}`) on `{base}`, so the two are taken as one; {MOUNT_ADVICE}"
            ));
        }
        way.map_or(Pose::identity(), |way| way.pose())
    }
}
