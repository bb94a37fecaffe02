//! The first handler of a request stream, between QUIC's bytes and HTTP's messages.

mod ending;
mod reading;
mod timeouts;
mod writing;

use bytes::Bytes;
use netcore::quic::{QuicStream, StopSending};
use netcore::{Context, Error, Handler, Message, Pipeline, Promise, Result};
use netcore_http::rules::Outbound;
use netcore_http::{BodyEnd, Draining};

use self::timeouts::Waits;
use crate::error::ErrorCode;
use crate::link::{Link, Nudge, Place};
use crate::protocol::{Inbound, Role};

const NAME: &str = "http3";

pub(crate) struct Codec {
    place: Place,
    stream: QuicStream,
    role: Role,
    phase: Phase,
    inbound: Inbound,
    outbound: Outbound,
    /// How many bytes it has given to the transport.
    written: u64,
    waits: Waits,
    owes_read_complete: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    /// The server wants no more of a client's request, and may still answer it.
    Stopped,
    /// A server has written all of its response, so the rest of the request is dropped.
    Answered,
    /// A server has given up its response. The reset waits until what was written has arrived.
    Failing,
    /// Nothing more is read or written.
    Over,
}

impl Codec {
    #[inline]
    pub(crate) fn install(pipeline: &mut Pipeline<'_>, place: Place, stream: QuicStream) {
        let role = {
            let mut shared = place.shared();
            shared.admit(stream.id());
            shared.protocol.role
        };
        let (inbound, outbound, waits) = (Inbound::new(), Outbound::default(), Waits::default());
        let phase = Phase::Open;
        pipeline.add_last(
            NAME,
            Self {
                place,
                stream,
                role,
                phase,
                inbound,
                outbound,
                written: 0,
                waits,
                owes_read_complete: false,
            },
        );
    }

    /// Turns a stream away unread.
    #[cold]
    pub(crate) fn reject(pipeline: &mut Pipeline<'_>, link: &Link, stream: &QuicStream) {
        let mut shared = link.borrow_mut();
        shared.protocol.abandon(stream.id());
        shared.send_output();
        stream.set_abort_code(ErrorCode::REQUEST_REJECTED.0);
        pipeline.add_last(NAME, Rejection);
    }

    /// Whether the peer's messages are still wanted.
    #[inline]
    fn is_reading(&self) -> bool {
        matches!(self.phase, Phase::Open | Phase::Stopped)
    }
}

struct Rejection;

impl Handler for Rejection {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.abort();
        Ok(())
    }
}

impl Handler for Codec {
    #[inline]
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.waits.note_input(ctx.now());
        // Most of a server's streams are over by then, and never need a timer.
        ctx.wake_later();
        if self.role == Role::Client {
            self.place.shared().keep_in_reach(self.stream.id(), ctx.channel());
        }
        Ok(())
    }

    #[inline]
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(bytes) if self.is_reading() => {
                self.inbound.push(bytes);
                if self.stream.has_read_all() {
                    self.inbound.finish();
                }
                self.advance(ctx);
            }
            Ok(_) => {}
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.advance(ctx);
        Ok(())
    }

    /// The handlers hear of it as the end of a message.
    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.inbound.is_finished() {
            self.inbound.finish();
            self.advance_unprompted(ctx);
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.waits.begin(ctx, &self.place.shared().protocol.limits);
        if std::mem::take(&mut self.owes_read_complete) {
            ctx.fire_read_complete();
        }
        if self.phase == Phase::Answered {
            self.check_waits(ctx);
        }
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        if event.is::<Nudge>() {
            self.on_nudge(ctx);
        } else if event.is::<StopSending>() {
            self.on_stop_sending(ctx);
        } else {
            ctx.fire_user_event(event);
        }
        Ok(())
    }

    /// The exchange is in flight, so the stream stays.
    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.role == Role::Server && self.inbound.has_head() {
            ctx.fire_user_event(Draining::new());
        }
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.check_waits(ctx);
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        self.on_error(ctx, error);
        Ok(())
    }

    #[inline]
    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let mut shared = self.place.shared();
        shared.dismiss(self.stream.id(), ctx.now());
        if !self.inbound.has_ended() {
            shared.protocol.abandon(self.stream.id());
            shared.send_output();
        }
        Ok(())
    }

    #[inline]
    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        self.send(ctx, message, promise);
        Ok(())
    }

    fn shutdown_output(&mut self, ctx: &mut Context<'_>, promise: Promise) -> Result<()> {
        self.send(ctx, Message::new(BodyEnd::new()), promise);
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.on_close(ctx);
        Ok(())
    }
}
