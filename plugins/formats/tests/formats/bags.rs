use crate::{flipped, flips, refusal};
use fossor_files::Result;
use fossor_files::disk::Guard;
use fossor_formats::bag::{Bag, Messages, Writer};
use fossor_formats::ros::{Header, encode};
use fossor_formats::signatures::MCAP;
use fossor_geometry::Stamp;
use fossor_geometry::planar_pose;
use proptest::prelude::*;
use std::io::Write;
use std::sync::Arc;

/// Log times in nanoseconds, and payloads.
type Log = Vec<(i64, Vec<u8>)>;

fn message(step: i64) -> encode::Encoded {
    encode::pose(&Header::default(), &planar_pose(step as f64, 0.0, 0.0))
}

fn log(count: i64) -> Log {
    (1..=count).map(|step| (step, message(step).bytes)).collect()
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn record(op: u8, fields: &[(&str, &[u8])], data: &[u8]) -> Vec<u8> {
    let op = [("op", &[op][..])];
    let header = op.iter().chain(fields).flat_map(|(name, value)| counted(&[name.as_bytes(), b"=", value].concat()));
    [counted(&header.collect::<Vec<_>>()), counted(data)].concat()
}

/// A ROS 1 bag with two messages a chunk. `inflated` changes the size that a chunk declares.
fn ros1(log: &Log, compression: &str, inflated: fn(u32) -> u32) -> Vec<u8> {
    let time = |nanos: i64| (nanos << 32).to_le_bytes();
    let connection = record(7, &[("conn", &[0; 4]), ("topic", b"/pose")], &counted(b"type=geometry_msgs/PoseStamped"));
    let chunks = (log.chunks(2).len() as u32).to_le_bytes();
    let header = |index: usize| {
        [
            b"#ROSBAG V2.0\n",
            &record(3, &[("index_pos", &(index as u64).to_le_bytes()), ("chunk_count", &chunks)], b" ")[..],
        ]
        .concat()
    };
    let mut body = Vec::new();
    let mut index = connection.clone();
    for chunk in log.chunks(2) {
        let messages =
            chunk.iter().flat_map(|(nanos, data)| record(2, &[("conn", &[0; 4]), ("time", &time(*nanos))], data));
        let plain: Vec<u8> = connection.iter().copied().chain(messages).collect();
        let mut packed = Vec::new();
        match compression {
            "bz2" => bzip2::write::BzEncoder::new(&mut packed, bzip2::Compression::fast()).write_all(&plain).unwrap(),
            "lz4" => {
                let mut encoder = lz4::EncoderBuilder::new().build(&mut packed).unwrap();
                encoder.write_all(&plain).and(encoder.finish().1).unwrap();
            }
            _ => packed.clone_from(&plain),
        }
        let [start, end] = [chunk.iter().min(), chunk.iter().max()].map(|message| time(message.unwrap().0));
        let place = ((header(0).len() + body.len()) as u64).to_le_bytes();
        index.extend(record(
            6,
            &[("chunk_pos", &place), ("start_time", &start), ("end_time", &end)],
            &time(chunk.len() as i64),
        ));
        body.extend(record(
            5,
            &[("compression", compression.as_bytes()), ("size", &inflated(plain.len() as u32).to_le_bytes())],
            &packed,
        ));
    }
    [header(header(0).len() + body.len()), body, index].concat()
}

fn mcap(count: i64) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.mcap");
    let mut writer = Writer::create(&Guard::new().file(&path, MCAP).unwrap()).unwrap();
    for step in 1..=count {
        writer.write("/pose", Stamp(step), &message(step)).unwrap();
    }
    writer.finish().unwrap();
    std::fs::read(path).unwrap()
}

fn sqlite(log: &Log) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let database = rusqlite::Connection::open(file.path()).unwrap();
    let tables = "PRAGMA page_size = 512; PRAGMA synchronous = OFF;
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
        INSERT INTO topics VALUES (1, '/pose', 'geometry_msgs/msg/PoseStamped', 'cdr')";
    database.execute_batch(tables).unwrap();
    for (time, data) in log {
        database.execute("INSERT INTO messages VALUES (NULL, 1, ?1, ?2)", (time, data)).unwrap();
    }
    std::fs::read(file.path()).unwrap()
}

fn every_format(count: i64) -> Vec<Vec<u8>> {
    let bags = ["none", "lz4", "bz2"].map(|compression| ros1(&log(count), compression, |size| size));
    [bags.to_vec(), vec![mcap(count), sqlite(&log(count))]].concat()
}

/// The messages and the warnings of a folder of these files.
fn read_all(files: &[(&str, &[u8])]) -> Result<(Log, String)> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let bag = Arc::new(Bag::open(folder.path())?);
    let mut messages = Messages::all(bag.clone(), |_| true);
    let log = std::iter::from_fn(|| messages.next_message().transpose())
        .map(|read| read.map(|message| (message.time.0, message.data)));
    Ok((log.collect::<Result<_>>()?, [&bag.warnings[..], &messages.losses].concat().join("\n")))
}

