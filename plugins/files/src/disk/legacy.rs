//! Folders without a manifest: those of release 0.1.0, and copies that left out hidden files. Their `report.json`,
//! `results.json` or `row.json` tells what Fossor wrote.

use super::manifest::{ManifestEntry, Writer, is_inside};
use super::planned::numbered;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

/// A report is trusted about these files only. It has no checksums, and anybody may have edited its list.
const RUN_FILES: [&str; 20] = [
    "changes.json",
    "changes.ply",
    "graph.g2o",
    "map.bt",
    "map.fossor",
    "map.las",
    "map.pcd",
    "map.pgm",
    "map.ply",
    "map.yaml",
    "mesh-errors.csv",
    "mesh.glb",
    "mesh.ply",
    "objects.jsonl",
    "old-mesh.ply",
    "report.html",
    "scene.ron",
    "series.csv",
    "trajectory.tum",
    "truth.tum",
];
const SWEEP_CURVES: [&str; 5] = [
    "coverage-by-time_s",
    "coverage-by-distance_m",
    "error_m-by-time_s",
    "explored_m3-by-time_s",
    "distance_m-by-time_s",
];
/// A file that is newer than its report by more than this has been changed since.
const MAX_WRITE_DELAY: Duration = Duration::from_secs(2);

/// A JSON file that shows which command wrote a folder.
struct ReportKind {
    name: &'static str,
    /// The keys by which it is recognised.
    keys: [&'static str; 2],
    writer: Writer,
    /// Lists the other files that the command wrote, from the folder and the report.
    list_files: fn(&Path, &Value) -> Vec<String>,
}

const REPORT_KINDS: [ReportKind; 3] = [
    ReportKind { name: "report.json", keys: ["outcome", "metrics"], writer: Writer::Run, list_files: of_run },
    ReportKind { name: "results.json", keys: ["varied", "rows"], writer: Writer::Sweep, list_files: of_sweep },
    ReportKind { name: "row.json", keys: ["key", "row"], writer: Writer::Sweep, list_files: of_row },
];

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    // A pipe would never end.
    if !path.is_file() {
        return None;
    }
    let file = std::fs::File::open(path).ok()?;
    serde_json::from_reader(std::io::BufReader::new(file)).ok()
}

fn of_run(folder: &Path, report: &Value) -> Vec<String> {
    let mut names = Vec::new();
    for name in report["files"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        if name == "labels/" {
            let frames = report["metrics"]["frames"].as_u64().unwrap_or(u64::MAX);
            // A run numbers its files from 0, without a gap.
            let files = (0..frames).map(|frame| numbered("labels/", frame, "label"));
            names.extend(files.take_while(|name| folder.join(name).exists()));
        } else if RUN_FILES.contains(&name) || name.starts_with("trajectory-") && name.ends_with(".tum") {
            names.push(name.to_owned());
        }
    }
    names
}

fn of_sweep(_: &Path, _: &Value) -> Vec<String> {
    let curves = SWEEP_CURVES.iter().flat_map(|curve| [format!("{curve}.csv"), format!("{curve}.svg")]);
    curves.chain(["results.csv".into(), "results.html".into()]).collect()
}

fn of_row(_: &Path, _: &Value) -> Vec<String> {
    vec!["stderr.txt".into()]
}

pub(super) fn files(folder: &Path) -> BTreeMap<String, Vec<ManifestEntry>> {
    let modified = |name: &str| folder.join(name).metadata().ok().filter(|it| it.is_file())?.modified().ok();
    let mut files = BTreeMap::new();
    for ReportKind { name: report, keys, writer, list_files } in REPORT_KINDS {
        let content: Value = read_json(&folder.join(report)).unwrap_or_default();
        if content["version"] != 1 || keys.iter().any(|key| content.get(key).is_none()) {
            continue;
        }
        let latest = modified(report).map(|time| time + MAX_WRITE_DELAY);
        for name in list_files(folder, &content).into_iter().chain([report.to_owned()]) {
            if is_inside(&name)
                && modified(&name).is_some_and(|time| Some(time) <= latest)
                && let Ok(entry) = ManifestEntry::of(&folder.join(&name), writer, None)
            {
                files.insert(name, vec![entry]);
            }
        }
    }
    files
}
