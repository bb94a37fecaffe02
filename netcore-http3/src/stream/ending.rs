//! How a stream ends: in good order, by a fault, or by cancellation (RFC 9114, section 4.1).

use netcore::quic::QuicError;
use netcore::{Context, Error, Promise};
use netcore_http::rules::{Progress, RestUnwanted};
use netcore_http::{HttpError, Response};

use super::{Codec, Phase};
use crate::error::{ErrorCode, Origin, StreamError};
use crate::protocol::{Fault, Role};

/// With no more than this left to send, the channel's close timeout is limit enough.
const SMALL_REST: u64 = 16 << 10;

impl Codec {
    /// Our message is written in full.
    #[inline]
    pub(super) fn end_output(&mut self, ctx: &mut Context<'_>, promise: Promise) {
        if self.role == Role::Client {
            self.waits.note_input(ctx.now());
            return ctx.shutdown_output_with(promise);
        }
        self.phase = Phase::Answered;
        // A close drops the rest of the request, and asks the client to stop only when it has the
        // whole response.
        if self.written <= SMALL_REST && !promise.is_watched() {
            return ctx.close();
        }
        self.close_when_sent(ctx, promise);
    }

    #[inline(never)]
    fn close_when_sent(&mut self, ctx: &mut Context<'_>, promise: Promise) {
        if !self.inbound.has_ended() {
            // Some clients read nothing until they have sent all, whatever pause the handlers left.
            self.inbound.discard();
            ctx.release_reads();
            ctx.set_handshaking(true);
        }
        let ((sending, sent), waker) = (ctx.channel().promise(), ctx.waker());
        self.waits.note_input(ctx.now());
        ctx.shutdown_output_with(sending);
        sent.on_complete(move |_, result| {
            promise.complete(result);
            waker.wake();
        });
    }

    /// Ends both directions at once.
    pub(super) fn reset(&mut self, ctx: &mut Context<'_>, code: ErrorCode) {
        self.phase = Phase::Over;
        self.stream.set_abort_code(code.0);
        ctx.abort();
    }

    pub(super) fn on_close(&mut self, ctx: &mut Context<'_>) {
        match (self.phase, self.role) {
            // A response that is written in full goes on, and closes the channel when it has left.
            (Phase::Answered | Phase::Failing, _) => {}
            (Phase::Over, _) => ctx.close(),
            (_, Role::Client) if self.outbound.progress() == Progress::Ended => {
                if !self.inbound.is_finished() {
                    self.stream.stop_sending(ErrorCode::REQUEST_CANCELLED.0);
                }
                self.phase = Phase::Over;
                ctx.close();
            }
            (_, Role::Server) if !self.inbound.has_head() => {
                self.reset(ctx, ErrorCode::REQUEST_REJECTED)
            }
            (_, Role::Server) if self.written > 0 => {
                self.phase = Phase::Failing;
                ctx.flush();
                self.waits.note_input(ctx.now());
                self.check_waits(ctx);
            }
            _ => self.reset(ctx, ErrorCode::REQUEST_CANCELLED),
        }
    }

    /// Whether a server's handlers have had a part of the request, and wait for the rest.
    fn is_mid_request(&self) -> bool {
        self.is_reading() && self.inbound.has_head() && !self.inbound.has_ended()
    }

    #[cold]
    pub(super) fn on_fault(&mut self, ctx: &mut Context<'_>, fault: Fault) {
        let is_provoked = matches!(fault, Fault::Stream(_) | Fault::Oversized(_));
        if is_provoked && self.role == Role::Server {
            let mut shared = self.place.shared();
            shared
                .protocol
                .count_provoked_reset(ctx.now())
                .unwrap_or_else(|flood| shared.fail(flood));
        }
        match fault {
            Fault::Connection(error) => {
                self.inbound.discard();
                self.place.shared().fail(error);
                ctx.hold_reads();
            }
            Fault::Stream(error) => self.fail(ctx, error),
            Fault::Refusal(fault) | Fault::Oversized(fault) => self.give_up(ctx, fault),
        }
    }

