//! Connects the state machine to a pipeline: its input, its output, its timer and its end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
use netcore::{Context, Error, Promise, Result};

use crate::connection::{Connection, Role};
use crate::error::{CONNECTION_CLOSED, misplaced};
use crate::options::Limits;
use crate::packets::Packets;
use crate::wire::MAX_PAYLOAD;
use crate::{ConnectionError, ErrorCode, Frame};

/// How long a finished connection waits for a peer that takes nothing and does not close.
const LINGER: Duration = Duration::from_secs(1);

pub(crate) struct Endpoint {
    pub(crate) connection: Connection,
    input: BytesMut,
    /// Our side is shut. Closing with input unread would reset the connection and lose the end of
    /// our output, so the peer closes first if it will.
    lingering: bool,
    pub(crate) peer_is_gone: bool,
    /// How much the peer had taken at the last look.
    delivered: u64,
    /// When the connection's deadlines are next looked at.
    check_at: Instant,
}

impl Endpoint {
    pub(crate) fn new(role: Role, limits: Arc<Limits>, ctx: &mut Context<'_>) -> Self {
        let connection = Connection::new(role, limits, ctx.now());
        let mut this = Self {
            connection,
            input: BytesMut::new(),
            lingering: false,
            peer_is_gone: false,
            delivered: 0,
            check_at: ctx.now(),
        };
        this.check_timeouts(ctx);
        this
    }

    /// Called first in each callback. Its frames go out together when the batch ends.
    #[inline]
    pub(crate) fn enter(&mut self, ctx: &mut Context<'_>) {
        self.connection.now = ctx.now();
        ctx.wake_later();
    }

    /// Called before a request is taken, since TLS can be added at any time.
    pub(crate) fn look_for_tls(&mut self, ctx: &mut Context<'_>) {
        let connection = &mut self.connection;
        if connection.role == Role::Client && !connection.is_secure {
            connection.is_secure = ctx.channel().has_tls();
        }
    }

    /// The time that connecting took is not the peer's to answer for.
    pub(crate) fn on_active(&mut self, ctx: &mut Context<'_>) {
        self.connection.excuse_silence();
        ctx.fire_active();
    }

    pub(crate) fn push(&mut self, bytes: Bytes) {
        self.connection.note_input();
        match self.input.is_empty() {
            true => self.input = bytes.into(),
            false => self.input.extend_from_slice(&bytes),
        }
    }

    pub(crate) fn is_starved(&self) -> bool {
        self.input.is_empty()
    }

    /// Takes one frame. Returns false if there is none.
    #[inline]
    pub(crate) fn receive(&mut self, ctx: &mut Context<'_>) -> bool {
        let result = if self.connection.is_finished() {
            Ok(0)
        } else {
            self.connection.receive(&self.input)
        };
        match result {
            Ok(0) if self.input.is_empty() || self.connection.is_finished() => {
                self.input = BytesMut::new()
            }
            Ok(0) => {}
            Ok(length) => {
                self.input.advance(length);
                self.connection.leave_if_useless();
                return true;
            }
            Err(error) => self.fail(ctx, error),
        }
        false
    }

    #[cold]
    pub(crate) fn fail(&mut self, ctx: &mut Context<'_>, error: ConnectionError) {
        self.connection.fail(&error);
        ctx.fire_error(error);
    }

    /// Writes a frame that belongs to the whole connection, or resets a stream.
    pub(crate) fn write_control(
        &mut self,
        ctx: &mut Context<'_>,
        frame: Frame,
        promise: Promise,
    ) -> Result<()> {
        match frame {
            _ if self.lingering => return Err(Error::Closed),
            Frame::Reset(stream, code) => self.connection.reset(stream, code),
            Frame::Ping(data) => self.connection.send_ping(data),
            Frame::Settings(settings) => self.connection.send_settings(settings),
            Frame::GoAway(go_away) => self.connection.go_away(go_away.code, &go_away.debug_data),
            _ => {
                return Err(misplaced(
                    "this kind of Frame",
                    "it is only inbound, or only for a FrameCodec",
                ));
            }
        }
        self.connection.output.promise(promise);
        self.check_timeouts(ctx);
        Ok(())
    }

    /// Writes what waits, and as much data as the transport wants.
    pub(crate) fn send(&mut self, ctx: &mut Context<'_>) {
        let connection = &mut self.connection;
        connection.leave_if_useless();
        let mut packets = Packets::default();
        loop {
            let is_writable = ctx.is_writable();
            connection.output.room = if is_writable { packets.room() } else { 0 };
            let more_follows = is_writable && connection.send_queued();
            if connection.output.is_empty() && packets.is_flushed() {
                if is_writable {
                    connection.output.control_frames = 0;
                }
                break;
            }
            let may_write = !self.lingering && ctx.channel().is_open();
            connection.output.drain(|chunk, promise| match (may_write, more_follows) {
                (true, true) => packets.fill(ctx, chunk, promise),
                (true, false) => packets.write(ctx, chunk, promise),
                (false, _) => promise.fail(Error::Closed),
            });
            if !more_follows {
                packets.flush(ctx);
            }
        }
        if let Some(loss) = connection.loss.take() {
            ctx.fail_close(*loss);
        }
        if !connection.is_finished() {
            if let Some(due) = connection.next_reset_at().filter(|due| *due < self.check_at) {
                self.check_again(ctx, due);
            }
        } else if !std::mem::replace(&mut self.lingering, true) && ctx.channel().is_open() {
            ctx.shutdown_output();
            ctx.set_timer(LINGER);
        }
    }

    pub(crate) fn shut_down(&mut self, ctx: &mut Context<'_>) {
        self.connection.shut_down();
        self.check_timeouts(ctx);
    }

    pub(crate) fn on_timer(&mut self, ctx: &mut Context<'_>) {
        let delivered = ctx.bytes_delivered();
        let taken = delivered.saturating_sub(std::mem::replace(&mut self.delivered, delivered));
        if self.lingering {
            return if taken > 0 { ctx.set_timer(LINGER) } else { ctx.close() };
        }
        if taken > 0 && !ctx.is_writable() {
            self.connection.note_progress();
        }
        // A system whose program hangs still takes small things, such as pings.
        if taken >= MAX_PAYLOAD as u64 {
            self.connection.note_backlog_moves();
        }
        if ctx.reads_paused() || !ctx.may_fire_read() {
            self.connection.excuse_silence();
        }
        self.check_timeouts(ctx);
    }

    fn check_timeouts(&mut self, ctx: &mut Context<'_>) {
        if !self.connection.is_finished() {
            match self.connection.check_timeouts() {
                Ok(next) => self.check_again(ctx, next),
                Err(error) => self.fail(ctx, error),
            }
        }
    }

    fn check_again(&mut self, ctx: &mut Context<'_>, at: Instant) {
        self.check_at = at;
        ctx.set_timer_at(at);
    }

    /// The peer can neither acknowledge nor open a window any more.
    pub(crate) fn on_peer_gone(&mut self, ctx: &mut Context<'_>) {
        self.peer_is_gone = true;
        self.connection.end(ErrorCode::CANCEL, CONNECTION_CLOSED);
        self.send(ctx);
        ctx.close();
    }
}
