//! A user's program, from its greeting to its failure.

use crate::child::Child;
use crate::{Message, Values};
use fossor_core::pipeline::interrupt;
use fossor_core::prelude::*;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

/// The version of the messages' names and fields. Fields may be added within it.
const VERSION: i64 = 1;

settings! {
    /// Settings of the method `external`.
    pub struct ExternalSettings {
        /// The program and its arguments, quoted as for a shell. No shell runs it.
        command: String = String::new();
        /// Where it runs. Without it, beside the file in which `command` stands, or else in the current folder.
        folder: Option<PathBuf> = None;
        /// The run ends with an error if an answer takes longer.
        timeout_s: f64 = 60.0, 0.01..=1e6;
    }
}

pub(crate) struct Program {
    /// For errors.
    title: String,
    /// `None` once it has failed.
    child: Option<Child>,
    limit: Duration,
    ending: Ending,
    journal: Journal,
}

impl Program {
    pub fn start(stage: &str, settings: &ExternalSettings, setup: &Setup) -> Result<Self> {
        let text = &settings.command;
        let words = shlex::split(&settings.command);
        let Some([program, arguments @ ..]) = words.as_deref() else {
            return Err(Error::input("it needs a `command`, whose quotes are closed"));
        };
        if !setup.may_start_programs {
            return Err(Error::input(format!("a file asks to run {text:?}; if you trust it, add --allow-programs")));
        }
        let folder = settings.folder.clone().unwrap_or_else(|| ".".into());
        let mut command = Command::new(if program.contains('/') { folder.join(program) } else { program.into() });
        let started = Child::start(command.args(arguments).current_dir(&folder).env("FOSSOR_STAGE", stage));
        let child = started
            .map_err(|cause| Error::input(format!("cannot start {program:?} in {}: {cause}", folder.display())))?;
        let limit = Duration::from_secs_f64(settings.timeout_s);
        let title = format!("the program {text:?}");
        let mut program =
            Self { title, child: Some(child), limit, ending: setup.ending.clone(), journal: setup.journal.clone() };

        let body = setup.body().map_or(Vec::new(), |it| vec![it.length_m, it.width_m, it.height_m]);
        let hello = Message::new("hello")
            .with("version", 1, Values::I64(vec![VERSION]))
            .with_text("stage", stage)
            .with("seed", 1, Values::I64(vec![(setup.random.clone().bits() >> 32) as i64]))
            .with("body_m", 1, Values::F64(body));
        let check = |answer: &Message| match answer.table("version", Some(1), &[1])?[0] {
            version if version == VERSION as f64 => Ok(()),
            version => Err(Error::input(format!("it speaks version {version}, and this Fossor {VERSION}"))),
        };
        program.ask(hello, check);
        Ok(program)
    }

    /// What `read` makes of the answer. If there is none, the run has been ended with the reason.
    pub fn ask<T>(&mut self, question: Message, read: impl FnOnce(&Message) -> Result<T>) -> Option<T> {
        let kind = question.text("type").unwrap_or_default().to_owned();
        let understood = self.child.as_mut()?.ask(question, self.limit).and_then(|answer| match answer.text("type") {
            Some(same) if same == kind => read(&answer),
            other => Err(Error::input(format!(
                "its answer's `type` is {:?}",
                other.unwrap_or_default().chars().take(40).collect::<String>()
            ))),
        });
        if let Err(cause) = &understood {
            self.give_up(&kind, cause);
        }
        understood.ok()
    }

    /// Ends the program, and the run with it.
    fn give_up(&mut self, question: &str, cause: &Error) {
        let stderr = self.child.take().map(Child::kill_and_take_stderr).unwrap_or_default();
        // A job scheduler's signal reaches the program too.
        if interrupt::is_raised() {
            return self.ending.interrupt();
        }
        let said = if stderr.is_empty() {
            "it wrote nothing to stderr".to_owned()
        } else {
            format!("its stderr ends with:\n{stderr}")
        };
        let seconds = self.journal.seconds();
        self.journal.event(format!("{} failed", self.title));
        self.ending
            .end(Outcome::Error, format!("{} failed at `{question}`, at {seconds:.2} s: {cause}; {said}", self.title));
    }
}
