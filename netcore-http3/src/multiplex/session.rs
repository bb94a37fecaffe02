//! An open connection: its own streams, its idleness and its end (RFC 9114, sections 5 and 6).

use std::time::{Duration, Instant};

use netcore::quic::{QuicConnection, QuicStream, StreamKind};
use netcore::{Channel, Context, Error, Pipeline, Promise, Result};

use super::unidirectional::{Inlet, Outlet};
use super::{Application, GoAway, NewStream};
use crate::error::{ConnectionError, ErrorCode};
use crate::link::{Admission, Link, Place, Shared};
use crate::options::Http3Options;
use crate::protocol::wire::MAX_NUMBER;
use crate::protocol::{Connection, Critical, Role};
use crate::stream::Codec;

/// Beyond two round trips, how long the first `GOAWAY` waits for requests that have crossed it.
const CLIENT_DELAY: Duration = Duration::from_millis(100);
const LONGEST_CROSSING: Duration = Duration::from_secs(2);

pub(super) struct Session {
    link: Link,
    quic: QuicConnection,
    /// Our unidirectional streams. Each is opened when it first has something to send.
    outlets: [Option<Channel>; 3],
    stage: Stage,
    /// The last `GOAWAY` of a server that the streams have been told of.
    heeded: Option<u64>,
    /// Who waits for the peer's settings.
    greeting: Option<Promise>,
}

#[derive(Clone, Copy)]
enum Stage {
    Serving,
    /// It waits for requests that are on their way, and then for all to end.
    Leaving {
        crossing: Instant,
        /// None if it leaves only for being idle: a request that crossed that is like any other.
        deadline: Option<Instant>,
    },
    /// The transport has been told to end.
    Over,
}

/// Builds the pipeline of a stream that the peer has opened.
#[inline]
fn accept(
    link: &Link,
    application: Option<&Application>,
    pipeline: &mut Pipeline<'_>,
    stream: QuicStream,
) {
    let is_admitted = link.borrow().admission != Admission::Closed;
    match (stream.kind(), application) {
        (StreamKind::Unidirectional, _) => {
            pipeline.add_last("http3", Inlet::new(link.clone(), stream));
        }
        (StreamKind::Bidirectional, Some(application)) if is_admitted => {
            Codec::install(pipeline, Place::take(link), stream);
            application(pipeline);
        }
        (StreamKind::Bidirectional, Some(_)) => Codec::reject(pipeline, link, &stream),
        (StreamKind::Bidirectional, None) => {
            let reason = "a server opened a bidirectional stream";
            link.borrow_mut().fail(ConnectionError::new(ErrorCode::STREAM_CREATION_ERROR, reason));
            Codec::reject(pipeline, link, &stream);
        }
    }
}

impl Session {
    pub(super) fn start(
        ctx: &mut Context<'_>,
        options: &Http3Options,
        application: Option<Application>,
    ) -> Result<Self> {
        let quic = QuicConnection::of(ctx.channel()).ok_or(Error::Closed)?;
        let role = if application.is_some() { Role::Server } else { Role::Client };
        let protocol = Connection::new(role, options.0.clone(), ctx.now());
        let link = Shared::link(protocol, ctx.waker(), ctx.now());
        let accepting = link.clone();
        QuicConnection::set_stream_handler(&mut ctx.pipeline(), move |pipeline, stream| {
            accept(&accepting, application.as_ref(), pipeline, stream)
        })?;
        let mut this = Self {
            link,
            quic,
            outlets: Default::default(),
            stage: Stage::Serving,
            heeded: None,
            greeting: None,
        };
        this.review(ctx);
        Ok(this)
    }

    pub(super) fn open(&mut self, ctx: &mut Context<'_>, stream: NewStream, promise: Promise) {
        stream.open(ctx, &self.link);
        promise.succeed();
    }

    pub(super) fn await_settings(&mut self, ctx: &mut Context<'_>, promise: Promise) {
        self.greeting = Some(promise);
        self.review(ctx);
    }

    /// The channel has closed.
    pub(super) fn end(&mut self) {
        if let Some(promise) = self.greeting.take() {
            promise.fail(self.quic.close_reason().map_or(Error::Closed, Into::into));
        }
    }

    pub(super) fn drain(&mut self, ctx: &mut Context<'_>) {
        self.link.borrow_mut().is_draining = true;
        self.shut_down(ctx);
    }

    pub(super) fn shut_down(&mut self, ctx: &mut Context<'_>) {
        self.begin_to_leave(ctx.now());
        if let Stage::Leaving { deadline, .. } = &mut self.stage {
            deadline.get_or_insert(ctx.now() + self.link.borrow().protocol.limits.shutdown_timeout);
        }
        self.review(ctx);
    }

