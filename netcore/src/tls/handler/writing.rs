//! The outbound half: gathering writes, encrypting them at the peer's pace, and ending the stream.

use std::mem;
use std::pin::Pin;
use std::task::{self, Poll};

use bytes::Bytes;

use crate::tls::backlog::{Backlog, file_weight};
use crate::tls::records::{RECORD, Records};
use crate::{ChannelFuture, Context, Error, FileRegion, Message, Promise, Result};

/// How much is encrypted before the transport must have taken it.
const BURST: u64 = 8 * RECORD as u64;
/// From this size on, a flush gains nothing by waiting for the end of the batch.
const FLUSH_AT_ONCE: u64 = 2 * RECORD as u64;

#[derive(Default)]
enum Stage {
    #[default]
    Open,
    /// An unwatched write was refused. So is every other until the end of the batch, by when
    /// handlers have heard of it, so that the stream never goes on with a silent hole in it.
    Refusing(Error),
    /// These follow the backlog.
    ShuttingDown(Vec<Promise>),
    Closing {
        shutdowns: Vec<Promise>,
        timer_set: bool,
    },
    ShutDown,
    Closed,
}

#[derive(Default)]
pub(super) struct Output {
    backlog: Backlog,
    flushed: bool,
    /// The burst that the rest of the backlog waits for.
    in_flight: Option<ChannelFuture>,
    stage: Stage,
}

