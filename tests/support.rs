//! Running the `fossor` binary in a scratch folder.

use std::path::{Path, PathBuf};
use std::process::Command;

/// A scratch folder to run commands in.
pub struct Bench(tempfile::TempDir);

/// What a command did.
#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Bench {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fossor"));
        command.args(arguments).current_dir(self.0.path());
        command
    }

    pub fn fossor(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Runs a command in a shell that `setup` has prepared.
    #[cfg(target_os = "linux")]
    pub fn in_shell(&self, setup: &str, arguments: &[&str]) -> Ran {
        let start = ["-c", &format!(r#"{setup}; exec "$0" "$@""#), env!("CARGO_BIN_EXE_fossor")];
        Ran::of(Command::new("sh").args(start).args(arguments).current_dir(self.0.path()))
    }

    /// Runs a command that must succeed, and returns its stdout.
    #[track_caller]
    pub fn succeed(&self, arguments: &[&str]) -> String {
        let ran = self.fossor(arguments);
        assert_eq!(ran.status, Some(0), "{arguments:?}\n{}\n{}", ran.stdout, ran.stderr);
        ran.stdout
    }

    /// Runs a command that must exit with 1, and returns its stdout.
    #[track_caller]
    pub fn fail(&self, arguments: &[&str]) -> String {
        let ran = self.fossor(arguments);
        assert_eq!(ran.status, Some(1), "{arguments:?}\n{}\n{}", ran.stdout, ran.stderr);
        ran.stdout
    }

    /// Runs a command that must exit with 2, and say all of `words`.
    #[track_caller]
    pub fn refuse(&self, arguments: &[&str], words: &[&str]) {
        let ran = self.fossor(arguments);
        assert!(ran.status == Some(2) && words.iter().all(|word| ran.stderr.contains(word)), "{arguments:?}: {ran:?}");
    }
}

/// A path in the repository.
pub fn in_repository(name: &str) -> String {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name).display().to_string()
}

/// A path among the real recordings, which are not part of the repository.
pub fn real_data(name: &str) -> String {
    let folder = std::env::var_os("FOSSOR_DATA").expect("set FOSSOR_DATA to the folder of real recordings");
    std::path::absolute(Path::new(&folder).join(name)).unwrap().display().to_string()
}

/// A robot with only wheels and an IMU drives straight on for ten seconds, with `more` fields and further events.
pub fn drive(more: &str, events: &str) -> String {
    let sensors = r#"Sensor(name: "wheels", model: Wheels), Sensor(name: "imu", model: Imu)"#;
    let source = format!(
        "Simulated(world: Composed(ground: (size_m: (90, 90))), robot: Robot(version: 1, body: Tracked, sensors: [{sensors}]))"
    );
    let events = format!("[At(seconds: 0, event: Steer(speed_m_s: 0.4)), {events}]");
    format!("Scene(version: 1, source: {source}, pipeline: \"odometry\", max_time_s: 10, events: {events}, {more})")
}

/// A scene of two seconds in a small room, with `more` fields.
pub fn short_scene(more: &str) -> String {
    let source = r#"Simulated(world: Room(size_m: (5, 4, 2.5), blocks: 1), robot: "tracked-lidar")"#;
    format!("Scene(\n    version: 1,\n    source: {source},\n    max_time_s: 2,\n    {more}\n)\n")
}
