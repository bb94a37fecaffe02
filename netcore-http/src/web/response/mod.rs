//! The response that handlers make.

#[cfg(feature = "web-cookies")]
mod cookies;
mod events;
#[cfg(feature = "web-files")]
mod file;
mod html;
mod into;
mod redirect;
mod stream;

use std::fmt;
use std::pin::Pin;

use bytes::Bytes;
pub use events::{Event, EventWriter};
use futures_core::Stream;
pub use html::escape_html;
use http::StatusCode;
pub use into::{Html, IntoResponse, Json};
use netcore::{Context, FileRegion};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_core::Serialize;
pub use stream::BodyWriter;

use super::dispatch::Piece;
use super::{Error, Result};
use crate::{Headers, InvalidMessage, ResponseHead};

const TEXT: &str = "text/plain; charset=utf-8";
const BINARY: &str = "application/octet-stream";

pub(super) type Pieces = Pin<Box<dyn Stream<Item = Result<Bytes>>>>;

pub(super) type Slices = Pin<Box<dyn Stream<Item = Result<FileRegion>>>>;

pub(super) type Frames = Pin<Box<dyn Stream<Item = Result<Piece>>>>;

/// With a tag of one word, a response is moved in whole words.
#[repr(usize)]
pub(super) enum Body {
    Bytes(Bytes),
    Stream(Pieces),
    /// A stream that a graceful shutdown ends.
    Endless(Pieces),
    /// The slices of a file, each of which can be read with no wait for the disk.
    File(Slices),
    /// The body of a tower service, which may end in trailers.
    #[cfg_attr(not(feature = "tower"), allow(dead_code, reason = "only a service makes one"))]
    Frames {
        frames: Frames,
        is_endless: bool,
    },
    /// Installs another protocol, once the 101 is written.
    Upgrade(Box<dyn FnOnce(&mut Context<'_>)>),
}

pub(super) struct Failure {
    pub(super) error: Error,
    pub(super) state: Handling,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Handling {
    /// The error handlers have not seen it.
    Due,
    Handled,
    Unhandled,
}

/// A response: a status, headers and a body.
///
/// Each kind of body brings a content type. One that is set as a header always wins over it.
///
/// ```
/// use netcore_http::StatusCode;
/// use netcore_http::web::{Cookie, Json, Response};
///
/// let response = Response::new(StatusCode::ACCEPTED)
///     .with_header("retry-after", "5")
///     .with_cookie(Cookie::new("job", "17"))
///     .with_body(Json(["queued"]));
/// assert_eq!(response.header("content-type"), Some("application/json"));
/// ```
#[must_use]
pub struct Response {
    pub(super) head: ResponseHead,
    pub(super) body: Body,
    /// The content type that came with the body, if the user has set none since.
    implied_type: Option<&'static str>,
    pub(super) failure: Option<Box<Failure>>,
}

/// # Making one
impl Response {
    /// An empty response.
    #[inline]
    pub fn new(status: StatusCode) -> Self {
        let (head, body) = (ResponseHead::new(status), Body::Bytes(Bytes::new()));
        Self { head, body, implied_type: None, failure: None }
    }

    #[inline(always)]
    pub(super) fn of(body: Body, content_type: &'static str) -> Self {
        let mut headers = Headers::new();
        headers.push(b"content-type", content_type.as_bytes());
        Self::with_headers(body, content_type, headers)
    }

    /// `headers` name the `content_type`.
    #[inline]
    pub(super) fn with_headers(body: Body, content_type: &'static str, headers: Headers) -> Self {
        let head = ResponseHead::from_parts(StatusCode::OK, http::Version::HTTP_11, headers);
        Self { head, body, implied_type: Some(content_type), failure: None }
    }

    /// The framework's own answer: the status in words.
    pub(super) fn plain(status: StatusCode) -> Self {
        Self::text(status.canonical_reason().unwrap_or("Error")).with_status(status)
    }

    /// 200 with `text/plain`.
    pub fn text(text: impl Into<String>) -> Self {
        Self::of(Body::Bytes(text.into().into()), TEXT)
    }

    /// 200 with `text/html`. See [`escape_html`] for text that goes into it.
    pub fn html(page: impl Into<String>) -> Self {
        Self::of(Body::Bytes(page.into().into()), "text/html; charset=utf-8")
    }

    /// 200 with `application/json`, or 500 if `value` cannot be serialized.
    pub fn json(value: &(impl Serialize + ?Sized)) -> Self {
        match serde_json::to_vec(value) {
            Ok(json) => Self::of(Body::Bytes(json.into()), "application/json"),
            Err(error) => Error::from(error).into_response(),
        }
    }

    /// 200 with `application/octet-stream`.
    pub fn bytes(bytes: impl Into<Bytes>) -> Self {
        Self::of(Body::Bytes(bytes.into()), BINARY)
    }

    /// An empty 200.
    pub fn ok() -> Self {
        Self::new(StatusCode::OK)
    }

    /// 204.
    pub fn no_content() -> Self {
        Self::new(StatusCode::NO_CONTENT)
    }

    /// 400, with its cause as text.
    pub fn bad_request(cause: impl Into<String>) -> Self {
        Self::text(cause).with_status(StatusCode::BAD_REQUEST)
    }

    /// 403.
    pub fn forbidden() -> Self {
        Self::plain(StatusCode::FORBIDDEN)
    }

    /// 404.
    pub fn not_found() -> Self {
        Self::plain(StatusCode::NOT_FOUND)
    }
}

/// # Changing one
/// A header that cannot be sent, such as one with a line break, turns the response into a 500.
impl Response {
    /// Replaces the status.
    pub fn with_status(mut self, status: StatusCode) -> Self {
        self.set_status(status);
        self
    }

    /// Sets a header, in place of any others of its name.
    pub fn with_header(mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.set_header(name, value);
        self
    }

    /// Replaces the body with that of anything that a handler may return.
    pub fn with_body(mut self, body: impl IntoResponse) -> Self {
        self.set_body(body);
        self
    }

    /// Has browsers save the body under `file_name`, which may be in any script (RFC 6266).
    pub fn download(self, file_name: &str) -> Self {
        const ATTRIBUTE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        let is_plain = |c| matches!(c, ' '..='~') && !matches!(c, '"' | '\\' | '%' | '/');
        let plain = file_name.replace(|c| !is_plain(c), "_");
        let mut value = format!("attachment; filename=\"{plain}\"");
        if plain != file_name {
            value += &format!("; filename*=UTF-8''{}", utf8_percent_encode(file_name, ATTRIBUTE));
        }
        self.with_header("content-disposition", value)
    }

    /// Replaces the status.
    pub fn set_status(&mut self, status: StatusCode) {
        self.head.set_status(status);
    }

    /// Sets a header, in place of any others of its name.
    pub fn set_header(&mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        if name.as_ref().eq_ignore_ascii_case(b"content-type") {
            self.implied_type = None;
        }
        let outcome = self.headers_mut().insert(name, value);
        self.check(outcome);
    }

    /// Adds a header after any others of its name.
    pub fn append_header(&mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        if name.as_ref().eq_ignore_ascii_case(b"content-type") {
            return self.set_header(name, value);
        }
        let outcome = self.headers_mut().append(name, value);
        self.check(outcome);
    }

    /// Replaces the body with that of anything that a handler may return. The status stays.
    pub fn set_body(&mut self, body: impl IntoResponse) {
        let mut other = body.into_response();
        let keeps_type = self.has_explicit_type();
        self.headers_mut().retain(|header| {
            !describes_body(header.name_bytes()) && (keeps_type || !header.is("content-type"))
        });
        if keeps_type {
            other.headers_mut().remove("content-type");
        } else {
            self.implied_type = other.implied_type;
        }
        self.headers_mut().extend(other.headers());
        self.body = other.body;
        self.failure = other.failure.or(self.failure.take());
    }

    /// The headers.
    #[inline]
    pub fn headers_mut(&mut self) -> &mut Headers {
        self.head.headers_mut()
    }

    pub(super) fn check(&mut self, outcome: Result<(), InvalidMessage>) {
        if let Err(invalid) = outcome {
            self.failure = Some(Box::new(Failure { error: invalid.into(), state: Handling::Due }));
        }
    }

    fn has_explicit_type(&self) -> bool {
        self.header("content-type").is_some_and(|own| Some(own) != self.implied_type)
    }

    /// Whether it answers a panic or an unhandled error.
    pub(super) fn has_failed(&self) -> bool {
        self.failure.as_ref().is_some_and(|failure| failure.state == Handling::Unhandled)
    }

    pub(super) fn is_upgrade(&self) -> bool {
        matches!(self.body, Body::Upgrade(_))
    }

    /// Takes back from `original` what was lost on the way through a tower layer.
    #[cfg(feature = "tower")]
    pub(super) fn restore(&mut self, original: Self) {
        if original.is_upgrade() {
            self.body = original.body;
        }
        (self.implied_type, self.failure) = (original.implied_type, original.failure);
    }

    pub(super) fn vary(&mut self, name: &str) {
        if !self.headers().has_token("vary", name) {
            let mut names: Vec<_> = self.headers().tokens("vary").collect();
            names.push(name.as_bytes());
            let line = names.join(&b", "[..]);
            self.headers_mut().set(b"vary", &line);
        }
    }

    /// Takes over the headers that earlier stages set, where it has none of its own.
    pub(super) fn inherit(&mut self, earlier: &Self) {
        if earlier.has_explicit_type() && !self.has_explicit_type() && self.failure.is_none() {
            self.headers_mut().remove("content-type");
        }
        let inherited = earlier.headers().iter().filter(|header| {
            let adds_up = header.is("set-cookie") || header.is("vary");
            let is_stale = describes_body(header.name_bytes())
                || (header.is("content-type") && !earlier.has_explicit_type());
            adds_up || !(is_stale || self.headers().contains(header.name_bytes()))
        });
        let inherited: Vec<_> = inherited.collect();
        self.headers_mut().extend(inherited);
    }
}

fn describes_body(name: &[u8]) -> bool {
    ["content-length", "content-encoding", "etag"]
        .iter()
        .any(|own| name.eq_ignore_ascii_case(own.as_bytes()))
}

/// # Looking at one
impl Response {
    /// The status.
    #[inline]
    pub fn status(&self) -> StatusCode {
        self.head.status()
    }

    /// The headers.
    #[inline]
    pub fn headers(&self) -> &Headers {
        self.head.headers()
    }

    /// The first value of the header `name`, if it is UTF-8.
    pub fn header(&self, name: impl AsRef<[u8]>) -> Option<&str> {
        self.headers().get_str(name)
    }

    /// The body, unless it is a stream or a large file.
    pub fn body(&self) -> Option<&Bytes> {
        match &self.body {
            Body::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// The error or the panic that this response answers.
    pub fn error(&self) -> Option<&Error> {
        self.failure.as_ref().map(|failure| &failure.error)
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status())
            .field("headers", self.headers())
            .finish_non_exhaustive()
    }
}
