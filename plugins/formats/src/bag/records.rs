//! What ROS 1 bags and MCAP files share: a stream of records, some of them chunks of others.

use super::{Block, Index, Topic};
use crate::limits;
use fossor_files::{Error, Result};
use fossor_geometry::Stamp;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// Messages outside chunks are read in runs of about this many bytes.
const RUN: u64 = 1 << 18;

/// The chunks whose place is checked before an index is believed.
const SAMPLED_CHUNKS: usize = 64;

/// The records that matter.
pub(super) enum Record<'a> {
    Schema {
        id: u16,
        name: String,
    },
    /// In MCAP, the type's name is its schema's.
    Channel {
        id: u32,
        schema: u16,
        topic: Topic,
    },
    Message {
        channel: u32,
        time: Stamp,
        data: &'a [u8],
    },
    Metadata {
        name: String,
        entries: BTreeMap<String, String>,
    },
    /// A chunk whose content is damaged.
    Loss(&'static str),
}

/// A format of records.
pub(super) trait Container {
    const MAGIC: &'static [u8];

    /// The outline of the record at `offset`; `None` if no record starts there.
    fn outline(file: &mut Input, offset: u64) -> Option<Outline>;

    /// Shows `sink` the records in `bytes`, and in the chunks among them. If `cut_off`, the last may stop short.
    fn visit(bytes: &[u8], cut_off: bool, sink: &mut dyn FnMut(Record)) -> Result<()>;

    /// Reads the file's own index, or says what is wrong with it.
    fn stored_index(file: &mut Input) -> Result<Index>;
}

pub(super) struct Outline {
    /// Where it claims to end.
    pub end: u64,
    pub role: Role,
}

#[derive(PartialEq, Eq)]
pub(super) enum Role {
    Chunk,
    Content,
    Skipped,
    /// Only the index follows.
    EndOfData,
}

/// A file that is read a range at a time.
pub(super) struct Input {
    file: File,
    path: PathBuf,
    pub length: u64,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (length, file) = opened.map_err(|cause| Error::io(path, cause))?;
        Ok(Self { file, path: path.to_owned(), length })
    }

    pub fn read(&mut self, Range { start, end }: Range<u64>) -> Result<Vec<u8>> {
        if start > end || end > self.length {
            return Err(Error::input(format!("bytes {start} to {end} are called for, in a file of {}", self.length)));
        }
        let mut bytes = vec![0; limits::CHUNK.check("a record", end - start)?];
        let read = self.file.seek(SeekFrom::Start(start)).and_then(|_| self.file.read_exact(&mut bytes));
        read.map(|()| bytes).map_err(|cause| Error::io(&self.path, cause))
    }
}

/// Builds an [`Index`] from records.
#[derive(Default)]
pub(super) struct Catalogue {
    pub index: Index,
    schemas: BTreeMap<u16, String>,
}

impl Catalogue {
    /// Notes what a record declares.
    pub fn declare(&mut self, record: Record) {
        match record {
            Record::Schema { id, name } => _ = self.schemas.insert(id, name),
            Record::Channel { id, schema, topic } => {
                let type_name = self.schemas.get(&schema).cloned().unwrap_or(topic.type_name);
                self.index.channels.entry(id).or_insert(Topic { type_name, ..topic });
            }
            Record::Metadata { name, entries } => _ = self.index.metadata.insert(name, entries),
            Record::Message { .. } | Record::Loss(_) => {}
        }
    }
}

/// The file's index, checked, or else one made by reading it all.
pub(super) fn index<C: Container>(path: &Path) -> Result<Index> {
    let file = &mut Input::open(path)?;
    match C::stored_index(file).and_then(|index| check::<C>(file, index)) {
        Ok(index) => Ok(index),
        Err(fault) => scan::<C>(file, &fault),
    }
}

