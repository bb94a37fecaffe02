//! The completing side of an operation on a channel.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::ChannelFuture;
use super::latch::Pledged;
use crate::{Channel, Error, Result, mistake};

pub(super) struct Outcome {
    pub(super) channel: Channel,
    pub(super) result: Pledged<Result<()>>,
    /// Somebody has asked for the result, so a failure is not ours to report.
    pub(super) is_heeded: AtomicBool,
    /// It is that of a connect or a bind, whose error other operations only repeat.
    pub(super) opens: AtomicBool,
}

/// The duty to complete a [`ChannelFuture`]. It travels with an outbound operation.
///
/// A handler passes it on, or completes it. A promise that is dropped fails its future, so
/// nobody waits for ever. The promise of an operation that nobody watches is empty and costs
/// nothing; fail it with [`Context::fail`](crate::Context::fail), so that the error is heard.
#[derive(Default)]
#[doc(alias = "ChannelPromise")]
pub struct Promise(Option<Arc<Outcome>>);

impl Promise {
    /// The promise of an operation that nobody watches.
    #[doc(alias = "voidPromise")]
    #[inline]
    pub const fn unwatched() -> Self {
        Self(None)
    }

    pub(crate) fn new(channel: Channel) -> (Self, ChannelFuture) {
        let outcome = Arc::new(Outcome {
            channel,
            result: Pledged::new(),
            is_heeded: false.into(),
            opens: false.into(),
        });
        (Self(Some(outcome.clone())), ChannelFuture(outcome))
    }

    pub(crate) fn channel(&self) -> Option<&Channel> {
        self.0.as_ref().map(|outcome| &outcome.channel)
    }

    /// Whether a future depends on this promise.
    #[inline]
    pub fn is_watched(&self) -> bool {
        self.0.is_some()
    }

    /// Completes the future with `result`.
    #[inline]
    pub fn complete(mut self, result: Result<()>) {
        if let Some(outcome) = self.0.take() {
            outcome.result.latch.set(result);
        }
    }

    /// Completes the future successfully.
    #[inline]
    pub fn succeed(self) {
        self.complete(Ok(()));
    }

    /// Completes the future with `error`.
    pub fn fail(self, error: Error) {
        self.complete(Err(error));
    }

    /// A second promise for the same future, which fails only when both are dropped.
    #[inline]
    pub(crate) fn share(&self) -> Self {
        if let Some(outcome) = &self.0 {
            outcome.result.add_pledge();
        }
        Self(self.0.clone())
    }
}

impl Outcome {
    #[inline(never)]
    fn release(self: Arc<Self>) {
        self.result.break_pledge(|| {
            Err(if self.channel.is_open() { Error::Abandoned } else { self.channel.closed_error() })
        });
    }
}

impl Drop for Outcome {
    fn drop(&mut self) {
        if !*self.is_heeded.get_mut()
            && let Some(Err(error)) = self.result.latch.peek(Result::clone)
        {
            mistake::of_unheard_failure(&self.channel, &error, *self.opens.get_mut());
        }
    }
}

impl Drop for Promise {
    #[inline]
    fn drop(&mut self) {
        if let Some(outcome) = self.0.take() {
            outcome.release();
        }
    }
}

impl fmt::Debug for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Promise").field("watched", &self.is_watched()).finish()
    }
}
