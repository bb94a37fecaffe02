//! The codec's inbound half: delivering requests, waiting for them, and closing.

use std::ops::ControlFlow;
use std::time::Duration;

use netcore::{Context, Message, Promise};

use super::ServerCodec;
use super::connection::{Connection, PROBES, Step};
use super::options::Settings;
use crate::h1::deadlines::{Expiry, Wait};
use crate::h1::wire;
use crate::{HttpError, Response};

/// How long a response may be silent, after the client has finished sending, before each probe.
const PROBE_DELAYS_MS: [u64; PROBES] = [250, 250, 1000, 4000];
/// With no more than this unsent, the channel's own close is sure to have time enough.
pub(super) const SMALL_OUTPUT: usize = 32 << 10;

#[inline]
fn limit(settings: &Settings, connection: &Connection, wait: Wait) -> Duration {
    match wait {
        Wait::Application => Duration::MAX,
        Wait::Idle => settings.idle_timeout,
        Wait::Head => settings.head_timeout,
        Wait::Body => settings.body_timeout,
        Wait::Linger => settings.linger_timeout,
        Wait::Probe => Duration::from_millis(PROBE_DELAYS_MS[usize::from(connection.probes)]),
    }
}

impl ServerCodec {
    /// Goes on until a message is fired or there is something to wait for.
    pub(super) fn advance(&mut self, ctx: &mut Context<'_>) {
        while !self.closing {
            // To be told no is to be waited for, which would delay the news of a reset.
            let is_starved = self.connection.input.is_empty() && self.connection.needs_input();
            let wanted = is_starved || ctx.may_fire_read();
            let step = self.connection.step(&self.settings, wanted, ctx.is_writable());
            if self.follow(ctx, step).is_break() {
                return;
            }
        }
        self.batch.settle(ctx);
    }

    /// Carries a step out, and says whether the next one is due at once.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        ctx: &mut Context<'_>,
        step: Result<Step, Box<HttpError>>,
    ) -> ControlFlow<()> {
        let Ok(Step::DeliverWhole(request)) = step else { return self.follow_other(ctx, step) };
        // Otherwise the end of the response is what brings the codec back.
        self.deliver(ctx, request, self.connection.input_ended);
        ControlFlow::Break(())
    }

    fn follow_other(
        &mut self,
        ctx: &mut Context<'_>,
        step: Result<Step, Box<HttpError>>,
    ) -> ControlFlow<()> {
        match step {
            Ok(Step::DeliverWhole(part) | Step::Deliver(part)) => {
                self.deliver(ctx, part, true);
                return ControlFlow::Break(());
            }
            Ok(Step::SendContinue) => self.send_continue(ctx),
            Ok(Step::Again) => {}
            Ok(Step::Wait(wait)) => {
                self.wait_for(ctx, wait);
                self.connection.rest();
                self.batch.settle(ctx);
                return ControlFlow::Break(());
            }
            Ok(Step::HandOver) => {
                wire::switch(ctx);
                self.batch.settle(ctx);
                return ControlFlow::Break(());
            }
            Ok(Step::Close) => self.close_in_stages(ctx),
            Err(error) => self.refuse(ctx, *error),
        }
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn deliver(&mut self, ctx: &mut Context<'_>, message: Message, resumes: bool) {
        self.deadlines.stop_waiting();
        ctx.fire_read(message);
        if self.batch.fired() || resumes {
            ctx.resume_later();
        }
    }

    #[inline]
    pub(super) fn wait_for(&mut self, ctx: &mut Context<'_>, wait: Wait) {
        let connection = &self.connection;
        if wait != Wait::Application {
            ctx.release_reads();
        } else if connection.input.len() >= self.settings.max_pipelined_bytes {
            ctx.hold_reads();
        }
        wire::set_timer(
            ctx,
            self.deadlines.wait_for(wait, ctx.now(), limit(&self.settings, connection, wait)),
        );
    }

    pub(super) fn check_deadlines(&mut self, ctx: &mut Context<'_>) {
        let (connection, seen) = (&self.connection, wire::observe(ctx, false));
        let write_timeout = self.settings.write_timeout;
        let (expiry, next) =
            self.deadlines.check(&seen, write_timeout, |w| limit(&self.settings, connection, w));
        wire::set_timer(ctx, next);
        let is_reading = connection.is_delivering_body() || !connection.input.is_empty();
        match expiry {
            // The client is not to blame: reads were paused after the wait began.
            Some(Expiry::Waited(Wait::Head | Wait::Body)) if is_reading && !ctx.may_fire_read() => {
            }
            Some(Expiry::Waited(Wait::Head)) if !connection.input.is_empty() => {
                self.refuse(ctx, HttpError::HeadTimeout(self.settings.head_timeout));
            }
            Some(Expiry::Waited(Wait::Body)) => {
                self.refuse(ctx, HttpError::BodyTimeout(self.settings.body_timeout));
            }
            Some(Expiry::Waited(Wait::Probe)) => {
                if let Some(byte) = self.connection.probe() {
                    ctx.write_in_place(|out| out.extend_from_slice(&[byte]));
                    self.flush_output(ctx);
                }
                self.advance(ctx);
            }
            Some(Expiry::Waited(Wait::Linger)) => ctx.close(),
            Some(Expiry::Waited(_)) => self.close_in_stages(ctx),
            Some(Expiry::StalledReader) => {
                let error = HttpError::WriteTimeout(write_timeout);
                tracing::debug!(%error, "aborting {}", ctx.channel());
                ctx.abort();
            }
            None => {}
        }
    }

    #[cold]
    fn refuse(&mut self, ctx: &mut Context<'_>, error: HttpError) {
        tracing::debug!(%error, "refusing a request on {}", ctx.channel());
        if self.connection.is_delivering_body() {
            ctx.fire_error(error.clone());
        }
        if self.connection.begin_refusal() {
            let written = self.write_whole(ctx, &Response::from(&error), Promise::unwatched());
            debug_assert!(written.is_ok(), "a refusal can always be framed");
        }
        self.shut(ctx, !self.connection.input_ended);
    }

    pub(super) fn close_in_stages(&mut self, ctx: &mut Context<'_>) {
        self.shut(ctx, self.connection.expects_input());
    }

    /// RFC 9112, section 9.6: closing a socket that has unread input resets it, which can cost the
    /// client the response. Stages also give a long response all the time that its reader needs.
    fn shut(&mut self, ctx: &mut Context<'_>, expects_input: bool) {
        let truncates = self.connection.close_would_end_body();
        self.connection.stop();
        self.closing = true;
        self.flush_output(ctx);
        if truncates {
            ctx.abort();
        } else if ctx.channel().is_active()
            && (expects_input || ctx.channel().queued_bytes() > SMALL_OUTPUT)
        {
            ctx.shutdown_output();
            ctx.resume_reads();
            self.wait_for(ctx, Wait::Linger);
        } else {
            ctx.close();
        }
    }
}