fn check<C: Container>(file: &mut Input, mut index: Index) -> Result<Index> {
    index.blocks.sort_by_key(|block| block.range.start);
    let overlap = index.blocks.windows(2).any(|pair| pair[0].range.end > pair[1].range.start);
    let absurd = |block: &Block| {
        let undeclared = block.channels.iter().any(|channel| !index.channels.contains_key(channel));
        block.range.is_empty() || block.range.end > file.length || block.span[0] > block.span[1] || undeclared
    };
    if overlap || index.blocks.iter().any(absurd) {
        return Err(Error::input("its index contradicts itself"));
    }
    let mut sample = index.blocks.iter().step_by(index.blocks.len() / SAMPLED_CHUNKS + 1);
    let is_there = |block: &Block| {
        C::outline(file, block.range.start).is_some_and(|it| it.role == Role::Chunk && it.end <= block.range.end)
    };
    if sample.all(is_there) { Ok(index) } else { Err(Error::input("its index does not match its chunks")) }
}

fn scan<C: Container>(file: &mut Input, fault: &Error) -> Result<Index> {
    let (mut catalogue, mut counts) = (Catalogue::default(), BTreeMap::<u32, u64>::new());
    let (mut offset, mut lost_from, mut is_finished) = (C::MAGIC.len() as u64, None, false);
    while offset < file.length && lost_from.is_none() && !is_finished {
        let Some(Outline { end, role }) = C::outline(file, offset) else {
            lost_from = Some(offset);
            break;
        };
        // A power loss can also leave a file its full length, with zeros for what was not written.
        let ends_in_zeros = |file: &mut Input| file.read(end.saturating_sub(64)..end).is_ok_and(|tail| tail == [0; 64]);
        let cut_off =
            end > file.length || role == Role::Chunk && C::outline(file, end).is_none() && ends_in_zeros(file);
        let range = offset..end.min(file.length);
        lost_from = cut_off.then_some(offset);
        is_finished = role == Role::EndOfData;
        offset = range.end;
        if !matches!(role, Role::Chunk | Role::Content) {
            continue;
        }
        let mut block = Block { cut_off, ..Block::new(range.clone(), [Stamp(i64::MAX), Stamp(i64::MIN)], Vec::new()) };
        let visited = file.read(range.clone()).and_then(|bytes| {
            C::visit(&bytes, cut_off, &mut |record| match record {
                Record::Message { channel, time, .. } => {
                    block.add(Some(channel), time);
                    *counts.entry(channel).or_default() += 1;
                }
                Record::Loss(cause) => catalogue.index.warnings.push(loss(range.start, cause)),
                other => catalogue.declare(other),
            })
        });
        visited.map_err(|error| error.within(format!("at byte {}", range.start)))?;
        match catalogue.index.blocks.last_mut() {
            _ if block.channels.is_empty() => {}
            Some(run) if role == Role::Content && run.range.end == range.start && range.end - run.range.start < RUN => {
                block
                    .channels
                    .iter()
                    .for_each(|&channel| block.span.iter().for_each(|&time| run.add(Some(channel), time)));
                run.range.end = range.end;
            }
            _ => catalogue.index.blocks.push(block),
        }
    }
    let mut index = catalogue.index;
    index.channels.iter_mut().for_each(|(id, topic)| topic.count = counts.remove(id).unwrap_or(0));
    let (found, strays) = (index.channels.values().map(|topic| topic.count).sum::<u64>(), counts.values().sum::<u64>());
    let damage = lost_from.map(|from| {
        format!("it is cut off, or a size in it is wrong, in the record at byte {from} of {}", file.length)
    });
    index.warnings.push(match damage {
        Some(damage) if found == 0 => {
            return Err(Error::input(format!("{damage}, and no message before that is intact")));
        }
        Some(damage) => format!("{damage}; {found} messages are intact, and the rest is lost"),
        None if is_finished => format!("{fault}, so it was scanned; {found} messages are intact"),
        None => format!(
            "{fault}, so it was scanned; {found} messages are intact, and any that were still to be written are lost"
        ),
    });
    index.warnings.extend((strays > 0).then(|| format!("{strays} messages belong to no declared topic, and are lost")));
    Ok(index)
}

/// The warning for a damaged chunk.
pub(super) fn loss(offset: u64, cause: &str) -> String {
    format!("the chunk at byte {offset} {cause}; its messages are lost")
}
