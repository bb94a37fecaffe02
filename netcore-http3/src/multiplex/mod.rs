//! The handler of a connection, which gives each of its streams a codec.

mod client;
mod session;
mod unidirectional;

use std::fmt;
use std::rc::Rc;

pub use client::NewStream;
use netcore::quic::{QuicBootstrap, QuicError};
use netcore::tls::TlsClient;
use netcore::{Context, Error, EventLoopGroup, Handler, Message, Pipeline, Promise, Result};

use self::session::Session;
use crate::error::misplaced;
use crate::options::Http3Options;
use crate::protocol::Role;

type Application = Rc<dyn Fn(&mut Pipeline<'_>)>;

/// How many streams may be asked for before the handshake is over.
const MOST_EARLY_STREAMS: usize = 4096;

/// The write of this to an open connection succeeds when the peer's settings have come.
pub(crate) struct AwaitSettings;

/// The user event of a client's connection whose server takes no new requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GoAway {
    first_unprocessed: u64,
}

impl GoAway {
    /// The id of the first stream that the server will not process. Requests from there on fail,
    /// and are safe to retry.
    pub fn first_unprocessed(&self) -> u64 {
        self.first_unprocessed
    }
}

/// HTTP/3 on a QUIC connection. Each request is a stream with a pipeline, a writability and a pause
/// of its own.
///
/// A stream's channel carries one exchange of the [same messages](netcore_http) as an HTTP/1
/// connection, and closes when that is over. Closing it sooner resets the stream. The peer gets
/// more window as the channel takes its messages, so pausing it holds back that one sender.
///
/// On the connection's own pipeline, a [`ConnectionError`](crate::ConnectionError) is an error
/// event. Closing or draining that channel shuts the connection down gracefully.
#[doc(alias = "Http3ServerConnectionHandler", alias = "Http3ClientConnectionHandler")]
pub struct Multiplexer {
    options: Http3Options,
    /// Absent on a client.
    application: Option<Application>,
    state: State,
}

enum State {
    /// With the streams that a client has asked for so far.
    Connecting(Vec<(NewStream, Promise)>),
    Running(Session),
}

impl Multiplexer {
    pub(crate) fn server(options: &Http3Options, application: Application) -> Self {
        Self { application: Some(application), ..Self::client(options) }
    }

    fn client(options: &Http3Options) -> Self {
        Self { options: options.clone(), application: None, state: State::Connecting(Vec::new()) }
    }

    /// Makes connections that have the client's side as their handler `http3`. Write a
    /// [`NewStream`] to one for each request. Add handlers of your own with
    /// [`connect_with`](QuicBootstrap::connect_with).
    pub fn client_bootstrap(
        loops: impl Into<EventLoopGroup>,
        tls: &TlsClient,
        options: &Http3Options,
    ) -> QuicBootstrap {
        let (quic, options) = (options.0.quic(Role::Client), options.clone());
        QuicBootstrap::new(loops, &tls.clone().alpn([crate::ALPN])).quic_options(quic).handler(
            move |pipeline| {
                pipeline.add_last("http3", Self::client(&options));
            },
        )
    }

    fn start(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let State::Connecting(early) = &mut self.state else { return Ok(()) };
        let mut session = Session::start(ctx, &self.options, self.application.clone())?;
        early.drain(..).for_each(|(stream, promise)| session.open(ctx, stream, promise));
        self.state = State::Running(session);
        Ok(())
    }

    fn session(&mut self) -> Option<&mut Session> {
        if let State::Running(session) = &mut self.state { Some(session) } else { None }
    }
}

impl Handler for Multiplexer {
    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.fire_active();
        self.start(ctx)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.session().into_iter().for_each(|session| session.review(ctx));
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.woken(ctx)
    }

    /// A server keeps it, since it still takes the requests that are on their way.
    fn drain(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match (self.application.is_some(), self.session()) {
            (true, Some(session)) => session.drain(ctx),
            _ => ctx.fire_drain(),
        }
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        // Browsers leave their connections to time out.
        if error.is_disconnect() || error.downcast_ref() == Some(&QuicError::IdleTimeout) {
            tracing::debug!(%error, "{} has ended", ctx.channel());
        } else {
            ctx.fire_error(error);
        }
        Ok(())
    }

    fn removed(&mut self, _: &mut Context<'_>) -> Result<()> {
        match &mut self.state {
            State::Connecting(early) => {
                early.drain(..).for_each(|(_, promise)| promise.fail(Error::Closed))
            }
            State::Running(session) => session.end(),
        }
        Ok(())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        if let Some(session) = self.session().filter(|_| message.is::<AwaitSettings>()) {
            session.await_settings(ctx, promise);
            return Ok(());
        }
        let refusal = match (message.downcast::<NewStream>(), &mut self.state) {
            (Err(other), _) => {
                misplaced(other.type_name(), "an HTTP/3 connection takes a NewStream")
            }
            _ if self.application.is_some() => {
                misplaced("a NewStream", "only a client opens streams")
            }
            (Ok(stream), State::Running(session)) => {
                session.open(ctx, stream, promise);
                return Ok(());
            }
            (Ok(stream), State::Connecting(early)) if early.len() < MOST_EARLY_STREAMS => {
                early.push((stream, promise));
                return Ok(());
            }
            _ => QuicError::TooManyWaitingStreams { limit: MOST_EARLY_STREAMS }.into(),
        };
        ctx.fail(promise, refusal);
        Ok(())
    }

    fn close(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        match self.session() {
            Some(session) if ctx.channel().is_active() => session.shut_down(ctx),
            _ => ctx.close(),
        }
        Ok(())
    }
}

impl fmt::Debug for Multiplexer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multiplexer").finish_non_exhaustive()
    }
}
