//! The end of a body, and one view of all the messages.

use bytes::Bytes;
use netcore::{Context, FileRegion, Message};

use super::{Headers, InterimResponse, Request, RequestHead, Response, ResponseHead};

/// The message that ends a streamed body, with its trailers.
///
/// It means that the body is whole. One that is cut short ends in an error event instead, such as
/// [`HttpError::Incomplete`](crate::HttpError::Incomplete). To give up on a body of your own,
/// close the channel without writing this, and the peer sees that it is incomplete.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[doc(alias = "LastHttpContent")]
pub struct BodyEnd(Headers);

impl BodyEnd {
    /// An end with no trailers.
    #[inline]
    pub const fn new() -> Self {
        Self(Headers::new())
    }

    /// An end with trailers. HTTP/1 can send them only after a chunked body, so it drops them if
    /// the head has a `Content-Length` or the peer speaks HTTP/1.0.
    pub fn with_trailers(trailers: Headers) -> Self {
        Self(trailers)
    }

    /// The trailers, if there are any.
    #[inline]
    pub fn trailers(&self) -> Option<&Headers> {
        Some(&self.0).filter(|trailers| !trailers.is_empty())
    }

    /// The trailers alone, which may be empty.
    pub fn into_trailers(self) -> Headers {
        self.0
    }
}

/// The user event that tells a server's handlers that a graceful shutdown waits for the response
/// in flight. One that would never end, such as a stream of events, should end now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Draining;

impl Draining {
    /// The event, for a codec to fire.
    pub const fn new() -> Self {
        Self
    }
}

/// The user event with which a codec that has switched protocols dismisses the handlers that
/// have no work without it.
pub(crate) struct Switched;

impl Switched {
    /// Passes a user event on, and removes the handler if it is this one.
    pub(crate) fn leave_on(ctx: &mut Context<'_>, event: Message) {
        if event.is::<Self>() {
            ctx.remove_self();
        }
        ctx.fire_user_event(event);
    }
}

/// Any HTTP message, for a handler that streams and so takes several kinds.
///
/// It is only a view: what travels in a pipeline is the value inside.
///
/// ```
/// use netcore::{Context, Handler, Message, Result};
/// use netcore_http::{Part, Response, ResponseHead, StatusCode};
///
/// struct Echo;
///
/// impl Handler for Echo {
///     fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
///         match Part::try_from(message) {
///             Ok(Part::Request(whole)) => {
///                 ctx.write_and_flush(Response::new(StatusCode::OK).with_body(whole.into_body()));
///             }
///             Ok(Part::RequestHead(_)) => ctx.write_and_flush(ResponseHead::new(StatusCode::OK)),
///             Ok(body) => ctx.write_and_flush(Message::from(body)),
///             Err(other) => ctx.fire_read(other),
///         }
///         Ok(())
///     }
/// }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias = "HttpObject")]
pub enum Part {
    /// A whole request.
    Request(Request),
    /// The head of a request whose body follows.
    RequestHead(RequestHead),
    /// A whole response.
    Response(Response),
    /// The head of a response whose body follows.
    ResponseHead(ResponseHead),
    /// A 1xx response before the final one.
    Interim(InterimResponse),
    /// A piece of a body.
    #[doc(alias = "HttpContent")]
    Data(Bytes),
    /// A piece of an outbound body that is in a file.
    File(FileRegion),
    /// The end of a body.
    End(BodyEnd),
}

/// Gives the message back if it is not one of HTTP's.
impl TryFrom<Message> for Part {
    type Error = Message;

    #[inline]
    fn try_from(message: Message) -> Result<Self, Message> {
        (message.downcast().map(Self::Data))
            .or_else(|other| other.downcast().map(Self::Response))
            .or_else(|other| other.downcast().map(Self::Request))
            .or_else(|other| other.downcast().map(Self::End))
            .or_else(|other| other.downcast().map(Self::ResponseHead))
            .or_else(|other| other.downcast().map(Self::RequestHead))
            .or_else(|other| other.downcast().map(Self::File))
            .or_else(|other| other.downcast().map(Self::Interim))
    }
}

/// A whole request or response [counts](Message::with_size) its body toward writability.
impl From<Part> for Message {
    #[inline]
    fn from(part: Part) -> Self {
        match part {
            Part::Request(request) => {
                let size = size_of::<Request>() + request.body().len();
                Self::new(request).with_size(size)
            }
            Part::Response(response) => {
                let size = size_of::<Response>() + response.body().len();
                Self::new(response).with_size(size)
            }
            Part::RequestHead(head) => Self::new(head),
            Part::ResponseHead(head) => Self::new(head),
            Part::Interim(interim) => Self::new(interim),
            Part::Data(data) => Self::new(data),
            Part::File(file) => Self::new(file),
            Part::End(end) => Self::new(end),
        }
    }
}
