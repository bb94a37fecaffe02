//! The handler of an open WebSocket: messages, pings, and the closing handshake.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, mem};

use bytes::{Bytes, BytesMut};
use netcore::{Context, Error, Handler, Message, Promise, Result};

use super::client::Early;
use super::deflate::Deflater;
use super::extension::Agreement;
use super::frame::Opcode;
use super::options::Settings;
use super::reader::{Reader, Received};
use super::writer::Writer;
use super::{Close, CloseCode, MessageKind, Ping, Pong, Role, WebSocketError};
use crate::InvalidMessage;

/// A peer that has taken more than this has taken more than a close frame.
const BACKLOG: u64 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Open,
    /// We have sent our close frame, and read on only to find the peer's.
    Closing,
    /// The [`Close`] event is fired. Only the connection is left to end.
    Over,
}

/// Carries an open WebSocket. A handshake puts it in the pipeline.
///
/// | | Inbound | Outbound |
/// |---|---|---|
/// | Text, binary | [`String`], [`Bytes`] | The same, or a [`Broadcast`](super::Broadcast) |
/// | Frame by frame | [`Fragment`](super::Fragment), [if asked for](super::WebSocketOptions::fragments) | `Fragment` |
/// | Control | The user events [`Ping`], [`Pong`] and [`Close`] | The same types, written |
///
/// It answers pings (only the latest while the peer is not reading), pings a silent peer, and runs
/// the closing handshake: with 1000 when the channel is closed, and 1001 when it is drained. A
/// peer's fault is sent to it as a close frame, and fired as a [`WebSocketError`].
#[doc(
    alias = "WebSocketFrameDecoder",
    alias = "WebSocketFrameEncoder",
    alias = "WebSocketFrameAggregator"
)]
pub struct WebSocketCodec {
    settings: Arc<Settings>,
    role: Role,
    state: State,
    input: BytesMut,
    input_ended: bool,
    draining: bool,
    reader: Reader,
    writer: Writer,
    /// The ping to answer once the channel is writable again.
    unanswered: Option<Box<Bytes>>,
    last_heard: Option<Instant>,
    /// How much the peer had taken at the last look.
    delivered: u64,
    /// What was written before the handshake was done.
    pub(super) early: Early,
}

impl WebSocketCodec {
    pub(super) fn new(role: Role, settings: Arc<Settings>, deflate: Option<Agreement>) -> Self {
        Self {
            settings,
            role,
            state: State::Open,
            input: BytesMut::new(),
            input_ended: false,
            draining: false,
            reader: Reader::new(role, deflate.is_some()),
            writer: Writer::new(role, deflate.and_then(Deflater::new)),
            unanswered: None,
            last_heard: None,
            delivered: 0,
            early: Early::default(),
        }
    }

    fn send_control(&self, ctx: &mut Context<'_>, opcode: Opcode, data: Bytes) -> Result<()> {
        self.writer.control(ctx, opcode, data, Promise::unwatched())?;
        ctx.flush();
        Ok(())
    }

    #[inline]
    fn receive(&mut self, ctx: &mut Context<'_>, received: Received) -> Result<()> {
        match received {
            Received::Close(close) => return self.peer_closed(ctx, close),
            _ if self.state != State::Open => {}
            Received::Text(text) => ctx.fire_read(text),
            Received::Binary(data) => ctx.fire_read(data),
            Received::Fragment(fragment) => {
                let size = fragment.data.len();
                ctx.fire_read(Message::new(fragment).with_size(size));
            }
            Received::Pong(data) => ctx.fire_user_event(Pong(data)),
            Received::Ping(data) => {
                self.unanswered = Some(Box::new(data.clone()));
                ctx.fire_user_event(Ping(data));
                return self.answer_ping(ctx);
            }
        }
        Ok(())
    }

    fn answer_ping(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.unanswered.take_if(|_| ctx.is_writable() && self.state == State::Open) {
            Some(data) => self.send_control(ctx, Opcode::Pong, *data),
            None => Ok(()),
        }
    }

