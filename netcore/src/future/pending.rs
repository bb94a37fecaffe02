//! A value that is on its way to one receiver.

use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::latch::Pledged;
use super::{block_on, listen};
use crate::contain;
use crate::error::{Error, Result};
use crate::event_loop::EventLoop;
use crate::reactor::deadline_after;
use crate::task::sleep_until;

/// What the receiver shares with those who may complete it.
pub(super) struct Slot<T> {
    event_loop: EventLoop,
    /// The channel that the call was sent on.
    #[cfg(feature = "calls")]
    pub(super) channel: std::sync::OnceLock<crate::channel::Channel>,
    /// `None` once the receiver has taken the result, or has left.
    pub(super) result: Pledged<Option<Result<T>>>,
}

impl<T> Slot<T> {
    pub(super) fn complete(&self, result: Result<T>) {
        self.result.latch.set(Some(result));
    }

    pub(super) fn is_settled(&self) -> bool {
        self.result.latch.peek(|_| ()).is_some()
    }

    pub(super) fn poll_settled(&self, waker: &Waker) -> Poll<()> {
        self.result.latch.poll(waker, |_| ())
    }
}

/// A result that is on its way: `.await` it on any runtime, [`wait`](Self::wait) for it, or leave
/// a [listener](Self::on_complete). It always completes. Dropping it gives the wait up, which the
/// other side can see.
///
/// It belongs to an event loop, which runs its listener and keeps its [time](Self::timeout).
#[must_use = "dropping it gives the wait up"]
pub struct Pending<T>(Arc<Slot<T>>);

impl<T> Pending<T> {
    pub(super) fn new(event_loop: &EventLoop) -> (Arc<Slot<T>>, Self) {
        let slot = Arc::new(Slot {
            event_loop: event_loop.clone(),
            #[cfg(feature = "calls")]
            channel: Default::default(),
            result: Pledged::new(),
        });
        (slot.clone(), Self(slot))
    }

    pub(crate) fn failed(event_loop: &EventLoop, error: Error) -> Self {
        let (slot, pending) = Self::new(event_loop);
        slot.complete(Err(error));
        pending
    }

    /// Whether the result is ready.
    pub fn is_done(&self) -> bool {
        self.0.is_settled()
    }

    /// Blocks until the result is ready.
    ///
    /// # Errors
    /// Also [`Error::WouldDeadlock`] if it is not ready and this thread runs an event loop.
    pub fn wait(self) -> Result<T> {
        block_on(self, None)?
    }
}

impl<T: Send + 'static> Pending<T> {
    /// Runs `work` on `event_loop`, and drops it as soon as the wait is given up or times out.
    ///
    /// The result is [`Error::Panicked`] if it panics, and [`Error::Cancelled`] if the loop stops
    /// first.
    pub fn spawn(
        event_loop: &EventLoop,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Self {
        let (slot, pending) = Self::new(event_loop);
        Contender { slot, if_stopped: Error::Cancelled }.start(work);
        pending
    }

    /// Fails with [`Error::TimedOut`] unless the result is ready within `limit` from now. The
    /// other side then sees that the wait was given up.
    ///
    /// The loop keeps the time, so this works on any thread and in any runtime. If that loop
    /// stops first, the result is [`Error::ShutDown`].
    pub fn timeout(self, limit: Duration) -> Self {
        let deadline = deadline_after(self.0.event_loop.now(), limit);
        Contender { slot: self.0.clone(), if_stopped: Error::ShutDown }.start(async move {
            sleep_until(deadline).await;
            Err(Error::TimedOut(limit))
        });
        self
    }

    /// Calls `listener` with the result, even if that is ready already. It runs on the loop as
    /// [those of a channel's future](crate::ChannelFuture::on_complete) do, and so never inside
    /// a handler's callback or inside this call.
    #[doc(alias = "addListener")]
    pub fn on_complete(self, listener: impl FnOnce(Result<T>) + Send + 'static) {
        let slot = self.0.clone();
        let waker = listen(slot.event_loop.clone(), move || listener(self.wait()));
        if slot.poll_settled(&waker).is_ready() {
            waker.wake();
        }
    }
}

impl<T> Future for Pending<T> {
    type Output = Result<T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        let result = self.0.result.latch.poll(cx.waker(), Option::take);
        result.map(|result| result.expect("a Pending is not polled after it is ready"))
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        self.0.result.latch.set(None);
        // A value that came in time goes now, and not when the last sender lets go of the slot.
        drop(self.0.result.latch.poll(Waker::noop(), Option::take));
    }
}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").field("done", &self.is_done()).finish_non_exhaustive()
    }
}

/// A task that completes a slot, unless something else does so first.
struct Contender<T> {
    slot: Arc<Slot<T>>,
    if_stopped: Error,
}

impl<T: Send + 'static> Contender<T> {
    fn start(self, work: impl Future<Output = Result<T>> + Send + 'static) {
        self.slot.event_loop.clone().spawn(async move {
            let (this, mut work) = (self, pin!(work));
            poll_fn(|cx| {
                if this.slot.poll_settled(cx.waker()).is_ready() {
                    return Poll::Ready(());
                }
                let polled = contain::catch(|| work.as_mut().poll(cx));
                polled.unwrap_or_else(|panic| Poll::Ready(Err(panic))).map(|result| {
                    this.slot.complete(result);
                })
            })
            .await;
        });
    }
}

impl<T> Drop for Contender<T> {
    fn drop(&mut self) {
        self.slot.complete(Err(self.if_stopped.clone()));
    }
}
