//! The connection as a stream of frames.

use std::fmt;

use bytes::Bytes;
use netcore::{Context, Error, Handler, Message, Promise, Result};
use netcore_http::Part;

use crate::connection::{Event, Role};
use crate::endpoint::Endpoint;
use crate::error::misplaced;
use crate::{Frame, Http2Options};

/// An HTTP/2 connection whose messages are [`Frame`]s, for a handler that deals with all streams
/// itself. Most applications want a [`Multiplexer`](crate::Multiplexer) instead.
///
/// It sends the preface, keeps settings, stream states and flow control, and enforces the
/// [limits](Http2Options). A fault of one stream is the user event
/// [`StreamError`](crate::StreamError); one of the connection is the error event
/// [`ConnectionError`](crate::ConnectionError). Closing or draining the channel shuts it down
/// gracefully. Frames go out together at the end of each batch, flushed or not.
///
/// ```
/// use netcore::{Context, Pipeline};
/// use netcore_http::{Part, Response, StatusCode};
/// use netcore_http2::{Frame, FrameCodec, Http2Options};
///
/// fn initialize(pipeline: &mut Pipeline<'_>) {
///     pipeline.add_last("http2", FrameCodec::server(&Http2Options::new()));
///     pipeline.add_last("app", |ctx: &mut Context, frame: Frame| {
///         match frame {
///             Frame::Part(stream, Part::Data(data)) => ctx.write(Frame::Consumed(stream, data.len())),
///             Frame::Part(stream, Part::Request(_) | Part::End(_)) => {
///                 ctx.write(Frame::Part(stream, Part::Response(Response::new(StatusCode::OK))));
///             }
///             _ => {}
///         }
///         Ok(())
///     });
/// }
/// ```
#[doc(alias = "Http2ConnectionHandler", alias = "Http2FrameCodec")]
pub struct FrameCodec {
    role: Role,
    options: Http2Options,
    endpoint: Option<Endpoint>,
    input_ended: bool,
}

impl FrameCodec {
    /// The server's side. It expects the client's preface first.
    pub fn server(options: &Http2Options) -> Self {
        Self { role: Role::Server, options: options.clone(), endpoint: None, input_ended: false }
    }

    /// The client's side.
    pub fn client(options: &Http2Options) -> Self {
        Self { role: Role::Client, ..Self::server(options) }
    }

    /// Runs `action`, and fires what it causes.
    fn with<R>(
        &mut self,
        ctx: &mut Context<'_>,
        action: impl FnOnce(&mut Endpoint, &mut Context<'_>) -> R,
    ) -> R {
        let endpoint = self
            .endpoint
            .get_or_insert_with(|| Endpoint::new(self.role, self.options.0.clone(), ctx));
        endpoint.enter(ctx);
        let result = action(endpoint, ctx);
        fire_events(endpoint, ctx);
        result
    }
}

fn fire_events(endpoint: &mut Endpoint, ctx: &mut Context<'_>) {
    while let Some(event) = endpoint.connection.events.pop_front() {
        match event {
            Event::Opened { stream, message, .. } | Event::Received { stream, message, .. } => {
                if let Ok(part) = Part::try_from(message) {
                    ctx.fire_read(Frame::Part(stream, part));
                }
            }
            Event::Closed { stream, tag, error, .. } => {
                endpoint.connection.settle(tag);
                if let Some(error) = error {
                    ctx.fire_user_event(*error);
                }
                ctx.fire_read(Frame::Closed(stream));
            }
            Event::Refused(error) => ctx.fire_user_event(*error),
            Event::Control(frame) => ctx.fire_read(*frame),
            Event::Sent { .. } => {}
        }
    }
}

impl Handler for FrameCodec {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |_, _| Ok(()))
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, Endpoint::on_active);
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(bytes) => self.with(ctx, |endpoint, _| endpoint.push(bytes)),
            Err(other) => ctx.fire_read(other),
        }
        self.resume(ctx)
    }

    fn resume(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let is_starved =
            !self.input_ended && self.endpoint.as_ref().is_none_or(Endpoint::is_starved);
        if is_starved || !ctx.may_fire_read() {
            return Ok(());
        } else if self.with(ctx, Endpoint::receive) {
            ctx.resume_later();
        } else if self.input_ended {
            self.with(ctx, Endpoint::on_peer_gone);
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.send(ctx);
            fire_events(endpoint, ctx);
        }
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |_, ctx| ctx.fire_writability_changed());
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, Endpoint::on_timer);
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.input_ended = true;
        self.resume(ctx)
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if error.is_disconnect() && !ctx.channel().is_active() { Ok(()) } else { Err(error) }
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, Endpoint::on_peer_gone);
        ctx.fire_inactive();
        Ok(())
    }

    fn write(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        mut promise: Promise,
    ) -> Result<()> {
        self.with(ctx, |endpoint, ctx| match message.downcast() {
            Ok(Frame::Part(stream, part)) => {
                endpoint.look_for_tls(ctx);
                match endpoint.connection.send(stream, part, &mut promise, 0) {
                    // A write can always cross the peer's reset, which is no fault of the connection.
                    Err(Error::Closed) if !promise.is_watched() => Ok(()),
                    result => result,
                }
            }
            Ok(Frame::Consumed(stream, bytes)) => {
                endpoint.connection.consume(stream, bytes);
                promise.succeed();
                Ok(())
            }
            Ok(frame) => endpoint.write_control(ctx, frame, promise),
            Err(other) => Err(misplaced(other.type_name(), "an HTTP/2 connection takes a Frame")),
        })
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, Endpoint::shut_down);
        Ok(())
    }
}

impl fmt::Debug for FrameCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FrameCodec").field("role", &self.role).finish_non_exhaustive()
    }
}
