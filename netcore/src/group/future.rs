//! The results of one operation on many channels.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use crate::future::block_on;
use crate::{Channel, ChannelFuture, Error, Result};

/// Completes when an operation has finished on every channel that it was given to.
#[derive(Clone, Debug)]
#[doc(alias = "ChannelGroupFuture")]
pub struct GroupFuture {
    futures: Arc<[ChannelFuture]>,
    /// Those before this are known to be done.
    done: usize,
}

impl GroupFuture {
    pub(super) fn new(futures: Vec<ChannelFuture>) -> Self {
        Self { futures: futures.into(), done: 0 }
    }

    /// Each channel's own future, those of listeners first.
    pub fn futures(&self) -> &[ChannelFuture] {
        &self.futures
    }

    /// Whether the operation has finished everywhere.
    pub fn is_done(&self) -> bool {
        self.futures.iter().all(ChannelFuture::is_done)
    }

    /// Calls `listener` when the operation has finished everywhere, on the loop of one of the
    /// channels. With no channel at all it runs on the current loop, or else at once.
    pub fn on_complete(&self, listener: impl FnOnce(Result<(), GroupError>) + Send + 'static) {
        let mut rest = self.clone();
        rest.done += rest.futures[rest.done..].iter().take_while(|future| future.is_done()).count();
        match (rest.futures.get(rest.done).cloned(), self.futures.last()) {
            (Some(pending), _) => pending.on_complete(move |_, _| rest.on_complete(listener)),
            (None, Some(last)) => last.on_complete(move |_, _| listener(rest.outcome())),
            (None, None) => match crate::EventLoop::current() {
                Some(event_loop) => drop(event_loop.execute(|| listener(Ok(())))),
                None => listener(Ok(())),
            },
        }
    }

    /// Blocks until the operation has finished everywhere.
    ///
    /// # Errors
    /// A [`GroupError`], to be found with [`Error::downcast_ref`], if it failed anywhere; or
    /// [`Error::WouldDeadlock`] on an event loop's thread.
    pub fn wait(&self) -> Result<()> {
        self.block(None)
    }

    /// Like [`wait`](Self::wait), for at most `limit`.
    ///
    /// # Errors
    /// Also [`Error::TimedOut`], after which the operation goes on.
    pub fn wait_timeout(&self, limit: Duration) -> Result<()> {
        self.block(Some(limit))
    }

    fn block(&self, limit: Option<Duration>) -> Result<()> {
        if self.futures.iter().any(ChannelFuture::needs_this_thread) {
            return Err(Error::WouldDeadlock);
        }
        Ok(block_on(self.clone(), limit)??)
    }

    fn outcome(&self) -> Result<(), GroupError> {
        let failure =
            |future: &ChannelFuture| Some((future.channel().clone(), future.result()?.err()?));
        let failures: Vec<_> = self.futures.iter().filter_map(failure).collect();
        if failures.is_empty() {
            Ok(())
        } else {
            Err(GroupError { failures, total: self.futures.len() })
        }
    }
}

impl Future for GroupFuture {
    type Output = Result<(), GroupError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        while let Some(mut next) = self.futures.get(self.done).cloned() {
            let _ = ready!(Pin::new(&mut next).poll(cx));
            self.done += 1;
        }
        Poll::Ready(self.outcome())
    }
}

/// An operation on a group failed on some of its channels.
#[derive(Clone, Debug)]
#[doc(alias = "ChannelGroupException")]
pub struct GroupError {
    failures: Vec<(Channel, Error)>,
    total: usize,
}

impl GroupError {
    /// The channels where it failed, and why. There is at least one.
    pub fn failures(&self) -> &[(Channel, Error)] {
        &self.failures
    }
}

impl fmt::Display for GroupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (channel, error) = &self.failures[0];
        write!(
            f,
            "failed on {} of {} channels, first on {channel}: {error}",
            self.failures.len(),
            self.total
        )
    }
}

impl std::error::Error for GroupError {}

impl From<GroupError> for Error {
    fn from(error: GroupError) -> Self {
        Self::other(error)
    }
}
