//! Delivering the peer's messages, one at a time and only while they are wanted.

use netcore::{Context, Message, Promise};
use netcore_http::{Draining, ResponseHead, StatusCode};

use super::Codec;
use crate::error::{ErrorCode, Origin, StreamError};
use crate::protocol::{Arrival, Role};

impl Codec {
    /// Fires the next message, if there is one and it is wanted.
    #[inline]
    pub(super) fn advance(&mut self, ctx: &mut Context<'_>) {
        let has_work = self.inbound.has_input() || self.inbound.expects_continue;
        if !(has_work && self.is_reading() && ctx.may_fire_read()) {
            return;
        }
        let (mut shared, id) = (self.place.shared(), self.stream.id());
        if shared.failure().is_some() {
            // Its connection is about to end, and it hears of that.
            return ctx.hold_reads();
        }
        let was_blocked = self.inbound.is_blocked();
        let (arrival, is_draining) =
            (self.inbound.next(&mut shared.protocol, id), shared.is_draining);
        shared.send_output();
        if self.inbound.is_blocked() {
            shared.keep_in_reach(id, ctx.channel());
        }
        drop(shared);
        match arrival {
            Ok(Arrival::Head(message)) => {
                ctx.fire_read(message);
                if is_draining {
                    ctx.fire_user_event(Draining::new());
                }
            }
            Ok(Arrival::Interim(interim)) => {
                self.inbound.patience.go_on();
                ctx.fire_read(interim);
            }
            Ok(Arrival::Data(data)) => self.deliver_body(ctx, Message::new(data)),
            Ok(Arrival::End(end)) => self.deliver_body(ctx, Message::new(end)),
            Ok(Arrival::Blocked) => {
                // What follows the section stays in the stream's window (RFC 9204, section 2.2.1).
                return ctx.hold_reads();
            }
            Ok(Arrival::Nothing) => {
                ctx.release_reads();
                return self.ask_for_body(ctx);
            }
            Err(fault) => return self.on_fault(ctx, fault),
        }
        if was_blocked {
            ctx.release_reads();
        }
        self.waits.note_input(ctx.now());
        if self.inbound.has_input() || self.inbound.expects_continue {
            ctx.resume_later();
        }
    }

    /// The same, outside any read of the transport, so that it must end the batch itself.
    pub(super) fn advance_unprompted(&mut self, ctx: &mut Context<'_>) {
        self.advance(ctx);
        self.owes_read_complete = true;
        ctx.wake_later();
    }

    fn deliver_body(&mut self, ctx: &mut Context<'_>, message: Message) {
        self.inbound.expects_continue = false;
        self.inbound.patience.go_on();
        ctx.fire_read(message);
    }

    /// The handlers want input and there is none, so a client that waits to be asked is asked.
    fn ask_for_body(&mut self, ctx: &mut Context<'_>) {
        if std::mem::take(&mut self.inbound.expects_continue)
            && self.outbound.check_unanswered().is_ok()
        {
            self.send_interim(ctx, &ResponseHead::new(StatusCode::CONTINUE), Promise::unwatched());
            ctx.flush();
        }
    }

    /// Whether the server has said that it will not process this stream.
    pub(super) fn is_beyond_go_away(&self) -> bool {
        let first = self.place.shared().protocol.control.peer_go_away();
        self.role == Role::Client && first.is_some_and(|first| self.stream.id() >= first)
    }

    pub(super) fn on_nudge(&mut self, ctx: &mut Context<'_>) {
        if self.is_beyond_go_away() && self.is_reading() && !self.inbound.has_head() {
            ctx.fire_error(StreamError::new(ErrorCode::REQUEST_REJECTED, Origin::GoAway));
            return self.reset(ctx, ErrorCode::REQUEST_CANCELLED);
        }
        self.advance_unprompted(ctx);
    }
}