impl Output {
    pub(super) fn unsent(&self) -> usize {
        usize::try_from(self.backlog.len()).unwrap_or(usize::MAX)
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::ShutDown | Stage::Closed)
    }

    pub(super) fn is_closing(&self) -> bool {
        matches!(self.stage, Stage::Closing { .. } | Stage::Closed)
    }

    pub(super) fn accept_again(&mut self) {
        if let Stage::Refusing(_) = self.stage {
            self.stage = Stage::Open;
        }
    }

    pub(super) fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) {
        let pushed = match &self.stage {
            Stage::Open if ctx.channel().is_open() => self.push(ctx, message),
            Stage::Refusing(error) => return promise.fail(error.clone()),
            Stage::ShuttingDown(_) | Stage::ShutDown => Err(Error::OutputShutDown),
            // Nobody needs an event to say that a channel which was closed is closed.
            _ => return promise.fail(Error::Closed),
        };
        match pushed {
            Ok(()) => self.backlog.promise(promise),
            Err(error) => {
                if matches!(error, Error::QueueFull { .. }) && !promise.is_watched() {
                    self.stage = Stage::Refusing(error.clone());
                    ctx.wake_later();
                }
                ctx.fail(promise, error);
            }
        }
    }

    fn push(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>().map_err(Message::downcast::<FileRegion>) {
            Ok(bytes) => {
                ctx.hold_bytes(bytes.len())?;
                self.backlog.push_bytes(bytes);
            }
            Err(Ok(region)) => {
                ctx.hold_bytes(file_weight(&region))?;
                self.backlog.push_file(region);
            }
            // Passed on, it might be encoded nearer the head and leave in the clear.
            Err(Err(other)) => return Err(Error::Unencoded { type_name: other.type_name() }),
        }
        Ok(())
    }

    /// Returns true if it is time to [`send`](Self::send). If not, the handler will be woken.
    pub(super) fn flush(&mut self, ctx: &mut Context<'_>) -> bool {
        self.flushed = !self.backlog.is_empty();
        let at_once = self.backlog.len() >= FLUSH_AT_ONCE;
        if self.flushed && !at_once {
            ctx.wake_later();
        }
        at_once
    }

    pub(super) fn shut_down(&mut self, ctx: &mut Context<'_>, promise: Promise) {
        self.flushed = true;
        match &mut self.stage {
            Stage::Open | Stage::Refusing(_) => self.stage = Stage::ShuttingDown(vec![promise]),
            Stage::ShuttingDown(shutdowns) | Stage::Closing { shutdowns, .. } => {
                shutdowns.push(promise)
            }
            Stage::ShutDown | Stage::Closed => ctx.shutdown_output_with(promise),
        }
    }

    pub(super) fn close(&mut self, ctx: &mut Context<'_>) {
        self.flushed = true;
        self.stage = match mem::take(&mut self.stage) {
            Stage::Open | Stage::Refusing(_) => {
                Stage::Closing { shutdowns: Vec::new(), timer_set: false }
            }
            Stage::ShuttingDown(shutdowns) => Stage::Closing { shutdowns, timer_set: false },
            closing @ Stage::Closing { .. } => closing,
            Stage::ShutDown | Stage::Closed => {
                ctx.close();
                Stage::Closed
            }
        };
    }

    pub(super) fn fail(&mut self, ctx: &mut Context<'_>, error: &Error) {
        self.drop_backlog(ctx, error);
        if let Stage::ShuttingDown(shutdowns) | Stage::Closing { shutdowns, .. } =
            mem::replace(&mut self.stage, Stage::Closed)
        {
            shutdowns.into_iter().for_each(|promise| promise.fail(error.clone()));
        }
    }

    fn drop_backlog(&mut self, ctx: &mut Context<'_>, error: &Error) {
        let mut backlog = mem::take(&mut self.backlog);
        (self.flushed, self.in_flight) = (false, None);
        ctx.lose(backlog.len());
        backlog.take_promises(u64::MAX).into_iter().for_each(|promise| promise.fail(error.clone()));
        ctx.release_bytes(usize::MAX);
    }

    /// Ends a close that the peer has not let finish in time.
    pub(super) fn give_up(&mut self, ctx: &mut Context<'_>) {
        // The writes fail with the channel's own count, which comes back as an error event.
        ctx.release_bytes(usize::MAX);
        ctx.lose(self.backlog.len());
        ctx.give_up_closing();
    }

    /// Encrypts what was flushed, for as long as the transport keeps up.
    pub(super) fn send(&mut self, ctx: &mut Context<'_>, records: &mut Records) -> Result<()> {
        if !self.flushed {
            return Ok(());
        }
        // A close takes effect at once if it can, so that decoders stop. Only a file is too
        // large for that.
        let all_at_once = self.is_closing() && !self.backlog.has_file();
        while !self.backlog.is_empty() {
            let is_ready = match self.transport_is_ready(ctx) {
                // The channel lives on to deliver its input, and reports the failure after that.
                Err(error) if ctx.has_output_failed() => {
                    self.drop_backlog(ctx, &error);
                    break;
                }
                result => all_at_once || result?,
            };
            if !is_ready {
                if let Stage::Closing { timer_set, .. } = &mut self.stage
                    && !mem::replace(timer_set, true)
                {
                    ctx.set_timer(ctx.channel().options().close_timeout);
                    ctx.discard_input();
                }
                return Ok(());
            }
            self.send_burst(ctx, records, if all_at_once { u64::MAX } else { BURST })?;
        }
        (self.flushed, self.in_flight) = (false, None);
        self.finish(ctx, records);
        Ok(())
    }

    fn transport_is_ready(&mut self, ctx: &mut Context<'_>) -> Result<bool> {
        let Some(burst) = &mut self.in_flight else { return Ok(true) };
        match Pin::new(burst).poll(&mut task::Context::from_waker(&ctx.waker())) {
            Poll::Pending => Ok(false),
            // The transport has reported its own failure.
            Poll::Ready(Err(_)) if !ctx.channel().is_open() => Ok(false),
            Poll::Ready(sent) => sent.map(|_| true),
        }
    }

    /// A burst is one write, so that the transport cannot take some of its records and not others.
    fn send_burst(
        &mut self,
        ctx: &mut Context<'_>,
        records: &mut Records,
        most: u64,
    ) -> Result<()> {
        let mut promises = self.backlog.take_promises(most);
        let is_last = self.backlog.len() <= most;
        let promise = if is_last && promises.len() <= 1 {
            promises.pop().unwrap_or_default()
        } else {
            let (promise, sent) = ctx.channel().promise();
            if !promises.is_empty() {
                sent.on_complete(|_, result| {
                    promises.into_iter().for_each(|each| each.complete(result.clone()));
                });
            }
            self.in_flight = Some(sent);
            promise
        };
        let (mut released, is_watched) = (Ok(0), promise.is_watched());
        ctx.write_admitted(|ctx| {
            ctx.write_in_place_with(promise, |out| {
                released =
                    self.backlog.take(most, |plaintext| Ok(records.encrypt(plaintext, out)?));
                // The caller reports it as an event.
                if is_watched { released.clone().map(drop) } else { Ok(()) }
            });
        });
        ctx.release_bytes(released?);
        ctx.flush();
        Ok(())
    }

    fn finish(&mut self, ctx: &mut Context<'_>, records: &mut Records) {
        let (shutdowns, next) = match &mut self.stage {
            Stage::ShuttingDown(shutdowns) => (mem::take(shutdowns), Stage::ShutDown),
            Stage::Closing { shutdowns, .. } => (mem::take(shutdowns), Stage::Closed),
            _ => return,
        };
        self.stage = next;
        // `close_notify` would tell the peer that it has the whole stream.
        if !ctx.channel().is_aborted() {
            ctx.write_unpromised(|ctx| {
                ctx.write_admitted(|ctx| {
                    ctx.write_in_place_with(Promise::unwatched(), |out| {
                        Ok(records.close_notify(out)?)
                    });
                });
            });
        }
        shutdowns.into_iter().for_each(|promise| ctx.shutdown_output_with(promise));
        if self.is_closing() {
            ctx.cancel_timer();
            ctx.close();
        }
    }
}
