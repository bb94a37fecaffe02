//! A result that can be awaited or waited for.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use netcore::task::JoinHandle;
use netcore::{EventLoop, Result};

/// A result that is on its way: await it in any runtime, or [`wait`](Self::wait) for it. Dropping
/// it gives the wait up.
#[must_use = "dropping it gives the wait up"]
pub struct Pending<T>(Option<JoinHandle<Result<T>>>);

impl<T> Pending<T> {
    pub(super) fn spawn(
        on: &EventLoop,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Self
    where
        T: Send + 'static,
    {
        Self(Some(on.spawn(work)))
    }

    /// Blocks until the result is ready.
    ///
    /// # Errors
    /// Also [`WouldDeadlock`](netcore::Error::WouldDeadlock) on an event loop's thread.
    pub fn wait(mut self) -> Result<T> {
        self.0.take().expect("only this takes the task").wait()?
    }
}

impl<T> Future for Pending<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        let task = self.0.as_mut().expect("only `wait` takes the task");
        Pin::new(task).poll(cx).map(Result::flatten)
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        if let Some(task) = self.0.as_ref().filter(|task| !task.is_done()) {
            task.cancel();
        }
    }
}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").finish_non_exhaustive()
    }
}
