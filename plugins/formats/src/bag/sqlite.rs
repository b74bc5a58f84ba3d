//! ROS 2's SQLite storage: a table of topics and a table of messages.

use super::{Block, Index, Topic};
use crate::ros::Encoding;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use rusqlite::{Connection, OpenFlags};
use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

pub(super) const MAGIC: &[u8] = b"SQLite format 3\0";

/// Rows are read in runs of about this many bytes.
const RUN: u64 = 1 << 20;

/// The rows of a smaller file are counted, whatever its metadata says.
const QUICK_TO_COUNT: u64 = 256 << 20;

fn damaged(cause: rusqlite::Error) -> Error {
    Error::input(format!("the database is damaged, or no ROS 2 bag: {cause}"))
}

pub(super) fn connect(path: &Path) -> Result<Connection> {
    let absolute = std::path::absolute(path).map_err(|cause| Error::io(path, cause))?;
    let escape = |&byte: &u8| {
        if byte.is_ascii_alphanumeric() || byte == b'/' { char::from(byte).into() } else { format!("%{byte:02x}") }
    };
    let address: String = absolute.as_os_str().as_encoded_bytes().iter().map(escape).collect();
    // Immutable, it is read without a lock file, even in a read-only folder. But a recorder that
    // crashed leaves its last messages in a write-ahead log, which that would ignore.
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    let mut mode = "immutable=1";
    if Path::new(&log).metadata().is_ok_and(|log| log.len() > 0) {
        fossor_files::disk::note(Path::new(&log));
        mode = "mode=ro";
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let database = Connection::open_with_flags(format!("file:{address}?{mode}"), flags).map_err(damaged)?;
    // Without `writable_schema`, SQLite refuses the whole of a file that is shorter than it says.
    database.execute_batch("PRAGMA writable_schema = ON; PRAGMA cell_size_check = ON").map_err(damaged)?;
    let tables = "SELECT count(*) FROM sqlite_master WHERE type = 'table' AND name IN ('topics', 'messages')";
    match database.query_row(tables, [], |row| row.get::<_, i64>(0)).map_err(damaged)? {
        2 => Ok(database),
        _ => Err(Error::input("it is a database, but lacks the tables `topics` and `messages` of a ROS 2 bag")),
    }
}

/// `counts_are_known` is asked, with the number of rows, whether counting them by topic can be spared.
pub(super) fn index(path: &Path, counts_are_known: &dyn Fn(u64) -> bool) -> Result<Index> {
    let database = connect(path)?;
    let mut index = Index::default();
    let topic = |row: &rusqlite::Row| {
        let encoding = (row.get::<_, String>(3)? == "cdr").then_some(Encoding::Cdr);
        Ok((row.get(0)?, Topic { name: row.get(1)?, type_name: row.get(2)?, encoding, count: 0 }))
    };
    let mut topics = database.prepare("SELECT id, name, type, serialization_format FROM topics").map_err(damaged)?;
    index.channels = topics.query_map([], topic).and_then(Iterator::collect).map_err(damaged)?;

    let [size, stated_size, page] = sizes(path).map_err(|cause| Error::io(path, cause))?;
    let rows = database
        .query_row("SELECT max(id) FROM messages", [], |row| row.get::<_, i64>(0))
        .map_or(0, |last| last as u64);
    let query = if size < stated_size {
        // Only reading a message shows whether all its pages are there.
        "SELECT id, timestamp, topic_id, data FROM messages NOT INDEXED"
    } else if size > QUICK_TO_COUNT && counts_are_known(rows) {
        // The index of times has both columns, so the table is not touched.
        "SELECT id, timestamp, NULL FROM messages ORDER BY timestamp"
    } else {
        "SELECT id, timestamp, topic_id FROM messages NOT INDEXED"
    };
    let per_block = if rows == 0 { 16 } else { (RUN.saturating_mul(rows) / size.max(1)).clamp(1, 4096) };
    let mut blocks = BTreeMap::<u64, Block>::new();
    let mut found = 0u64;
    let mut add = |(id, time, channel): (u64, Stamp, Option<u32>)| {
        let block = blocks.entry(id / per_block).or_insert_with(|| Block::new(id..id + 1, [time; 2], Vec::new()));
        block.range = block.range.start.min(id)..block.range.end.max(id + 1);
        block.add(channel, time);
        channel.and_then(|channel| index.channels.get_mut(&channel)).into_iter().for_each(|topic| topic.count += 1);
        found += 1;
    };
    let mut statement = database.prepare(query).map_err(damaged)?;
    let read = |row: &rusqlite::Row| {
        let length = row.get_ref(3).map_or(0, |data| data.as_blob().map_or(0, <[u8]>::len)) as u64;
        Ok(((row.get::<_, i64>(0)?.max(0) as u64, Stamp(row.get(1)?), row.get(2)?), length))
    };
    // A page that is cut in two reads as zeros, so a message counts only once a page of others has followed.
    let (mut doubtful, mut following, mut failure) = (VecDeque::new(), 0, None);
    let needed = if size % page == 0 { 0 } else { page };
    // A damaged tree can lead in circles, and no row is smaller than eight bytes.
    for row in statement.query_map([], read).map_err(damaged)?.take((size.max(RUN * 64) / 8) as usize) {
        let Ok((row, length)) = row.map_err(|cause| failure = Some(cause)) else { break };
        doubtful.push_back((row, length));
        following += length;
        while let Some((row, length)) = doubtful.pop_front_if(|(_, length)| following - *length >= needed) {
            following -= length;
            add(row);
        }
    }
    if size < stated_size || failure.is_some() {
        let cause = if size < stated_size {
            format!("it is cut off at byte {size} of {stated_size}")
        } else {
            "it is damaged".to_owned()
        };
        if found == 0 {
            return Err(Error::input(format!("{cause}, and no message is intact")));
        }
        index.warnings.push(format!("{cause}; {found} messages are intact, and the rest is lost"));
    }
    index.blocks = blocks.into_values().collect();
    Ok(index)
}

/// The file's size, the size that its header states, and the size of a page.
fn sizes(path: &Path) -> std::io::Result<[u64; 3]> {
    let (mut file, mut header) = (std::fs::File::open(path)?, [0; 32]);
    std::io::Read::read_exact(&mut file, &mut header)?;
    let page =
        Some(u64::from(u16::from_be_bytes([header[16], header[17]]))).filter(|&size| size > 1).unwrap_or(1 << 16);
    let (size, pages) = (file.metadata()?.len(), u32::from_be_bytes(header.as_chunks().0[7]));
    Ok([size, (page * u64::from(pages)).max(size.next_multiple_of(page)), page])
}

/// Shows `sink` the channel, time and bytes of a block's messages in the `wanted` channels.
pub(super) fn read(
    database: &Connection,
    block: &Block,
    wanted: &[u32],
    sink: &mut dyn FnMut(u32, Stamp, &[u8]),
) -> rusqlite::Result<()> {
    let channels = wanted.iter().map(u32::to_string).collect::<Vec<_>>().join(",");
    // Rows are fetched by key: a scan of the range would touch the row after it, which may be lost.
    let query = format!("SELECT topic_id, timestamp, data FROM messages WHERE id = ?1 AND topic_id IN ({channels})");
    let mut statement = database.prepare_cached(&query)?;
    for id in block.range.clone() {
        if let Some(row) = statement.query([id as i64])?.next()? {
            sink(row.get(0)?, Stamp(row.get(1)?), row.get_ref(2)?.as_blob()?);
        }
    }
    Ok(())
}