    fn start_closing(
        &mut self,
        ctx: &mut Context<'_>,
        close: &Close,
        promise: Promise,
    ) -> Result<()> {
        self.state = State::Closing;
        self.wait_for_peer(ctx);
        self.writer.control(ctx, Opcode::Close, close.payload(), promise)?;
        ctx.flush();
        Ok(())
    }

    fn wait_for_peer(&mut self, ctx: &mut Context<'_>) {
        self.delivered = ctx.bytes_delivered();
        ctx.set_timer(self.settings.close_timeout);
        ctx.resume_reads();
    }

    /// Fires the one `Close` event, and returns the state before it.
    fn end(&mut self, ctx: &mut Context<'_>, close: Close) -> State {
        let before = mem::replace(&mut self.state, State::Over);
        if before != State::Over {
            ctx.fire_user_event(close);
        }
        self.input = BytesMut::new();
        before
    }

    fn peer_closed(&mut self, ctx: &mut Context<'_>, close: Close) -> Result<()> {
        let answer = Close::new(close.code(), "").payload();
        if self.end(ctx, close) == State::Open {
            self.send_control(ctx, Opcode::Close, answer)?;
        }
        // Section 7.1.1: the server closes the connection first.
        if self.role == Role::Server || self.input_ended {
            ctx.close()
        } else {
            self.wait_for_peer(ctx)
        }
        Ok(())
    }

    /// The peer may be in the middle of a long message. Closing on it now would reset the
    /// connection and lose our close frame, so its input is dropped for a while.
    #[cold]
    fn fail(&mut self, ctx: &mut Context<'_>, error: WebSocketError) -> Result<()> {
        let close = Close::new(error.close_code(), error.to_string());
        let payload = close.payload();
        if self.end(ctx, close) == State::Open {
            self.send_control(ctx, Opcode::Close, payload)?;
            ctx.fire_error(error);
        }
        ctx.shutdown_output();
        self.wait_for_peer(ctx);
        Ok(())
    }

    fn check_liveness(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let Settings { ping_interval, idle_timeout, .. } = *self.settings;
        // Silence is not the peer's doing while we do not listen, nor while it takes a backlog.
        let excused = match ctx.is_writable() {
            true => !ctx.may_fire_read(),
            false => mem::replace(&mut self.delivered, ctx.bytes_delivered()) != self.delivered,
        };
        let last_heard =
            *self.last_heard.insert(self.last_heard.filter(|_| !excused).unwrap_or(ctx.now()));
        let silence = ctx.now().saturating_duration_since(last_heard);
        if let Some(limit) = idle_timeout.filter(|limit| silence >= *limit) {
            return self.fail(ctx, WebSocketError::Idle(limit));
        }
        if ping_interval.is_some_and(|interval| silence >= interval) && ctx.is_writable() {
            self.send_control(ctx, Opcode::Ping, Bytes::new())?;
        }
        self.schedule_check(ctx, silence);
        Ok(())
    }

    fn schedule_check(&self, ctx: &mut Context<'_>, silence: Duration) {
        let Settings { ping_interval, idle_timeout, .. } = *self.settings;
        let until = |limit: Duration| if silence < limit { limit - silence } else { limit };
        if let Some(delay) = [ping_interval, idle_timeout].into_iter().flatten().map(until).min() {
            ctx.set_timer(delay);
        }
    }

