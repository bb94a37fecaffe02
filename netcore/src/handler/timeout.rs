//! Closing a channel whose peer has stopped sending, or stopped reading.

use std::time::Duration;

use crate::mistake::Mistake;
use crate::{Context, Error, Handler, Message, Promise, Result};

/// The error of [`ReadTimeout`] and [`WriteTimeout`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TimeoutError {
    /// The peer sent nothing for this long.
    #[error("the peer sent nothing for {0:?}")]
    #[doc(alias = "ReadTimeoutException")]
    Read(Duration),
    /// The peer took nothing of what was flushed for this long.
    #[error("the peer read nothing for {0:?}")]
    #[doc(alias = "WriteTimeoutException")]
    Write(Duration),
}

impl From<TimeoutError> for Error {
    fn from(error: TimeoutError) -> Self {
        Self::other(error)
    }
}

/// Fires [`TimeoutError::Read`] and closes the channel when nothing was read for a time, until the
/// peer has finished sending.
///
/// Add it before the handler that takes the messages, since it counts only those that reach it.
/// Behind a decoder it limits the wait for each whole message. The time runs while reads are
/// paused, and during a long download; [`IdleState::both`](super::IdleState::both) spares that.
#[derive(Clone, Debug)]
#[doc(alias = "ReadTimeoutHandler")]
pub struct ReadTimeout {
    limit: Duration,
    has_read: bool,
}

impl ReadTimeout {
    /// Allows `limit` between reads. Zero does not turn it off, and is logged as a mistake.
    pub fn new(limit: Duration) -> Self {
        Self { limit, has_read: false }
    }
}

impl Handler for ReadTimeout {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        check_limit(ctx, self.limit);
        if ctx.channel().is_active() {
            ctx.set_timer(self.limit);
        }
        Ok(())
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.added(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.has_read = true;
        ctx.set_timer(self.limit);
        ctx.fire_read(message);
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.cancel_timer();
        ctx.fire_input_closed();
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            if !self.has_read {
                ctx.check_reads_reach();
            }
            ctx.fire_error(TimeoutError::Read(self.limit));
            ctx.channel().close();
        }
        Ok(())
    }
}

fn check_limit(ctx: &Context<'_>, limit: Duration) {
    if limit.is_zero() {
        Mistake::report("timeout of zero", ctx.name(), || {
            Mistake::new(
                format!("the timeout {:?} has a limit of zero, which is up at once", ctx.name()),
                "leave the handler out to have no limit, or give it `Duration::MAX`",
            )
        });
    }
}

const CHECKS: u32 = 4;

/// Fires [`TimeoutError::Write`] and aborts the channel when flushed output has waited for a time
/// and the peer has taken none of it. Add it next to the head.
///
/// A slow but steady reader is never cut, however long the write. Progress is checked four times
/// within the limit, so the timeout may be a quarter late.
#[derive(Clone, Debug)]
#[doc(alias = "WriteTimeoutHandler")]
pub struct WriteTimeout {
    limit: Duration,
    unflushed: usize,
    /// While output waits: what the peer had taken, and how many checks have found the same.
    waiting: Option<(u64, u32)>,
}

impl WriteTimeout {
    /// Allows `limit` without progress. Zero does not turn it off, and is logged as a mistake.
    pub fn new(limit: Duration) -> Self {
        Self { limit, unflushed: 0, waiting: None }
    }

    fn watch(&mut self, ctx: &mut Context<'_>) {
        self.unflushed = 0;
        if self.waiting.is_none() {
            self.waiting = Some((ctx.bytes_delivered(), 0));
            ctx.set_timer(self.limit / CHECKS);
        }
    }
}

impl Handler for WriteTimeout {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        check_limit(ctx, self.limit);
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        let before = ctx.channel().queued_bytes();
        ctx.write_with(message, promise);
        self.unflushed += ctx.channel().queued_bytes().saturating_sub(before);
        Ok(())
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.watch(ctx);
        ctx.flush();
        Ok(())
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.watch(ctx);
        ctx.shutdown_output_with(promise);
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Some((before, checks)) = self.waiting.take() else { return Ok(()) };
        if ctx.channel().queued_bytes() <= self.unflushed {
            return Ok(());
        }
        let delivered = ctx.bytes_delivered();
        let checks = if delivered == before { checks + 1 } else { 0 };
        if checks < CHECKS {
            self.waiting = Some((delivered, checks));
            ctx.set_timer(self.limit / CHECKS);
        } else {
            ctx.fire_error(TimeoutError::Write(self.limit));
            ctx.abort();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::EmbeddedChannel;

    const SECOND: Duration = Duration::from_secs(1);
    const LIMIT: Duration = Duration::from_secs(4);

    #[test]
    fn each_read_puts_the_read_timeout_off() {
        let mut channel = EmbeddedChannel::with_handler(ReadTimeout::new(LIMIT));
        channel.advance(3 * SECOND);
        channel.write_inbound_bytes("x");
        channel.advance(3 * SECOND);
        assert!(channel.is_open());
        channel.advance(SECOND);
        assert_eq!(channel.take_error().unwrap().downcast_ref(), Some(&TimeoutError::Read(LIMIT)));
        assert!(!channel.is_open());
    }

    #[test]
    fn only_flushed_output_that_does_not_move_times_out() {
        let mut channel = EmbeddedChannel::with_handler(WriteTimeout::new(LIMIT));
        channel.write_outbound(&b"taken"[..]);
        channel.channel().write(&b"not flushed"[..]);
        channel.advance(10 * LIMIT);
        channel.set_peer_reading(false);
        let stuck = channel.write_outbound(&b"stuck"[..]);
        channel.advance(3 * SECOND);
        assert!(channel.is_open());
        channel.advance(SECOND);
        assert_eq!(channel.take_error().unwrap().downcast_ref(), Some(&TimeoutError::Write(LIMIT)));
        assert!(stuck.result().unwrap().is_err() && !channel.is_open());
    }
}
