//! A child process that answers messages. Each of its pipes has a thread, so nothing that it does can block the run.

use crate::Message;
use fossor_core::pipeline::interrupt;
use fossor_core::prelude::*;
use std::collections::VecDeque;
use std::io::{BufReader, Read, Write};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{JoinHandle, sleep, spawn};
use std::time::{Duration, Instant};

/// How much of the end of its stderr an error quotes.
const TAIL_BYTES: usize = 2000;
/// How long it may take to end, once its input has; and to answer, once the run has been interrupted.
const GRACE: Duration = Duration::from_secs(2);
/// While an answer is awaited, a signal or a crash is looked for this often.
const POLL: Duration = Duration::from_millis(50);

pub(crate) struct Child {
    process: std::process::Child,
    questions: Option<Sender<Message>>,
    answers: Mutex<Receiver<Result<Message>>>,
    tail: Arc<Mutex<VecDeque<u8>>>,
    listener: JoinHandle<()>,
    #[cfg(unix)]
    watchdog: Option<crate::watchdog::Watchdog>,
}

/// Polls until there is something, or the time is up.
fn within<T>(limit: Duration, mut poll: impl FnMut() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    loop {
        match poll() {
            None if started.elapsed() < limit => sleep(Duration::from_millis(2)),
            found => return found,
        }
    }
}

fn write_questions(questions: Receiver<Message>, mut input: impl Write) -> std::io::Result<()> {
    for question in questions {
        question.write(&mut input)?;
    }
    Ok(())
}

/// Passes messages on, up to and including the first error.
fn read_answers(output: impl Read, answers: SyncSender<Result<Message>>) {
    let mut output = BufReader::new(output);
    while let Some(answer) = Message::read(&mut output).transpose() {
        let is_last = answer.is_err();
        if answers.send(answer).is_err() || is_last {
            break;
        }
    }
}

/// Copies the child's stderr to ours, and keeps its end in `tail`.
fn forward_stderr(mut errors: impl Read, tail: &Mutex<VecDeque<u8>>) {
    let mut buffer = [0; 4096];
    while let Ok(count @ 1..) = errors.read(&mut buffer) {
        _ = std::io::stderr().write_all(&buffer[..count]);
        let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend(&buffer[..count]);
        let excess = tail.len().saturating_sub(TAIL_BYTES);
        tail.drain(..excess);
    }
}

impl Child {
    pub fn start(command: &mut Command) -> std::io::Result<Self> {
        fossor_core::disk::note_program();
        #[cfg(unix)]
        let watchdog = Some(crate::watchdog::Watchdog::watching(command)?);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let no_pipes = || std::io::Error::other("it has no pipes");
        let input = process.stdin.take().ok_or_else(no_pipes)?;
        let output = process.stdout.take().ok_or_else(no_pipes)?;
        let errors = process.stderr.take().ok_or_else(no_pipes)?;
        let (questions, asked) = mpsc::channel();
        let (answered, answers) = mpsc::sync_channel(1);
        spawn(move || write_questions(asked, input));
        spawn(move || read_answers(output, answered));
        let tail = Arc::<Mutex<VecDeque<u8>>>::default();
        let kept = tail.clone();
        let listener = spawn(move || forward_stderr(errors, &kept));
        Ok(Self {
            process,
            questions: Some(questions),
            answers: Mutex::new(answers),
            tail,
            listener,
            #[cfg(unix)]
            watchdog,
        })
    }

    pub fn ask(&mut self, question: Message, limit: Duration) -> Result<Message> {
        // If it no longer listens, its output says why.
        if let Some(questions) = &self.questions {
            _ = questions.send(question);
        }
        let asked = Instant::now();
        loop {
            let wait = POLL.min(limit.saturating_sub(asked.elapsed()));
            let is_closed = match self.answers.get_mut().unwrap_or_else(PoisonError::into_inner).recv_timeout(wait) {
                Ok(answer) => return answer,
                Err(silence) => silence == RecvTimeoutError::Disconnected,
            };
            // A child of its own may keep its output open.
            let has_crashed = self.process.try_wait().is_ok_and(|status| status.is_some_and(|it| !it.success()));
            if is_closed || has_crashed {
                return Err(Error::input(match self.stop(GRACE) {
                    Some(status) => format!("it ended without an answer ({status})"),
                    None => "it closed its output without an answer".to_owned(),
                }));
            }
            if asked.elapsed() >= limit || interrupt::is_raised() && asked.elapsed() >= GRACE {
                let limit_s = limit.as_secs_f64();
                return Err(Error::input(format!("it gave no answer within `timeout_s`, which is {limit_s}")));
            }
        }
    }

    /// Closes its input, and kills it unless it ends by itself in time. Returns its status if it did. Its children
    /// are killed either way.
    fn stop(&mut self, grace: Duration) -> Option<ExitStatus> {
        self.questions = None;
        let status = within(grace, || self.process.try_wait().ok().flatten());
        _ = self.process.kill().and_then(|()| self.process.wait());
        #[cfg(unix)]
        drop(self.watchdog.take());
        within(GRACE / 4, || self.listener.is_finished().then_some(()));
        status
    }

    /// Ends it at once, and returns the end of its stderr.
    pub fn kill_and_take_stderr(mut self) -> String {
        self.stop(Duration::ZERO);
        String::from_utf8_lossy(self.tail.lock().unwrap_or_else(PoisonError::into_inner).make_contiguous())
            .trim()
            .to_owned()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.questions.is_some() {
            self.stop(GRACE);
        }
    }
}
