//! Outbound operations that wait, in order, behind a write that takes time.

use std::collections::VecDeque;
use std::mem;
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Instant;

use crate::reactor::deadline_after;
use crate::{ChannelFuture, Context, Error, FileRegion, Message, Promise, Result};

/// What a waiting write costs beside its own size, so that tiny ones cannot pile up unseen.
const ENTRY_WEIGHT: usize = 64;

#[derive(Debug)]
pub(super) struct Write {
    pub(super) message: Message,
    pub(super) promise: Promise,
    /// What it still counts toward writability.
    pub(super) held: usize,
}

#[derive(Debug)]
enum Operation {
    Write(Write),
    Flush,
    Shutdown(Promise),
    Close,
}

#[derive(Debug, Default)]
pub(super) struct Deferred {
    operations: VecDeque<Operation>,
    /// A part of a write, which the next part waits for.
    in_flight: Option<ChannelFuture>,
    /// An unwatched write was refused. So is every other until the end of the batch, by when
    /// handlers have heard of it, so that the stream never goes on with a silent hole in it.
    refusing: Option<Error>,
    close_deadline: Option<Instant>,
}

impl Deferred {
    pub(super) fn is_empty(&self) -> bool {
        self.operations.is_empty() && self.refusing.is_none()
    }

    pub(super) fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) {
        let held = message.size().saturating_add(ENTRY_WEIGHT);
        if let Some(error) = &self.refusing {
            promise.fail(error.clone());
        } else if self.close_deadline.is_some() {
            promise.fail(Error::Closed);
        } else if let Err(error) = ctx.hold_bytes(held) {
            if !promise.is_watched() {
                self.refusing = Some(error.clone());
                ctx.wake_later();
            }
            ctx.fail(promise, error);
        } else {
            self.operations.push_back(Operation::Write(Write { message, promise, held }));
        }
    }

    /// To be called from `woken`.
    pub(super) fn accept_again(&mut self) {
        self.refusing = None;
    }

    pub(super) fn flush(&mut self) {
        if !matches!(self.operations.back(), Some(Operation::Flush)) {
            self.operations.push_back(Operation::Flush);
        }
    }

    pub(super) fn shut_down(&mut self, promise: Promise) {
        self.operations.push_back(Operation::Shutdown(promise));
    }

    pub(super) fn close(&mut self, ctx: &mut Context<'_>) {
        if !self.operations.is_empty() {
            ctx.discard_input();
        }
        let limit = ctx.channel().options().close_timeout;
        self.close_deadline.get_or_insert(deadline_after(ctx.now(), limit));
        self.operations.push_back(Operation::Close);
    }

    /// When a close that still waits is due. The handler's timer must call [`Self::enforce_close`].
    pub(super) fn close_deadline(&self) -> Option<Instant> {
        self.close_deadline.filter(|_| !self.operations.is_empty())
    }

    pub(super) fn enforce_close(&mut self, ctx: &mut Context<'_>) {
        if self.close_deadline().is_some_and(|deadline| ctx.now() >= deadline) {
            let promises = self.drop_all(ctx);
            let error = ctx.give_up_closing();
            promises.into_iter().for_each(|promise| promise.fail(error.clone()));
        }
    }

    /// Passes on what stands before the next write, and returns that write.
    pub(super) fn next_write(&mut self, ctx: &mut Context<'_>) -> Option<&mut Write> {
        let is_other = |operation: &mut Operation| !matches!(operation, Operation::Write(_));
        while let Some(operation) = self.operations.pop_front_if(is_other) {
            match operation {
                Operation::Shutdown(promise) => ctx.shutdown_output_with(promise),
                Operation::Close => ctx.close(),
                _ => ctx.flush(),
            }
        }
        match self.operations.front_mut()? {
            Operation::Write(write) => Some(write),
            _ => None,
        }
    }

    /// Takes the write in front out of the queue, for `finish` to pass on or complete.
    pub(super) fn finish_write(
        &mut self,
        ctx: &mut Context<'_>,
        finish: impl FnOnce(&mut Context<'_>, Message, Promise),
    ) {
        if let Some(Operation::Write(write)) = self.operations.pop_front() {
            finish(ctx, write.message, write.promise);
            ctx.release_bytes(write.held);
        }
    }

    pub(super) fn send_part(&mut self, ctx: &mut Context<'_>, part: Message) {
        self.in_flight = Some(ctx.send(part));
    }

    /// Whether the transport has taken the last part. If not yet, the handler will be woken.
    pub(super) fn poll_part(&mut self, ctx: &mut Context<'_>) -> Poll<Result<()>> {
        if let Some(part) = &mut self.in_flight {
            task::ready!(Pin::new(part).poll(&mut task::Context::from_waker(&ctx.waker())))?;
        }
        self.in_flight = None;
        Poll::Ready(Ok(()))
    }

    /// A write that stops half-way leaves a stream that the peer must not take for whole. If the
    /// transport is what has failed, the channel is left to deliver its input.
    pub(super) fn abort(&mut self, ctx: &mut Context<'_>, error: Error) {
        let is_closing = self.close_deadline.is_some();
        self.drop_all(ctx).into_iter().for_each(|promise| promise.fail(error.clone()));
        if !ctx.has_output_failed() && ctx.channel().is_open() {
            ctx.fire_error(error);
            ctx.abort();
        } else if is_closing {
            ctx.close();
        }
    }

    /// Returns the promises that are left to fail.
    fn drop_all(&mut self, ctx: &mut Context<'_>) -> Vec<Promise> {
        let mut promises = Vec::new();
        for operation in mem::take(self).operations {
            match operation {
                Operation::Write(Write { message, promise, .. }) => {
                    let file = message.downcast_ref().map(FileRegion::len);
                    ctx.lose(file.unwrap_or(message.size() as u64).max(1));
                    promises.push(promise);
                }
                Operation::Shutdown(promise) => promises.push(promise),
                Operation::Flush | Operation::Close => {}
            }
        }
        ctx.release_bytes(usize::MAX);
        promises
    }
}
