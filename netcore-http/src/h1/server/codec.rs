//! The handler around the server's state machine.

use std::fmt;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::StatusCode;
use netcore::{Context, Error, Handler, Message, Promise, Result};

use super::ServerOptions;
use super::connection::{Connection, PROBES, Step};
use crate::batch::Batch;
use crate::h1::body_encoder::Outline;
use crate::h1::deadlines::{Deadlines, Expiry, Wait};
use crate::h1::head_encoder;
use crate::h1::wire::{self, Piece};
use crate::{
    BodyEnd, Draining, HttpError, InvalidMessage, Part, Response, ResponseHead, http_date,
};

/// How long a response may be silent, after the client has finished sending, before each probe.
const PROBE_DELAYS_MS: [u64; PROBES] = [250, 250, 1000, 4000];
/// With no more than this unsent, the channel's own close is sure to have time enough.
const SMALL_OUTPUT: usize = 32 << 10;

/// Decodes requests and encodes responses: the server's side of HTTP/1.0 and HTTP/1.1.
///
/// ```
/// use netcore::Context;
/// use netcore::testing::EmbeddedChannel;
/// use netcore_http::h1::ServerCodec;
/// use netcore_http::{HttpAggregator, Request, Response, StatusCode};
///
/// let mut channel = EmbeddedChannel::new(|pipeline| {
///     pipeline
///         .add_last("http", ServerCodec::new())
///         .add_last("whole", HttpAggregator::new(1 << 20))
///         .add_last("app", |ctx: &mut Context, request: Request| {
///             let path = request.path().to_owned();
///             ctx.write_and_flush(Response::new(StatusCode::OK).with_body(path));
///             Ok(())
///         });
/// });
/// channel.write_inbound_bytes("GET /hello HTTP/1.1\r\nHost: localhost\r\n\r\n");
/// assert!(channel.read_outbound_bytes().ends_with(b"\r\n\r\n/hello"));
/// ```
///
/// # One request at a time
/// The next request is delivered when the response has ended and the channel is writable, so a
/// handler may answer whenever it likes, and from any thread. The end of the response is the end
/// of the exchange: what is left of the request's body is dropped, and no [`BodyEnd`] comes.
///
/// # What it does by itself
/// - It adds `Date`, `Connection` and the framing, and leaves out a body that is not allowed.
/// - It sends `100 Continue` to a client that waits for it, once the head is delivered, unless the
///   request was answered or reads were paused.
/// - It answers a faulty request and closes. Handlers hear of it, as an [`HttpError`], only if
///   they were reading its body.
/// - It answers a client that has half-closed, and closes when it finds that a client has gone.
/// - On [`drain`](Handler::drain) it fires [`Draining`], finishes the exchange, and closes.
///
/// # Switching protocols
/// Write a [`Response`] with 101, or 2xx to `CONNECT`, and add the new protocol's handlers in the
/// same callback. The codec removes itself, and they get the undecoded rest as [`Bytes`].
#[doc(alias = "HttpServerCodec", alias = "HttpRequestDecoder", alias = "HttpResponseEncoder")]
pub struct ServerCodec {
    connection: Connection,
    deadlines: Deadlines,
    batch: Batch,
    closing: bool,
}

impl ServerCodec {
    /// A codec with the default [`ServerOptions`].
    pub fn new() -> Self {
        Self::from(ServerOptions::default())
    }

    /// A codec with these limits and timeouts.
    pub fn with_options(options: &ServerOptions) -> Self {
        Self::from(options.clone())
    }

    fn from(options: ServerOptions) -> Self {
        let connection = Connection::new(options.0);
        Self { connection, deadlines: Deadlines::default(), batch: Batch::Closed, closing: false }
    }
}

#[inline]
fn limit(connection: &Connection, wait: Wait) -> Duration {
    let settings = &connection.settings;
    match wait {
        Wait::Application => Duration::MAX,
        Wait::Idle => settings.idle_timeout,
        Wait::Head => settings.head_timeout,
        Wait::Body => settings.body_timeout,
        Wait::Linger => settings.linger_timeout,
        Wait::Probe => Duration::from_millis(PROBE_DELAYS_MS[usize::from(connection.probes)]),
    }
}

