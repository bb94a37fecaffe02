//! The watching side of an operation on a channel.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};
use std::time::Duration;

use super::promise::Outcome;
use super::{block_on, listen};
use crate::{Channel, Error, Result};

/// The result of an operation on a channel, which may not have finished yet.
///
/// Watch it with a [listener](Self::on_complete), [block](Self::wait) on it, or `.await` it on
/// any runtime. It always completes, and dropping it does not cancel the operation. If a
/// connect or a bind fails and nobody has looked at its future, that is logged as a mistake.
#[derive(Clone)]
pub struct ChannelFuture(pub(super) Arc<Outcome>);

impl ChannelFuture {
    /// The channel that the operation belongs to.
    pub fn channel(&self) -> &Channel {
        &self.0.channel
    }

    /// Whether the operation has finished, well or badly.
    pub fn is_done(&self) -> bool {
        self.0.result.latch.peek(|_| ()).is_some()
    }

    /// The result, if the operation has finished.
    pub fn result(&self) -> Option<Result<()>> {
        self.heed();
        self.peek()
    }

    fn peek(&self) -> Option<Result<()>> {
        self.0.result.latch.peek(Result::clone)
    }

    fn heed(&self) {
        self.0.is_heeded.store(true, Ordering::Relaxed);
    }

    /// Calls `listener` when the operation has finished, even if it already has.
    ///
    /// Listeners run on the channel's loop, in the order added, and never inside a handler's
    /// callback. Nor do they ever run inside this call: once that loop has stopped, they run on
    /// a spare thread.
    #[doc(alias = "addListener")]
    pub fn on_complete(&self, listener: impl FnOnce(&Channel, Result<()>) + Send + 'static) {
        self.heed();
        self.follow(listener);
    }

    /// Adds a listener that tells nobody of a failure.
    fn follow(&self, listener: impl FnOnce(&Channel, Result<()>) + Send + 'static) {
        let future = self.clone();
        let waker = listen(self.channel().event_loop().clone(), move || {
            if let Some(result) = future.peek() {
                listener(future.channel(), result);
            }
        });
        if self.0.result.latch.poll(&waker, |_| ()).is_ready() {
            waker.wake();
        }
    }

    /// Closes the channel when the operation has finished: `ctx.send(bye).then_close()`.
    #[doc(alias = "CLOSE")]
    pub fn then_close(&self) {
        self.follow(|channel, _| drop(channel.close()));
    }

    /// Closes the channel if the operation fails.
    pub fn close_on_failure(&self) {
        self.follow(|channel, result| {
            if result.is_err() {
                channel.close();
            }
        });
    }

    /// Makes this the future that opens its channel, which closes if that fails.
    pub(crate) fn opens_channel(&self) {
        self.0.opens.store(true, Ordering::Relaxed);
        self.close_on_failure();
    }

    /// Blocks until the operation has finished, and returns its channel.
    ///
    /// # Errors
    /// The operation's own, or [`Error::WouldDeadlock`] if it is unfinished and this thread
    /// runs an event loop.
    #[doc(alias = "sync")]
    pub fn wait(&self) -> Result<Channel> {
        self.block(None)
    }

    /// Like [`wait`](Self::wait), for at most `limit`.
    ///
    /// # Errors
    /// Also [`Error::TimedOut`], after which the operation goes on.
    pub fn wait_timeout(&self, limit: Duration) -> Result<Channel> {
        self.block(Some(limit))
    }

    /// Whether it cannot complete while this thread blocks.
    pub(crate) fn needs_this_thread(&self) -> bool {
        self.channel().event_loop().is_current() && !self.is_done()
    }

    fn block(&self, limit: Option<Duration>) -> Result<Channel> {
        if self.needs_this_thread() {
            return Err(Error::WouldDeadlock);
        }
        block_on(self.clone(), limit)?
    }
}

impl Future for ChannelFuture {
    type Output = Result<Channel>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.heed();
        self.0
            .result
            .latch
            .poll(cx.waker(), |result| result.clone())
            .map_ok(|()| self.channel().clone())
    }
}

impl fmt::Debug for ChannelFuture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChannelFuture")
            .field("channel", &self.channel().id())
            .field("result", &self.peek())
            .finish()
    }
}
