//! Our bodies, as tower's services take them.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Frame, SizeHint};

use super::pump::{self, Outlet};
use crate::Headers;
use crate::web::dispatch::{Outgoing, Piece};
use crate::web::request::Inbox;
use crate::web::{Error, Request, RequestError, Result, response};

/// The body of a request to a service, or of a response from [`Routes`](super::Routes). It can be
/// read on any thread. One that is cut short gives an error, and never just ends.
#[derive(Default)]
pub struct Body {
    content: Content,
    /// How many bytes are left, if that is known.
    left: Option<u64>,
    /// Whether it stands for a request's own body, and nothing was read of it.
    is_pristine: bool,
}

#[derive(Default)]
enum Content {
    #[default]
    Ended,
    Whole(Bytes),
    Pumped(Outlet),
}

/// Why a request's body has failed its reader, who cannot tell our errors apart.
#[derive(Clone)]
pub(super) struct BodyFault(pub(super) RequestError);

impl Body {
    fn whole(bytes: Bytes) -> Self {
        let content = if bytes.is_empty() { Content::Ended } else { Content::Whole(bytes) };
        Self { content, ..Self::default() }
    }

    fn pumped(outlet: Outlet, left: Option<u64>) -> Self {
        Self { content: Content::Pumped(outlet), left, is_pristine: false }
    }

    pub(super) fn of_request(request: &Request) -> Self {
        let mut stream = request.stream();
        let body = match &*request.exchange.body().borrow() {
            Inbox::Whole(whole) | Inbox::Kept(whole) if whole.len() as u64 <= stream.limit => {
                Self::whole(whole.clone())
            }
            inbox => {
                let view = request.share();
                let outlet = pump::start(move |cx| {
                    let chunk = ready!(stream.poll_chunk(cx));
                    if let Some(fault) = chunk.as_ref().err().and_then(Error::downcast_ref) {
                        view.set_extension(BodyFault(RequestError::clone(fault)));
                    }
                    Poll::Ready(match chunk? {
                        Some(data) => Ok(Some(Frame::data(data))),
                        None => stream.trailers().as_ref().map(trailers).transpose(),
                    })
                });
                let declared = request.exchange.head.headers().content_length();
                Self::pumped(outlet, inbox.unread_len(declared))
            }
        };
        Self { is_pristine: true, ..body }
    }

    pub(super) fn of_response(body: response::Body, headers: &Headers) -> Self {
        let mut outgoing = match body {
            response::Body::Bytes(bytes) => return Self::whole(bytes),
            other => Outgoing::new(other),
        };
        let outlet = pump::start(move |cx| {
            let frame = ready!(outgoing.poll(cx))?.map(|piece| match piece {
                Piece::Data(data) => Ok(Frame::data(data)),
                Piece::File(mut file) => Ok(Frame::data(file.read_chunk(usize::MAX)?)),
                Piece::Trailers(headers) => trailers(&headers),
            });
            Poll::Ready(frame.transpose())
        });
        Self::pumped(outlet, headers.content_length())
    }

    pub(super) fn is_pristine(&self) -> bool {
        self.is_pristine
    }
}

fn trailers(headers: &Headers) -> Result<Frame<Bytes>> {
    headers.try_into().map(Frame::trailers).map_err(Error::from)
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = netcore::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<netcore::Result<Frame<Bytes>>>> {
        self.is_pristine = false;
        let frame = match &mut self.content {
            Content::Ended => None,
            Content::Whole(bytes) => Some(Ok(Frame::data(std::mem::take(bytes)))),
            Content::Pumped(outlet) => ready!(outlet.poll(cx)),
        };
        match (&self.content, frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref())) {
            (Content::Pumped(_), Some(data)) => {
                self.left = self.left.map(|left| left.saturating_sub(data.len() as u64));
            }
            _ => self.content = Content::Ended,
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        matches!(self.content, Content::Ended)
    }

    fn size_hint(&self) -> SizeHint {
        match &self.content {
            Content::Ended => SizeHint::with_exact(0),
            Content::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Content::Pumped(_) => self.left.map(SizeHint::with_exact).unwrap_or_default(),
        }
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Body").field("size", &http_body::Body::size_hint(self)).finish()
    }
}
