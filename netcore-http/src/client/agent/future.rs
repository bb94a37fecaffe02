//! The client's futures, which a thread can also block on.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use netcore::{Error, EventLoop};

use super::error::{ClientError, Step};

/// A step of a call: `.await` it on a loop or in any runtime, or [`wait`](Self::wait) for it.
/// Nothing happens before that, and dropping it cancels the step.
#[must_use = "nothing happens unless it is awaited or waited for"]
pub struct ClientFuture<'a, T>(Pin<Box<dyn Future<Output = Result<T, ClientError>> + Send + 'a>>);

impl<'a, T> ClientFuture<'a, T> {
    pub(super) fn new(work: impl Future<Output = Result<T, ClientError>> + Send + 'a) -> Self {
        Self(Box::pin(work))
    }

    /// Blocks until the result is ready.
    ///
    /// # Errors
    /// Also [`WouldDeadlock`](Error::WouldDeadlock) on an event loop's thread, with nothing done.
    pub fn wait(self) -> Result<T, ClientError> {
        if EventLoop::current().is_some() {
            return Err(ClientError::new(None, Step::Prepare, Error::WouldDeadlock));
        }
        netcore::__private::wait_for(self)
            .map_err(|error| ClientError::new(None, Step::Prepare, error))?
    }
}

impl<T> Future for ClientFuture<'_, T> {
    type Output = Result<T, ClientError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx)
    }
}

impl<T> fmt::Debug for ClientFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientFuture").finish_non_exhaustive()
    }
}
