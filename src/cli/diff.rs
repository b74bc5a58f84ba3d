//! `fossor diff`.

use super::{Status, say};
use clap::Args;
use fossor_formats::bag::{Bag, LoggedMessage, Messages};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Args)]
pub(super) struct Diff {
    /// A recording of one run
    one: PathBuf,
    /// That of the other
    other: PathBuf,
    /// Compare only these topics
    #[arg(long, value_name = "TOPIC")]
    topic: Vec<String>,
}

struct Reader {
    bag: Arc<Bag>,
    messages: Messages,
}

impl Reader {
    fn open(path: &Path, topics: &[String]) -> anyhow::Result<Self> {
        let bag = Arc::new(Bag::open(path)?);
        super::warn(&bag.warnings);
        if let Some(name) = topics.iter().find(|name| bag.topics.iter().all(|topic| topic.name != **name)) {
            let error = fossor_core::config::unknown_name("topic", name, bag.topics.iter().map(|topic| &topic.name));
            return Err(error.at(fossor_core::Place::file(path)).into());
        }
        let messages =
            Messages::all(bag.clone(), |topic| topics.is_empty() || topics.contains(&bag.topics[topic].name));
        Ok(Self { bag, messages })
    }

    /// The next message with its topic's name.
    fn next(&mut self) -> anyhow::Result<Option<(String, LoggedMessage)>> {
        let message = self.messages.next_message()?;
        super::warn(self.messages.losses.drain(..));
        Ok(message.map(|it| (self.bag.topics[it.topic].name.clone(), it)))
    }
}

impl Diff {
    pub fn execute(self) -> anyhow::Result<Status> {
        let mut one = Reader::open(&self.one, &self.topic)?;
        let mut other = Reader::open(&self.other, &self.topic)?;
        let start = one.bag.span[0];
        let mut counts = BTreeMap::<String, u64>::new();
        let [first, second] = [&self.one, &self.other].map(|path| path.display());
        loop {
            let name = |(topic, message): &(String, LoggedMessage)| {
                let number = counts.get(topic).copied().unwrap_or(0);
                format!("message {number} of {topic}, {:.3} s in", message.time.seconds_since(start))
            };
            let parting = match (one.next()?, other.next()?) {
                (None, None) => {
                    say(format_args!("all {} messages are the same", counts.values().sum::<u64>()))?;
                    return Ok(Status::Done);
                }
                (Some(a), None) => format!("{}: {second} has ended", name(&a)),
                (None, Some(b)) => format!("{}: {first} has ended", name(&b)),
                (Some(a), Some(b)) if (&a.0, a.1.time) != (&b.0, b.1.time) => {
                    format!("{}: {second} has {} instead", name(&a), name(&b))
                }
                (Some(a), Some(b)) if a.1.data != b.1.data => {
                    let same = a.1.data.iter().zip(&b.1.data).take_while(|(a, b)| a == b).count();
                    format!("{}: they differ from byte {same} of {}", name(&a), a.1.data.len())
                }
                (Some((topic, _)), _) => {
                    *counts.entry(topic).or_default() += 1;
                    continue;
                }
            };
            say(format_args!("after {} equal messages, the runs part at {parting}", counts.values().sum::<u64>()))?;
            return Ok(Status::Failed);
        }
    }
}
