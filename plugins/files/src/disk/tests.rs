use super::*;
use std::fs;
use std::path::{Path, PathBuf};

const TEXT: Format = Format::new("a note", |head| head.starts_with(b"note"));

struct Disk(tempfile::TempDir);

impl Disk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn at(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, text: &str) {
        fs::create_dir_all(self.at(name).parent().unwrap()).unwrap();
        fs::write(self.at(name), text).unwrap();
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.at(name)).unwrap()
    }

    /// Writes these files into `out`, each holding `text`.
    fn publish(&self, writer: Writer, names: &[&str], text: &str) -> crate::Result<()> {
        let output = Guard::new().folder(&self.at("out"), writer, &Planned::of(names))?;
        for name in names {
            output.write(name, |out| out.write_all(text.as_bytes()))?;
        }
        output.publish()
    }
}

/// What a folder holds, sorted.
fn listing(folder: &Path) -> String {
    let mut names: Vec<_> =
        folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names.join(" ")
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let disk = Disk::new();
    let file = Guard::new().file(&disk.at("new/a"), TEXT).unwrap();
    file.write(|out| out.write_all(b"note")).unwrap();
    let failure = file.write(|out| out.write_all(b"half").and(Err(std::io::Error::other("disk full"))));
    assert!(failure.unwrap_err().to_string().ends_with("a: disk full"));
    assert_eq!((disk.text("new/a"), listing(&disk.at("new"))), ("note".into(), "a".into()));
    disk.put("plain", "");
    assert_eq!(file.path().metadata().unwrap().permissions(), disk.at("plain").metadata().unwrap().permissions());
}

#[test]
fn a_named_file_replaces_only_its_own_format_or_an_empty_file() {
    let disk = Disk::new();
    for (text, is_allowed) in [("note 1", true), ("", true), ("thesis", false)] {
        disk.put("a", text);
        assert_eq!(Guard::new().file(&disk.at("a"), TEXT).is_ok(), is_allowed, "{text}");
    }
    assert!(Guard::new().file(&disk.at(""), TEXT).is_err());
}

#[cfg(unix)]
#[test]
fn an_input_is_known_by_any_path() {
    let disk = Disk::new();
    let guard = Guard::new();
    disk.put("data/a", "note");
    std::os::unix::fs::symlink(disk.at("data/a"), disk.at("soft")).unwrap();
    std::os::unix::fs::symlink(disk.at("data"), disk.at("folder")).unwrap();
    fs::hard_link(disk.at("data/a"), disk.at("hard")).unwrap();
    let granted = guard.file(&disk.at("soft"), TEXT).unwrap();
    std::thread::scope(|scope| _ = scope.spawn(|| open(&disk.at("data/a")).unwrap()));
    for spelling in ["data/a", "data/./a", "absent/../data/a", "soft", "hard", "folder/a", "absent/../folder/a"] {
        let refusal = guard.file(&disk.at(spelling), TEXT).unwrap_err().to_string();
        assert!(refusal.contains("it is an input"), "{spelling}: {refusal}");
    }
    assert!(guard.check_files().is_err() && granted.write(|_| Ok(())).is_err());
    assert_eq!((disk.text("data/a"), listing(&disk.at(""))), ("note".into(), "data folder hard soft".into()));
    guard.allow_rewriting(&disk.at("data/a"));
    granted.write(|out| out.write_all(b"new")).unwrap();
    assert!(disk.text("data/a") == "new" && disk.at("soft").is_symlink());
}

#[test]
fn files_appear_only_when_published_and_only_if_whole() {
    let disk = Disk::new();
    let output = Guard::new().folder(&disk.at("out"), Writer::Run, &Planned::default()).unwrap();
    output.write("labels/000000.label", |out| out.write_all(b"whole")).unwrap();
    for line in 1..3 {
        output.append("log.txt", |out| writeln!(out, "{line}")).unwrap();
    }
    assert!(output.write("half", |_| Err(std::io::Error::other("disk full"))).is_err());
    assert!(output.write("../outside", |_| Ok(())).is_err());
    assert!(!disk.at("out/labels").exists());

    output.publish().unwrap();
    assert_eq!(output.names(), ["labels/000000.label", "log.txt"]);
    drop(output);
    assert_eq!(
        (disk.text("out/log.txt"), listing(&disk.at("out"))),
        ("1\n2\n".into(), ".fossor.json labels log.txt".into())
    );
}

