//! The handler around the server's state machine.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use netcore::{Context, Error, Handler, Message, Promise, Result};

use super::ServerOptions;
use super::on_demand::OnDemand;
use super::options::Settings;
use super::reading::SMALL_OUTPUT;
use crate::batch::Batch;
use crate::h1::deadlines::{Deadlines, Wait};
use crate::h1::wire;
use crate::{Draining, HttpError, Response};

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
/// of the exchange: what is left of the request's body is dropped, and no [`BodyEnd`](crate::BodyEnd)
/// comes.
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
    pub(super) settings: Arc<Settings>,
    pub(super) connection: OnDemand,
    pub(super) deadlines: Deadlines,
    pub(super) batch: Batch,
    /// HTTP is over on this channel, which is closed or on its way there.
    pub(super) closing: bool,
}

impl ServerCodec {
    /// A codec with the default [`ServerOptions`].
    pub fn new() -> Self {
        Self::owning(ServerOptions::default())
    }

    /// A codec with these limits and timeouts.
    pub fn with_options(options: &ServerOptions) -> Self {
        Self::owning(options.clone())
    }

    fn owning(options: ServerOptions) -> Self {
        let (settings, connection) = (options.0, OnDemand::default());
        Self {
            settings,
            connection,
            deadlines: Deadlines::default(),
            batch: Batch::Closed,
            closing: false,
        }
    }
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

    #[cfg(target_arch = "x86_64")]
    fn read_in_place(&mut self, ctx: &mut Context<'_>, bytes: &[u8]) -> Result<()> {
        let is_ready = self.connection.is_idle() && ctx.is_writable() && ctx.may_fire_read();
        let Some(step) =
            is_ready.then(|| self.connection.step_in_place(&self.settings, bytes)).flatten()
        else {
            return self.read(ctx, Message::new(Bytes::copy_from_slice(bytes)));
        };
        self.batch = Batch::Open;
        if self.follow(ctx, step).is_continue() {
            self.advance(ctx);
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
            let write_timeout = self.settings.write_timeout;
            wire::set_timer(ctx, self.deadlines.watch_output(|| ctx.now(), write_timeout));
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
        self.check_deadlines(ctx);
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
        let connection = &mut *self.connection;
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
            && self.connection.respond_plainly(response)
        {
            self.write_plain(ctx, response, promise);
            return Ok(());
        }
        self.write_any(ctx, message, promise)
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
