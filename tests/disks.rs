//! A full disk, a read-only folder, a closed pipe and a kill leave no half-written file, and harm no earlier result.

use crate::support::{Bench, Ran, short_scene};
use std::collections::BTreeMap;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

const RUN: [&str; 7] = ["run", "short.ron", "--save-map", "--out", "out", "--record", "out/run.mcap"];

/// The files under their final names.
fn files(bench: &Bench) -> BTreeMap<String, Vec<u8>> {
    let paths = bench.path("out").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let named = paths.filter(|path| path.extension().is_some_and(|it| it != "part"));
    named.map(|path| (path.display().to_string(), std::fs::read(path).unwrap())).collect()
}

/// A folder with the results of a run.
fn earlier() -> Bench {
    let bench = Bench::new();
    bench.write("short.ron", &short_scene(""));
    bench.succeed(&RUN);
    bench
}

#[test]
fn a_disk_that_fills_up_gives_an_error_and_leaves_the_earlier_results() {
    let bench = earlier();
    let before = files(&bench);
    // With its signal ignored, a limit on a file's size makes writes fail as a full disk does.
    for (blocks, run) in
        [(0, &RUN[..]), (1000, &RUN[..]), (1, &RUN[..5]), (100, &RUN[..5]), (100, &[RUN[0], RUN[1], RUN[3], RUN[4]])]
    {
        let ran = bench.in_shell(&format!("trap '' XFSZ; ulimit -f {blocks}"), &[run, &["--seed", "2"]].concat());
        assert!(ran.status == Some(2) && ran.stderr.contains("too large"), "{ran:?}");
        let after = files(&bench);
        let changed: Vec<_> = before.keys().filter(|name| before.get(*name) != after.get(*name)).collect();
        assert!(
            changed.is_empty() && bench.path("out").read_dir().unwrap().count() == before.len(),
            "{blocks}: {changed:?}"
        );
    }
    bench.refuse(&["run", "short.ron", "--out", "out/report.json"], &["report.json"]);
    assert!(files(&bench) == before);
}

#[test]
fn a_read_only_folder_gives_an_error_and_keeps_the_earlier_results() {
    const NOBODY: u32 = 65_534;
    let bench = earlier();
    let before = files(&bench);
    let allow = |name, mode| std::fs::set_permissions(bench.path(name), PermissionsExt::from_mode(mode)).unwrap();
    allow("", 0o755);
    allow("out", 0o555);
    // Root may write anywhere. Another user may not be able to reach the binary where it was built.
    let binary = bench.path("fossor");
    let is_root = bench.path("").metadata().unwrap().uid() == 0;
    assert!(Command::new("cp").arg(env!("CARGO_BIN_EXE_fossor")).arg(&binary).status().unwrap().success());
    let world = ["world", "short.ron", "--out", "out/map.ply"];
    let export = ["export", "out/run.mcap", "--out", "out"];
    for arguments in [&RUN[..], &RUN[..5], &world, &export, &["sweep", "short.ron", "--seeds", "1..2", "--out", "out"]]
    {
        let mut command = Command::new(&binary);
        if is_root {
            command.uid(NOBODY);
        }
        let ran = Ran::of(command.args(arguments).current_dir(bench.path("")));
        assert!(ran.status == Some(2) && ran.stderr.contains("out") && ran.stderr.contains("denied"), "{ran:?}");
    }
    allow("out", 0o755);
    assert!(files(&bench) == before);
}

#[test]
fn a_kill_leaves_the_earlier_results() {
    let bench = earlier();
    let before = files(&bench);
    let long = [&RUN[..], &["--set", "max_time_s=3000", "--use", "exploration=none"]].concat();
    let mut child = bench.command(&long).stderr(Stdio::null()).spawn().unwrap();
    while bench.path("out").read_dir().unwrap().count() == before.len() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(files(&bench) == before);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let bench = earlier();
    for arguments in [&RUN[..], &["methods"], &["info", "out/run.mcap", "--json"], &["completions", "zsh"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = bench.command(arguments).stderr(writer.try_clone().unwrap()).stdout(writer).status().unwrap();
        assert!(status.success(), "{arguments:?}");
    }
}
