//! The result of a task or of a blocking job.

use std::any::Any;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use crate::future::{Latch, block_on};
use crate::{Error, Result, mistake};

struct Shared<T> {
    result: Latch<Option<Result<T>>>,
    cancelled: AtomicBool,
    /// Is shown a result that nobody has taken.
    unheard: fn(&Result<T>),
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        self.result.peek(|result| {
            if let (Some(result), false) = (result, self.cancelled.load(Ordering::Relaxed)) {
                (self.unheard)(result);
            }
        });
    }
}

/// The result of a spawned future or a blocking job. Dropping it lets the work go on; if
/// that then returns a `Result<(), _>` with an error, it is logged as a mistake.
///
/// The result is [`Error::Panicked`] if the work panicked, and [`Error::Cancelled`] if it was
/// cancelled or its loop stopped first.
pub struct JoinHandle<T> {
    shared: Arc<Shared<T>>,
    /// Makes a waiting task notice that it was cancelled.
    task: Option<Waker>,
}

/// The worker's end of a [`JoinHandle`].
pub(crate) struct Reply<T>(Arc<Shared<T>>);

#[cfg(feature = "signal")]
pub(crate) fn pair<T>(task: Option<Waker>) -> (Reply<T>, JoinHandle<T>) {
    pair_with(task, |_| {})
}

/// A pair for the user's future or closure `F`, which is named if its error is never heard.
pub(super) fn pair_for<F: Any, T: Any>(task: Option<Waker>) -> (Reply<T>, JoinHandle<T>) {
    pair_with(task, |result| result.iter().for_each(mistake::of_unheard_output::<F, T>))
}

pub(crate) fn pair_with<T>(
    task: Option<Waker>,
    unheard: fn(&Result<T>),
) -> (Reply<T>, JoinHandle<T>) {
    let shared =
        Arc::new(Shared { result: Latch::new(), cancelled: AtomicBool::new(false), unheard });
    (Reply(shared.clone()), JoinHandle { shared, task })
}

impl<T> Reply<T> {
    pub(crate) fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Ordering::Acquire)
    }

    pub(crate) fn send(&self, result: Result<T>) {
        self.0.result.set(Some(result));
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        self.send(Err(Error::Cancelled));
    }
}

impl<T> JoinHandle<T> {
    /// Drops a future before its next poll, or a blocking job that has not started.
    #[doc(alias = "abort")]
    pub fn cancel(&self) {
        self.shared.cancelled.store(true, Ordering::Release);
        if let Some(task) = &self.task {
            task.wake_by_ref();
        }
    }

    /// Whether the result is ready.
    pub fn is_done(&self) -> bool {
        self.shared.result.peek(|_| ()).is_some()
    }

    /// Blocks until the result is ready.
    ///
    /// # Errors
    /// Also [`Error::WouldDeadlock`] if it is not ready and this thread runs an event loop.
    pub fn wait(self) -> Result<T> {
        block_on(self, None)?
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        let result = self.shared.result.poll(cx.waker(), Option::take);
        result.map(|result| result.expect("a JoinHandle is not polled after it is ready"))
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("done", &self.is_done()).finish()
    }
}
