//! A response whose body is still to be read.

use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::{fmt, mem};

use bytes::{Bytes, BytesMut};
use futures_core::Stream;
use netcore::{Channel, Error, Pipeline};
use serde_core::de::DeserializeOwned;
use url::Url;

use super::connections::{Answer, Incoming};
use super::error::{ClientError, ClientFault, Step};
use super::future::ClientFuture;
#[cfg(feature = "compression")]
use super::inflow::Inflow;
use super::pipe::Piece;
use super::text;
use crate::{BodyEnd, Headers, HttpError, ResponseHead};

/// The answer to a [`Call`](super::Call). It has all the methods of its [`ResponseHead`].
///
/// The body is read from the server only as fast as it is taken here, and dropping the response
/// cancels what is left of it. It is a [`Stream`] of pieces too.
pub struct ClientResponse {
    head: ResponseHead,
    url: Url,
    body: Reading,
    #[cfg(feature = "compression")]
    inflow: Option<Box<Inflow>>,
    max_body_bytes: usize,
}

enum Reading {
    Open(Incoming),
    Ended(BodyEnd),
    Failed(Error),
}

impl ClientResponse {
    pub(super) fn new(Answer { head, body }: Answer, url: Url, max_body_bytes: usize) -> Self {
        Self {
            head,
            url,
            body: Reading::Open(body),
            #[cfg(feature = "compression")]
            inflow: None,
            max_body_bytes,
        }
    }

    #[cfg(feature = "compression")]
    pub(super) fn decompress(&mut self, limit: u64) {
        if matches!(&self.body, Reading::Open(body) if !body.is_empty()) {
            self.inflow = Inflow::for_response(self.head.headers_mut(), limit);
        }
    }

    fn error(&self, step: Step, cause: impl Into<Error>) -> ClientError {
        ClientError::new(Some(&self.url), step, cause)
    }

    /// Where the response came from, after any redirects, and without credentials.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// Makes an error of a status of 400 or above.
    ///
    /// # Errors
    /// With [`ClientFault::Status`].
    pub fn error_for_status(self) -> Result<Self, ClientError> {
        match self.status() {
            status if status.as_u16() < 400 => Ok(self),
            status => Err(self.error(Step::Status, ClientFault::Status(status))),
        }
    }