fn read(bytes: &[u8]) -> Result<(Log, String)> {
    read_all(&[("a.bag", bytes)])
}

proptest! {
    #![proptest_config(fossor_geometry::seeded_cases!(8))]

    #[test]
    fn every_format_round_trips(count in 1..40i64) {
        for bytes in every_format(count) {
            prop_assert_eq!(read(&bytes).unwrap(), (log(count), String::new()));
        }
    }

    #[test]
    fn flipped_bytes_never_invent_messages_or_pass_a_checksum(damages in prop::collection::vec(flips(), 40)) {
        for (format, bytes) in every_format(6).iter().enumerate() {
            for (found, _) in damages.iter().filter_map(|flips| read(&flipped(bytes, flips)).ok()) {
                prop_assert!(found.len() <= 6 && (format != 3 || found.iter().all(|message| log(6).contains(message))));
            }
        }
    }
}

#[test]
fn a_file_cut_at_any_byte_gives_its_intact_part_and_states_the_loss() {
    for (format, bytes) in every_format(7).into_iter().enumerate() {
        let mut recovered = 0;
        for (found, warnings) in (0..bytes.len()).filter_map(|length| read(&bytes[..length]).ok()) {
            assert!(log(7).starts_with(&found) && warnings.contains("intact"), "format {format}: {warnings}");
            recovered = recovered.max(found.len());
        }
        assert!(recovered >= if format == 4 { 4 } else { 7 }, "format {format}: {recovered}");
    }
}

#[test]
fn zeros_in_place_of_a_file_s_end_cost_only_that_end() {
    let mut bytes = ros1(&log(8), "none", |size| size);
    let last_chunk = bytes.windows(12).rposition(|window| window == b"compression=").unwrap();
    bytes[last_chunk + 40..].fill(0);
    let (found, warnings) = read(&bytes).unwrap();
    assert!(found == log(6) && warnings.contains("the rest is lost"), "{warnings}");
}

#[test]
fn splits_are_merged_by_time_however_they_are_compressed() {
    let (odd, even): (Log, Log) = log(9).into_iter().rev().partition(|(time, _)| time % 2 == 1);
    let compressed: Log = odd.iter().map(|(time, data)| (*time, zstd::encode_all(&data[..], 1).unwrap())).collect();
    let whole = zstd::encode_all(&sqlite(&even)[..], 1).unwrap();
    let metadata =
        b"rosbag2_bagfile_information:\n  relative_file_paths:\n    - a_0.db3\n    - a_1.db3.zstd\n    - a_2.db3\n";
    let (found, warnings) =
        read_all(&[("a_0.db3", &sqlite(&compressed)), ("a_1.db3.zstd", &whole), ("metadata.yaml", metadata)]).unwrap();
    assert_eq!(
        (found, warnings.as_str()),
        (log(9), "metadata.yaml lists `a_2.db3`, which is missing; its messages are lost")
    );
}

#[test]
fn metadata_is_read_in_any_style_of_yaml_and_damage_to_it_costs_no_message() {
    let split = sqlite(&log(3));
    let read_with = |metadata: &str| read_all(&[("a_0.db3", &split), ("metadata.yaml", metadata.as_bytes())]).unwrap();
    let flow = "{rosbag2_bagfile_information: {relative_file_paths: [a_0.db3, 'a: 1.db3'], custom_data: ~}}";
    assert_eq!(
        read_with(flow),
        (log(3), "metadata.yaml lists `a: 1.db3`, which is missing; its messages are lost".into())
    );
    for length in 0..flow.len() {
        let (found, warnings) = read_with(&flow[..length]);
        assert!(found == log(3) && warnings.contains("the bag is read without this file"), "{warnings}");
    }
}

#[test]
fn a_chunk_whose_size_lies_is_refused() {
    let refused = |inflated| refusal(read(&ros1(&log(2), "bz2", inflated)));
    assert!(refused(|_| u32::MAX).contains("the limit is 536870912"));
    assert!(refused(|_| 10).contains("inflates past the 10 bytes that it declares"));
    assert!(refused(|size| size + 1).contains("but inflates to"));
}

#[test]
fn a_wrong_index_is_replaced_by_a_scan() {
    let mut bytes = ros1(&log(4), "lz4", |size| size);
    let place = bytes.windows(10).rposition(|window| window == b"chunk_pos=").unwrap() + 10;
    bytes[place] += 3;
    let (found, warnings) = read(&bytes).unwrap();
    assert!(found == log(4) && warnings.contains("so it was scanned"), "{warnings}");
}
