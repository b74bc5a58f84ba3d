//! Input past a limit of `docs/limits.md` is refused by name, by a process that has little memory.

use crate::support::{Bench, short_scene};
use std::io::{Seek, SeekFrom, Write};

/// The maximum memory that the process may ask for.
const CAP_KB: u64 = 400_000;

#[track_caller]
fn refuse(bench: &Bench, arguments: &[&str], words: &str) {
    let ran = bench.in_shell(&format!("ulimit -d {CAP_KB}"), arguments);
    assert!(ran.status == Some(2) && ran.stderr.contains(words), "{arguments:?} without `{words}`: {ran:?}");
}

/// A file that begins with `head`, and goes on with zeros that take no room on disk.
fn sparse(bench: &Bench, name: &str, head: &[u8], bytes: u64) {
    let mut file = std::fs::File::create(bench.path(name)).unwrap();
    file.write_all(head).unwrap();
    file.seek(SeekFrom::Start(bytes - 1)).unwrap();
    file.write_all(&[0]).unwrap();
}

fn in_world(world: &str) -> String {
    short_scene("").replace("Room(size_m: (5, 4, 2.5), blocks: 1)", world)
}

#[test]
fn scenes_and_sweeps() {
    let bench = Bench::new();
    let cases = [
        (short_scene(&" ".repeat(1 << 20)), "1048576"),
        (short_scene(&format!("expect: [Always({}Event(\"\"){})]", "Not(".repeat(70), ")".repeat(70))), "about 32"),
        (r#"Scene(version: 1, extends: "a.ron")"#.to_owned(), "more than 16 deep"),
        (in_world("Composed(things: [(copies: (100, 100, 2), step_m: (1, 1, 1))])"), "at most 10000 things"),
        (in_world(r#"Composed(things: [(name: "a", copies: (50, 50, 1), step_m: (2, 2, 0))])"#), "of which 1000"),
        (in_world(r#"Mesh(file: "wide.obj")"#), "10000 m each way"),
    ];
    bench.write("wide.obj", "v 0 0 0\nv 30000 0 0\nv 0 30000 0\nf 1 2 3\n");
    for (text, limit) in cases {
        bench.write("a.ron", &text);
        refuse(&bench, &["run", "a.ron", "--threads", "1"], limit);
    }
    refuse(&bench, &["sweep", "room", "--seeds", "0..4000000000", "--out", "sweep"], "1000000");
}

#[test]
fn clouds_and_meshes() {
    let bench = Bench::new();
    let pcd = |count: u64, values: u64| {
        format!(
            "FIELDS x y z w\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 {values}\nWIDTH {count}\nHEIGHT 1\nDATA binary\n"
        )
    };
    let ply = |vertices: u64, faces: u64| {
        let axes = "property float x\nproperty float y\nproperty float z";
        let face = format!("element face {faces}\nproperty list uchar int vertex_indices");
        format!("ply\nformat binary_little_endian 1.0\nelement vertex {vertices}\n{axes}\n{face}\nend_header\n")
    };
    bench.write("many.pcd", &pcd(200_000_001, 1));
    bench.write("broad.pcd", &pcd(1, 100_001));
    bench.write("many.ply", &ply(200_000_001, 0));
    bench.write(
        "wordy.ply",
        &ply(1, 0).replace("element vertex", &format!("{}element vertex", "comment\n".repeat(10_001))),
    );
    bench.write("long.xyz", &"1".repeat(2 << 20));
    sparse(&bench, "huge.bin", &[], (4 << 30) + 16);
    sparse(&bench, "huge.pcd", pcd(1, 1).as_bytes(), (4 << 30) + 16);
    let limits = ["200000000", "100000", "200000000", "10000", "1048576", "4294967296", "4294967296"];
    for (file, limit) in
        ["many.pcd", "broad.pcd", "many.ply", "wordy.ply", "long.xyz", "huge.bin", "huge.pcd"].into_iter().zip(limits)
    {
        refuse(&bench, &["register", file, file], limit);
    }
    // Just within the limit, but the file does not hold what it promises.
    bench.write("hollow.pcd", &pcd(199_000_000, 1));
    bench.write("hollow.ply", &ply(89_000_000, 29_000_000));
    for file in ["hollow.pcd", "hollow.ply"] {
        refuse(&bench, &["register", file, file], file);
    }
    sparse(&bench, "heavy.bin", &[], 3 << 30);
    refuse(&bench, &["register", "heavy.bin", "heavy.bin"], "not enough memory");

    let stl = [&[0; 80][..], &30_000_001u32.to_le_bytes()].concat();
    sparse(&bench, "many.stl", &stl, 84 + 50 * 30_000_001);
    let star = (0..10_002).map(|at| (f64::from(at) / 10_002.0 * std::f64::consts::TAU, f64::from(1 + at % 2)));
    let corners: String =
        star.map(|(angle, radius)| format!("v {} {} 0\n", radius * angle.cos(), radius * angle.sin())).collect();
    bench.write("star.obj", &(1..=10_002).fold(corners + "f", |text, corner| format!("{text} {corner}")));
    sparse(&bench, "heavy.obj", b"v 0 0 0\n", 3 << 30);
    bench.write("deep.dae", &format!("<COLLADA>{}{}</COLLADA>", "<a>".repeat(200), "</a>".repeat(200)));
    for (file, limit) in [
        ("many.stl", "30000000"),
        ("star.obj", "limit is 10000"),
        ("deep.dae", "100 deep"),
        ("hollow.ply", "cut off"),
        ("heavy.obj", "not enough memory"),
    ] {
        bench.write("a.ron", &in_world(&format!("Mesh(file: {file:?})")));
        refuse(&bench, &["world", "a.ron", "--out", "a.ply"], limit);
    }
}

#[test]
fn texts_images_and_bags() {
    let bench = Bench::new();
    bench.write("titled.tum", &format!("{}0 0 0 0 0 0 0 1\n", "title\n".repeat(60)));
    refuse(&bench, &["eval", "titled.tum", "titled.tum"], "titled.tum");
    sparse(&bench, "line.g2o", b"VERTEX_SE2 ", 1 << 30);
    refuse(&bench, &["optimize", "line.g2o", "--out", "out.g2o"], "line.g2o");

    sparse(&bench, "huge.urdf", b"<robot>", 1 << 30);
    bench.write("a.ron", &short_scene("").replace("tracked-lidar", "huge.urdf"));
    refuse(&bench, &["run", "a.ron"], "268435456");

    bench.write("map.pgm", "P5\n9000 9000\n255\n");
    let yaml = "image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.2\n";
    bench.write("map.yaml", yaml);
    refuse(&bench, &["plan", "map.yaml", "--from", "0,0", "--to", "1,1"], "67108864");

    sparse(&bench, "map.fossor", &[b"FOSSORMAP\n\x01\0\0\0", &(1u32 << 30).to_le_bytes()[..]].concat(), 2 << 30);
    refuse(&bench, &["refine", "map.fossor"], "536870912");
    sparse(&bench, "a.bag", &[b"#ROSBAG V2.0\n", &(1u32 << 30).to_le_bytes()[..]].concat(), 2 << 30);
    refuse(&bench, &["info", "a.bag"], "a.bag");
    sparse(&bench, "a.mcap", &[b"\x89MCAP0\r\n\x06", &(1u64 << 30).to_le_bytes()[..]].concat(), 2 << 30);
    refuse(&bench, &["info", "a.mcap"], "a.mcap");
}
