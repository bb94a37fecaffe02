//! The handler that turns a connect into a tunnel.

use std::time::Instant;
use std::{fmt, mem};

use bytes::{Bytes, BytesMut};

use super::error::TunnelError;
use super::{Dialogue, Proxy, Turn};
use crate::address::Address;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::message::Message;
use crate::pipeline::{Context, Handler};
use crate::reactor::deadline_after;

/// What a waiting write costs beside its own size.
const WRITE_WEIGHT: usize = 64;

/// Connects to a [`Proxy`] in place of the target, asks it for a tunnel, and leaves the pipeline.
///
/// To later handlers it is a plain connection: they hear `active`, and the future of the connect
/// completes, once the tunnel is open, and what they write before that waits. A refusal fails that
/// future with a [`TunnelError`]. The [connect timeout](crate::ChannelOptions::connect_timeout)
/// covers it all. The channel's peer address is the proxy's. Several in a row make a chain, in
/// which the one next to the head is reached first.
pub struct ProxyHandler {
    proxy: Proxy,
    phase: Phase,
    waiting: Vec<Outbound>,
    input: BytesMut,
}

enum Phase {
    Unasked,
    /// On the way to the proxy, with the first words for it.
    Reaching(Tunnel, Vec<u8>),
    Negotiating(Tunnel),
    /// Later handlers are being told, and given what came with the proxy's answer.
    Open(Option<Promise>),
    Failed(Error),
}

struct Tunnel {
    dialogue: Box<dyn Dialogue>,
    promise: Promise,
    deadline: Instant,
}

enum Outbound {
    Write(Message, Promise),
    Flush,
    Read,
    Shutdown(Promise),
    Close,
}

impl ProxyHandler {
    pub(super) fn new(proxy: Proxy) -> Self {
        Self { proxy, phase: Phase::Unasked, waiting: Vec::new(), input: BytesMut::new() }
    }

    fn negotiate(&mut self, ctx: &mut Context<'_>) -> Result<(), TunnelError> {
        while let Phase::Negotiating(tunnel) = &mut self.phase {
            match tunnel.dialogue.hear(&mut self.input)? {
                Turn::Say(words) => ctx.write_and_flush(words),
                Turn::Wait => break,
                Turn::Open => {
                    let promise = mem::replace(&mut tunnel.promise, Promise::unwatched());
                    self.phase = Phase::Open(Some(promise));
                    ctx.cancel_timer();
                    ctx.set_handshaking(false);
                    ctx.release_bytes(usize::MAX);
                    mem::take(&mut self.waiting).into_iter().for_each(|next| self.pass(ctx, next));
                    ctx.fire_active();
                    ctx.resume_later();
                }
            }
        }
        Ok(())
    }

    fn pass(&mut self, ctx: &mut Context<'_>, operation: Outbound) {
        match (&self.phase, operation) {
            (Phase::Failed(cause), Outbound::Write(_, promise) | Outbound::Shutdown(promise)) => {
                promise.fail(cause.clone());
            }
            (Phase::Open(_), Outbound::Write(message, promise)) => ctx.write_with(message, promise),
            (Phase::Open(_), Outbound::Shutdown(promise)) => ctx.shutdown_output_with(promise),
            (Phase::Open(_), Outbound::Flush) => ctx.flush(),
            (Phase::Open(_), Outbound::Read) => ctx.read(),
            (_, Outbound::Close) if !self.keeps_writes() => ctx.close(),
            (_, Outbound::Flush) if matches!(self.waiting.last(), Some(Outbound::Flush)) => {}
            (_, operation) => self.waiting.push(operation),
        }
    }

    fn keeps_writes(&self) -> bool {
        self.waiting.iter().any(|operation| matches!(operation, Outbound::Write(..)))
    }

