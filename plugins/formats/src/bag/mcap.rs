//! Reading MCAP. A record is an opcode, a length and a body.
//!
//! The `mcap` crate writes our files. Reading them here lets a cut-off chunk be salvaged and a
//! damaged one be skipped, by the same code as for ROS 1.

use super::records::{Container, Extent, IndexBuilder, Input, Record, Role};
use super::{Block, Index, Topic, inflate};
use crate::bytes::Bytes;
use crate::ros::Encoding;
use ::mcap::records::op;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use std::collections::BTreeMap;

/// The footer record and the closing magic.
const FOOTER_BYTES: u64 = 37;

pub(super) struct Mcap;

fn time(bytes: &mut Bytes) -> Result<Stamp> {
    bytes.u64().map(|nanos| Stamp(nanos.try_into().unwrap_or(i64::MAX)))
}

/// The next record's opcode and body; `None` if it is truncated and `cut_off` allows that.
fn next<'a>(rest: &mut Bytes<'a>, cut_off: bool) -> Result<Option<(u8, Bytes<'a>)>> {
    let record = rest.array().and_then(|[opcode]| match rest.u64()? {
        _ if cut_off && opcode == op::CHUNK => Ok((opcode, Bytes(std::mem::take(&mut rest.0)))),
        length => Ok((opcode, Bytes(rest.take(length)?))),
    });
    if cut_off { Ok(record.ok()) } else { record.map(Some) }
}

fn visit(bytes: &[u8], cut_off: bool, in_chunk: bool, sink: &mut dyn FnMut(Record)) -> Result<()> {
    let mut rest = Bytes(bytes);
    while !rest.0.is_empty() {
        match next(&mut rest, cut_off)? {
            None => break,
            Some((op::CHUNK, _)) if in_chunk => return Err(Error::input("a chunk holds a chunk")),
            Some((op::CHUNK, body)) => chunk(body, cut_off, sink)?,
            Some((opcode, body)) => {
                if let Some(record) = record(opcode, body)? {
                    sink(record);
                }
            }
        }
    }
    Ok(())
}

/// The fields of a chunk record before its data.
struct ChunkHeader {
    uncompressed_size: u64,
    checksum: u32,
    compression: String,
    compressed_size: u64,
}

impl ChunkHeader {
    fn read(body: &mut Bytes) -> Result<Self> {
        let _time_span = body.take(16)?;
        Ok(Self {
            uncompressed_size: body.u64()?,
            checksum: body.u32()?,
            compression: body.text()?,
            compressed_size: body.u64()?,
        })
    }
}

fn chunk(mut body: Bytes, cut_off: bool, sink: &mut dyn FnMut(Record)) -> Result<()> {
    let ChunkHeader { uncompressed_size, checksum, compression, compressed_size } = match ChunkHeader::read(&mut body) {
        Err(_) if cut_off => return Ok(()),
        header => header?,
    };
    let data = if cut_off { body.0 } else { body.take(compressed_size)? };
    let inflated = inflate::chunk(&compression, data, (!cut_off).then_some(uncompressed_size))?;
    if !cut_off && !inflated.is_whole {
        sink(Record::Loss("does not inflate"));
    } else if !cut_off && checksum != 0 && checksum != crc32fast::hash(&inflated.records) {
        sink(Record::Loss("fails its checksum"));
    } else {
        visit(&inflated.records, cut_off, true, sink)?;
    }
    Ok(())
}

