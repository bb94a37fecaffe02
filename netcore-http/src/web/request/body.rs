//! Reading a request's body: whole, parsed or streamed.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_core::Stream;
use serde_core::de::DeserializeOwned;

use super::charset::Charset;
use super::{Exchange, Fields, Inbox, MediaType, Request, RequestError, text};
use crate::web::error::Misuse;
use crate::web::{Error, Result};
#[cfg(feature = "web-multipart")]
use crate::web::{Multipart, MultipartOptions, multipart};

fn too_large(limit: u64) -> Error {
    RequestError::TooLarge { limit, unit: "bytes in the body" }.into()
}

/// # The body
/// A body that was read whole can be read again, so middleware and the handler can both see it.
/// What a stream has taken is gone: to read the body whole after that is a mistake, and gives 500.
impl Request {
    /// The whole body.
    ///
    /// # Errors
    /// 413 past the [limit](crate::web::Route::max_body_bytes), and 400 if it is cut short.
    pub async fn bytes(&self) -> Result<Bytes> {
        let limit = self.exchange.max_body_bytes();
        if self.headers().content_length().is_some_and(|len| len > limit) {
            return Err(too_large(limit));
        }
        poll_fn(|cx| {
            let mut inbox = self.exchange.body().borrow_mut();
            let is_streamed = inbox.is_streamed();
            let whole = match &mut *inbox {
                Inbox::Whole(whole) | Inbox::Kept(whole) => Some(whole.clone()),
                Inbox::Arriving(arriving) if !is_streamed => {
                    ready!(arriving.poll_whole(cx.waker(), limit))?
                }
                _ => return Poll::Ready(Err(Misuse::BodyStreamed.into())),
            };
            let whole = whole.filter(|whole| whole.len() as u64 <= limit);
            let whole = whole.ok_or_else(|| too_large(limit))?;
            *inbox = Inbox::Kept(whole.clone());
            Poll::Ready(Ok(whole))
        })
        .await
    }

    /// The whole body as text, by its byte-order mark, or else its declared charset, or else as
    /// UTF-8 or UTF-16.
    ///
    /// # Errors
    /// As [`bytes`](Self::bytes); 415 for an unknown charset, and 400 for bytes that are not in it.
    pub async fn text(&self) -> Result<String> {
        let charset = self.expect_type("", |_| true)?;
        Ok(text::decode(&self.bytes().await?, charset, "the body")?.into_owned())
    }

    /// The body as JSON.
    ///
    /// # Errors
    /// As [`text`](Self::text); 415 if it is declared as something else, and 400 with the field
    /// and the position if it does not parse.
    pub async fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let charset = self.expect_type("application/json", MediaType::is_json)?;
        let body = self.bytes().await?;
        Ok(text::parse_json(&text::decode(&body, charset, "the body")?)?)
    }

    /// The fields of a URL-encoded form. [`Fields::parse`] makes a struct of them.
    ///
    /// # Errors
    /// As [`text`](Self::text), and 415 if it is declared as something else.
    pub async fn form(&self) -> Result<Fields> {
        const FORM: &str = "application/x-www-form-urlencoded";
        let charset = self.expect_type(FORM, |found| found.essence() == FORM)?;
        Ok(Fields::decode_form(&self.bytes().await?, charset)?)
    }

    /// The body piece by piece. The client waits while 64 KiB are unread.
    pub fn stream(&self) -> BodyStream {
        let limit = self.exchange.route_max_body_bytes().unwrap_or(u64::MAX);
        let (exchange, depth) = (self.exchange.clone(), self.exchange.body_depth());
        BodyStream { exchange, depth, limit, seen: 0 }
    }

    /// Checks that the body can be parsed, and returns its declared charset.
    pub(in crate::web) fn expect_type(
        &self,
        expected: &'static str,
        suits: impl Fn(&MediaType) -> bool,
    ) -> Result<Option<Charset>, RequestError> {
        let mut codings = self.headers().tokens("content-encoding");
        if let Some(coding) = codings.find(|coding| !coding.eq_ignore_ascii_case(b"identity")) {
            let found = String::from_utf8_lossy(coding).into();
            let expected = "it uncompressed";
            return Err(RequestError::Unsupported { what: "Content-Encoding", found, expected });
        }
        match self.content_type() {
            Some(found) if suits(&found) => found.param("charset").map(Charset::named).transpose(),
            Some(found) => {
                let found = found.essence().into();
                Err(RequestError::Unsupported { what: "Content-Type", found, expected })
            }
            None => Ok(None),
        }
    }
}

/// A request's body, piece by piece. It ends only if the body is whole; one that is cut short
/// gives an error. As a [response](crate::web::Response::stream), it echoes.
pub struct BodyStream {
    exchange: Rc<Exchange>,
    /// How many tower layers had wrapped the body when it was asked for.
    depth: usize,
    pub(in crate::web) limit: u64,
    seen: u64,
}

impl BodyStream {
    /// The next piece, which is never empty, or `None` at the end.
    ///
    /// # Errors
    /// 413 past the [route's limit](crate::web::Route::max_body_bytes), and 400 if it is cut short.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_chunk(cx)).await
    }

    /// The trailers, once it has ended.
    #[cfg(feature = "tower")]
    pub(in crate::web) fn trailers(&self) -> Option<crate::Headers> {
        self.exchange.body_at(self.depth).borrow().trailers().cloned()
    }

    pub(in crate::web) fn poll_chunk(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>>> {
        let declared = || self.exchange.head.headers().content_length();
        if self.seen == 0 && self.depth == 0 && declared().is_some_and(|len| len > self.limit) {
            return Poll::Ready(Err(too_large(self.limit)));
        }
        let mut inbox = self.exchange.body_at(self.depth).borrow_mut();
        let piece = match &mut *inbox {
            Inbox::Whole(whole) => {
                let whole = std::mem::take(whole);
                *inbox = Inbox::Streamed;
                (!whole.is_empty()).then_some(whole)
            }
            Inbox::Streamed => None,
            Inbox::Kept(whole) => (self.seen < whole.len() as u64).then(|| whole.clone()),
            Inbox::Arriving(arriving) => ready!(arriving.poll_piece(cx.waker()))?,
        };
        self.seen += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        Poll::Ready(if self.seen > self.limit { Err(too_large(self.limit)) } else { Ok(piece) })
    }
}

impl Stream for BodyStream {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_chunk(cx).map(Result::transpose)
    }
}

impl fmt::Debug for BodyStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BodyStream").field("seen", &self.seen).finish_non_exhaustive()
    }
}

#[cfg(feature = "web-multipart")]
impl Request {
    /// Reads a `multipart/form-data` body, and streams its files to temporary ones.
    ///
    /// # Errors
    /// 415 if it is declared as something else or a part has a transfer encoding other than base64,
    /// 413 past a limit, and 400 if it is malformed or cut short.
    /// No file is left behind then.
    pub async fn multipart(&self, options: &MultipartOptions) -> Result<Multipart> {
        multipart::read(self, options).await
    }
}
