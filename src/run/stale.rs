//! Files that an earlier run left in the output folder, which would pass for this run's.

use fossor_core::{Error, Result};
use std::io::ErrorKind;
use std::path::Path;

/// The files that only some runs write. Whatever a report lists, no other file is ever removed.
const OPTIONAL: [&str; 17] = [
    "changes.json",
    "changes.ply",
    "mesh-errors.csv",
    "mesh.glb",
    "old-mesh.ply",
    "trajectory.tum",
    "truth.tum",
    "graph.g2o",
    "map.bt",
    "map.fossor",
    "map.las",
    "map.pcd",
    "map.pgm",
    "map.ply",
    "map.yaml",
    "mesh.ply",
    "objects.jsonl",
];

/// The folder of numbered files that `name` is one of, with its slash.
fn series_of(name: &str) -> Option<&str> {
    let (folder, file) = name.split_at(name.find('/')? + 1);
    let number = file.split_once('.')?.0;
    (number.len() >= 6 && number.bytes().all(|digit| digit.is_ascii_digit())).then_some(folder)
}

/// The names for `report.json`, in which a folder such as `labels/` stands for its numbered files.
pub(super) fn listed(written: &[String]) -> Vec<&str> {
    let mut names: Vec<&str> = written.iter().map(|name| series_of(name).unwrap_or(name)).collect();
    names.dedup();
    names
}

/// Removes what the report in `folder` lists, unless it is among `written`, which is sorted.
pub(super) fn remove(folder: &Path, written: &[String]) -> Result<()> {
    let text = std::fs::read(folder.join("report.json")).unwrap_or_default();
    let report: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
    let mut earlier = Vec::new();
    for name in report["files"].as_array().into_iter().flatten().filter_map(|name| name.as_str()) {
        if name == "labels/" {
            let entries = folder.join(name).read_dir().into_iter().flatten().flatten();
            let files = entries.map(|entry| format!("{name}{}", entry.file_name().to_string_lossy()));
            earlier.extend(files.filter(|file| series_of(file).is_some() && file.ends_with(".label")));
        } else if OPTIONAL.contains(&name)
            || name.starts_with("trajectory-") && name.ends_with(".tum") && !name.contains(['/', '\\'])
        {
            earlier.push(name.to_owned());
        }
    }
    for path in earlier.iter().filter(|name| written.binary_search(name).is_err()).map(|name| folder.join(name)) {
        match std::fs::remove_file(&path) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(Error::io(path, cause)),
            // This fails, as it should, until the folder is empty.
            _ if path.parent() != Some(folder) => _ = path.parent().map(std::fs::remove_dir),
            _ => {}
        }
    }
    Ok(())
}
