//! Many runs side by side, one to a thread.

use crate::{Error, Report, Result, Run, Scene};
use fossor_core::pipeline::interrupt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

/// Runs a scene until it ends or a signal comes. A method's panic is an error of this run alone.
pub(crate) fn run_guarded(
    scene: impl FnOnce() -> Result<Scene>,
    threads: usize,
    mut watch: impl FnMut(&mut Run) + Send,
) -> Result<Report> {
    let watch = |run: &mut Run| {
        if interrupt::is_raised() {
            run.interrupt();
        }
        watch(run);
    };
    let run = || scene()?.with_threads(threads).run_watched(watch);
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::input(format!("it panicked: {}", text.unwrap_or("no reason was given"))))
    })
}

/// Does `count` pieces of `work` on `threads` threads, telling each its index and how many threads it may use,
/// and hands `done` each result as it comes.
///
/// Returns the results in order. After a signal, or once `done` returns false, what has not begun is left out.
pub(crate) fn in_parallel<T: Send>(
    count: usize,
    threads: usize,
    work: impl Fn(usize, usize) -> T + Sync,
    mut done: impl FnMut(usize, &T) -> bool,
) -> Vec<(usize, T)> {
    let next = AtomicUsize::new(0);
    let workers = threads.min(count).max(1);
    let (sender, receiver) = mpsc::channel();
    let mut results = Vec::new();
    std::thread::scope(|scope| {
        for sender in vec![sender; workers] {
            let next = &next;
            let work = &work;
            scope.spawn(move || {
                let claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                for index in claimed.take_while(|&index| index < count && !interrupt::is_raised()) {
                    _ = sender.send((index, work(index, threads / workers)));
                }
            });
        }
        for (index, result) in receiver {
            if !done(index, &result) {
                next.store(count, Ordering::Relaxed);
            }
            results.push((index, result));
        }
    });
    results.sort_by_key(|(index, _)| *index);
    results
}