    /// The next piece of the body, or `None` when it is whole.
    pub fn chunk(&mut self) -> ClientFuture<'_, Option<Bytes>> {
        ClientFuture::new(poll_fn(|cx| self.poll_chunk(cx)))
    }

    /// [`chunk`](Self::chunk), for a handler that cannot await.
    ///
    /// # Errors
    /// If the body is cut short, late, corrupt or too large. Each later call fails alike.
    pub fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, ClientError>> {
        let piece = match &self.body {
            Reading::Ended(_) => return Poll::Ready(Ok(None)),
            Reading::Failed(cause) => {
                return Poll::Ready(Err(self.error(Step::Body, cause.clone())));
            }
            Reading::Open(_) => ready!(self.poll_piece(cx.waker())),
        };
        self.body = match piece {
            Ok(Piece::Data(data)) => return Poll::Ready(Ok(Some(data))),
            Ok(Piece::End(end)) => Reading::Ended(end),
            Err(cause) => Reading::Failed(cause),
        };
        self.poll_chunk(cx)
    }

    /// Takes the body if all of it came with the head, with no trailers and nothing to decompress.
    /// A gateway can then pass the response on in one message.
    pub fn take_whole(&mut self) -> Option<Bytes> {
        #[cfg(feature = "compression")]
        if self.inflow.is_some() {
            return None;
        }
        match &mut self.body {
            Reading::Open(Incoming::Whole(body, end)) if end.trailers().is_none() => {
                Some(mem::take(body))
            }
            _ => None,
        }
    }

    fn poll_piece(&mut self, waker: &Waker) -> Poll<netcore::Result<Piece>> {
        let Reading::Open(body) = &mut self.body else { return Poll::Ready(Err(Error::Closed)) };
        #[cfg(feature = "compression")]
        if let Some(inflow) = &mut self.inflow {
            return inflow.poll(waker, || body.poll(waker));
        }
        body.poll(waker)
    }

    /// The trailers, if there are any, once the body has been read to its end.
    pub fn trailers(&self) -> Option<&Headers> {
        match &self.body {
            Reading::Ended(end) => end.trailers(),
            _ => None,
        }
    }

    async fn collect(&mut self) -> Result<Bytes, ClientError> {
        let (limit, mut first, mut joined) = (self.max_body_bytes, Bytes::new(), BytesMut::new());
        while let Some(piece) = poll_fn(|cx| self.poll_chunk(cx)).await? {
            if first.len() + joined.len() + piece.len() > limit {
                return Err(self.error(Step::Body, HttpError::BodyTooLarge { limit: limit as u64 }));
            } else if first.is_empty() && joined.is_empty() {
                first = piece;
            } else {
                joined.extend_from_slice(&mem::take(&mut first));
                joined.extend_from_slice(&piece);
            }
        }
        Ok(if joined.is_empty() { first } else { joined.freeze() })
    }

    /// The whole body, up to [`max_body_bytes`](super::ClientBuilder::max_body_bytes).
    pub fn bytes(mut self) -> ClientFuture<'static, Bytes> {
        ClientFuture::new(async move { self.collect().await })
    }

    /// The whole body as text. A byte order mark or `Content-Type` names the charset, and the
    /// default is UTF-8. Bytes that are not of that charset are an error.
    pub fn text(mut self) -> ClientFuture<'static, String> {
        ClientFuture::new(async move {
            let body = self.collect().await?;
            let text = text::decode(self.headers(), &body);
            text.map(Into::into).map_err(|fault| self.error(Step::Decode, fault))
        })
    }

    /// The whole body as JSON, whatever the status. An error names the field that does not fit.
    pub fn json<T: DeserializeOwned + 'static>(mut self) -> ClientFuture<'static, T> {
        ClientFuture::new(async move {
            let body = self.collect().await?;
            let text = text::decode_json(self.headers(), &body);
            let text = text.map_err(|fault| self.error(Step::Decode, fault))?;
            serde_json::from_str(&text).map_err(|plain| {
                // Following the path costs time, so it is done only to explain a failure.
                let mut again = serde_json::Deserializer::from_str(&text);
                let traced = serde_path_to_error::deserialize::<_, T>(&mut again).err();
                self.error(Step::Decode, traced.map_or_else(|| Error::other(plain), Error::other))
            })
        })
    }

    /// Takes over the connection after `101 Switching Protocols`. `build` adds the new protocol's
    /// handlers at the end of its pipeline, and they get all that has followed the head.
    ///
    /// # Errors
    /// With [`ClientFault::NotSwitched`] for any other response.
    pub fn upgrade(
        mut self,
        build: impl FnOnce(&mut Pipeline<'_>) + Send + 'static,
    ) -> Result<Channel, ClientError> {
        match mem::replace(&mut self.body, Reading::Failed(Error::Closed)) {
            Reading::Open(Incoming::Switched(connection)) => Ok(connection.take_over(build)),
            _ => Err(self.error(Step::Status, ClientFault::NotSwitched)),
        }
    }
}

impl Stream for ClientResponse {
    type Item = Result<Bytes, ClientError>;

    /// The stream ends after an error.
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        match self.body {
            Reading::Open(_) => self.poll_chunk(cx).map(Result::transpose),
            _ => Poll::Ready(None),
        }
    }
}

impl Deref for ClientResponse {
    type Target = ResponseHead;

    fn deref(&self) -> &ResponseHead {
        &self.head
    }
}

impl DerefMut for ClientResponse {
    fn deref_mut(&mut self) -> &mut ResponseHead {
        &mut self.head
    }
}

impl fmt::Debug for ClientResponse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} from {}", self.head, self.url)
    }
}
