//! The completing side of a value that is on its way.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::pending::{Pending, Slot};
use crate::channel::Channel;
use crate::error::{Error, Result};
use crate::event_loop::EventLoop;

/// The duty to complete a [`Pending`] with a value. It works from any thread.
///
/// One that is dropped fails its `Pending`, so nobody waits for ever. If it was dropped because
/// the channel of its [call](crate::calls::call) closed, the error is [`Error::Closed`] or
/// [`Error::ShutDown`], and otherwise it is [`Error::Abandoned`].
#[doc(alias = "DefaultPromise")]
pub struct CallPromise<T>(Arc<Slot<T>>);

impl<T> CallPromise<T> {
    /// A promise, and the result that it completes, which belongs to `event_loop`.
    pub fn new(event_loop: &EventLoop) -> (Self, Pending<T>) {
        let (slot, pending) = Pending::new(event_loop);
        (Self(slot), pending)
    }

    /// Hands over `result`, or drops it if the wait was given up.
    pub fn complete(self, result: Result<T>) {
        self.0.complete(result);
    }

    /// Hands over `value`.
    pub fn succeed(self, value: T) {
        self.complete(Ok(value));
    }

    /// Hands over `error`.
    pub fn fail(self, error: impl Into<Error>) {
        self.complete(Err(error.into()));
    }

    /// Whether nobody waits any more: the [`Pending`] was dropped, or has timed out or failed.
    pub fn is_given_up(&self) -> bool {
        self.0.is_settled()
    }

    /// Ready once the wait [is given up](Self::is_given_up). A handler polls this with its
    /// [waker](crate::Context::waker) to cancel a request at the peer.
    pub fn poll_given_up(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll_settled(cx.waker())
    }

    /// A second promise for the same result, which fails only when both are dropped.
    pub(crate) fn share(&self) -> Self {
        self.0.result.add_pledge();
        Self(self.0.clone())
    }

    /// Names the channel whose closing explains a dropped promise.
    pub(crate) fn travel_on(&self, channel: &Channel) {
        self.0.channel.get_or_init(|| channel.clone());
    }
}

impl<T> Drop for CallPromise<T> {
    fn drop(&mut self) {
        self.0.result.break_pledge(|| {
            let closed = self.0.channel.get().filter(|channel| !channel.is_open());
            Some(Err(closed.map_or(Error::Abandoned, Channel::closed_error)))
        });
    }
}

impl<T> fmt::Debug for CallPromise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallPromise").field("given_up", &self.is_given_up()).finish()
    }
}
