//! A thread that notices when a loop is stuck in users' code, and says in which.

use std::borrow::Cow;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{fmt, io, mem, thread};

use parking_lot::Mutex;

use crate::{ChannelId, contain};

/// A report that one callback or task has kept a loop from its other channels.
///
/// See [`EventLoopGroupBuilder::watchdog`](crate::EventLoopGroupBuilder::watchdog).
#[derive(Clone, Debug)]
pub struct Stall {
    loop_name: Arc<str>,
    suspect: Suspect,
    duration: Duration,
}

impl Stall {
    /// The name of the blocked loop.
    pub fn loop_name(&self) -> &str {
        &self.loop_name
    }

    /// The handler's name in its pipeline, or `None` if a task is to blame.
    pub fn handler(&self) -> Option<&str> {
        match &self.suspect {
            Suspect::Handler { name, .. } => Some(name),
            Suspect::Task => None,
        }
    }

    /// How long the loop had been blocked, at least, when this was reported.
    pub fn duration(&self) -> Duration {
        self.duration
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} has been blocked for {:.0?} by ", self.loop_name, self.duration)?;
        match &self.suspect {
            Suspect::Handler { name, type_name, channel } => {
                write!(f, "the handler {name:?} ({type_name}) of channel {channel}")
            }
            Suspect::Task => f.write_str("a task, timer or listener"),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Suspect {
    Handler { name: Cow<'static, str>, type_name: &'static str, channel: ChannelId },
    Task,
}

/// What one loop is running. Loops without a watchdog have none, and pay nothing.
pub(crate) struct Watch {
    loop_name: Arc<str>,
    /// The count of changes tells one long callback from many short ones.
    activity: Mutex<(u64, Option<Suspect>)>,
}

impl Watch {
    pub(crate) fn new(loop_name: Arc<str>) -> Arc<Self> {
        Arc::new(Self { loop_name, activity: Mutex::new((0, None)) })
    }

    /// Notes what runs now, and returns what ran before.
    pub(crate) fn replace(&self, suspect: Option<Suspect>) -> Option<Suspect> {
        let mut activity = self.activity.lock();
        activity.0 += 1;
        mem::replace(&mut activity.1, suspect)
    }
}

pub(crate) type Report = Arc<dyn Fn(&Stall) + Send + Sync>;

struct Observed {
    watch: Weak<Watch>,
    changes: u64,
    /// When `changes` was first seen; `None` once this stall is reported.
    since: Option<Instant>,
}

impl Observed {
    fn check(&mut self, threshold: Duration) -> Option<Stall> {
        let watch = self.watch.upgrade()?;
        let (changes, suspect) = watch.activity.lock().clone();
        if mem::replace(&mut self.changes, changes) != changes {
            self.since = Some(Instant::now());
        }
        let duration = self.since.take_if(|since| since.elapsed() >= threshold)?.elapsed();
        Some(Stall { loop_name: watch.loop_name.clone(), suspect: suspect?, duration })
    }
}

/// Starts a thread that reports each stall once, and ends with the last of the loops.
pub(crate) fn start(
    watches: Vec<Weak<Watch>>,
    threshold: Duration,
    report: Report,
) -> io::Result<()> {
    let observe = |watch| Observed { watch, changes: 0, since: None };
    let mut loops: Vec<_> = watches.into_iter().map(observe).collect();
    let interval = (threshold / 4).clamp(Duration::from_millis(1), Duration::from_secs(1));
    let patrol = move || {
        while loops.iter().any(|observed| observed.watch.strong_count() > 0) {
            thread::sleep(interval);
            for stall in loops.iter_mut().filter_map(|observed| observed.check(threshold)) {
                contain::run("the watchdog's report", || report(&stall));
            }
        }
    };
    thread::Builder::new().name("netcore-watchdog".into()).spawn(patrol).map(drop)
}
