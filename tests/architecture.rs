//! Dependencies point one way, and no algorithm can see the truth.

use serde_json::Value;
use std::process::Command;

/// Each may use `core`, `formats` and those before it.
const ALGORITHMS: [&str; 9] = [
    "registration",
    "segmentation",
    "mapping",
    "reconstruction",
    "navigation",
    "exploration",
    "homing",
    "manipulation",
    "external",
];

#[test]
fn algorithm_crates_use_only_core_formats_and_earlier_algorithms() {
    let arguments = ["metadata", "--format-version", "1", "--no-deps", "--offline"];
    let output = Command::new(env!("CARGO")).args(arguments).current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let ours = |it: &Value| {
        it["name"].as_str().unwrap().strip_prefix("fossor").map(|name| name.trim_start_matches('-').to_owned())
    };

    let mut checked = 0;
    for package in metadata["packages"].as_array().unwrap() {
        let name = ours(package).unwrap();
        let allowed = match ALGORITHMS.iter().position(|algorithm| *algorithm == name) {
            Some(rank) => [&["core", "formats"], &ALGORITHMS[..rank]].concat(),
            None if name == "formats" => vec!["core"],
            None if name == "core" => vec![],
            None => continue,
        };
        let outside_tests = package["dependencies"].as_array().unwrap().iter().filter(|it| it["kind"] != "dev");
        for used in outside_tests.filter_map(ours) {
            assert!(allowed.contains(&used.as_str()), "`{name}` must not depend on `{used}`");
        }
        checked += 1;
    }
    assert!(checked >= 7);
}
