//! A channel to one peer that is opened again whenever it is lost.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::call::{Call, Waiter};
use super::link::Link;
use super::{ReconnectError, ReconnectOptions};
use crate::channel::{Channel, CloseCause, CloseHook};
use crate::contain;
use crate::error::{Error, Result};
use crate::event_loop::{EventLoop, EventLoopGroup};
use crate::future::{CallPromise, ChannelFuture, Pending};
use crate::reactor::{deadline_after, random};
use crate::task::{JoinHandle, sleep_until};

/// Keeps one channel to a peer open: it connects at once, and again after each failure or loss,
/// with [backoff and jitter](ReconnectOptions). Clones are the same client, and work from any
/// thread.
///
/// Each connection has a new pipeline, so a handler logs in or subscribes in its `active`. A call
/// that was sent is never sent again, because the peer may have acted on it.
///
/// It stops when it is [closed](Self::close), when its last clone is dropped, when its loop
/// [shuts down](EventLoop::is_shutting_down), or at an address that cannot be parsed.
#[derive(Clone)]
#[must_use = "dropping the last clone closes the connection"]
pub struct Reconnecting(Arc<Owner>);

struct Owner {
    link: Arc<Link>,
    event_loop: EventLoop,
    task: JoinHandle<()>,
}

impl Reconnecting {
    /// A client that opens its channels with `connect`, which runs on one of `loops`.
    pub fn new(
        loops: impl Into<EventLoopGroup>,
        options: ReconnectOptions,
        connect: impl FnMut() -> ChannelFuture + Send + 'static,
    ) -> Self {
        let event_loop = loops.into().next().clone();
        let link = Arc::new(Link::new(options.max_waiters));
        let mut keeper =
            Keeper { link: link.clone(), event_loop: event_loop.clone(), options, channel: None };
        let task = event_loop.spawn(async move {
            let reason = keeper.run(connect).await;
            keeper.link.end(reason);
        });
        Self(Arc::new(Owner { link, event_loop, task }))
    }

    /// Like [`call`](super::call), on the present channel, or on the next one if there is none.
    /// Calls go out in the order made. One whose wait is given up before it goes out is not sent.
    ///
    /// It waits for as long as the peer is away, so give it a [timeout](Pending::timeout). It
    /// also fails as [`connected`](Self::connected) does.
    pub fn call<T: Send + 'static, M: Any + Send>(
        &self,
        make: impl FnOnce(CallPromise<T>) -> M,
    ) -> Pending<T> {
        let (call, answer) = Call::new(&self.0.event_loop, make);
        self.admit(call);
        answer
    }

    /// The present channel, or the next one if there is none.
    ///
    /// It fails with a [`ReconnectError`], with [`Error::ShutDown`] or [`Error::InvalidAddress`],
    /// or with [`Error::Closed`] after [`close`](Self::close).
    pub fn connected(&self) -> Pending<Channel> {
        let (promise, channel) = CallPromise::new(&self.0.event_loop);
        self.admit(promise);
        channel
    }

    fn admit(&self, waiter: impl Waiter + 'static) {
        self.0.link.admit(Box::new(waiter), self.0.event_loop.is_shutting_down());
    }

    /// The present channel, if there is one. Closing it makes the client connect again.
    pub fn channel(&self) -> Option<Channel> {
        self.0.link.channel()
    }

    /// Why the last attempt failed or the last connection ended, if one has.
    pub fn last_error(&self) -> Option<Error> {
        self.0.link.last_error()
    }

    /// Closes the channel and opens no other. Calls that wait fail with [`Error::Closed`].
    pub fn close(&self) {
        self.0.close();
    }
}

impl Owner {
    fn close(&self) {
        self.link.end(Error::Closed);
        self.task.cancel();
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Reconnecting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reconnecting").field("channel", &self.channel()).finish_non_exhaustive()
    }
}

/// The task that connects. However it ends, no waiter and no channel is left behind.
struct Keeper {
    link: Arc<Link>,
    event_loop: EventLoop,
    options: ReconnectOptions,
    channel: Option<Channel>,
}

impl Keeper {
    /// Returns why it has stopped.
    async fn run(&mut self, mut connect: impl FnMut() -> ChannelFuture) -> Error {
        let mut failures = 0u32;
        while !self.event_loop.is_shutting_down() {
            let connecting = match contain::catch(&mut connect) {
                Ok(connecting) => connecting,
                Err(panic) => return panic,
            };
            self.channel = Some(connecting.channel().clone());
            let (was_stable, cause) = match connecting.await {
                Ok(channel) => self.serve(&channel).await,
                Err(error) => (false, error),
            };
            self.channel = None;
            self.link.go_down(cause.clone());
            failures = if was_stable { 0 } else { failures.saturating_add(1) };
            if matches!(cause, Error::ShutDown | Error::InvalidAddress(_)) {
                return cause;
            } else if self.options.max_attempts.is_some_and(|most| failures >= most.max(1)) {
                return ReconnectError::GaveUp { attempts: failures, last: cause }.into();
            }
            let delay = self.options.delay(failures, random());
            tracing::debug!(cause = ?cause.to_string(), ?delay, "connecting again");
            self.pause(delay).await;
        }
        Error::ShutDown
    }

    /// Lends `channel` until it closes. Returns whether it lasted, and why it ended.
    async fn serve(&self, channel: &Channel) -> (bool, Error) {
        let since = self.event_loop.now();
        self.link.go_up(channel);
        // The close future would also wait for a peer that may be gone.
        let (promise, closed) = CallPromise::new(&self.event_loop);
        drop(channel.add_hook(CloseHook::new(0, |_| promise.succeed(()))));
        let _: Result<()> = closed.await;
        let lasted = self.event_loop.now().saturating_duration_since(since);
        let cause = match channel.close_cause() {
            Some(CloseCause::Failed(error)) => error,
            Some(CloseCause::ShutDown) => Error::ShutDown,
            _ => Error::Closed,
        };
        (lasted >= self.options.stable_after, cause)
    }

    /// A loop that drains other channels runs on, so a long delay looks for a shutdown meanwhile.
    async fn pause(&self, delay: Duration) {
        const GLANCE: Duration = Duration::from_millis(500);
        let end = deadline_after(self.event_loop.now(), delay);
        while self.event_loop.now() < end && !self.event_loop.is_shutting_down() {
            sleep_until(end.min(self.event_loop.now() + GLANCE)).await;
        }
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.link.end(Error::ShutDown);
        if let Some(channel) = &self.channel {
            channel.close();
        }
    }
}
