//! How long a conversation's wait for its peer may still last.

use std::time::{Duration, Instant};

use crate::error::Error;
use crate::pipeline::Context;
use crate::reactor::deadline_after;

/// The limit of a wait that is under way, and when it is up. Reads and writes have one each, so
/// that progress in one direction does not excuse a stall in the other.
#[derive(Default)]
pub(super) struct Patience(Option<(Duration, Instant)>);

impl Patience {
    /// The wait is over, so the next one gets the whole limit.
    pub(super) fn renew(&mut self) {
        self.0 = None;
    }

    /// Returns the deadline. `limit` is `None` if nothing waits, or if it may wait for ever.
    pub(super) fn follow(&mut self, ctx: &Context<'_>, limit: Option<Duration>) -> Option<Instant> {
        if self.0.map(|(known, _)| known) != limit {
            self.0 = limit.map(|limit| (limit, deadline_after(ctx.event_loop().now(), limit)));
        }
        self.0.map(|(_, deadline)| deadline)
    }

    /// The wait's error, once, if its time is up.
    pub(super) fn expire(&mut self, now: Instant) -> Option<Error> {
        self.0.take_if(|(_, deadline)| *deadline <= now).map(|(limit, _)| Error::TimedOut(limit))
    }
}
