//! What the window and its source share.

use crate::history::History;
use crate::{About, Snapshot, lock};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

/// How long a source waits for an order before it may look at other things, such as Ctrl-C.
const ORDER_TIMEOUT: Duration = Duration::from_millis(100);

/// What the window wants of its source.
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// Obey these commands, run one tick, and publish it.
    Tick(Vec<Command>),
    /// Start again from this many seconds in. All that was drawn has been forgotten.
    Seek(f64),
    /// Nothing for now.
    Wait,
    /// The window has closed.
    Close,
}

/// What the user tells the robot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    /// Hold this velocity.
    Steer {
        /// Forwards.
        speed_m_s: f64,
        /// To the left.
        turn_rad_s: f64,
    },
    /// Drive to this position in the map.
    GoTo([f64; 3]),
    /// Go on with the mission.
    Resume,
}

/// What the user does in the map refiner. Numbers are keyframes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refinement {
    /// Shows the two.
    Inspect([usize; 2]),
    /// Joins them by an edge.
    Add([usize; 2]),
    /// Registers them again.
    Register([usize; 2]),
    /// Removes their edge.
    Delete([usize; 2]),
    /// Takes back the last edit.
    Undo,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    /// The source runs until it has published this time.
    pub until_s: f64,
    pub seek_s: Option<f64>,
    pub commands: Vec<Command>,
    pub refinements: Vec<Refinement>,
    pub window_closed: bool,
    /// Whether the source has asked for an order, and so has something to show.
    pub source_ready: bool,
    pub source_gone: bool,
}

#[derive(Default)]
pub(crate) struct Shared {
    /// Lock this first, if both are needed.
    pub history: Mutex<History>,
    mailbox: Mutex<Mailbox>,
    changed: Condvar,
}

impl Shared {
    /// Reads or changes the mailbox, and wakes whoever waits on it.
    pub fn with_mailbox<T>(&self, change: impl FnOnce(&mut Mailbox) -> T) -> T {
        let result = change(&mut lock(&self.mailbox));
        self.changed.notify_all();
        result
    }

    /// Waits until the source is ready, or returns `false` if it gave up before that.
    pub fn await_source(&self) -> bool {
        let waited =
            self.changed.wait_while(lock(&self.mailbox), |mailbox| !mailbox.source_ready && !mailbox.source_gone);
        !waited.unwrap_or_else(PoisonError::into_inner).source_gone
    }
}

/// The source's end of the window. The window opens at the first [`Link::order`], and closes when this is dropped.
pub struct Link(pub(crate) Arc<Shared>);

impl Link {
    /// The next thing to do. It waits a moment for one before it answers [`Order::Wait`].
    pub fn order(&self) -> Order {
        let (head_s, complete) = {
            let history = lock(&self.0.history);
            (history.head_s(), history.about.complete)
        };
        self.0.with_mailbox(|mailbox| mailbox.source_ready = true);
        let due = |mailbox: &Mailbox| !complete && head_s.is_none_or(|head_s| head_s < mailbox.until_s);
        let idle = |mailbox: &mut Mailbox| !mailbox.window_closed && mailbox.seek_s.is_none() && !due(mailbox);
        let waited = self.0.changed.wait_timeout_while(lock(&self.0.mailbox), ORDER_TIMEOUT, idle);
        let mut mailbox = waited.unwrap_or_else(PoisonError::into_inner).0;
        if mailbox.window_closed {
            Order::Close
        } else if let Some(seconds) = mailbox.seek_s.take() {
            drop(mailbox);
            lock(&self.0.history).restart(seconds);
            Order::Seek(seconds)
        } else if due(&mailbox) {
            Order::Tick(std::mem::take(&mut mailbox.commands))
        } else {
            Order::Wait
        }
    }

    /// What the user has asked of the map refiner since the last call.
    pub fn refinements(&self) -> Vec<Refinement> {
        self.0.with_mailbox(|mailbox| std::mem::take(&mut mailbox.refinements))
    }

    /// Adds a snapshot to the timeline.
    pub fn publish(&self, snapshot: Snapshot) {
        History::record(&self.0.history, snapshot);
    }

    /// Changes what the window says of the whole run.
    pub fn describe(&self, change: impl FnOnce(&mut About)) {
        change(&mut lock(&self.0.history).about);
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.0.with_mailbox(|mailbox| mailbox.source_gone = true);
    }
}
