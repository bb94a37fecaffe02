//! The handler around the client's state machine.

use std::fmt;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use netcore::{Context, Error, Handler, Message, Promise, Result};

use super::ClientOptions;
use super::connection::{Connection, Step};
use crate::batch::Batch;
use crate::h1::body_encoder::Outline;
use crate::h1::deadlines::{Deadlines, Expiry, Wait};
use crate::h1::head_encoder;
use crate::h1::wire::{self, Piece};
use crate::rules::security::needs_tls;
use crate::{HttpError, InvalidMessage, Part, RequestHead};

/// Encodes requests and decodes responses: the client's side of HTTP/1.0 and HTTP/1.1.
///
/// ```
/// use netcore::testing::EmbeddedChannel;
/// use netcore_http::h1::ClientCodec;
/// use netcore_http::{Method, Request, Response};
///
/// let mut channel = EmbeddedChannel::with_handler(ClientCodec::new());
/// channel.write_outbound(Request::new(Method::GET, "http://localhost/a")?);
/// assert_eq!(channel.read_outbound_bytes(), "GET /a HTTP/1.1\r\nhost: localhost\r\n\r\n");
/// channel.write_inbound_bytes("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi");
/// assert_eq!(channel.read_inbound::<Response>().unwrap().body(), "hi");
/// # Ok::<(), netcore::Error>(())
/// ```
///
/// Requests may be pipelined, and their responses come in order. With `Expect: 100-continue`,
/// write the head, and the body when an [`InterimResponse`](crate::InterimResponse) asks for it.
///
/// The codec closes the channel as soon as it can carry no more requests, before the end of the
/// last response is delivered. So a channel that is still [active](netcore::Channel::is_active)
/// then can be used again. A response that is faulty, late, cut short or missing is an
/// [`HttpError`].
///
/// # Switching protocols
/// After a [`Response`](crate::Response) with 101, or 2xx to `CONNECT`, the codec removes itself.
/// Add the new protocol's handlers in the callback that reads that response, and they get the
/// undecoded rest as [`Bytes`].
#[doc(alias = "HttpClientCodec", alias = "HttpRequestEncoder", alias = "HttpResponseDecoder")]
pub struct ClientCodec {
    connection: Connection,
    deadlines: Deadlines,
    batch: Batch,
    closed: bool,
}

fn limit(options: &ClientOptions, wait: Wait) -> Duration {
    match wait {
        Wait::Head => options.head_timeout,
        Wait::Body => options.body_timeout,
        _ => Duration::MAX,
    }
}

impl ClientCodec {
    /// A codec with the default [`ClientOptions`].
    pub fn new() -> Self {
        Self::with_options(&ClientOptions::default())
    }

    /// A codec with these limits and timeouts.
    pub fn with_options(options: &ClientOptions) -> Self {
        let connection = Connection::new(options.clone());
        Self { connection, deadlines: Deadlines::default(), batch: Batch::Closed, closed: false }
    }

    fn advance(&mut self, ctx: &mut Context<'_>) {
        if self.closed {
            return self.batch.settle(ctx);
        }
        // To be told no is to be waited for, which would delay the news of a reset.
        match self.connection.step(self.connection.is_starved() || ctx.may_fire_read()) {
            Ok(Step::Deliver(message)) => {
                self.deliver(ctx, message);
                return ctx.resume_later();
            }
            Ok(Step::DeliverLast(message)) => {
                self.deliver(ctx, message);
                if self.shut(ctx) {
                    ctx.fire_error(HttpError::NoResponse);
                }
            }
            Ok(Step::HandOver(response)) => {
                self.deliver(ctx, response);
                wire::switch(ctx);
            }
            Ok(Step::Wait(wait)) => {
                let limit = limit(&self.connection.options, wait);
                wire::set_timer(ctx, self.deadlines.wait_for(wait, ctx.now(), limit));
            }
            Ok(Step::Close) => _ = self.shut(ctx),
            Err(error) => self.fail(ctx, error),
        }
        self.batch.settle(ctx);
    }

    fn deliver(&mut self, ctx: &mut Context<'_>, message: Message) {
        self.deadlines.stop_waiting();
        self.batch.fired();
        ctx.fire_read(message);
    }

    /// Returns whether any request is left unanswered.
    fn shut(&mut self, ctx: &mut Context<'_>) -> bool {
        self.closed = true;
        ctx.cancel_timer();
        ctx.close();
        self.connection.stop()
    }

    fn fail(&mut self, ctx: &mut Context<'_>, error: HttpError) {
        ctx.fire_error(error);
        self.shut(ctx);
    }

