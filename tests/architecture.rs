//! Dependencies point one way, no algorithm can see the truth, and no file is read or written behind the guard's back.

use serde_json::Value;
use std::path::{Path, PathBuf};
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

/// The files that touch the disk without `fossor_core::disk`, and why they may.
const UNGUARDED: [(&str, &str); 7] = [
    ("plugins/core/src/disk/", "it is the guard"),
    ("plugins/formats/src/bag/mod.rs", "the listing has noted the bag, and this may be its inflated copy"),
    ("plugins/formats/src/bag/records.rs", "the same"),
    ("plugins/formats/src/bag/sqlite.rs", "the same"),
    ("src/cli/failures.rs", "it reads its own note"),
    ("src/cli/signals.rs", "it reads /proc"),
    ("src/cli/sweep/", "it reads its own notes"),
];
const READS: [&str; 5] = ["File::open(", "fs::read(", "fs::read_to_string(", "from_file(path)", "from_path("];
const WRITES: [&str; 8] = [
    "File::create",
    "File::options",
    "OpenOptions",
    "fs::write(",
    "fs::rename(",
    "fs::copy(",
    "fs::remove_",
    ".persist(",
];

fn sources(folder: &Path, found: &mut Vec<PathBuf>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.file_stem().unwrap() == "tests" {
            continue;
        }
        if path.is_dir() {
            sources(&path, found);
        } else if path.extension().is_some_and(|it| it == "rs") {
            found.push(path);
        }
    }
}

#[test]
fn files_are_read_and_written_through_the_guard() {
    let (root, mut files) = (Path::new(env!("CARGO_MANIFEST_DIR")), Vec::new());
    sources(&root.join("src"), &mut files);
    sources(&root.join("plugins"), &mut files);
    assert!(files.len() > 400);
    for file in files {
        let (name, text) = (file.strip_prefix(root).unwrap(), std::fs::read_to_string(&file).unwrap());
        let exemption = UNGUARDED.iter().position(|(path, _)| name.starts_with(path));
        let forbidden = match exemption {
            Some(0) => Vec::new(),
            Some(_) => WRITES.to_vec(),
            None => [&READS[..], &WRITES].concat(),
        };
        let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for line in product.lines().filter(|line| !line.trim_start().starts_with("//")) {
            assert!(!forbidden.iter().any(|call| line.contains(call)), "{}: {line}", name.display());
        }
    }
}
