//! KITTI's odometry benchmark, and SemanticKITTI, which adds labels to it. The base is the lidar,
//! so the poses, which are the camera's, are carried over by the calibration's `Tr`.

use super::clouds::read_cloud;
use super::timeline::Timeline;
use super::{calibration, entries_for, file_number, files_with, read_times};
use crate::truth::TRUTH_LEFT_OUT;
use crate::{PlaybackSettings, Recording, StreamKind};
use fossor_core::prelude::*;
use fossor_core::{Place, disk};
use fossor_formats::clouds::{TimeRule, kitti};
use fossor_formats::{files, limits, poses, trajectory};
use std::path::{Path, PathBuf};

pub(crate) fn open(sequence: &Path, settings: &PlaybackSettings) -> Result<Recording> {
    let mut timeline = Timeline::default();
    let scans = files_with(&files::find(sequence, "velodyne").unwrap_or_else(|| sequence.to_owned()), "bin")?;
    let stamps = read_stamps(sequence, &scans, settings, &mut timeline.warnings)?;
    let truth = poses_file(sequence).map(|file| read_truth(sequence, &file, &scans, &stamps));
    let folder = files::find(sequence, "labels");
    let label_file = |scan: &PathBuf| {
        Some(folder.as_ref()?.join(scan.file_name()?).with_extension("label")).filter(|file| file.exists())
    };
    let labels: Vec<Option<PathBuf>> = scans.iter().map(label_file).collect();
    if let Some(folder) = &folder {
        disk::note(folder);
        disk::note_series(folder, "label");
        for file in labels.iter().flatten() {
            disk::note(file);
        }
    }
    let labelled = labels.iter().flatten().count();

    timeline.add(Sensor::new("lidar", SensorKind::Lidar, Pose::identity()), "KITTI .bin", stamps, move |number| {
        let mut frame = read_cloud(&scans[number], TimeRule::default())?;
        if let Some(file) = &labels[number]
            && let Reading::Scan(scan) = &frame.reading
        {
            let decoded = kitti::decode_labels(&files::read(file, limits::FILE)?, scan.cloud().shape[0] as usize);
            frame.labels = decoded.map_err(|error| error.at(Place::file(file)))?;
        }
        Ok(frame)
    });
    if labelled > 0 {
        timeline.list("labels", StreamKind::Labels, labelled, "SemanticKITTI .label", true);
    }
    match truth {
        Some(Ok(poses)) => timeline.add_truth("truth", "KITTI poses", poses),
        Some(Err(error)) => timeline.warnings.push(format!("{TRUTH_LEFT_OUT}{error}")),
        None => {}
    }
    timeline.finish(sequence, if labelled > 0 { "SemanticKITTI" } else { "KITTI odometry" }, settings)
}

/// The times in `times.txt`, or else those of the scans' numbers at a constant rate.
fn read_stamps(
    sequence: &Path,
    scans: &[PathBuf],
    settings: &PlaybackSettings,
    warnings: &mut Vec<String>,
) -> Result<Vec<Stamp>> {
    let list = files::find(sequence, "times.txt");
    if settings.rate_hz.is_none() {
        if let Some(list) = list {
            return entries_for(scans, &read_times(&list)?, &list);
        }
        warnings.push("there is no times.txt, so scans are timed by their numbers, at 10 Hz".into());
    }
    let rate_hz = settings.rate_hz.unwrap_or(10.0);
    let stamp =
        |(index, scan): (usize, &PathBuf)| Stamp::from_seconds(file_number(scan).unwrap_or(index) as f64 / rate_hz);
    Ok(scans.iter().enumerate().map(stamp).collect())
}

fn poses_file(sequence: &Path) -> Option<PathBuf> {
    let name = files::name(&sequence.canonicalize().ok()?);
    files::find(&sequence.join("../../poses"), &format!("{name}.txt")).or_else(|| files::find(sequence, "poses.txt"))
}

fn read_truth(sequence: &Path, file: &Path, scans: &[PathBuf], stamps: &[Stamp]) -> Result<Vec<StampedPose>> {
    let calibration_file = files::find(sequence, "calib.txt").unwrap_or_else(|| sequence.join("calib.txt"));
    let camera_from_lidar = poses::from_matrix(&calibration(&calibration_file, "Tr", 12)?);
    let camera_from_lidar = camera_from_lidar.map_err(|error| error.at(Place::file(&calibration_file)))?;
    let camera_poses = entries_for(scans, &trajectory::read(file)?.poses, file)?;
    let of_lidar = |(&stamp, camera): (&Stamp, StampedPose)| {
        StampedPose::new(stamp, camera_from_lidar.inverse() * camera.pose * camera_from_lidar)
    };
    Ok(stamps.iter().zip(camera_poses).map(of_lidar).collect())
}