    /// Lets open streams finish. A server first allows time for requests that are on their way, so
    /// that none is lost.
    fn begin_to_leave(&mut self, now: Instant) {
        let Stage::Serving = self.stage else { return };
        let mut shared = self.link.borrow_mut();
        let limit = shared.protocol.limits.shutdown_timeout;
        let crossing = (2 * self.quic.round_trip_time() + CLIENT_DELAY).min(LONGEST_CROSSING);
        self.stage = Stage::Leaving { crossing: now + crossing.min(limit), deadline: None };
        let (admission, id) = match shared.protocol.role {
            Role::Server => (Admission::Announced, MAX_NUMBER - 3),
            Role::Client => (Admission::Closed, 0),
        };
        shared.admission = admission;
        shared.protocol.control.send_go_away(id);
    }

    /// Acts on whatever the streams have left for it, and on every deadline that has passed.
    pub(super) fn review(&mut self, ctx: &mut Context<'_>) {
        if matches!(self.stage, Stage::Over) || !ctx.channel().is_active() {
            return;
        }
        if let Some(promise) =
            self.greeting.take_if(|_| self.link.borrow().protocol.control.has_settings())
        {
            promise.succeed();
        }
        self.heed_go_away(ctx);
        let next = self.check_deadlines(ctx.now());
        Critical::ALL.into_iter().for_each(|stream| self.send(ctx, stream));
        let (failure, is_done) = {
            let shared = self.link.borrow();
            let is_done = shared.admission == Admission::Closed && shared.idle_since().is_some();
            (shared.failure().cloned(), is_done)
        };
        match failure {
            Some(error) => {
                self.quic.set_close_code(error.code.0, error.reason);
                ctx.fail_close(error.clone());
                ctx.fire_error(error);
                ctx.abort();
            }
            // Like the writes to our own streams it is queued, and so follows them.
            None if is_done => drop(ctx.handle().close()),
            None => return ctx.set_timer_at(next),
        }
        self.stage = Stage::Over;
    }

    fn heed_go_away(&mut self, ctx: &mut Context<'_>) {
        let shared = self.link.borrow();
        let news = shared.protocol.control.peer_go_away().filter(|id| self.heeded != Some(*id));
        if let (Role::Client, Some(first_unprocessed)) = (shared.protocol.role, news) {
            self.heeded = news;
            shared.nudge_from(first_unprocessed);
            ctx.fire_user_event(GoAway { first_unprocessed });
        }
    }

    /// Returns when to look again.
    fn check_deadlines(&mut self, now: Instant) -> Instant {
        let mut shared = self.link.borrow_mut();
        let (limits, is_server) = (&shared.protocol.limits, shared.protocol.role == Role::Server);
        match self.stage {
            Stage::Serving => {
                let first =
                    limits.shared.head_timeout.filter(|_| is_server && shared.next_request() == 0);
                let limit = first.unwrap_or(Duration::MAX).min(limits.idle_timeout);
                // What a client still has open ends in the server's time, not in ours.
                let limit = if self.heeded.is_some() { Duration::ZERO } else { limit };
                match shared.idle_since() {
                    Some(since) if since + limit <= now => {}
                    Some(since) => return since + limit,
                    None => return now + limits.idle_timeout,
                }
                drop(shared);
                self.begin_to_leave(now);
                self.check_deadlines(now)
            }
            Stage::Leaving { crossing, deadline } => {
                if shared.admission == Admission::Announced && now < crossing {
                    return crossing;
                } else if shared.admission == Admission::Announced {
                    shared.admission = Admission::Closed;
                    let first_unprocessed = shared.next_request();
                    shared.protocol.control.send_go_away(first_unprocessed);
                }
                let deadline = deadline.unwrap_or(now + shared.protocol.limits.idle_timeout);
                if deadline <= now && shared.idle_since().is_none() {
                    let reason = "the shutdown's time ran out";
                    shared.fail(ConnectionError::new(ErrorCode::REQUEST_CANCELLED, reason));
                }
                deadline
            }
            Stage::Over => now,
        }
    }

    fn send(&mut self, ctx: &mut Context<'_>, stream: Critical) {
        let output = self.link.borrow_mut().protocol.take_output(stream);
        let outlet = &mut self.outlets[stream as usize];
        if outlet.is_none() && !output.is_empty() {
            let link = self.link.clone();
            // This fails only if the connection is ending, or our own streams have no room to wait.
            match QuicConnection::open_local_stream(
                ctx,
                StreamKind::Unidirectional,
                |pipeline, own| {
                    own.set_critical();
                    pipeline.add_last("http3", Outlet(link));
                },
            ) {
                Ok(channel) => outlet.insert(channel).write(vec![stream.kind()]),
                Err(_) if self.quic.close_reason().is_some() => {}
                Err(_) => self.link.borrow_mut().fail(Critical::CLOSED),
            }
        }
        let Some(outlet) = outlet.as_ref().filter(|_| !output.is_empty()) else { return };
        let mut shared = self.link.borrow_mut();
        if outlet.queued_bytes() > shared.protocol.limits.max_queued_control_bytes {
            return shared.fail(Outlet::UNREAD);
        }
        outlet.write_and_flush(output);
    }
}
