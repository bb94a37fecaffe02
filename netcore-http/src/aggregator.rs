//! Joining a streamed message into a whole one.

use std::mem;

use bytes::{Bytes, BytesMut};
use http::Method;
use netcore::{Context, Error, InboundHandler, Message, Result};

use crate::message::Switched;
use crate::{BodyEnd, Headers, HttpError, Part, Request, RequestHead, Response, ResponseHead};

/// Delivers every request as a whole [`Request`], or on a client every response as a whole
/// [`Response`], with a `Content-Length` if it had to be joined.
///
/// A request over the limit is answered with 413, before its body is read if its length is
/// declared. One that is cut short is dropped. Later handlers hear of neither. A response over the
/// limit is an [`HttpError::BodyTooLarge`], and closes the channel.
///
/// The bytes of a `CONNECT` tunnel pass by, and it leaves the pipeline with an HTTP/1 codec that
/// has switched protocols.
#[derive(Debug)]
#[doc(alias = "HttpObjectAggregator")]
pub struct HttpAggregator {
    limit: usize,
    state: State,
}

#[derive(Debug)]
enum State {
    Between,
    Joining(Box<(Head, BytesMut)>),
    /// Dropping what is left of a message that is not wanted.
    Skipping,
}

#[derive(Debug)]
enum Head {
    Request(RequestHead),
    Response(ResponseHead),
}

impl Head {
    fn headers(&mut self) -> &mut Headers {
        match self {
            Self::Request(head) => head.headers_mut(),
            Self::Response(head) => head.headers_mut(),
        }
    }
}

impl HttpAggregator {
    /// An aggregator for bodies of up to `max_body_bytes`. It takes memory as a body arrives, not
    /// as it is declared, and none between messages.
    pub fn new(max_body_bytes: usize) -> Self {
        Self { limit: max_body_bytes, state: State::Between }
    }

    #[cold]
    fn too_large(&mut self, ctx: &mut Context<'_>, is_request: bool) {
        self.state = State::Skipping;
        let error = HttpError::BodyTooLarge { limit: self.limit as u64 };
        if is_request {
            ctx.write_and_flush(Response::from(&error));
        } else {
            ctx.fire_error(error);
            ctx.close();
        }
    }

    fn begin(&mut self, ctx: &mut Context<'_>, mut head: Head) {
        if head.headers().content_length().is_some_and(|length| length > self.limit as u64) {
            return self.too_large(ctx, matches!(head, Head::Request(_)));
        }
        self.state = State::Joining(Box::new((head, BytesMut::new())));
    }

    fn join(&mut self, ctx: &mut Context<'_>, data: Bytes) {
        match &mut self.state {
            State::Between => ctx.fire_read(data),
            State::Skipping => {}
            State::Joining(joining) => match &mut **joining {
                (head, body) if data.len() > self.limit - body.len() => {
                    let is_request = matches!(head, Head::Request(_));
                    self.too_large(ctx, is_request);
                }
                (_, body) => body.extend_from_slice(&data),
            },
        }
    }

    fn finish(&mut self, ctx: &mut Context<'_>, end: BodyEnd) {
        let (mut head, body) = match mem::replace(&mut self.state, State::Between) {
            State::Between => return ctx.fire_read(end),
            State::Skipping => return,
            State::Joining(joining) => *joining,
        };
        // With no body, a length may be that of another: the one that HEAD or 304 leaves out.
        if !body.is_empty() || !head.headers().contains("content-length") {
            head.headers().set_content_length(body.len() as u64);
        }
        let whole = match head {
            Head::Request(head) => Part::Request(Request::from_parts(head, body.freeze(), end)),
            Head::Response(head) => Part::Response(Response::from_parts(head, body.freeze(), end)),
        };
        ctx.fire_read(Message::from(whole));
    }

    #[inline(never)]
    fn read_any(&mut self, ctx: &mut Context<'_>, message: Message) {
        let part = match Part::try_from(message) {
            Ok(part) => part,
            Err(other) => return ctx.fire_read(other),
        };
        // Asking keeps a manual read going until there is a whole message for it.
        ctx.may_fire_read();
        match part {
            Part::RequestHead(head) if head.method() == Method::CONNECT => {
                self.state = State::Between;
                ctx.fire_read(Request::from(head));
            }
            Part::RequestHead(head) => self.begin(ctx, Head::Request(head)),
            Part::ResponseHead(head) => self.begin(ctx, Head::Response(head)),
            Part::Data(data) => self.join(ctx, data),
            Part::End(end) => self.finish(ctx, end),
            Part::Request(whole) if whole.body().len() > self.limit => self.too_large(ctx, true),
            Part::Response(whole) if whole.body().len() > self.limit => self.too_large(ctx, false),
            Part::Response(whole) => {
                self.state = State::Between;
                ctx.fire_read(whole);
            }
            other => ctx.fire_read(Message::from(other)),
        }
    }
}

impl InboundHandler for HttpAggregator {
    type Message = Message;

    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        if message.downcast_ref::<Request>().is_some_and(|whole| whole.body().len() <= self.limit) {
            if !matches!(self.state, State::Between) {
                self.state = State::Between;
            }
            ctx.fire_read(message);
            return Ok(());
        }
        self.read_any(ctx, message);
        Ok(())
    }

    fn user_event(&mut self, ctx: &mut Context<'_>, event: Message) -> Result<()> {
        Switched::leave_on(ctx, event);
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, error: Error) -> Result<()> {
        if let State::Joining(joining) = &self.state
            && (error.downcast_ref::<HttpError>().is_some() || error.is_disconnect())
        {
            let is_request = matches!(joining.0, Head::Request(_));
            self.state = State::Skipping;
            if is_request {
                tracing::debug!(%error, "dropping a request on {}", ctx.channel());
                return Ok(());
            }
        }
        ctx.fire_error(error);
        Ok(())
    }
}