    pub(super) fn fail(&mut self, ctx: &mut Context<'_>, error: StreamError) {
        tracing::debug!(%error, "{} is reset", ctx.channel());
        let code = error.code;
        match self.role {
            Role::Client => ctx.fire_error(error),
            Role::Server if self.is_mid_request() => ctx.fire_error(HttpError::Incomplete),
            Role::Server => {}
        }
        self.reset(ctx, code);
    }

    /// A request that is not answered yet gets the status of `fault`. Any other stream is reset.
    pub(super) fn give_up(&mut self, ctx: &mut Context<'_>, fault: HttpError) {
        if self.role == Role::Client || self.is_mid_request() {
            ctx.fire_error(fault.clone());
        }
        let response = Response::from(&fault);
        let (whole, mut promise) = (Some((response.body(), None)), Promise::unwatched());
        if self.role == Role::Client
            || self.send_response(ctx, &response, whole, &mut promise).is_err()
        {
            self.reset(ctx, ErrorCode::REQUEST_CANCELLED);
        }
        self.phase = Phase::Over;
    }

    pub(super) fn on_stop_sending(&mut self, ctx: &mut Context<'_>) {
        match (self.role, self.phase) {
            (Role::Client, Phase::Open) => {
                self.phase = Phase::Stopped;
                ctx.fire_user_event(RestUnwanted);
                self.waits.note_input(ctx.now());
            }
            (Role::Client, _) | (_, Phase::Over) => {}
            (Role::Server, _) => self.on_cancel(ctx),
        }
    }

    /// The client has taken its request back.
    fn on_cancel(&mut self, ctx: &mut Context<'_>) {
        // One that has waited for its answer causes no more work than one that reads on.
        if self.outbound.progress() == Progress::AwaitingHead {
            let mut shared = self.place.shared();
            shared.protocol.count_peer_reset(ctx.now()).unwrap_or_else(|flood| shared.fail(flood));
        }
        if self.is_mid_request() {
            ctx.fire_error(HttpError::Incomplete);
        }
        self.reset(ctx, ErrorCode::REQUEST_CANCELLED);
    }

    /// The transport has failed, or has refused a write.
    #[cold]
    pub(super) fn on_error(&mut self, ctx: &mut Context<'_>, error: Error) {
        match (self.role, error.downcast_ref::<QuicError>()) {
            (_, _) if self.phase == Phase::Over => {}
            (Role::Server, Some(QuicError::Reset { .. } | QuicError::Stopped { .. })) => {
                self.on_cancel(ctx)
            }
            (_, None) if !error.is_disconnect() => {
                ctx.fire_error(error);
                self.reset(ctx, ErrorCode::INTERNAL_ERROR);
            }
            (Role::Server, _) if self.is_mid_request() => ctx.fire_error(HttpError::Incomplete),
            (Role::Server, _) if self.is_reading() && self.inbound.has_head() => {
                ctx.fire_error(Error::Closed)
            }
            (Role::Server, _) => {}
            // A whole response stands, whatever became of its request.
            (Role::Client, _) if self.inbound.has_ended() => {}
            (Role::Client, _) => ctx.fire_error(self.explain(error)),
        }
        self.phase = Phase::Over;
    }

    /// What a client's stream is told: the server's own word first, and then what broke the transport.
    fn explain(&self, error: Error) -> Error {
        let (code, origin) = match error.downcast_ref() {
            _ if self.is_beyond_go_away() && !self.inbound.has_head() => {
                (ErrorCode::REQUEST_REJECTED, Origin::GoAway)
            }
            Some(QuicError::Reset { code }) => (ErrorCode(*code), Origin::Reset),
            Some(QuicError::Closed { code, reason }) => {
                (ErrorCode(*code), Origin::Closed(reason.as_str().into()))
            }
            _ => return self.place.shared().failure().cloned().map_or(error, Into::into),
        };
        StreamError::new(code, origin).into()
    }
}
