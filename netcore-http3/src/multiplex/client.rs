//! Asking a client's connection for a stream.

use std::cell::Cell;
use std::fmt;
use std::rc::Rc;

use netcore::quic::{QuicConnection, QuicError, StreamKind};
use netcore::{Context, Message, Pipeline};
use netcore_http::{Part, Request};

use crate::error::{ErrorCode, Origin, StreamError};
use crate::link::{Link, Place};
use crate::stream::Codec;

type Initialize = Box<dyn FnOnce(&mut Pipeline<'_>) + Send>;

/// Write this to a client's connection, from any thread, to open a stream.
///
/// A stream beyond the server's limit waits for its turn. Its outcome goes to its own pipeline: a
/// response, or an error such as a [`StreamError`], which says whether it
/// [is safe to retry](StreamError::is_safe_to_retry). The write itself fails only if the
/// connection has closed, and then the request is safe to retry too.
///
/// ```no_run
/// use netcore::tls::TlsClient;
/// use netcore::{Context, EventLoopGroup};
/// use netcore_http::{HttpAggregator, Method, Request, Response};
/// use netcore_http3::{Http3Options, Multiplexer, NewStream};
///
/// let (loops, tls) = (EventLoopGroup::new(1)?, TlsClient::new()?);
/// let bootstrap = Multiplexer::client_bootstrap(&loops, &tls, &Http3Options::new());
/// let connection = bootstrap.connect("example.com:443").wait()?;
/// let stream = NewStream::new(|pipeline| {
///     pipeline.add_last("whole", HttpAggregator::new(1 << 20));
///     pipeline.add_last("print", |_: &mut Context, response: Response| Ok(println!("{response:?}")));
/// });
/// connection.send(stream.with_request(Request::new(Method::GET, "https://example.com/")?)).wait()?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[doc(alias = "newRequestStream")]
pub struct NewStream {
    initialize: Initialize,
    request: Option<Request>,
}

impl NewStream {
    /// `initializer` adds the stream's handlers. The request is then written to that channel, whole
    /// or in parts, and [`Pipeline::channel`] is where to get its handle.
    pub fn new(initializer: impl FnOnce(&mut Pipeline<'_>) + Send + 'static) -> Self {
        Self::boxed(Box::new(initializer))
    }

    pub(crate) fn boxed(initialize: Initialize) -> Self {
        Self { initialize, request: None }
    }

    /// Writes `request` through the stream's pipeline as soon as that is built.
    #[must_use]
    pub fn with_request(self, request: Request) -> Self {
        Self { request: Some(request), ..self }
    }

    pub(super) fn open(self, ctx: &mut Context<'_>, link: &Link) {
        // Whichever channel it gets takes it from here.
        let waiting = Rc::new(Cell::new(Some(self)));
        let is_going = link.borrow().is_going();
        let refusal = match is_going {
            true => StreamError::UNSENT,
            false if link.borrow().is_silent => {
                StreamError::new(ErrorCode::REQUEST_REJECTED, Origin::Silence)
            }
            false => match Self::open_stream(ctx, link, waiting.clone()) {
                Ok(()) => return,
                Err(error) => match error.downcast_ref() {
                    Some(QuicError::TooManyWaitingStreams { .. }) => StreamError::ours(
                        ErrorCode::REQUEST_REJECTED,
                        "too many streams are waiting",
                    ),
                    _ => StreamError::UNSENT,
                },
            },
        };
        // Its pipeline hears of the refusal on a channel that the peer never learns of.
        let initializer = move |pipeline: &mut Pipeline<'_>| {
            waiting.take().into_iter().for_each(|stream| (stream.initialize)(pipeline));
        };
        let child = ctx.open_child(0, Rc::new(initializer));
        if let Some(mut child) = ctx.child(child) {
            child.fire_error(refusal);
            child.abort();
        }
    }

    fn open_stream(
        ctx: &mut Context<'_>,
        link: &Link,
        waiting: Rc<Cell<Option<Self>>>,
    ) -> netcore::Result<()> {
        // It counts from now on, so that a close that follows at once waits for it.
        let place = Place::take(link);
        QuicConnection::open_local_stream(
            ctx,
            StreamKind::Bidirectional,
            move |pipeline, stream| {
                let Some(Self { initialize, request }) = waiting.take() else { return };
                Codec::install(pipeline, place, stream);
                initialize(pipeline);
                if let Some(request) = request {
                    pipeline.channel().write_and_flush(Message::from(Part::Request(request)));
                }
            },
        )
        .map(drop)
    }
}

impl fmt::Debug for NewStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NewStream").field("request", &self.request).finish_non_exhaustive()
    }
}