fn record(opcode: u8, mut body: Bytes<'_>) -> Result<Option<Record<'_>>> {
    Ok(Some(match opcode {
        op::SCHEMA => Record::Schema { id: body.u16()?, name: body.text()? },
        op::CHANNEL => {
            let id = body.u16()?.into();
            let schema = body.u16()?;
            let name = body.text()?;
            let serialisation = body.text()?;
            let encoding = match serialisation.as_str() {
                "ros1" => Some(Encoding::Ros1),
                "cdr" => Some(Encoding::Cdr),
                _ => None,
            };
            Record::Channel { id, schema, topic: Topic { name, type_name: serialisation, encoding, count: 0 } }
        }
        op::MESSAGE => {
            let channel = body.u16()?.into();
            let _sequence = body.u32()?;
            let time = time(&mut body)?;
            let _publish_time = body.u64()?;
            Record::Message { channel, time, data: body.0 }
        }
        op::METADATA => {
            let name = body.text()?;
            let mut pairs = Bytes(body.counted()?);
            let mut entries = BTreeMap::new();
            while !pairs.0.is_empty() {
                entries.insert(pairs.text()?, pairs.text()?);
            }
            Record::Metadata { name, entries }
        }
        _ => return Ok(None),
    }))
}

/// The data of an attachment record.
pub(super) fn attachment(record: &[u8]) -> Result<Vec<u8>> {
    let Some((op::ATTACHMENT, mut body)) = next(&mut Bytes(record), false)? else {
        return Err(Error::input("it is not where the index says"));
    };
    let fields = body.0;
    let _times = body.take(16)?;
    let _name = body.text()?;
    let _media_type = body.text()?;
    let length = body.u64()?;
    let data = body.take(length)?;
    let checked = &fields[..fields.len() - body.0.len()];
    let checksum = body.u32()?;
    if checksum != 0 && checksum != crc32fast::hash(checked) {
        return Err(Error::input("it fails its checksum"));
    }
    Ok(data.to_vec())
}

impl Container for Mcap {
    const MAGIC: &'static [u8] = ::mcap::MAGIC;

    fn extent(file: &mut Input, offset: u64) -> Option<Extent> {
        let head = file.read(offset..offset.checked_add(9)?).ok()?;
        let length = Bytes(&head[1..]).u64().ok()?;
        let role = match head[0] {
            0 => return None,
            op::CHUNK => Role::Chunk,
            op::SCHEMA | op::CHANNEL | op::MESSAGE | op::METADATA => Role::Content,
            op::DATA_END | op::FOOTER => Role::EndOfData,
            _ => Role::Skipped,
        };
        // A writer fills in a chunk's length last, and some leave zero there until then.
        let length = if role == Role::Chunk && length == 0 { u64::MAX } else { length };
        Some(Extent { end: (offset + 9).saturating_add(length), role })
    }

    fn visit(bytes: &[u8], cut_off: bool, sink: &mut dyn FnMut(Record)) -> Result<()> {
        visit(bytes, cut_off, false, sink)
    }

    fn stored_index(file: &mut Input) -> Result<Index> {
        let tail = file.read(file.length.saturating_sub(FOOTER_BYTES)..file.length)?;
        let mut footer = Bytes(tail.get(9..).unwrap_or(&[]));
        let start = footer.u64()?;
        let _summary_offsets_start = footer.u64()?;
        let checksum = footer.u32()?;
        if footer.0 != Self::MAGIC || start == 0 {
            return Err(Error::input("its index is missing"));
        }
        // The checksum covers the summary and the footer up to itself.
        let damaged = |error: Error| error.within("its index is damaged");
        let summary = file.read(start..file.length - 12).map_err(damaged)?;
        if checksum != 0 && checksum != crc32fast::hash(&summary) {
            return Err(Error::input("its index fails its checksum"));
        }
        let index = read_summary(file, &summary[..summary.len().saturating_sub(25)]).map_err(damaged)?;
        index.ok_or_else(|| Error::input("its index is incomplete"))
    }
}

/// `None` if the summary leaves out something that is needed.
fn read_summary(file: &mut Input, summary: &[u8]) -> Result<Option<Index>> {
    let mut rest = Bytes(summary);
    let mut builder = IndexBuilder::default();
    let mut statistics = None;
    let mut channels = Vec::new();
    while !rest.0.is_empty() {
        let Some((opcode, mut body)) = next(&mut rest, false)? else { break };
        match opcode {
            op::CHUNK_INDEX => {
                let span = [time(&mut body)?, time(&mut body)?];
                let start = body.u64()?;
                let length = body.u64()?;
                let ids =
                    body.counted()?.as_chunks::<10>().0.iter().map(|it| u16::from_le_bytes([it[0], it[1]]).into());
                builder.index.blocks.push(Block::new(start..start.saturating_add(length), span, ids.collect()));
            }
            op::METADATA_INDEX => {
                let start = body.u64()?;
                let length = body.u64()?;
                let bytes = file.read(start..start.saturating_add(length))?;
                visit(&bytes, false, true, &mut |record| builder.declare(record))?;
            }
            op::ATTACHMENT_INDEX => {
                let start = body.u64()?;
                let length = body.u64()?;
                let _times_and_data_size = body.take(24)?;
                let name = body.text()?;
                builder.index.attachments.insert(name, start..start.saturating_add(length));
            }
            op::STATISTICS => statistics = Some(body),
            // Groups come in any order, and a channel needs its schema.
            op::CHANNEL => channels.extend(record(opcode, body)?),
            _ => {
                if let Some(record) = record(opcode, body)? {
                    builder.declare(record);
                }
            }
        }
    }
    for channel in channels {
        builder.declare(channel);
    }
    let Some(statistics) = statistics else { return Ok(None) };
    apply_statistics(builder.index, statistics)
}

/// Gives the topics their message counts. `None` if the statistics show that the index is incomplete.
fn apply_statistics(mut index: Index, mut statistics: Bytes) -> Result<Option<Index>> {
    let total = statistics.u64()?;
    let _other_record_counts = statistics.take(14)?;
    let chunks = statistics.u32()?;
    let _time_span = statistics.take(16)?;
    let mut counts = Bytes(statistics.counted()?);
    let mut counted = 0u64;
    while !counts.0.is_empty() {
        let channel = counts.u16()?;
        let count = counts.u64()?;
        let Some(topic) = index.channels.get_mut(&channel.into()) else { return Ok(None) };
        topic.count = count;
        counted = counted.saturating_add(count);
    }
    let lacks_schemas = index.channels.values().any(|topic| ["cdr", "ros1"].contains(&topic.type_name.as_str()));
    let is_complete =
        counted == total && index.blocks.len() == chunks as usize && (chunks > 0 || total == 0) && !lacks_schemas;
    // A chunk of nothing but declarations has no times.
    index.blocks.retain(|block| !(block.span == [Stamp(0); 2] && block.channels.is_empty() && chunks > 1));
    Ok(is_complete.then_some(index))
}
