//! ROS 1's bag format, version 2.0. A record is a header of `name=value` fields and some data.

use super::records::{Container, Extent, IndexBuilder, Input, Record, Role};
use super::{Block, Index, Topic, inflate};
use crate::bytes::Bytes;
use crate::ros::Encoding;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;

const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const CHUNK_INDEX: u8 = 4;
const CHUNK: u8 = 5;
const CHUNK_INFO: u8 = 6;
const CONNECTION: u8 = 7;

/// No record's header is nearly this long.
const MAX_HEADER_BYTES: u64 = 1 << 16;

pub(super) struct Ros1;

#[derive(Clone, Copy)]
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn get(self, name: &str) -> Result<Bytes<'a>> {
        let mut rest = Bytes(self.0);
        while !rest.0.is_empty() {
            if let Some([b'=', value @ ..]) = rest.counted()?.strip_prefix(name.as_bytes()) {
                return Ok(Bytes(value));
            }
        }
        Err(Error::input(format!("a record lacks its `{name}`")))
    }

    fn text(self, name: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(self.get(name)?.0).into_owned())
    }

    fn time(self, name: &str) -> Result<Stamp> {
        let mut value = self.get(name)?;
        Ok(Stamp(i64::from(value.u32()?) * 1_000_000_000 + i64::from(value.u32()?)))
    }
}

/// The start of a record, up to its data.
struct Head<'a> {
    op: u8,
    fields: Fields<'a>,
    /// `None` for a chunk that was never finished: its sizes are filled in last.
    length: Option<u64>,
}

impl<'a> Head<'a> {
    fn read(bytes: &mut Bytes<'a>) -> Result<Self> {
        let fields = Fields(bytes.counted()?);
        let stated = bytes.u32()?;
        let [op] = fields.get("op")?.array()?;
        let length = match op {
            // Early recorders stated the size that the entries had in memory, not in the file.
            CHUNK_INDEX => Some(u64::from(fields.get("count")?.u32()?) * 12),
            CHUNK if stated == 0 => None,
            _ => Some(stated.into()),
        };
        Ok(Self { op, fields, length })
    }
}

fn visit(bytes: &[u8], cut_off: bool, in_chunk: bool, sink: &mut dyn FnMut(Record)) -> Result<()> {
    let mut rest = Bytes(bytes);
    while !rest.0.is_empty() {
        let Head { op, fields, length } = match Head::read(&mut rest) {
            Err(_) if cut_off => break,
            head => head?,
        };
        let data = match rest.take(length.unwrap_or(u64::MAX)) {
            Err(_) if cut_off && op == CHUNK => std::mem::take(&mut rest.0),
            Err(_) if cut_off => break,
            data => data?,
        };
        match op {
            MESSAGE => sink(Record::Message { channel: fields.get("conn")?.u32()?, time: fields.time("time")?, data }),
            CONNECTION => sink(connection(fields, data)?),
            CHUNK if !in_chunk => {
                let size = u64::from(fields.get("size")?.u32()?);
                let inflated = inflate::chunk(&fields.text("compression")?, data, (!cut_off).then_some(size))?;
                if inflated.is_whole || cut_off {
                    visit(&inflated.records, cut_off, true, sink)?;
                } else {
                    sink(Record::Loss("does not inflate"));
                }
            }
            CHUNK_INDEX | CHUNK_INFO | BAG_HEADER if !in_chunk => {}
            _ => return Err(Error::input(format!("a record has the unexpected kind {op}"))),
        }
    }
    Ok(())
}

fn connection(fields: Fields, data: &[u8]) -> Result<Record<'static>> {
    let name = fields.text("topic")?;
    let type_name = Fields(data).text("type")?;
    let topic = Topic { name, type_name, encoding: Some(Encoding::Ros1), count: 0 };
    Ok(Record::Channel { id: fields.get("conn")?.u32()?, schema: 0, topic })
}

fn read_head(file: &mut Input, offset: u64) -> Result<Vec<u8>> {
    let length = u64::from(Bytes(&file.read(offset..offset.saturating_add(4))?).u32()?);
    file.read(offset..offset + 8 + length.min(MAX_HEADER_BYTES))
}

impl Container for Ros1 {
    const MAGIC: &'static [u8] = b"#ROSBAG V2.0\n";

    fn extent(file: &mut Input, offset: u64) -> Option<Extent> {
        let bytes = read_head(file, offset).ok()?;
        let head = Head::read(&mut Bytes(&bytes)).ok()?;
        let role = match head.op {
            CHUNK => Role::Chunk,
            MESSAGE | CONNECTION => Role::Content,
            CHUNK_INFO => Role::EndOfData,
            _ => Role::Skipped,
        };
        Some(Extent { end: head.length.map_or(u64::MAX, |length| offset + bytes.len() as u64 + length), role })
    }

    fn visit(bytes: &[u8], cut_off: bool, sink: &mut dyn FnMut(Record)) -> Result<()> {
        visit(bytes, cut_off, false, sink)
    }

    fn stored_index(file: &mut Input) -> Result<Index> {
        let header = read_head(file, Self::MAGIC.len() as u64)?;
        let header = Head::read(&mut Bytes(&header))?.fields;
        let start = header.get("index_pos")?.u64()?;
        let chunks = header.get("chunk_count")?.u32()?;
        if start == 0 || start > file.length {
            return Err(Error::input("its index is missing"));
        }
        let index = read_index(file, start).map_err(|error| error.within("its index is damaged"))?;
        let is_complete = index.blocks.len() == chunks as usize && (chunks > 0 || start < MAX_HEADER_BYTES);
        if is_complete { Ok(index) } else { Err(Error::input("its index is incomplete")) }
    }
}

fn read_index(file: &mut Input, start: u64) -> Result<Index> {
    let bytes = file.read(start..file.length)?;
    let mut rest = Bytes(&bytes);
    let mut builder = IndexBuilder::default();
    while !rest.0.is_empty() {
        let Head { op, fields, length } = Head::read(&mut rest)?;
        let mut data = Bytes(rest.take(length.unwrap_or(0))?);
        if op == CONNECTION {
            builder.declare(connection(fields, data.0)?);
        } else if op == CHUNK_INFO {
            let mut channels = Vec::new();
            while !data.0.is_empty() {
                let channel = data.u32()?;
                let count = data.u32()?;
                builder.index.channels.entry(channel).and_modify(|topic| topic.count += u64::from(count));
                channels.push(channel);
            }
            let span = [fields.time("start_time")?, fields.time("end_time")?];
            builder.index.blocks.push(Block::new(fields.get("chunk_pos")?.u64()?..start, span, channels));
        }
    }
    // The index has no sizes: a chunk, with its own index, reaches to the next.
    let blocks = &mut builder.index.blocks;
    blocks.sort_by_key(|block| block.range.start);
    for next in 1..blocks.len() {
        blocks[next - 1].range.end = blocks[next].range.start;
    }
    Ok(builder.index)
}
