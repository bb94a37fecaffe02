//! Opening streams on a client.

use std::cell::Cell;
use std::rc::Rc;
use std::{fmt, mem};

use netcore::{ChildId, Context, Error, Message, Pipeline, Promise, Result};
use netcore_http::{Part, Request};
use slab::Slab;

use super::Initializer;
use super::exchange::{Exchange, Phase};
use super::streams::Streams;
use crate::StreamError;
use crate::connection::{Role, Tag};
use crate::error::misplaced;

type Initialize = Box<dyn FnOnce(&mut Pipeline<'_>) + Send>;

/// Write this to a client's connection, from any thread, to open a stream.
///
/// A stream beyond the server's limit waits for its turn. Its outcome goes to its own pipeline: a
/// response, or an error such as a [`StreamError`], which says whether it
/// [is safe to retry](StreamError::is_safe_to_retry). The write itself fails only if the
/// connection has closed, and then the request is safe to retry too.
///
/// ```no_run
/// use netcore::{Bootstrap, Context, EventLoopGroup};
/// use netcore_http::{HttpAggregator, Method, Request, Response};
/// use netcore_http2::{Http2Options, Multiplexer, NewStream};
///
/// let connection = Bootstrap::new(&EventLoopGroup::new(1)?)
///     .handler(|pipeline| {
///         pipeline.add_last("http2", Multiplexer::client(&Http2Options::new()));
///     })
///     .connect("localhost:8080")
///     .wait()?;
/// let stream = NewStream::new(|pipeline| {
///     pipeline.add_last("whole", HttpAggregator::new(1 << 20));
///     pipeline.add_last("print", |_: &mut Context, response: Response| Ok(println!("{response:?}")));
/// });
/// connection.send(stream.with_request(Request::new(Method::GET, "http://localhost:8080/")?)).wait()?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[doc(alias = "Http2StreamChannelBootstrap")]
pub struct NewStream {
    initialize: Initialize,
    request: Option<Request>,
}

impl NewStream {
    /// `initializer` builds the stream's pipeline. The request is then written to that channel,
    /// whole or in parts, and [`Pipeline::channel`] is where to get its handle.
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
}

impl fmt::Debug for NewStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NewStream").field("request", &self.request).finish_non_exhaustive()
    }
}

/// An initializer for just one channel.
pub(crate) fn once(initialize: impl FnOnce(&mut Pipeline<'_>) + 'static) -> Initializer {
    let initialize = Cell::new(Some(initialize));
    Rc::new(move |pipeline| {
        initialize.take().into_iter().for_each(|initialize| initialize(pipeline))
    })
}

fn is_waiting(exchanges: &Slab<Exchange>, (tag, child): (Tag, ChildId)) -> bool {
    let exchange = exchanges.get(tag as usize).filter(|exchange| exchange.child == child);
    exchange.is_some_and(|exchange| matches!(exchange.phase, Phase::Unsent(_)))
}

impl Exchange {
    fn is_safe_to_repeat(&self) -> bool {
        let Phase::Unsent(writes) = &self.phase else { return false };
        let first = writes.first().map(|(message, _)| message);
        let head = first.and_then(|it| it.downcast_ref().map(Request::head).or(it.downcast_ref()));
        head.is_some_and(|head| head.method().is_idempotent())
    }
}

impl Streams {
    pub(super) fn open(
        &mut self,
        ctx: &mut Context<'_>,
        stream: NewStream,
        promise: Promise,
    ) -> Result<()> {
        if self.role() == Role::Server {
            return Err(misplaced("a NewStream", "only a client opens streams"));
        }
        self.endpoint.look_for_tls(ctx);
        let NewStream { initialize, request } = stream;
        let connection = &self.endpoint.connection;
        let is_crowded = self.exchanges.len().saturating_sub(connection.open_streams())
            >= connection.limits.max_waiting_streams;
        let refusal = connection
            .next_stream()
            .err()
            .or(is_crowded.then_some(StreamError::unsent("too many streams are waiting")));
        let request = request.filter(|_| refusal.is_none());
        let initializer = once(move |pipeline| {
            initialize(pipeline);
            if let Some(request) = request {
                pipeline.channel().write_and_flush(Message::from(Part::Request(request)));
            }
        });
        let tag = self.add_exchange(ctx, Phase::Unsent(Vec::new()), initializer);
        if let Some(refusal) = refusal {
            self.refuse(ctx, tag as usize, refusal.into());
        }
        promise.succeed();
        Ok(())
    }

    /// Sends the streams whose turn has come, or fails all that are unsent if none ever will.
    pub(super) fn start_waiting(&mut self, ctx: &mut Context<'_>) {
        while self.role() == Role::Client {
            let stream = match self.endpoint.connection.next_stream() {
                Ok(Some(stream)) => stream,
                Ok(None) => return,
                Err(error) => {
                    let error =
                        if self.awaits_preface() { error.into() } else { self.explain(error) };
                    return self.refuse_unsent(ctx, error);
                }
            };
            let Some(next @ (tag, _)) = self.waiting.pop_front() else { return };
            if !is_waiting(&self.exchanges, next) {
                continue;
            } else if self.awaits_preface() && !self.exchanges[tag as usize].is_safe_to_repeat() {
                return self.waiting.push_front(next);
            }
            let Phase::Unsent(writes) =
                mem::replace(&mut self.exchanges[tag as usize].phase, Phase::Open(stream))
            else {
                continue;
            };
            for (message, promise) in writes {
                self.write(ctx, tag, message, promise);
                if !self.endpoint.connection.set_tag(stream, tag) {
                    // It was no valid request, so the id is free for the next.
                    self.end_unsent(ctx, tag as usize);
                }
            }
            self.dispatch(ctx);
        }
    }

    /// A server that is shutting down may close a connection that it has not yet spoken on, with no
    /// `GOAWAY` to say that it has processed nothing.
    fn awaits_preface(&self) -> bool {
        let connection = &self.endpoint.connection;
        connection.limits.awaits_preface && !connection.is_established()
    }

    /// Drops the closed streams from the line once they are most of it, so that closing all of them
    /// takes linear time.
    pub(super) fn prune_waiting(&mut self) {
        if self.waiting.len() > 2 * self.exchanges.len() {
            self.waiting.retain(|&entry| is_waiting(&self.exchanges, entry));
        }
    }

    fn refuse_unsent(&mut self, ctx: &mut Context<'_>, error: Error) {
        if mem::take(&mut self.waiting).into_iter().any(|entry| is_waiting(&self.exchanges, entry))
        {
            ctx.fail_close(error.clone());
        }
        let unsent = self
            .exchanges
            .iter()
            .filter(|(_, exchange)| matches!(exchange.phase, Phase::Unsent(_)));
        for tag in unsent.map(|(tag, _)| tag).collect::<Vec<_>>() {
            self.refuse(ctx, tag, error.clone());
        }
    }

    fn refuse(&mut self, ctx: &mut Context<'_>, tag: usize, error: Error) {
        if let Phase::Unsent(writes) = &mut self.exchanges[tag].phase {
            writes.drain(..).for_each(|(_, promise)| promise.fail(error.clone()));
        }
        if let Some(mut child) = ctx.child(self.exchanges[tag].child) {
            child.fire_error(error);
        }
        self.end_unsent(ctx, tag);
    }

    fn end_unsent(&mut self, ctx: &mut Context<'_>, tag: usize) {
        self.exchanges[tag].phase = Phase::Over;
        if let Some(mut child) = ctx.child(self.exchanges[tag].child) {
            child.abort();
        }
    }
}
