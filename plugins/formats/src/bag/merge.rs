//! A bag's messages in the order of their log times, with only the current blocks in memory.

use super::records::{Container, Input, Record, loss};
use super::{Bag, Block, Part, Storage, inflate, mcap, ros1, sqlite};
use crate::ros::Encoding;
use fossor_files::{Error, Place, Result};
use fossor_geometry::Stamp;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// The most bytes of messages that overlapping blocks may hold in memory.
const MOST_WAITING: usize = 2 << 30;

/// A message as it was logged.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Logged {
    /// An index into [`Bag::topics`].
    pub topic: usize,
    /// When the recorder received it.
    pub time: Stamp,
    /// Its serialised form.
    pub data: Vec<u8>,
}

enum Opened {
    Records(Input),
    Database(rusqlite::Connection),
}

/// Reads chosen topics of a bag. Messages of equal time keep the order of the file.
#[non_exhaustive]
pub struct Messages {
    /// Whether each of the bag's topics is read. Turning one off spares the blocks that hold no other.
    pub wanted: Vec<bool>,
    /// A warning for each damaged block that has been passed over. The caller may take them.
    pub losses: Vec<String>,
    bag: Arc<Bag>,
    times: Range<Stamp>,
    next_block: usize,
    opened: Option<(usize, Opened)>,
    waiting: BTreeMap<(Stamp, u64), Logged>,
    waiting_bytes: usize,
    loaded: u64,
}

impl Messages {
    /// The messages of the `wanted` topics that were logged within `times`.
    pub fn new(bag: Arc<Bag>, wanted: impl Fn(usize) -> bool, times: Range<Stamp>) -> Self {
        let wanted = (0..bag.topics.len()).map(wanted).collect();
        let (losses, waiting) = Default::default();
        Self { wanted, losses, bag, times, next_block: 0, opened: None, waiting, waiting_bytes: 0, loaded: 0 }
    }

    /// [`Messages::new`] for the whole length of the bag.
    pub fn all(bag: Arc<Bag>, wanted: impl Fn(usize) -> bool) -> Self {
        Self::new(bag, wanted, Stamp(i64::MIN)..Stamp(i64::MAX))
    }

    /// The next message; `None` at the end.
    pub fn next_message(&mut self) -> Result<Option<Logged>> {
        let bag = self.bag.clone();
        while self.wanted.contains(&true) {
            let earliest = self.waiting.first_key_value().map_or(self.times.end, |((time, _), _)| *time);
            if let Some((part, block)) = bag.blocks.get(self.next_block).filter(|(_, block)| block.span[0] < earliest) {
                self.next_block += 1;
                self.load(*part, &bag.parts[*part], block)
                    .map_err(|error| error.at(Place::file(&bag.parts[*part].path)))?;
                continue;
            }
            let Some((_, mut message)) = self.waiting.pop_first() else { break };
            self.waiting_bytes -= message.data.len();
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

    fn load(&mut self, number: usize, part: &Part, block: &Block) -> Result<()> {
        let is_here = |channel: &u32| block.channels.is_empty() || block.channels.contains(channel);
        let channels: Vec<u32> =
            part.topics.iter().filter(|(id, topic)| self.wanted[**topic] && is_here(id)).map(|(id, _)| *id).collect();
        if channels.is_empty() || block.span[1] < self.times.start {
            return Ok(());
        }
        let opened = match self.opened.take() {
            Some((open, opened)) if open == number => opened,
            _ if part.storage == Storage::Sqlite => Opened::Database(sqlite::connect(part.content())?),
            _ => Opened::Records(Input::open(part.content())?),
        };
        let mut keep = |channel: u32, time: Stamp, data: &[u8]| {
            if let Some(&topic) =
                part.topics.get(&channel).filter(|&&topic| self.wanted[topic] && self.times.contains(&time))
            {
                (self.loaded, self.waiting_bytes) = (self.loaded + 1, self.waiting_bytes + data.len());
                self.waiting.insert((time, self.loaded), Logged { topic, time, data: data.to_vec() });
            }
        };
        let (mut lost, Range { start, end }) = (None, block.range.clone());
        match &mut self.opened.insert((number, opened)).1 {
            Opened::Database(database) => {
                let read = sqlite::read(database, block, &channels, &mut keep);
                lost = read.err().map(|cause| format!("some of the messages {start} to {end} are lost: {cause}"));
            }
            Opened::Records(file) => {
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
        self.losses.extend(lost.map(|lost| format!("{}: {lost}", part.path.display())));
        if self.waiting_bytes > MOST_WAITING {
            return Err(Error::input(format!(
                "its chunks overlap in time so much that over {MOST_WAITING} bytes would wait; sort it"
            )));
        }
        Ok(())
    }
}
