//! Peers that make a stream wait.

use std::time::{Duration, Instant};

use netcore::Context;
use netcore::quic::QuicConnection;
use netcore_http::HttpError;
use netcore_http::rules::{Patience, Progress};

use super::{Codec, Phase};
use crate::error::{ErrorCode, Origin, StreamError};
use crate::options::Limits;
use crate::protocol::Role;

/// How soon a stream whose end waits for acknowledgements first looks for them.
const FIRST_LOOK: Duration = Duration::from_millis(5);
/// A response counts as open until only this much of it is unacknowledged. QUIC takes megabytes at
/// once, which a slow link may still be carrying when the connection would be idle and closed.
const LEFT_TO_QUIC: u64 = 256 << 10;
/// Beyond three round trips, how long a request may go unacknowledged where TCP could be tried. A
/// server that has crashed, or a path that has begun to block UDP, gives no other sign.
const SILENCE: Duration = Duration::from_secs(3);
/// How often that is looked at.
const SILENCE_CHECK: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Waits {
    has_timer: bool,
    /// When the present wait for input began.
    silent_since: Option<Instant>,
    /// While output waits: how much the peer had taken, and since when that is so.
    stuck: Option<(u64, Instant)>,
    /// Whether a client's request is whole and idempotent, so that it can be sent elsewhere too.
    pub(super) can_repeat: bool,
}

impl Waits {
    /// Sets the stream's timer, unless that has been done.
    pub(super) fn begin(&mut self, ctx: &mut Context<'_>, limits: &Limits) {
        if !std::mem::replace(&mut self.has_timer, true) {
            let interval = limits.check_interval();
            ctx.set_timer(if limits.can_fall_back {
                interval.min(SILENCE_CHECK)
            } else {
                interval
            });
        }
    }

    #[inline]
    pub(super) fn note_input(&mut self, now: Instant) {
        self.silent_since = Some(now);
    }

    /// For how long the peer has taken none of what waits for it.
    fn stalled_for(&mut self, taken: u64, now: Instant) -> Duration {
        let (_, since) = *self
            .stuck
            .insert(self.stuck.filter(|(mark, _)| *mark == taken).unwrap_or((taken, now)));
        now - since
    }
}

/// What a stream wants of its peer, and within which time.
enum Wait {
    Head(Duration),
    Body(Duration),
    Table(Duration),
}

impl Codec {
    fn wait(&self, limits: &Limits, is_sending: bool) -> Option<Wait> {
        let (head, body) = (limits.shared.head_timeout, limits.shared.body_timeout);
        let is_unanswered = self.outbound.progress() == Progress::AwaitingHead;
        let has_sent_all = self.phase == Phase::Stopped
            || self.outbound.progress() == Progress::Ended && !is_sending;
        let own = match (self.role, self.inbound.has_head(), self.inbound.patience) {
            _ if !self.is_reading() || self.inbound.has_ended() => return None,
            (Role::Server, false, _) => Some(Wait::Head(head.unwrap_or(limits.stall_timeout))),
            (Role::Server, true, Patience::Ordinary) => {
                body.or(is_unanswered.then_some(limits.stall_timeout)).map(Wait::Body)
            }
            (Role::Server, ..) => None,
            (Role::Client, false, Patience::AwaitsContinue) => head.map(Wait::Head),
            // A server may have nothing to say until it has more of the request.
            (Role::Client, ..) if !has_sent_all => None,
            (Role::Client, false, _) => head.map(Wait::Head),
            (Role::Client, true, _) => body.map(Wait::Body),
        };
        own.or(self.inbound.is_blocked().then_some(Wait::Table(limits.stall_timeout)))
    }

    /// Whether the server has acknowledged none of a request that has left, for too long.
    fn is_unheard(&mut self, ctx: &Context<'_>) -> bool {
        if self.stream.is_waiting() {
            self.waits.stuck = None;
            return false;
        }
        let round_trip = QuicConnection::of(ctx.channel()).map(|quic| quic.round_trip_time());
        self.waits.stalled_for(0, ctx.now()) >= SILENCE + 3 * round_trip.unwrap_or_default()
    }

    /// Acts on every deadline that has passed, and sets the timer for the next.
    pub(super) fn check_waits(&mut self, ctx: &mut Context<'_>) {
        let (limits, now) = (self.place.shared().protocol.limits.clone(), ctx.now());
        let (taken, mut next) = (ctx.bytes_delivered(), now + limits.check_interval());
        let is_sending = taken < self.written && self.phase != Phase::Stopped;
        self.waits.has_timer = true;
        if self.phase == Phase::Over {
            return;
        } else if !is_sending {
            self.waits.stuck = None;
        } else if self.waits.stalled_for(taken, now) >= limits.write_timeout() {
            if self.role == Role::Client {
                ctx.fire_error(HttpError::WriteTimeout(limits.write_timeout()));
            }
            return self.reset(ctx, ErrorCode::REQUEST_CANCELLED);
        }
        if limits.can_fall_back && is_sending && taken == 0 && !self.inbound.has_head() {
            next = next.min(now + SILENCE_CHECK);
            if self.is_unheard(ctx) {
                self.place.shared().is_silent = true;
                if self.waits.can_repeat {
                    return self.fail(
                        ctx,
                        StreamError::new(ErrorCode::REQUEST_CANCELLED, Origin::Silence),
                    );
                }
            }
        }
        let since = *self.waits.silent_since.get_or_insert(now);
        let next_look = next.min(now + FIRST_LOOK + (now - since) / 2);
        match self.phase {
            Phase::Failing if !is_sending => return self.reset(ctx, ErrorCode::REQUEST_CANCELLED),
            Phase::Answered if ctx.channel().queued_bytes() > 0 => return ctx.set_timer_at(next),
            Phase::Answered if self.written <= taken + LEFT_TO_QUIC => return ctx.close(),
            Phase::Failing | Phase::Answered => return ctx.set_timer_at(next_look),
            _ => {}
        }
        // Silence is not the peer's doing while the handlers want no input.
        match self.wait(&limits, is_sending).filter(|_| ctx.may_fire_read()) {
            None => self.waits.silent_since = None,
            Some(Wait::Head(limit) | Wait::Body(limit) | Wait::Table(limit))
                if now < since + limit =>
            {
                next = next.min(since + limit);
            }
            Some(Wait::Head(limit)) => return self.give_up(ctx, HttpError::HeadTimeout(limit)),
            Some(Wait::Body(limit)) => return self.give_up(ctx, HttpError::BodyTimeout(limit)),
            Some(Wait::Table(_)) => {
                let origin =
                    Origin::Impatience("the table entries that its fields need did not come");
                return self.fail(ctx, StreamError::new(ErrorCode::REQUEST_CANCELLED, origin));
            }
        }
        ctx.set_timer_at(next);
    }
}