    fn write_other(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        promise: Promise,
    ) -> Result<()> {
        let message = match message.downcast::<String>() {
            Ok(text) => return self.writer.message(ctx, MessageKind::Text, text.into(), promise),
            Err(other) => other,
        };
        let message = match message.downcast() {
            Ok(broadcast) => return self.writer.broadcast(ctx, broadcast, promise),
            Err(other) => other,
        };
        let message = match message.downcast() {
            Ok(fragment) => return self.writer.fragment(ctx, fragment, promise),
            Err(other) => other,
        };
        if let Some(Ping(data)) = message.downcast_ref() {
            self.writer.control(ctx, Opcode::Ping, data.clone(), promise)
        } else if let Some(Pong(data)) = message.downcast_ref() {
            self.writer.control(ctx, Opcode::Pong, data.clone(), promise)
        } else if let Some(close) = message.downcast_ref() {
            self.start_closing(ctx, close, promise)
        } else if message.is::<netcore::FileRegion>() {
            // The transport would send it, unframed.
            let advice = "a WebSocket takes the file's bytes";
            Err(InvalidMessage::Misplaced { found: "a FileRegion", advice }.into())
        } else {
            ctx.write_with(message, promise);
            Ok(())
        }
    }
}

impl Handler for WebSocketCodec {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.last_heard = Some(ctx.now());
        self.schedule_check(ctx, Duration::ZERO);
        let Early { writes, closes } = mem::take(&mut self.early);
        if !writes.is_empty() {
            writes
                .into_iter()
                .try_for_each(|(message, promise)| self.write(ctx, message, promise))?;
            ctx.flush();
        }
        if closes { self.close(ctx) } else { Ok(()) }
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(_) if self.state == State::Over => return Ok(()),
            Ok(bytes) if self.input.is_empty() => self.input = bytes.into(),
            Ok(bytes) => self.input.extend_from_slice(&bytes),
            Err(other) => {
                ctx.fire_read(other);
                return Ok(());
            }
        }
        self.last_heard = Some(ctx.now());
        self.resume(ctx)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.state == State::Open && !ctx.may_fire_read() {
            return Ok(());
        }
        match self.reader.next(&mut self.input, &self.settings) {
            Ok(Some(received)) => {
                self.receive(ctx, received)?;
                if !self.input.is_empty() || self.input_ended {
                    ctx.resume_later();
                    return Ok(());
                }
            }
            Ok(None) => {}
            Err(error) => self.fail(ctx, error)?,
        }
        // The read is let go. What stays is at most a header and a control frame.
        self.input =
            if self.input.is_empty() { BytesMut::new() } else { BytesMut::from(&self.input[..]) };
        if self.input_ended {
            self.end(ctx, Close::new(CloseCode::ABNORMAL, ""));
            ctx.close();
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.input_ended = true;
        self.resume(ctx)
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_writability_changed();
        self.answer_ping(ctx)
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.draining = true;
        ctx.fire_drain();
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.state == State::Open {
            return self.check_liveness(ctx);
        }
        // Our close frame may be behind a backlog, which gets all the time that a steady reader needs.
        match mem::replace(&mut self.delivered, ctx.bytes_delivered()) + BACKLOG < self.delivered {
            true => ctx.set_timer(self.settings.close_timeout),
            false => ctx.close(),
        }
        Ok(())
    }

    /// A lost connection is reported by the `Close` event, and so is a write that raced with it.
    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if error.is_disconnect() {
            ctx.close();
        } else {
            ctx.fire_error(error);
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.end(ctx, Close::new(CloseCode::ABNORMAL, ""));
        ctx.fire_inactive();
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if self.state != State::Open {
            // Section 5.5.1: nothing follows a close frame. A broadcast often races with one.
            promise.fail(Error::Closed);
            if self.state == State::Over && !message.is::<Close>() {
                ctx.fail_close(Error::Closed);
            }
            return Ok(());
        }
        match message.downcast::<Bytes>() {
            Ok(data) => self.writer.message(ctx, MessageKind::Binary, data, promise),
            Err(other) => self.write_other(ctx, other, promise),
        }
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.state != State::Open {
            // The peer, or else the timer, ends it.
            return Ok(());
        }
        let code = if self.draining { CloseCode::GOING_AWAY } else { CloseCode::NORMAL };
        self.start_closing(ctx, &Close::new(code, ""), Promise::unwatched())
    }
}

impl fmt::Debug for WebSocketCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WebSocketCodec")
            .field("role", &self.role)
            .field("state", &self.state)
            .finish_non_exhaustive()
    }
}