#[test]
fn only_what_the_same_kind_of_command_wrote_and_nobody_changed_is_removed() {
    let disk = Disk::new();
    disk.publish(Writer::Run, &["a", "stale", "edited", "labels/0", "more/0"], "old").unwrap();
    disk.publish(Writer::Changes, &["changes"], "old").unwrap();
    disk.put("out/edited", "OLD");
    disk.put("out/labels/1", "mine");
    disk.publish(Writer::Run, &["a"], "new").unwrap();
    assert_eq!(listing(&disk.at("out")), ".fossor.json a changes edited labels");
    assert_eq!((disk.text("out/a"), listing(&disk.at("out/labels"))), ("new".into(), "1".into()));
    for name in ["edited", "labels/1", "labels", "a/b"] {
        assert!(disk.publish(Writer::Run, &[name], "new").is_err(), "{name}");
    }
    assert_eq!([disk.text("out/edited"), disk.text("out/labels/1")], ["OLD", "mine"]);
}

#[test]
fn a_default_folder_moves_when_a_stale_file_is_an_input() {
    let disk = Disk::new();
    disk.publish(Writer::Run, &["map"], "old").unwrap();
    disk.put("out-2/other", "");
    let guard = Guard::new();
    note(&disk.at("out/map"));
    assert!(guard.folder(&disk.at("out"), Writer::Run, &Planned::default()).is_err());
    let (output, collision) = guard.default_folder(&disk.at("out"), Writer::Run, &Planned::default()).unwrap();
    assert!(output.path() == Some(&disk.at("out-3")) && collision.is_some());
}

#[test]
fn a_collision_that_shows_only_at_the_end_keeps_both_files() {
    let disk = Disk::new();
    let output = Guard::new().folder(&disk.at("out"), Writer::Run, &Planned::default()).unwrap();
    output.write("unplanned", |out| out.write_all(b"ours")).unwrap();
    disk.put("out/unplanned", "theirs");
    let refusal = output.publish().unwrap_err().to_string();
    drop(output);
    let drafts = Path::new(refusal.split_once("The new files are in ").unwrap().1);
    assert_eq!([disk.text("out/unplanned"), fs::read_to_string(drafts.join("unplanned")).unwrap()], ["theirs", "ours"]);
}

#[test]
fn a_series_collides_within_its_frames_or_with_a_recording() {
    let disk = Disk::new();
    disk.put("out/labels/000007.label", "mine");
    let is_allowed = |guard: &Guard, frames| {
        let planned = Planned::default().for_frames(frames);
        planned.add_series("labels/", "label");
        guard.check_folder(&disk.at("out"), Writer::Run, &planned).is_ok()
    };
    let guard = Guard::new();
    assert!(is_allowed(&guard, 7) && !is_allowed(&guard, 8));
    note_series(&disk.at("out/labels"), "label");
    assert!(!is_allowed(&guard, 1));
}

#[test]
fn a_folder_without_a_manifest_is_known_by_its_report() {
    let disk = Disk::new();
    for name in ["map.ply", "mesh.ply", "notes.txt", "labels/000000.label", "labels/000009.label", "../above"] {
        disk.put(&format!("out/{name}"), "old");
    }
    let files = r#"["map.ply", "notes.txt", "labels/", "../above"]"#;
    disk.put("out/report.json", &format!(r#"{{"version": 1, "outcome": "home", "metrics": {{}}, "files": {files}}}"#));
    assert!(disk.publish(Writer::Run, &["mesh.ply"], "new").is_err());
    disk.publish(Writer::Run, &["report.json"], "new").unwrap();
    assert_eq!(listing(&disk.at("out")), ".fossor.json labels mesh.ply notes.txt report.json");
    assert_eq!((listing(&disk.at("out/labels")), disk.text("above")), ("000009.label".into(), "old".into()));
}
