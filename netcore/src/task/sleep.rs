//! Futures that wait for a loop's timers.

use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::event_loop::{EventLoop, Task, current};
use crate::reactor::{TimerKey, deadline_after};

/// Waits for `duration`, which counts from this call.
///
/// It must be polled on an event loop, and follows the clock of an
/// [`EmbeddedChannel`](crate::testing::EmbeddedChannel) there.
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(deadline_after(super::now(), duration))
}

/// Waits until `deadline`. It must be polled on an event loop.
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep { deadline, timer: None }
}

/// Gives `future` until `limit` has passed, then drops it.
///
/// # Errors
/// [`Error::TimedOut`] if the time ran out.
pub async fn timeout<F: IntoFuture>(limit: Duration, future: F) -> Result<F::Output> {
    let mut expiry = sleep(limit);
    let mut future = pin!(future.into_future());
    poll_fn(|cx| match future.as_mut().poll(cx) {
        Poll::Ready(output) => Poll::Ready(Ok(output)),
        Poll::Pending => Pin::new(&mut expiry).poll(cx).map(|()| Err(Error::TimedOut(limit))),
    })
    .await
}

/// The future of [`sleep`] and [`sleep_until`]. Polling it off an event loop panics.
#[must_use = "futures do nothing unless awaited"]
pub struct Sleep {
    deadline: Instant,
    timer: Option<(EventLoop, TimerKey)>,
}

impl Sleep {
    /// When it ends.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Moves the deadline, even after it has passed. It takes effect at the next poll.
    pub fn reset(&mut self, deadline: Instant) {
        self.deadline = deadline;
    }

    fn release(&mut self) {
        let Some((event_loop, key)) = self.timer.take() else { return };
        match current::get() {
            Some(local) if *local.event_loop() == event_loop => local.clock().release(key),
            _ => drop(
                event_loop
                    .submit(Task::with_channels(move |all| all.reactor().clock().release(key))),
            ),
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let local = current::expect("sleep");
        if self.deadline <= local.clock().turn_began() {
            self.release();
            return Poll::Ready(());
        }
        if self.timer.as_ref().is_some_and(|(owner, _)| owner != local.event_loop()) {
            self.release();
        }
        let known = self.timer.as_ref().map(|(_, key)| *key);
        let key = local.clock().wake_at(known, cx.waker().clone(), self.deadline);
        self.timer.get_or_insert_with(|| (local.event_loop().clone(), key));
        Poll::Pending
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        self.release();
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}
