//! Decoding on another thread. Items cross in order, so results do not depend on its pace.

use crate::{Content, Item, Items};
use fossor_core::prelude::*;
use std::sync::mpsc::sync_channel;

/// A batch ends with a scan or an image, or after this many small readings.
const MAX_BATCH_ITEMS: usize = 256;

/// Batches that may wait. They bound the memory that reading ahead takes.
const MAX_QUEUED_BATCHES: usize = 3;

/// The same items, decoded ahead of their use. The thread ends soon after the result is dropped.
pub(crate) fn read_ahead(items: Items) -> Result<Items> {
    let (sender, receiver) = sync_channel(MAX_QUEUED_BATCHES);
    let decode = move || {
        let mut batch = Vec::new();
        for item in items {
            let failed = item.is_err();
            let heavy = item.as_ref().is_ok_and(is_heavy);
            batch.push(item);
            if failed || (heavy || batch.len() >= MAX_BATCH_ITEMS) && sender.send(std::mem::take(&mut batch)).is_err() {
                break;
            }
        }
        // The run may have ended early, and then nobody waits for the rest.
        sender.send(batch).ok();
    };
    let thread = std::thread::Builder::new().name("decode".into()).spawn(decode);
    let thread = thread.map_err(|cause| Error::input(format!("cannot start the decoding thread: {cause}")))?;
    let crash = std::iter::once(thread)
        .filter_map(|thread| thread.join().err())
        .map(|_| Err(Error::input("the decoder crashed on this recording")));
    Ok(Box::new(receiver.into_iter().flatten().chain(crash)))
}

/// Whether it is a scan or an image.
pub(crate) fn is_heavy(item: &Item) -> bool {
    matches!(item.content, Content::Reading { reading: Reading::Scan(_) | Reading::Image(_), .. })
}