    fn write_part(
        &mut self,
        ctx: &mut Context<'_>,
        part: Part,
        promise: Promise,
    ) -> Result<(), InvalidMessage> {
        let connection = &mut self.connection;
        let absolute = connection.options.absolute_targets;
        let leaves_tls_to_others = absolute || connection.options.tls_ends_elsewhere;
        let is_exposed = |head: &RequestHead| {
            !leaves_tls_to_others && needs_tls(head) && !ctx.channel().has_tls()
        };
        let piece = match part {
            Part::Request(request) if is_exposed(&request) => return Err(InvalidMessage::NoTls),
            Part::RequestHead(head) if is_exposed(&head) => return Err(InvalidMessage::NoTls),
            Part::Request(request) => {
                let (body, trailers) = (request.body(), request.trailers());
                let (len, has_trailers) = (body.len() as u64, trailers.is_some());
                let (additions, encoder) =
                    connection.request(&request, Outline::Whole { len, has_trailers })?;
                let head =
                    |out: &mut BytesMut| head_encoder::request(out, &request, &additions, absolute);
                wire::write_whole(ctx, head, encoder, (body, trailers), promise);
                return Ok(());
            }
            Part::RequestHead(head) => {
                let (additions, _) = connection.request(&head, Outline::Streamed)?;
                wire::write_bytes(ctx, promise, |out| {
                    head_encoder::request(out, &head, &additions, absolute);
                });
                return Ok(());
            }
            Part::End(end) => {
                wire::write_end(ctx, connection.end_request()?, &end, promise);
                return Ok(());
            }
            Part::Data(data) => Piece::Data(data),
            Part::File(file) => Piece::File(file),
            response => {
                ctx.write_with(Message::from(response), promise);
                return Ok(());
            }
        };
        wire::write_piece(ctx, connection.piece(piece.len())?, piece, promise);
        Ok(())
    }
}

impl Handler for ClientCodec {
    /// The time that connecting took does not count, so a request that was flushed already starts its waits now.
    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.deadlines.stop_waiting();
        if self.connection.interruption().is_some() && self.deadlines.is_flushed() {
            return self.flush(ctx);
        }
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        self.batch = Batch::Open;
        match message.downcast::<Bytes>() {
            Ok(_) if self.closed => {}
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

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.connection.input_ended = true;
        self.resume(ctx)
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.connection.draining = true;
        self.resume(ctx)
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let (options, seen) = (&self.connection.options, wire::observe(ctx, true));
        let (expiry, next) =
            self.deadlines.check(&seen, options.write_timeout, |w| limit(options, w));
        wire::set_timer(ctx, next);
        let error = match expiry {
            Some(Expiry::Waited(_)) if !ctx.may_fire_read() => return Ok(()),
            Some(Expiry::Waited(Wait::Head)) => HttpError::HeadTimeout(options.head_timeout),
            Some(Expiry::Waited(_)) => HttpError::BodyTimeout(options.body_timeout),
            Some(Expiry::StalledReader) => HttpError::WriteTimeout(options.write_timeout),
            None => return Ok(()),
        };
        if matches!(error, HttpError::WriteTimeout(_)) {
            ctx.abort();
        }
        self.fail(ctx, error);
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if !error.is_disconnect() {
            ctx.fire_error(error);
        } else if let Some(lost) = self.connection.interruption() {
            self.fail(ctx, lost);
        } else {
            self.shut(ctx);
        }
        Ok(())
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Some(lost) = self.connection.interruption() {
            self.fail(ctx, lost);
        }
        ctx.fire_inactive();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let connection = &mut self.connection;
        if ctx.channel().is_active() {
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
        let part = match Part::try_from(message) {
            Ok(part) => part,
            Err(other) => {
                ctx.write_with(other, promise);
                return Ok(());
            }
        };
        let of_body = matches!(part, Part::Data(_) | Part::File(_) | Part::End(_));
        if self.closed {
            if of_body {
                ctx.fail_close(Error::Closed);
            }
            // The rest of a body that the server did not wait for is no fault of its writer's.
            return if of_body && !promise.is_watched() { Ok(()) } else { Err(Error::Closed) };
        }
        let written = self.write_part(ctx, part, promise);
        match written {
            Ok(()) => self.deadlines.wrote(),
            Err(InvalidMessage::LengthMismatch { .. }) if of_body => _ = self.shut(ctx),
            Err(_) => {}
        }
        Ok(written?)
    }

    fn flush(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if !self.closed {
            let write_timeout = self.connection.options.write_timeout;
            wire::set_timer(ctx, self.deadlines.flushed(|| ctx.now(), write_timeout));
            // What was written may have changed what the connection waits for.
            ctx.resume_later();
        }
        ctx.flush();
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.shut(ctx);
        Ok(())
    }
}

impl Default for ClientCodec {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ClientCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientCodec").finish_non_exhaustive()
    }
}
