//! Many runs side by side, one to a thread.

use super::progress::{bar, catch_interrupts, is_interrupted};
use crate::{Report, Result, Scene};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

/// Runs `count` scenes on `threads` threads, and hands `done` each result as it comes.
///
/// Returns the results in order. After Ctrl-C, or an error if `done` returns false for it, runs that
/// have not begun are left out.
pub(super) fn run_all(
    count: usize,
    threads: usize,
    scene: impl Fn(usize) -> Result<Scene> + Sync,
    mut done: impl FnMut(usize, &Result<Report>) -> bool,
) -> Vec<(usize, Result<Report>)> {
    catch_interrupts();
    let (next, bar, workers) = (AtomicUsize::new(0), bar(count as u64), threads.min(count).max(1));
    let (sender, receiver) = mpsc::channel();
    let mut results = Vec::new();
    std::thread::scope(|scope| {
        for sender in vec![sender; workers] {
            let (next, scene) = (&next, &scene);
            scope.spawn(move || {
                let claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                for index in claimed.take_while(|&index| index < count && !is_interrupted()) {
                    let stop_if_asked = |run: &mut crate::Run| {
                        if is_interrupted() {
                            run.interrupt();
                        }
                    };
                    let result =
                        scene(index).and_then(|scene| scene.with_threads(threads / workers).run_watched(stop_if_asked));
                    _ = sender.send((index, result));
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

/// A line for each expectation that failed, and one with the command that repeats the run.
pub(super) fn failures(report: &Report, command: &str) -> String {
    let failed = report.expectations.iter().filter(|verdict| !verdict.passed);
    let lines: String = failed.map(|verdict| format!("wanted {}, got {}\n", verdict.wanted, verdict.got)).collect();
    format!("{lines}repeat with: {command}")
}
