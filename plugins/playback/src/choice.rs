//! Which of a recording's streams become sensors.

use crate::settings::AUTO;
use crate::{PlaybackSettings, Stream, StreamKind};
use fossor_core::config::unknown_name;
use fossor_core::prelude::*;

/// The kinds that settings choose streams for, in the order in which sensors are spawned.
pub(crate) const KINDS: [SensorKind; 9] = {
    use SensorKind::*;
    [Lidar, Depth, PlanarLidar, Wheels, Imu, Camera, Gps, Tags, Battery]
};

/// The streams to read as sensors of `kind`. Left to detection, it is the one of highest `rank`,
/// of which `None` means "only if asked for".
pub(crate) fn choose(
    streams: &[Stream],
    kind: SensorKind,
    settings: &PlaybackSettings,
    rank: impl Fn(usize) -> Option<i32>,
    warnings: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let (setting, choice) = settings.choice(kind);
    let fits = |&index: &usize| streams[index].kind == StreamKind::Sensor(kind) && streams[index].count > 0;
    let candidates: Vec<usize> = (0..streams.len()).filter(fits).collect();
    let name = |&index: &usize| streams[index].name.as_str();
    match choice {
        "none" => Ok(Vec::new()),
        "all" => Ok(candidates),
        AUTO => {
            let ranked = candidates.iter().rev().filter(|&&index| rank(index).is_some());
            let best = ranked.max_by_key(|&&index| rank(index)).copied();
            let others: Vec<&str> = candidates.iter().filter(|&&index| Some(index) != best).map(name).collect();
            if let Some(best) = best
                && let Some(other) = others.first()
            {
                warnings.push(format!(
                    "took `{}` as the {setting}, not `{}`; choose with `--set source.{setting}={other}`",
                    name(&best),
                    others.join("`, `")
                ));
            }
            Ok(best.into_iter().collect())
        }
        names => {
            let mut chosen = Vec::new();
            for wanted in names.split(',').map(str::trim) {
                let found = candidates.iter().find(|index| same_name(name(index), wanted));
                let unknown = || unknown_name(&format!("{setting} stream"), wanted, candidates.iter().map(name));
                let found = *found.ok_or_else(unknown)?;
                if !chosen.contains(&found) {
                    chosen.push(found);
                }
            }
            Ok(chosen)
        }
    }
}

/// Whether two topics or frames are the same, with or without a leading slash.
pub(crate) fn same_name(one: &str, other: &str) -> bool {
    one.trim_start_matches('/') == other.trim_start_matches('/')
}

/// The mount that settings give for a stream.
pub(crate) fn stated_mount(stream: &Stream, settings: &PlaybackSettings) -> Result<Option<Pose>> {
    let stated = names(stream).find_map(|name| settings.mounts.iter().find(|(key, _)| same_name(key, name)));
    stated.map(|(_, mount)| mount.pose()).transpose()
}

/// The seconds that settings add to a stream's stamps.
pub(crate) fn stated_offset_s(stream: &Stream, settings: &PlaybackSettings) -> Option<f64> {
    settings.time_offsets_s.iter().find(|(key, _)| same_name(key, &stream.name)).map(|(_, &seconds)| seconds)
}

/// Refuses mounts and offsets for streams that do not exist, which would otherwise do nothing.
pub(crate) fn check_keys(streams: &[Stream], settings: &PlaybackSettings) -> Result<()> {
    let check = |what, key: &str, valid: Vec<&str>| {
        if valid.iter().any(|name| same_name(name, key)) { Ok(()) } else { Err(unknown_name(what, key, valid)) }
    };
    for key in settings.mounts.keys() {
        let sensors = streams.iter().filter(|stream| matches!(stream.kind, StreamKind::Sensor(_)));
        check("stream or frame in `mounts`", key, sensors.flat_map(names).collect())?;
    }
    for (key, seconds) in &settings.time_offsets_s {
        check("stream in `time_offsets_s`", key, streams.iter().map(|stream| stream.name.as_str()).collect())?;
        fossor_core::config::Bounded::check_bounds(seconds, "time_offsets_s", &(-9e9..=9e9))?;
    }
    Ok(())
}

fn names(stream: &Stream) -> impl Iterator<Item = &str> {
    [stream.name.as_str()].into_iter().chain(stream.frame.as_deref())
}