    /// Fails all that waits for the tunnel.
    fn give_up(&mut self, ctx: &mut Context<'_>, error: Error) {
        let former = mem::replace(&mut self.phase, Phase::Failed(error.clone()));
        for operation in mem::take(&mut self.waiting) {
            match operation {
                Outbound::Write(_, promise) | Outbound::Shutdown(promise) => {
                    ctx.fail_close(error.clone());
                    promise.fail(error.clone());
                }
                Outbound::Flush | Outbound::Read | Outbound::Close => {}
            }
        }
        ctx.abort();
        if let Phase::Reaching(tunnel, _) | Phase::Negotiating(tunnel) = former {
            tunnel.promise.fail(error);
        }
    }
}

impl Handler for ProxyHandler {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if ctx.channel().is_active() {
            let error = Error::unsupported("go through a proxy: it is connected already");
            ctx.fire_error(error.clone());
            self.give_up(ctx, error);
        }
        Ok(())
    }

    fn connect(&mut self, ctx: &mut Context<'_>, target: Address, promise: Promise) -> Result<()> {
        let Phase::Unasked = self.phase else { return Err(Error::unsupported("be connected")) };
        let (words, dialogue) = self.proxy.dialogue(&target)?;
        let ((reach, reached), spare) = (ctx.channel().promise(), promise.share());
        reached.on_complete(|_, result| result.unwrap_or_else(|error| spare.fail(error)));
        let deadline = deadline_after(ctx.now(), ctx.channel().options().connect_timeout);
        self.phase = Phase::Reaching(Tunnel { dialogue, promise, deadline }, words);
        ctx.connect(self.proxy.address.clone(), reach);
        Ok(())
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match mem::replace(&mut self.phase, Phase::Unasked) {
            Phase::Reaching(tunnel, words) => {
                ctx.set_timer_at(tunnel.deadline);
                self.phase = Phase::Negotiating(tunnel);
                ctx.set_handshaking(true);
                ctx.write_and_flush(words);
            }
            other => self.phase = other,
        }
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(bytes) => self.input.extend_from_slice(&bytes),
            Err(other) => ctx.fire_read(other),
        }
        match self.phase {
            Phase::Open(_) => self.resume(ctx),
            _ => Ok(self.negotiate(ctx)?),
        }
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Phase::Open(promise) = &mut self.phase else { return Ok(()) };
        promise.take().into_iter().for_each(Promise::succeed);
        if !self.input.is_empty() && ctx.may_fire_read() {
            ctx.fire_read(self.input.split().freeze());
        }
        if self.input.is_empty() {
            ctx.remove_self();
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Phase::Open(_) = self.phase else { return Err(TunnelError::Closed.into()) };
        ctx.fire_input_closed();
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        Err(TunnelError::TimedOut(ctx.channel().options().connect_timeout).into())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        match self.phase {
            Phase::Open(_) => ctx.fire_error(error),
            Phase::Failed(_) => {}
            _ if error.is_disconnect() => self.give_up(ctx, TunnelError::Closed.into()),
            _ => self.give_up(ctx, error),
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Phase::Open(_) = self.phase {
            ctx.fire_inactive();
        }
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.keeps_writes() {
            ctx.lose(1);
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if !matches!(self.phase, Phase::Open(_) | Phase::Failed(_))
            && let Err(error) = ctx.hold_bytes(message.size().saturating_add(WRITE_WEIGHT))
        {
            // The stream must not go on with a hole in it that nobody knows of.
            if !promise.is_watched() {
                self.give_up(ctx, error.clone());
            }
            return Err(error);
        }
        self.pass(ctx, Outbound::Write(message, promise));
        Ok(())
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.pass(ctx, Outbound::Flush);
        Ok(())
    }

    fn request_read(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.pass(ctx, Outbound::Read);
        Ok(())
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.pass(ctx, Outbound::Shutdown(promise));
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.pass(ctx, Outbound::Close);
        Ok(())
    }
}

impl fmt::Debug for ProxyHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProxyHandler").field("proxy", &self.proxy).finish_non_exhaustive()
    }
}
