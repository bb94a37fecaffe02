//! The handler that puts the record layer into a pipeline.

mod writing;

use std::{fmt, mem};

use bytes::{Bytes, BytesMut};

use self::writing::Output;
use super::policy::Policy;
use super::records::Records;
use super::{TlsError, TlsSession};
use crate::{
    Channel, ChannelFuture, Context, Error, Handler, IntoHandler, Message, Pipeline, Promise,
    Result,
};

/// Encrypts one channel. [`TlsServer::handler`](super::TlsServer::handler) and
/// [`TlsClient::handler`](super::TlsClient::handler) make one; add it next to the head.
///
/// - The handshake starts when the channel is active. Success fires a [`TlsSession`] as a user
///   event; failure fires a [`TlsError`] and closes the channel.
/// - Writes wait for the handshake, and count toward writability meanwhile. Those of one batch
///   share records. Long ones, and [`FileRegion`](crate::FileRegion)s, are encrypted only as fast
///   as the peer takes them.
/// - `close` and `shutdown_output` send what was written and then `close_notify`. The peer's
///   `close_notify` is `input_closed`; an end without it gives [`TlsError::Truncated`] first.
#[doc(alias = "SslHandler")]
pub struct TlsHandler {
    records: Result<Records>,
    policy: Policy,
    phase: Phase,
    input: Input,
    output: Output,
}

enum Phase {
    /// The channel is not active yet.
    Waiting(Handshake),
    Handshaking(Handshake),
    Established,
    Failed,
}

#[derive(Default)]
struct Handshake {
    watchers: Vec<Promise>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Input {
    Open,
    /// The transport has ended, and later handlers hear of it after the last plaintext.
    Ending,
    Ended,
}

/// The attribute that keeps the cause for those who ask after the channel has closed.
#[derive(Clone)]
struct Failure(Error);

impl TlsHandler {
    pub(super) fn new(records: Result<Records, TlsError>, policy: Policy) -> Self {
        Self {
            records: records.map_err(Error::from),
            policy,
            phase: Phase::Waiting(Handshake::default()),
            input: Input::Open,
            output: Output::default(),
        }
    }

    /// Completes when the handshake of `channel` has succeeded, or fails with the cause.
    ///
    /// In TLS 1.3 a client finishes before the server has judged the client's certificate, so it
    /// hears of a refusal later, as an error event.
    #[doc(alias = "handshakeFuture")]
    pub fn handshake(channel: &Channel) -> ChannelFuture {
        let ((promise, future), (watcher, watched)) = (channel.promise(), channel.promise());
        channel.with_pipeline(move |pipeline| {
            match pipeline.find::<Self>().map(|tls| &mut tls.phase) {
                Some(Phase::Waiting(state) | Phase::Handshaking(state)) => {
                    state.watchers.push(watcher)
                }
                Some(_) => {}
                None => watcher.fail(Error::unsupported("shake hands: it has no TlsHandler")),
            }
            Ok(())
        });
        watched.on_complete(|channel, result| {
            promise.complete(match (channel.attribute::<TlsSession>(), channel.attribute()) {
                (Some(_), _) => Ok(()),
                (None, Some(Failure(cause))) => Err(cause),
                (None, None) => result,
            });
        });
        future
    }

    /// Turns a plaintext connection into a TLS one (STARTTLS). Call it right after writing, or
    /// reading, the last plaintext message.
    ///
    /// This handler, named `"tls"`, takes the place of the decoder called `decoder`, which must
    /// stand before the encoders, and `fresh` follows it under that name. So whatever came after
    /// that message is read as TLS: plaintext that was slipped in there fails the handshake, where
    /// the old decoder would have delivered it as if it had been encrypted.
    ///
    /// # Errors
    /// [`Error::NoSuchHandler`], or [`Error::DuplicateHandler`] if TLS was started already.
    #[doc(alias = "STARTTLS", alias = "startTls")]
    pub fn start_tls<Via>(
        self,
        pipeline: &mut Pipeline<'_>,
        decoder: &str,
        fresh: impl IntoHandler<Via>, // If it decodes and encodes, add `Codec::new(it)`.
    ) -> Result<()> {
        pipeline.replace(decoder, "tls", self)?.add_after("tls", decoder.to_owned(), fresh)?;
        Ok(())
    }

    fn start(&mut self, ctx: &mut Context<'_>) {
        let Phase::Waiting(handshake) = &mut self.phase else { return };
        self.phase = Phase::Handshaking(mem::take(handshake));
        ctx.set_timer(self.policy.handshake_timeout);
        ctx.set_handshaking(true);
        self.receive(ctx, Bytes::new());
    }

    fn receive(&mut self, ctx: &mut Context<'_>, bytes: Bytes) {
        let records = match &mut self.records {
            Ok(records) => records,
            Err(error) => {
                let error = error.clone();
                return self.fail(ctx, error);
            }
        };
        let mut answer = BytesMut::new();
        let result = records.receive(bytes, &mut answer);
        if !answer.is_empty() && !self.output.has_ended() {
            ctx.write_unpromised(|ctx| ctx.write_and_flush(answer));
        }
        if matches!(self.phase, Phase::Handshaking(_)) && !records.is_handshaking() {
            let session = records.session();
            ctx.cancel_timer();
            ctx.set_handshaking(false);
            ctx.channel().set_attribute(session.clone());
            ctx.fire_user_event(session);
            ctx.wake_later();
            self.end_handshake(Phase::Established, &Ok(()));
        }
        if let Err(error) = result {
            self.deliver_plaintext(ctx);
            self.fail(ctx, error.into());
        }
    }

