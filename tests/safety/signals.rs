//! Signals end a run with its files, and leave no process behind.

use super::with_words;
use crate::support::{Bench, drive};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Nothing but a signal ends this run.
const IDLE: &str = "idle.ron --set max_time_s=1e6";
const PATIENCE: Duration = Duration::from_secs(60);

/// A process that is killed if the test fails.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Running {
    fn start(mut command: Command) -> Self {
        Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", "kill -s $0 $1", name, &self.0.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
    }

    fn status(&mut self) -> Option<i32> {
        wait_until(|| self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

#[track_caller]
fn wait_until(mut is_so: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn bench() -> Bench {
    let bench = Bench::new();
    bench.write("idle.ron", &drive(r#"expect: [AtMost("collisions", 0)]"#, "At(seconds: 0.1, event: Steer())"));
    bench
}

fn start(bench: &Bench, line: &str) -> Running {
    Running::start(with_words(line, |words| bench.command(words)))
}

#[test]
fn each_signal_ends_a_run_as_interrupted_with_its_report_and_its_recording() {
    let bench = bench();
    for (name, status) in [("HUP", 129), ("INT", 130), ("TERM", 143)] {
        // The tests themselves may run under `nohup`.
        let mut command = Command::new("env");
        command.args(["--default-signal", env!("CARGO_BIN_EXE_fossor")]).current_dir(bench.path(""));
        with_words(&format!("run {IDLE} --out {name} --record {name}.mcap"), |words| _ = command.args(words));
        let mut run = Running::start(command);
        wait_until(|| bench.path(name).exists());
        run.signal(name);
        assert_eq!(run.status(), Some(status));
        let report = bench.json(&format!("{name}/report.json"));
        assert!(report["outcome"] == "interrupted" && report["passed"] == false, "{report}");
        assert!(bench.path(&format!("{name}.mcap")).exists());
    }
}

#[test]
fn under_nohup_a_hangup_is_ignored() {
    let bench = bench();
    let mut command = Command::new("nohup");
    command.arg(env!("CARGO_BIN_EXE_fossor")).current_dir(bench.path("")).stdin(Stdio::null());
    with_words(&format!("run {IDLE} --out out"), |words| _ = command.args(words));
    let mut run = Running::start(command);
    wait_until(|| bench.path("out").exists());
    run.signal("HUP");
    run.signal("TERM");
    assert_eq!(run.status(), Some(143));
}

#[test]
fn an_interrupted_test_or_sweep_does_not_pass_and_leaves_no_earlier_table() {
    let bench = bench();
    for folder in ["before", "sweep"] {
        bench.exits(&format!("sweep idle.ron --seeds 1..2 --out {folder}"), 0);
    }
    let has_drafts = |folder: &str| {
        let mut entries = bench.path(folder).read_dir().into_iter().flatten();
        entries.any(|entry| entry.unwrap().file_name().to_string_lossy().starts_with(".part-"))
    };
    let lines = [
        (format!("test {IDLE} --out test"), "test/1-idle"),
        (format!("sweep {IDLE} --seeds 1..2 --out sweep"), "sweep/seed-1"),
    ];
    for (line, folder) in lines {
        let mut run = start(&bench, &line);
        wait_until(|| has_drafts(folder));
        run.signal("TERM");
        assert_eq!(run.status(), Some(143), "{line}");
        assert_eq!(bench.json(&format!("{folder}/report.json"))["outcome"], "interrupted");
    }
    assert!(bench.exits("compare before sweep", 1).stdout.contains("did not finish"));
}

#[test]
fn a_program_ends_with_all_its_children_however_the_run_does() {
    let bench = bench();
    let family = "sleep 600 & a=$!; setsid sleep 600 & echo $$ $a $! > ids.part; mv ids.part ids";
    let is_alive = |id: &str| std::fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|it| !it.contains(") Z"));
    for (ending, timeout_s, signals, status) in [
        ("wait", 1, &[][..], Some(1)),
        ("exit 3", 600, &[], Some(1)),
        ("wait", 600, &["TERM"], Some(143)),
        ("wait", 600, &["INT", "INT"], Some(130)),
        ("wait", 600, &["KILL"], None),
    ] {
        bench.write("hang.sh", &format!("{family}; {ending}"));
        let external = "--use odometry=external --set 'odometry.command=sh hang.sh'";
        let mut run = start(&bench, &format!("run idle.ron {external} --set odometry.timeout_s={timeout_s}"));
        wait_until(|| bench.path("ids").exists());
        for signal in signals {
            run.signal(signal);
            std::thread::sleep(Duration::from_millis(200));
        }
        assert_eq!(run.status(), status, "{ending} {signals:?}");
        let ids = bench.text("ids");
        wait_until(|| !ids.split_whitespace().any(is_alive));
        std::fs::remove_file(bench.path("ids")).unwrap();
    }
}
