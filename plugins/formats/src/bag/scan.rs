//! Rebuilding the index of a ROS 1 bag or an MCAP file whose own is missing or wrong.

use super::records::{Container, Extent, IndexBuilder, Input, Record, Role, loss};
use super::{Block, Index};
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use std::collections::BTreeMap;
use std::ops::Range;

/// Builds an index by reading every record. `fault` is what was wrong with the stored index.
pub(super) fn scan<C: Container>(file: &mut Input, fault: &Error) -> Result<Index> {
    let mut builder = IndexBuilder::default();
    let mut counts = BTreeMap::<u32, u64>::new();
    let mut offset = C::MAGIC.len() as u64;
    let mut lost_from = None;
    let mut is_finished = false;
    while offset < file.length && lost_from.is_none() && !is_finished {
        let Some(Extent { end, role }) = C::extent(file, offset) else {
            lost_from = Some(offset);
            break;
        };
        // A power loss can also leave a file its full length, with zeros for what was not written.
        let ends_in_zeros = |file: &mut Input| file.read(end.saturating_sub(64)..end).is_ok_and(|tail| tail == [0; 64]);
        let cut_off = end > file.length || role == Role::Chunk && C::extent(file, end).is_none() && ends_in_zeros(file);
        let range = offset..end.min(file.length);
        lost_from = cut_off.then_some(offset);
        is_finished = role == Role::EndOfData;
        offset = range.end;
        if matches!(role, Role::Chunk | Role::Content) {
            let block = scan_record::<C>(file, range, cut_off, &mut builder, &mut counts)?;
            builder.add_block(block, role);
        }
    }
    let mut index = builder.index;
    for (id, topic) in &mut index.channels {
        topic.count = counts.remove(id).unwrap_or(0);
    }
    let found: u64 = index.channels.values().map(|topic| topic.count).sum();
    let damage = lost_from.map(|from| {
        format!("it is cut off, or a size in it is wrong, in the record at byte {from} of {}", file.length)
    });
    index.warnings.push(scan_warning(fault, damage, is_finished, found)?);
    let undeclared: u64 = counts.values().sum();
    if undeclared > 0 {
        index.warnings.push(format!("{undeclared} messages belong to no declared topic, and are lost"));
    }
    Ok(index)
}

/// Reads one top-level record as a block, and adds its messages to the `counts` of their channels.
fn scan_record<C: Container>(
    file: &mut Input,
    range: Range<u64>,
    cut_off: bool,
    builder: &mut IndexBuilder,
    counts: &mut BTreeMap<u32, u64>,
) -> Result<Block> {
    let start = range.start;
    let mut block = Block { cut_off, ..Block::new(range.clone(), [Stamp(i64::MAX), Stamp(i64::MIN)], Vec::new()) };
    let visited = file.read(range).and_then(|bytes| {
        C::visit(&bytes, cut_off, &mut |record| match record {
            Record::Message { channel, time, .. } => {
                block.add(Some(channel), time);
                *counts.entry(channel).or_default() += 1;
            }
            Record::Loss(cause) => builder.index.warnings.push(loss(start, cause)),
            other => builder.declare(other),
        })
    });
    visited.map_err(|error| error.within(format!("at byte {start}")))?;
    Ok(block)
}

/// The warning for a scan that found `found` messages; an error if the file is damaged before its first message.
fn scan_warning(fault: &Error, damage: Option<String>, is_finished: bool, found: u64) -> Result<String> {
    match damage {
        Some(damage) if found == 0 => Err(Error::input(format!("{damage}, and no message before that is intact"))),
        Some(damage) => Ok(format!("{damage}; {found} messages are intact, and the rest is lost")),
        None if is_finished => Ok(format!("{fault}, so it was scanned; {found} messages are intact")),
        None => Ok(format!(
            "{fault}, so it was scanned; {found} messages are intact, and any that were still to be written are lost"
        )),
    }
}