    fn end_handshake(&mut self, next: Phase, result: &Result<()>) {
        if let Phase::Waiting(state) | Phase::Handshaking(state) =
            mem::replace(&mut self.phase, next)
        {
            state.watchers.into_iter().for_each(|watcher| watcher.complete(result.clone()));
        }
    }

    fn deliver_plaintext(&mut self, ctx: &mut Context<'_>) -> bool {
        let Some(records) = self.records.as_mut().ok().filter(|records| records.has_plaintext())
        else {
            return false;
        };
        let plaintext = records.take_plaintext();
        if !self.output.is_closing() {
            ctx.fire_read(plaintext);
        }
        true
    }

    fn deliver(&mut self, ctx: &mut Context<'_>) {
        if self.input == Input::Ended || !ctx.may_fire_read() {
            return;
        }
        let fired = self.deliver_plaintext(ctx);
        let is_clean = self.records.as_ref().is_ok_and(Records::has_close_notify);
        if !is_clean && self.input == Input::Open {
            return;
        } else if fired {
            // As at the transport's end: replies are flushed before the end is heard of.
            ctx.fire_read_complete();
            return ctx.resume_later();
        }
        self.input = Input::Ended;
        if !is_clean && self.policy.requires_close_notify && !self.output.is_closing() {
            ctx.fire_error(TlsError::Truncated);
        }
        ctx.fire_input_closed();
    }

    /// Gives the connection up, and fails whatever waits for it.
    fn abandon(&mut self, ctx: &mut Context<'_>, error: &Error) {
        ctx.set_handshaking(false);
        ctx.channel().set_attribute(Failure(error.clone()));
        self.end_handshake(Phase::Failed, &Err(error.clone()));
        (self.records, self.input) = (Err(error.clone()), Input::Ended);
        self.output.fail(ctx, error);
    }

    fn fail(&mut self, ctx: &mut Context<'_>, error: Error) {
        if !matches!(self.phase, Phase::Failed) {
            self.abandon(ctx, &error);
            ctx.cancel_timer();
            ctx.fire_error(error);
            ctx.close();
        }
    }

    fn send(&mut self, ctx: &mut Context<'_>) {
        if let (Phase::Established, Ok(records)) = (&self.phase, &mut self.records)
            && let Err(error) = self.output.send(ctx, records)
        {
            self.fail(ctx, error);
        }
    }
}

impl Handler for TlsHandler {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.channel().set_has_tls(true);
        if ctx.channel().is_active() {
            self.start(ctx);
        }
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.channel().set_has_tls(!ctx.channel().is_open());
        Ok(())
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.start(ctx);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let bytes = match message.downcast() {
            Ok(bytes) => bytes,
            Err(other) => {
                ctx.fire_read(other);
                return Ok(());
            }
        };
        self.receive(ctx, bytes);
        match &self.records {
            Ok(records) if !records.has_plaintext() && !records.has_close_notify() => {
                ctx.keep_demand()
            }
            _ => self.deliver(ctx),
        }
        Ok(())
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.deliver(ctx);
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.phase {
            Phase::Failed => {}
            Phase::Established if self.input == Input::Ended => {}
            Phase::Established => {
                self.input = Input::Ending;
                self.deliver(ctx);
            }
            // A load balancer's probe is not worth an error.
            _ if self.records.as_ref().is_ok_and(Records::is_untouched) => {
                self.abandon(ctx, &TlsError::HandshakeInterrupted.into());
                ctx.close();
            }
            _ => self.fail(ctx, TlsError::HandshakeInterrupted.into()),
        }
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if !ctx.channel().is_open() && !matches!(self.phase, Phase::Failed) {
            self.abandon(ctx, &error);
        }
        Err(error)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.output.accept_again();
        self.send(ctx);
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Phase::Handshaking(_) = self.phase {
            self.fail(ctx, TlsError::HandshakeTimeout(self.policy.handshake_timeout).into());
        } else {
            self.output.give_up(ctx);
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        match (&self.phase, &self.records) {
            (Phase::Failed, Err(cause)) => promise.fail(cause.clone()),
            _ => self.output.write(ctx, message, promise),
        }
        Ok(())
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.output.flush(ctx) {
            self.send(ctx);
        }
        Ok(())
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.output.shut_down(ctx, promise);
        self.send(ctx);
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.phase {
            Phase::Established => {}
            Phase::Waiting(_) | Phase::Handshaking(_) if self.output.unsent() > 0 => {}
            _ => {
                ctx.cancel_timer();
                ctx.close();
                return Ok(());
            }
        }
        self.output.close(ctx);
        self.send(ctx);
        Ok(())
    }
}

impl fmt::Debug for TlsHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let established = matches!(self.phase, Phase::Established);
        f.debug_struct("TlsHandler").field("established", &established).finish_non_exhaustive()
    }
}