/// # Reading
impl ServerCodec {
    /// Goes on until a message is fired or there is something to wait for.
    fn advance(&mut self, ctx: &mut Context<'_>) {
        while !self.closing {
            match self.connection.step(ctx.may_fire_read(), ctx.is_writable()) {
                Ok(Step::DeliverWhole(request)) => {
                    // Otherwise the end of the response is what brings the codec back.
                    let resumes = self.connection.input_ended;
                    return self.deliver(ctx, request, resumes);
                }
                Ok(Step::Deliver(part)) => return self.deliver(ctx, part, true),
                Ok(Step::SendContinue) => self.send_continue(ctx),
                Ok(Step::Again) => {}
                Ok(Step::Wait(wait)) => {
                    self.wait_for(ctx, wait);
                    break;
                }
                Ok(Step::HandOver) => {
                    ctx.remove_self();
                    break;
                }
                Ok(Step::Close) => self.close_in_stages(ctx),
                Err(error) => self.refuse(ctx, error),
            }
        }
        self.batch.settle(ctx);
    }

    #[inline]
    fn deliver(&mut self, ctx: &mut Context<'_>, message: Message, resumes: bool) {
        self.deadlines.stop_waiting();
        ctx.fire_read(message);
        if self.batch.fired() || resumes {
            ctx.resume_later();
        }
    }

