//! A bag's messages in the order of their log times, with only the current blocks in memory.

use super::records::{Container, Input, Record, loss};
use super::{Bag, Block, Part, PartBlock, Storage, inflate, mcap, ros1, sqlite};
use crate::ros::Encoding;
use fossor_files::{Error, Place, Result};
use fossor_geometry::Stamp;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// The maximum bytes of messages that overlapping blocks may hold in memory.
const MAX_QUEUED_BYTES: usize = 2 << 30;

/// A message as it was logged.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoggedMessage {
    /// An index into [`Bag::topics`].
    pub topic: usize,
    /// When the recorder received it.
    pub time: Stamp,
    /// Its serialised form.
    pub data: Vec<u8>,
}

/// The file that was read last, which is kept open.
struct OpenPart {
    part: usize,
    source: Source,
}

enum Source {
    Records(Input),
    Database(rusqlite::Connection),
}

/// Reads chosen topics of a bag. Messages of equal time keep the order of the file.
#[non_exhaustive]
pub struct Messages {
    /// Whether each of the bag's topics is read. Turning one off skips the blocks that hold no other.
    pub wanted: Vec<bool>,
    /// A warning for each damaged block that has been skipped. The caller may take them.
    pub losses: Vec<String>,
    bag: Arc<Bag>,
    times: Range<Stamp>,
    next_block: usize,
    opened: Option<OpenPart>,
    /// Keyed by log time, and then by the order of loading.
    queue: BTreeMap<(Stamp, u64), LoggedMessage>,
    queued_bytes: usize,
    loaded: u64,
}

impl Messages {
    /// The messages of the `wanted` topics that were logged within `times`.
    pub fn new(bag: Arc<Bag>, wanted: impl Fn(usize) -> bool, times: Range<Stamp>) -> Self {
        let wanted = (0..bag.topics.len()).map(wanted).collect();
        Self {
            wanted,
            losses: Vec::new(),
            bag,
            times,
            next_block: 0,
            opened: None,
            queue: BTreeMap::new(),
            queued_bytes: 0,
            loaded: 0,
        }
    }

    /// [`Messages::new`] for the whole length of the bag.
    pub fn all(bag: Arc<Bag>, wanted: impl Fn(usize) -> bool) -> Self {
        Self::new(bag, wanted, Stamp(i64::MIN)..Stamp(i64::MAX))
    }

    /// The next message; `None` at the end.
    pub fn next_message(&mut self) -> Result<Option<LoggedMessage>> {
        let bag = self.bag.clone();
        while self.wanted.contains(&true) {
            let earliest = self.queue.first_key_value().map_or(self.times.end, |((time, _), _)| *time);
            if let Some(PartBlock { part, block }) = bag.blocks.get(self.next_block)
                && block.span[0] < earliest
            {
                self.next_block += 1;
                self.load(*part, &bag.parts[*part], block)
                    .map_err(|error| error.at(Place::file(&bag.parts[*part].path)))?;
                continue;
            }
            let Some((_, mut message)) = self.queue.pop_first() else { break };
            self.queued_bytes -= message.data.len();
            if self.wanted[message.topic] {
                if bag.topics[message.topic].encoding == Some(Encoding::Cdr) {
                    let topic = &bag.topics[message.topic].name;
                    message.data =
                        inflate::message(message.data).map_err(|error| error.within(format!("`{topic}`")))?;
                }
                return Ok(Some(message));
            }
        }
        Ok(None)
    }

    fn load(&mut self, part_index: usize, part: &Part, block: &Block) -> Result<()> {
        let is_here = |channel: &u32| block.channels.is_empty() || block.channels.contains(channel);
        let channels: Vec<u32> =
            part.topics.iter().filter(|(id, topic)| self.wanted[**topic] && is_here(id)).map(|(id, _)| *id).collect();
        if channels.is_empty() || block.span[1] < self.times.start {
            return Ok(());
        }
        let source = match self.opened.take() {
            Some(opened) if opened.part == part_index => opened.source,
            _ if part.storage == Storage::Sqlite => Source::Database(sqlite::connect(part.content())?),
            _ => Source::Records(Input::open(part.content())?),
        };
        let mut keep = |channel: u32, time: Stamp, data: &[u8]| {
            if let Some(&topic) = part.topics.get(&channel)
                && self.wanted[topic]
                && self.times.contains(&time)
            {
                self.loaded += 1;
                self.queued_bytes += data.len();
                self.queue.insert((time, self.loaded), LoggedMessage { topic, time, data: data.to_vec() });
            }
        };
        let mut lost = None;
        let Range { start, end } = block.range;
        match &mut self.opened.insert(OpenPart { part: part_index, source }).source {
            Source::Database(database) => {
                let read = sqlite::read(database, block, &channels, &mut keep);
                lost = read.err().map(|cause| format!("some of the messages {start} to {end} are lost: {cause}"));
            }
            Source::Records(file) => {
                let visit = if part.storage == Storage::Mcap { mcap::Mcap::visit } else { ros1::Ros1::visit };
                let visited = file.read(start..end).and_then(|bytes| {
                    visit(&bytes, block.cut_off, &mut |record| match record {
                        Record::Message { channel, time, data } => keep(channel, time, data),
                        Record::Loss(cause) => lost = Some(loss(start, cause)),
                        _ => {}
                    })
                });
                visited.map_err(|error| error.within(format!("the chunk at byte {start}")))?;
            }
        }
        if let Some(lost) = lost {
            self.losses.push(format!("{}: {lost}", part.path.display()));
        }
        if self.queued_bytes > MAX_QUEUED_BYTES {
            return Err(Error::input(format!(
                "its chunks overlap in time so much that over {MAX_QUEUED_BYTES} bytes would wait; sort it"
            )));
        }
        Ok(())
    }
}
