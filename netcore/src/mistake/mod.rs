//! Tells a programmer of a mistake that would otherwise be a silent hang, reset or loss.
//!
//! Each is named once in a process, with its mend: as a `tracing` warning, and on standard error
//! if the thread has no subscriber. What may be a peer's fault is never printed. A peer can still
//! make a mistake happen again and again, so what is remembered and what is printed are bounded.

mod errors;
mod messages;
mod seen;
mod tasks;

use std::fmt::{self, Write as _};
use std::hash::Hash;
use std::io::{self, Write as _};

#[cfg(feature = "conversation")]
pub(crate) use errors::of_unheard_conversation;
pub(crate) use errors::{of_error, of_unheard_failure};
pub(crate) use messages::check_message_type;
pub(crate) use tasks::of_unheard_output;
use tracing::subscriber::NoSubscriber;

use self::seen::Novelty;
use crate::error::Error;

/// The most characters of a mistake's description that are printed.
const LONGEST: usize = 400;

/// What went wrong, and what to write instead. Not a stable API.
#[derive(Debug)]
#[must_use]
pub struct Mistake {
    what: String,
    mend: String,
    handlers: Option<Vec<String>>,
}

impl Mistake {
    /// Both are clauses, with no full stop.
    pub fn new(what: impl Into<String>, mend: impl Into<String>) -> Self {
        Self { what: what.into(), mend: mend.into(), handlers: None }
    }

    /// Adds the names in the pipeline where it happened.
    pub(crate) fn among<'a>(mut self, handlers: impl IntoIterator<Item = &'a str>) -> Self {
        self.handlers = Some(handlers.into_iter().map(String::from).collect());
        self
    }

    /// Names the mistake, unless one of this `kind` has been named for the same `subject`.
    #[cold]
    pub fn report(kind: &'static str, subject: impl Hash, describe: impl FnOnce() -> Self) {
        let novelty = seen::note(kind, subject);
        if novelty != Novelty::Known {
            let mistake = describe();
            mistake.log();
            mistake.print(novelty);
        }
    }

    /// Like [`report`](Self::report), for what a peer can also make a sound program do. It is
    /// never printed.
    #[cold]
    pub(crate) fn suspect(kind: &'static str, subject: impl Hash, describe: impl FnOnce() -> Self) {
        if seen::note(kind, subject) != Novelty::Known {
            describe().log();
        }
    }

    /// Teaches the mends for the errors of `netcore-http`. Only the first call counts.
    pub fn recognize(mend_for: fn(&Error) -> Option<&'static str>) {
        errors::FOREIGN.get_or_init(|| mend_for);
    }

    /// Like [`report`](Self::report), for what the caller logs by itself every time.
    #[cold]
    pub(crate) fn echo(kind: &'static str, subject: impl Hash, describe: impl FnOnce() -> Self) {
        let novelty = seen::note(kind, subject);
        if novelty != Novelty::Known {
            describe().print(novelty);
        }
    }

    fn log(&self) {
        let handlers = self.handlers.as_ref().map(tracing::field::debug);
        tracing::warn!(handlers, mend = %self.mend, "{}", OneLine(&self.what));
    }

    fn print(&self, novelty: Novelty) {
        let is_logged = tracing::dispatcher::get_default(|current| !current.is::<NoSubscriber>());
        if novelty == Novelty::AmongTheFirst && !is_logged {
            let handlers =
                self.handlers.as_ref().map(|names| format!(", in the pipeline {names:?}"));
            let handlers = handlers.unwrap_or_default();
            let [what, handlers, mend] = [&self.what, &handlers, &self.mend].map(|s| OneLine(s));
            // One write, which neither mixes with another thread's nor panics on a closed pipe.
            let line = format!("netcore: {what}{handlers}. To mend it, {mend}.\n");
            let _ = io::stderr().write_all(line.as_bytes());
        }
    }
}

/// An attribute of a channel that knows why a message may reach its tail. Not a stable API.
#[derive(Clone, Debug)]
pub struct MendForUnhandled(pub String);

/// Text that may repeat what a peer sent, and so is cut short and has no control characters.
struct OneLine<'a>(&'a str);

impl fmt::Display for OneLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut characters = self.0.chars();
        for c in characters.by_ref().take(LONGEST) {
            if c.is_control() { write!(f, "{}", c.escape_default()) } else { f.write_char(c) }?;
        }
        characters.next().map_or(Ok(()), |_| f.write_char('…'))
    }
}
