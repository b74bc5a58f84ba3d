//! The base frame, and each sensor's extrinsics in it.

use super::ReadPlanner;
use super::robots::base_of;
use crate::StreamKind;
use crate::bags::frames::{TfChain, is_world};
use crate::bags::joints::MovingMount;
use crate::choice::{same_name, stated_mount};
use crate::manifest::{BASE_FRAME, ManifestSensor};
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;
use fossor_formats::ros::Message;

const MOUNT_ADVICE: &str = "give it with `--robot FILE.urdf` or `--set source.mounts=`";
/// Words in the frame of a lidar.
const LIDARS: [&str; 7] = ["lidar", "laser", "velodyne", "livox", "os_sensor", "os1", "hesai"];

impl ReadPlanner<'_> {
    /// The frame whose pose is estimated: a usual name for it, or else the wheels' frame, or else the main sensor's.
    pub(super) fn choose_base(&mut self, main: Option<usize>, wheels: Option<String>) -> Result<()> {
        let frames = &self.preview.frames;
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
        // A cloud that is in a world frame was taken by a robot that TF places there.
        let below = frames.names().into_iter().filter(|name| is_world(&own) && !is_world(name));
        let placed = below.filter_map(|name| {
            Some((frames.chain(&own, name).filter(|chain| chain.joints().count() > 0)?.len(), name))
        });
        let carried = placed.min().map(|(_, name)| name.to_owned());
        let usual = base_of(frames, carried.as_deref().unwrap_or(&own)).or(carried);
        let is_mounted =
            main.is_some_and(|main| stated_mount(&self.streams[main], self.settings).is_ok_and(|it| it.is_some()));
        if let Some(base) = usual.or(wheels) {
            self.base = base;
        } else if is_mounted {
            self.base = BASE_FRAME.to_owned();
        } else {
            if let Some(main) = main {
                self.warnings.push(format!(
                    "found no mount of `{}` on a base, so the trajectory is that sensor's own; {MOUNT_ADVICE}",
                    self.streams[main].name
                ));
            }
            self.base = own;
        }
        Ok(())
    }

    /// Routes `/tf` for the edges of a chain that may change.
    pub(super) fn watch(&mut self, chain: &TfChain) {
        let children: Vec<String> = chain.joints().map(|(_, child, _)| child.to_owned()).collect();
        if !children.is_empty() {
            self.route_tf(&children);
        }
    }

    /// The mount that the user's URDF gives a sensor of Fossor's own recording: by its frame, or by its name.
    fn stated_in_urdf(&self, listed: &ManifestSensor) -> Option<Pose> {
        let frame = self.streams[self.topic_named(&listed.topic)?].frame.clone().unwrap_or_default();
        let stated = |frame: &str| {
            self.preview.frames.chain(&self.base, frame).filter(TfChain::is_stated).map(|chain| chain.pose())
        };
        let by_name = || stated(&listed.name).or_else(|| stated(&format!("{}_link", listed.name)));
        stated(&frame).or_else(|| Some(by_name()? * listed.link_from_sensor()))
    }

    pub(super) fn check_stated_robot(&mut self) {
        let mut listed = self.manifest.iter().flat_map(|manifest| &manifest.sensors);
        if let Some(file) = &self.settings.robot
            && !listed.any(|it| self.stated_in_urdf(it).is_some())
        {
            let cause = format!("it mounts none of the recording's frames or sensors on `{}`", self.base);
            self.warnings.push(format!("{} changes nothing: {cause}", file.display()));
        }
    }

    /// `base_from_sensor` at the start, with a warning if that is a guess, and what changes it later.
    pub(super) fn mount(&mut self, topic: usize) -> Result<(Pose, Option<MovingMount>)> {
        let stream = self.streams[topic].clone();
        if let Some(mount) = stated_mount(&stream, self.settings)? {
            return Ok((mount, None));
        }
        if let Some(listed) = self.listed(topic) {
            return Ok((self.stated_in_urdf(listed).map_or_else(|| listed.mount.pose(), Ok)?, None));
        }
        let message = &self.preview.topics[topic].message;
        let is_pose = matches!(message, Some(Message::Pose { .. }));
        let is_cloud = matches!(message, Some(Message::Cloud(_)));
        let frame = stream.frame.unwrap_or_else(|| if is_pose { self.base.clone() } else { String::new() });
        if is_world(&frame) && !is_pose {
            if is_cloud && let Some((mount, chain)) = self.sensor_in(&frame) {
                self.warnings
                    .push(format!("`{}` is in the frame `{frame}`, so TF moves it back to the robot", stream.name));
                self.watch(&chain);
                return Ok((mount, Some(MovingMount::World(chain))));
            }
            self.warnings.push(format!(
                "`{}` is in the frame `{frame}`, not a sensor's, so it may have been registered already",
                stream.name
            ));
        }
        let base_from_mount = self.frame_mount(&stream.name, &frame);
        use SensorKind::*;
        let follows = matches!(stream.kind, StreamKind::Sensor(Lidar | Depth | PlanarLidar | Imu));
        let chain = self
            .preview
            .frames
            .chain_on_robot(&self.base, &frame)
            .filter(|chain| follows && chain.joints().count() > 0);
        if let Some(chain) = &chain {
            self.watch(chain);
        }
        Ok((base_from_mount, chain.map(|chain| MovingMount::Joint { chain, base_from_mount })))
    }

    /// For a cloud in a world frame: the mount of the robot's lidar, or else the base itself, and the chain there.
    fn sensor_in(&self, world: &str) -> Option<(Pose, TfChain)> {
        let frames = &self.preview.frames;
        let is_lidar = |name: &&str| LIDARS.iter().any(|word| name.contains(word));
        let mut lidars = frames.names().into_iter().filter(is_lidar);
        let lidar = lidars.find_map(|name| Some((name, frames.chain_on_robot(&self.base, name)?.pose())));
        let (frame, mount) = lidar.unwrap_or((&self.base, Pose::identity()));
        Some((mount, frames.chain(world, frame).filter(|chain| chain.joints().count() > 0)?))
    }

    pub(super) fn frame_mount(&mut self, name: &str, frame: &str) -> Pose {
        let base = &self.base;
        let chain = self.preview.frames.chain(&self.base, frame);
        if chain.is_none() {
            self.warnings.push(format!(
                "found no mount of `{name}` (frame `{frame}`) on `{base}`, so the two are taken as one; {MOUNT_ADVICE}"
            ));
        }
        chain.map_or(Pose::identity(), |chain| chain.pose())
    }
}
