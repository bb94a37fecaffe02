//! Streams as child channels.

mod client;
mod exchange;
mod streams;

use std::fmt;
use std::rc::Rc;

use bytes::Bytes;
pub use client::NewStream;
pub(crate) use client::once;
use netcore::{ChildEvent, Context, Error, Handler, Message, Pipeline, Promise, Result};
use netcore_http::Request;

use self::streams::Streams;
use crate::connection::{Role, Tag};
use crate::endpoint::Endpoint;
use crate::error::misplaced;
use crate::{Http2Options, Settings};

/// New streams get to run when there are this many. Most are finished by then, so the next ones
/// reuse their memory while it is still among the loop's spares and in the processor's caches.
const STREAMS_PER_STEP: usize = 16;

pub(crate) type Initializer = Rc<dyn Fn(&mut Pipeline<'_>)>;

/// The HTTP/1.1 request that has become stream 1.
pub(crate) enum Upgraded {
    Server(Request, Settings),
    Client(Request, Initializer),
}

/// An HTTP/2 connection on which each stream is a child channel, with a pipeline, a writability
/// and a pause of its own.
///
/// A stream's channel carries one exchange of the [same messages](netcore_http) as an HTTP/1
/// connection, and closes when that is over. Closing it sooner resets the stream. The peer gets
/// more window as the channel takes its messages, so pausing it holds back that one sender.
///
/// On the connection's own pipeline, [`Frame`](crate::Frame)s for settings, pings and `GOAWAY`
/// can be written and arrive as user events, as does each [`StreamError`](crate::StreamError). A
/// [`ConnectionError`](crate::ConnectionError) is an error event. Closing or draining that channel
/// shuts the connection down gracefully.
#[doc(alias = "Http2MultiplexHandler", alias = "Http2StreamChannel")]
pub struct Multiplexer {
    options: Http2Options,
    /// Absent on a client.
    application: Option<Initializer>,
    upgraded: Option<Box<Upgraded>>,
    streams: Option<Streams>,
}

impl Multiplexer {
    /// The server's side, for a client that is known to speak HTTP/2. `application` builds the
    /// pipeline of each stream. [`HttpServer`](crate::HttpServer) also serves HTTP/1.1.
    pub fn server(
        options: &Http2Options,
        application: impl Fn(&mut Pipeline<'_>) + 'static,
    ) -> Self {
        Self { application: Some(Rc::new(application)), ..Self::client(options) }
    }

    /// The client's side. Write a [`NewStream`] for each request.
    pub fn client(options: &Http2Options) -> Self {
        Self { options: options.clone(), application: None, upgraded: None, streams: None }
    }

    pub(crate) fn after(self, upgrade: Upgraded) -> Self {
        Self { upgraded: Some(Box::new(upgrade)), ..self }
    }

    /// Runs `action`, and passes on what it causes.
    #[inline]
    fn with<R>(
        &mut self,
        ctx: &mut Context<'_>,
        action: impl FnOnce(&mut Streams, &mut Context<'_>) -> R,
    ) -> R {
        let streams = match &mut self.streams {
            Some(streams) => streams,
            None => self.start(ctx),
        };
        streams.endpoint.enter(ctx);
        let result = action(streams, ctx);
        if !streams.endpoint.connection.events.is_empty() {
            streams.dispatch(ctx);
        }
        result
    }

    #[cold]
    fn start(&mut self, ctx: &mut Context<'_>) -> &mut Streams {
        let role = if self.application.is_some() { Role::Server } else { Role::Client };
        // Everything goes out at the end of the batch anyway.
        ctx.ignore_child_flushes();
        let endpoint = Endpoint::new(role, self.options.0.clone(), ctx);
        self.streams.insert(Streams::new(
            ctx,
            endpoint,
            self.application.take(),
            self.upgraded.take(),
        ))
    }
}

impl Handler for Multiplexer {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |_, _| Ok(()))
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |streams, ctx| streams.endpoint.on_active(ctx));
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        match message.downcast::<Bytes>() {
            Ok(bytes) => self.with(ctx, |streams, ctx| {
                // What is left of an earlier read goes first, so input never piles up.
                streams.receive(ctx, usize::MAX);
                streams.endpoint.push(bytes);
                streams.receive(ctx, STREAMS_PER_STEP);
            }),
            Err(other) => ctx.fire_read(other),
        }
        Ok(())
    }

    fn child_event(&mut self, ctx: &mut Context<'_>, tag: u64, event: ChildEvent) -> Result<()> {
        let tag = tag as Tag;
        match event {
            ChildEvent::Write(message, promise) => {
                self.with(ctx, |streams, ctx| streams.on_write(ctx, tag, message, promise))
            }
            ChildEvent::Closed if self.streams.as_mut().is_some_and(|all| all.forget(tag)) => {}
            event => self.with(ctx, |streams, ctx| streams.on_child_event(ctx, tag, event)),
        }
        Ok(())
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if let Some(streams) = &mut self.streams {
            if streams.receive(ctx, STREAMS_PER_STEP) {
                ctx.wake_later();
                return Ok(());
            }
            streams.abort_answered(ctx);
            streams.start_waiting(ctx);
            streams.endpoint.send(ctx);
            if !streams.endpoint.connection.events.is_empty() {
                streams.dispatch(ctx);
                ctx.wake_later();
            }
        }
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |_, ctx| ctx.fire_writability_changed());
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |streams, ctx| streams.endpoint.on_timer(ctx));
        Ok(())
    }

    fn input_closed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |streams, ctx| {
            streams.receive(ctx, usize::MAX);
            streams.endpoint.on_peer_gone(ctx);
        });
        Ok(())
    }

    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, Streams::announce_draining);
        ctx.fire_drain();
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if error.is_disconnect() && !ctx.channel().is_active() {
            return Ok(());
        }
        self.with(ctx, |streams, _| streams.cause = Some(error.clone()));
        Err(error)
    }

    fn inactive(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.removed(ctx)?;
        ctx.fire_inactive();
        Ok(())
    }

    fn removed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |streams, ctx| {
            streams.abort_answered(ctx);
            streams.endpoint.on_peer_gone(ctx);
            streams.start_waiting(ctx);
        });
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        self.with(ctx, |streams, ctx| {
            match message.downcast::<NewStream>().map_err(Message::downcast) {
                Ok(stream) => streams.open(ctx, stream, promise),
                Err(Ok(frame)) => streams.endpoint.write_control(ctx, frame, promise),
                Err(Err(other)) => Err(misplaced(
                    other.type_name(),
                    "an HTTP/2 connection takes a NewStream or a Frame",
                )),
            }
        })
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.with(ctx, |streams, ctx| streams.endpoint.shut_down(ctx));
        Ok(())
    }
}

impl fmt::Debug for Multiplexer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multiplexer").finish_non_exhaustive()
    }
}
