//! Many runs side by side, one to a thread.

use super::progress::{bar, catch_interrupts, is_interrupted};
use crate::{Error, Report, Result, Scene};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

/// Runs a scene until it ends or Ctrl-C is pressed. A method's panic is an error of this run alone.
pub(super) fn run_guarded(scene: impl FnOnce() -> Result<Scene>, threads: usize) -> Result<Report> {
    let run = || scene()?.with_threads(threads).run_watched(|run| _ = is_interrupted().then(|| run.interrupt()));
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::input(format!("it panicked: {}", text.unwrap_or("no reason was given"))))
    })
}

/// Does `count` pieces of `work` on `threads` threads, telling each its index and how many threads it may use,
/// and hands `done` each result as it comes.
///
/// Returns the results in order. After Ctrl-C, or once `done` returns false, what has not begun is left out.
pub(super) fn in_parallel<T: Send>(
    count: usize,
    threads: usize,
    work: impl Fn(usize, usize) -> T + Sync,
    mut done: impl FnMut(usize, &T) -> bool,
) -> Vec<(usize, T)> {
    catch_interrupts();
    let (next, bar, workers) = (AtomicUsize::new(0), bar(count as u64), threads.min(count).max(1));
    let (sender, receiver) = mpsc::channel();
    let mut results = Vec::new();
    std::thread::scope(|scope| {
        for sender in vec![sender; workers] {
            let (next, work) = (&next, &work);
            scope.spawn(move || {
                let claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                for index in claimed.take_while(|&index| index < count && !is_interrupted()) {
                    _ = sender.send((index, work(index, threads / workers)));
                }
            });
        }
        for (index, result) in receiver {
            if !bar.suspend(|| done(index, &result)) {
                next.store(count, Ordering::Relaxed);
            }
            bar.inc(1);
            results.push((index, result));
        }
    });
    bar.finish_and_clear();
    results.sort_by_key(|(index, _)| *index);
    results
}
