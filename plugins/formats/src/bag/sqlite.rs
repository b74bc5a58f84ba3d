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
const BLOCK_BYTES: u64 = 1 << 20;

/// The rows of a smaller file are counted, whatever its metadata says.
const MAX_ALWAYS_COUNTED_BYTES: u64 = 256 << 20;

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

/// `counts_are_known` is asked, with the number of rows, whether counting them by topic can be skipped.
pub(super) fn index(path: &Path, counts_are_known: &dyn Fn(u64) -> bool) -> Result<Index> {
    let database = connect(path)?;
    let mut index = Index { channels: read_topics(&database)?, ..Index::default() };
    let sizes = Sizes::read(path).map_err(|cause| Error::io(path, cause))?;
    let rows = database
        .query_row("SELECT max(id) FROM messages", [], |row| row.get::<_, i64>(0))
        .map_or(0, |last| last as u64);
    let is_truncated = sizes.file < sizes.declared;
    let query = if is_truncated {
        // Only reading a message shows whether all its pages are there.
        "SELECT id, timestamp, topic_id, data FROM messages NOT INDEXED"
    } else if sizes.file > MAX_ALWAYS_COUNTED_BYTES && counts_are_known(rows) {
        // The index of times has both columns, so the table is not touched.
        "SELECT id, timestamp, NULL FROM messages ORDER BY timestamp"
    } else {
        "SELECT id, timestamp, topic_id FROM messages NOT INDEXED"
    };
    let rows_per_block =
        if rows == 0 { 16 } else { (BLOCK_BYTES.saturating_mul(rows) / sizes.file.max(1)).clamp(1, 4096) };
    let mut blocks = BTreeMap::<u64, Block>::new();
    let mut found = 0u64;
    let is_intact = scan_rows(&database, query, &sizes, |MessageRow { id, time, channel, .. }| {
        let block = blocks.entry(id / rows_per_block).or_insert_with(|| Block::new(id..id + 1, [time; 2], Vec::new()));
        block.range = block.range.start.min(id)..block.range.end.max(id + 1);
        block.add(channel, time);
        if let Some(channel) = channel
            && let Some(topic) = index.channels.get_mut(&channel)
        {
            topic.count += 1;
        }
        found += 1;
    })?;
    if is_truncated || !is_intact {
        let cause = if is_truncated {
            format!("it is cut off at byte {} of {}", sizes.file, sizes.declared)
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

fn read_topics(database: &Connection) -> Result<BTreeMap<u32, Topic>> {
    let topic = |row: &rusqlite::Row| {
        let encoding = (row.get::<_, String>(3)? == "cdr").then_some(Encoding::Cdr);
        Ok((row.get(0)?, Topic { name: row.get(1)?, type_name: row.get(2)?, encoding, count: 0 }))
    };
    let mut topics = database.prepare("SELECT id, name, type, serialization_format FROM topics").map_err(damaged)?;
    topics.query_map([], topic).and_then(Iterator::collect).map_err(damaged)
}

/// A row of `messages`, without its payload.
struct MessageRow {
    id: u64,
    time: Stamp,
    /// `None` if the query leaves it out.
    channel: Option<u32>,
    /// The payload's size; zero if the query leaves it out.
    length: u64,
}

/// Passes the intact rows of `query` to `sink`. Returns false if a damaged row ended the scan.
fn scan_rows(database: &Connection, query: &str, sizes: &Sizes, mut sink: impl FnMut(MessageRow)) -> Result<bool> {
    let mut statement = database.prepare(query).map_err(damaged)?;
    let read = |row: &rusqlite::Row| {
        let length = row.get_ref(3).map_or(0, |data| data.as_blob().map_or(0, <[u8]>::len)) as u64;
        Ok(MessageRow {
            id: row.get::<_, i64>(0)?.max(0) as u64,
            time: Stamp(row.get(1)?),
            channel: row.get(2)?,
            length,
        })
    };
    // A page that is cut in two reads as zeros, so a message counts only once a page of others has followed.
    let margin = if sizes.file.is_multiple_of(sizes.page) { 0 } else { sizes.page };
    let mut unconfirmed = VecDeque::new();
    let mut unconfirmed_bytes = 0;
    // A damaged B-tree can have cycles, and no row is smaller than eight bytes.
    let max_rows = (sizes.file.max(BLOCK_BYTES * 64) / 8) as usize;
    for row in statement.query_map([], read).map_err(damaged)?.take(max_rows) {
        let Ok(row) = row else { return Ok(false) };
        unconfirmed_bytes += row.length;
        unconfirmed.push_back(row);
        while let Some(row) = unconfirmed.pop_front_if(|row| unconfirmed_bytes - row.length >= margin) {
            unconfirmed_bytes -= row.length;
            sink(row);
        }
    }
    Ok(true)
}

/// Sizes of a database, in bytes.
struct Sizes {
    file: u64,
    /// What its header states, and at least the file's size in whole pages.
    declared: u64,
    page: u64,
}

impl Sizes {
    fn read(path: &Path) -> std::io::Result<Self> {
        let mut file = std::fs::File::open(path)?;
        let mut header = [0; 32];
        std::io::Read::read_exact(&mut file, &mut header)?;
        let page = match u16::from_be_bytes([header[16], header[17]]) {
            0 | 1 => 1 << 16,
            size => u64::from(size),
        };
        let size = file.metadata()?.len();
        let pages = u32::from_be_bytes(header.as_chunks().0[7]);
        Ok(Self { file: size, declared: (page * u64::from(pages)).max(size.next_multiple_of(page)), page })
    }
}

/// Passes to `sink` the channel, time and bytes of a block's messages in the `wanted` channels.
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