    #[inline]
    fn wait_for(&mut self, ctx: &mut Context<'_>, wait: Wait) {
        let connection = &self.connection;
        if wait != Wait::Application {
            ctx.release_reads();
        } else if connection.input.len() >= connection.settings.max_pipelined_bytes {
            ctx.hold_reads();
        }
        wire::set_timer(ctx, self.deadlines.wait_for(wait, ctx.now(), limit(connection, wait)));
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

    fn close_in_stages(&mut self, ctx: &mut Context<'_>) {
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

/// # Writing
impl ServerCodec {
    #[inline]
    fn flush_output(&mut self, ctx: &mut Context<'_>) {
        let write_timeout = self.connection.settings.write_timeout;
        wire::set_timer(ctx, self.deadlines.flushed(ctx.now(), write_timeout));
        ctx.flush();
    }

    fn send_continue(&mut self, ctx: &mut Context<'_>) {
        let head = ResponseHead::new(StatusCode::CONTINUE);
        let written = self.write_interim(ctx, &head, Promise::unwatched());
        debug_assert!(written.is_ok(), "it is sent only while a response is owed");
        self.flush_output(ctx);
    }

    fn write_interim(
        &mut self,
        ctx: &mut Context<'_>,
        head: &ResponseHead,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        let additions = self.connection.interim(head.status())?;
        wire::write_bytes(ctx, promise, |out| {
            if let Some(additions) = additions {
                head_encoder::response(out, head, &additions, &[0; 29]);
            }
        });
        Ok(())
    }

    #[inline]
    fn write_whole(
        &mut self,
        ctx: &mut Context<'_>,
        response: &Response,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        let (body, trailers) = (response.body(), response.trailers());
        let outline = Outline::Whole { len: body.len() as u64, has_trailers: trailers.is_some() };
        if self.connection.owes_continue_before(response.status(), outline) {
            self.send_continue(ctx);
        }
        let (additions, encoder) = self.connection.respond(response, outline)?;
        let date = http_date(ctx.now());
        let head = |out: &mut BytesMut| head_encoder::response(out, response, &additions, &date);
        wire::write_whole(ctx, head, encoder, (body, trailers), promise);
        Ok(())
    }

    fn write_head(
        &mut self,
        ctx: &mut Context<'_>,
        head: &ResponseHead,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        if self.connection.owes_continue_before(head.status(), Outline::Streamed) {
            self.send_continue(ctx);
        }
        let (additions, _) = self.connection.respond(head, Outline::Streamed)?;
        let date = http_date(ctx.now());
        wire::write_bytes(ctx, promise, |out| head_encoder::response(out, head, &additions, &date));
        Ok(())
    }

    fn write_piece(
        &mut self,
        ctx: &mut Context<'_>,
        piece: Piece,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        match self.connection.piece(piece.len())? {
            Some(encoder) => wire::write_piece(ctx, encoder, piece, promise),
            None => {
                promise.fail(Error::Closed);
                self.close_in_stages(ctx);
            }
        }
        Ok(())
    }

    fn write_end(
        &mut self,
        ctx: &mut Context<'_>,
        end: &BodyEnd,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        wire::write_end(ctx, self.connection.end_response()?, end, promise);
        Ok(())
    }

    fn write_part(&mut self, ctx: &mut Context<'_>, part: Part, promise: Promise) -> Result<()> {
        let of_body = matches!(part, Part::Data(_) | Part::File(_) | Part::End(_));
        if self.closing {
            promise.fail(Error::Closed);
            if of_body {
                // Its writer goes on for as long as the channel is writable.
                ctx.close();
            }
            return Ok(());
        }
        let written = match part {
            part if self.connection.has_switched() && of_body => {
                ctx.write_with(Message::from(part), promise);
                return Ok(());
            }
            Part::Response(whole) if is_interim(&whole) => self.write_interim(ctx, &whole, promise),
            Part::Response(whole) => self.write_whole(ctx, &whole, promise),
            Part::Interim(interim) => self.write_interim(ctx, &interim, promise),
            Part::ResponseHead(head) => self.write_head(ctx, &head, promise),
            Part::Data(data) => self.write_piece(ctx, Piece::Data(data), promise),
            Part::File(file) => self.write_piece(ctx, Piece::File(file), promise),
            Part::End(end) => self.write_end(ctx, &end, promise),
            request => {
                ctx.write_with(Message::from(request), promise);
                return Ok(());
            }
        };
        match written {
            Ok(()) => self.after_write(ctx),
            // A part of the body is on its way, and nothing can make it agree with its head.
            Err(InvalidMessage::LengthMismatch { .. }) if of_body => self.close_in_stages(ctx),
            Err(_) => {}
        }
        Ok(written?)
    }

    #[inline]
    fn after_write(&mut self, ctx: &mut Context<'_>) {
        self.deadlines.wrote();
        if self.connection.is_idle() {
            self.wait_for(ctx, Wait::Idle);
        } else if self.connection.has_switched() && !self.connection.is_delivering_body() {
            ctx.remove_self();
        } else if !self.closing && (!self.connection.is_responding() || self.connection.input_ended)
        {
            // Not at once: the writer may yet pause reads, or edit the pipeline.
            self.deadlines.stop_waiting();
            ctx.resume_later();
        }
    }
}

#[inline]
fn is_interim(response: &Response) -> bool {
    response.status().is_informational() && response.status() != StatusCode::SWITCHING_PROTOCOLS
}

impl Handler for ServerCodec {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.wait_for(ctx, Wait::Head);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.batch = Batch::Open;
        match message.downcast::<Bytes>() {
            Ok(_) if self.closing => {}
            Ok(bytes) => {
                self.connection.input.push(bytes);
                self.advance(ctx);
            }
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.advance(ctx);
        Ok(())
    }

    fn read_complete(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.batch = Batch::Closed;
        ctx.fire_read_complete();
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_writability_changed();
        if !ctx.is_writable() {
            let write_timeout = self.connection.settings.write_timeout;
            wire::set_timer(ctx, self.deadlines.watch_output(ctx.now(), write_timeout));
        } else if !self.connection.input.is_empty() {
            ctx.resume_later();
        }
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.connection.input_ended = true;
        if self.closing {
            return self.close(ctx);
        }
        self.resume(ctx)
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.connection.draining = true;
        if self.connection.is_responding() {
            ctx.fire_user_event(Draining);
        }
        self.resume(ctx)
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let (connection, seen) = (&self.connection, wire::observe(ctx, false));
        let write_timeout = connection.settings.write_timeout;
        let (expiry, next) = self.deadlines.check(&seen, write_timeout, |w| limit(connection, w));
        wire::set_timer(ctx, next);
        match expiry {
            Some(Expiry::Waited(Wait::Head)) if !connection.input.is_empty() => {
                self.refuse(ctx, HttpError::HeadTimeout(limit(connection, Wait::Head)));
            }
            Some(Expiry::Waited(Wait::Body)) => {
                self.refuse(ctx, HttpError::BodyTimeout(limit(connection, Wait::Body)));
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
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if error.is_disconnect() {
            tracing::debug!(%error, "the client of {} has gone", ctx.channel());
            ctx.close();
        } else {
            ctx.fire_error(error);
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.connection.is_delivering_body() {
            ctx.fire_error(HttpError::Incomplete);
        }
        self.connection.stop();
        self.closing = true;
        ctx.fire_inactive();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let connection = &mut self.connection;
        if self.closing {
            // Nothing is left to end the wait for the client's close.
            ctx.close();
        } else if ctx.channel().is_active() {
            self.batch.settle(ctx);
            wire::hand_over(
                ctx,
                &mut connection.input,
                connection.input_ended,
                connection.draining,
            );
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if let Some(response) = message.downcast_ref::<Response>()
            && !(self.closing || is_interim(response))
        {
            self.write_whole(ctx, response, promise)?;
            self.after_write(ctx);
            return Ok(());
        }
        match Part::try_from(message) {
            Ok(part) => self.write_part(ctx, part, promise)?,
            Err(other) => ctx.write_with(other, promise),
        }
        Ok(())
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.flush_output(ctx);
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.closing {
            self.close_in_stages(ctx);
        } else if self.connection.input_ended && ctx.channel().queued_bytes() <= SMALL_OUTPUT {
            ctx.close();
        }
        Ok(())
    }
}

impl Default for ServerCodec {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ServerCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerCodec").finish_non_exhaustive()
    }
}
