//! Responses: the head alone, the whole, and the interim ones before them.

use std::fmt;
use std::ops::{Deref, DerefMut};

use bytes::Bytes;
use http::{StatusCode, Version};

use super::{BodyEnd, Headers};
use crate::{HttpError, InvalidMessage};

/// The status and headers of a response. As a message, it says that a body follows: any number of
/// [`Bytes`] or [`FileRegion`](netcore::FileRegion)s, then a [`BodyEnd`].
///
/// Give it a `Content-Length` if you know it, and the body is held to that. Otherwise the codec
/// finds a way to mark the end.
#[derive(Clone, PartialEq, Eq)]
#[doc(alias = "HttpResponse")]
pub struct ResponseHead {
    status: StatusCode,
    version: Version,
    headers: Headers,
}

impl ResponseHead {
    /// A head with no headers.
    #[inline]
    pub fn new(status: StatusCode) -> Self {
        Self::from_parts(status, Version::HTTP_11, Headers::new())
    }

    /// Puts a head together.
    #[inline]
    pub fn from_parts(status: StatusCode, version: Version, headers: Headers) -> Self {
        Self { status, version, headers }
    }

    /// The status.
    #[inline]
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Replaces the status.
    #[inline]
    pub fn set_status(&mut self, status: StatusCode) {
        self.status = status;
    }

    /// The version that it came in. A server's codec sends its own.
    #[inline]
    pub fn version(&self) -> Version {
        self.version
    }

    /// The headers.
    #[inline]
    pub fn headers(&self) -> &Headers {
        &self.headers
    }

    /// The headers, to change.
    #[inline]
    pub fn headers_mut(&mut self) -> &mut Headers {
        &mut self.headers
    }

    /// [Appends](Headers::append) a header.
    ///
    /// # Errors
    /// If the name or the value cannot be sent.
    #[inline]
    pub fn with_header(
        mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<Self, InvalidMessage> {
        self.headers.append(name, value)?;
        Ok(self)
    }
}

impl fmt::Debug for ResponseHead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {} {:?}", self.version, self.status, self.headers)
    }
}

/// A whole response, in one message. It has all the methods of its [`ResponseHead`].
///
/// The codec adds `Content-Length` and `Date`, and leaves the body out where HTTP forbids one.
///
/// ```
/// use netcore_http::{Response, StatusCode, header};
///
/// let response = Response::new(StatusCode::OK)
///     .with_header(header::CONTENT_TYPE, "text/plain")?
///     .with_body("Hello, World!");
/// assert_eq!(response.body(), "Hello, World!");
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "FullHttpResponse")]
pub struct Response {
    head: ResponseHead,
    body: Bytes,
    end: BodyEnd,
}

impl Response {
    /// A response with no headers and no body.
    #[inline]
    pub fn new(status: StatusCode) -> Self {
        ResponseHead::new(status).into()
    }

    /// Puts a response together.
    #[inline]
    pub fn from_parts(head: ResponseHead, body: Bytes, end: BodyEnd) -> Self {
        Self { head, body, end }
    }

    /// Takes it apart.
    #[inline]
    pub fn into_parts(self) -> (ResponseHead, Bytes, BodyEnd) {
        (self.head, self.body, self.end)
    }

    /// [Appends](Headers::append) a header.
    ///
    /// # Errors
    /// If the name or the value cannot be sent.
    #[inline]
    pub fn with_header(
        mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<Self, InvalidMessage> {
        self.head.headers.append(name, value)?;
        Ok(self)
    }

    /// Replaces the body.
    #[inline]
    #[must_use]
    pub fn with_body(mut self, body: impl Into<Bytes>) -> Self {
        self.body = body.into();
        self
    }

    /// The head.
    #[inline]
    pub fn head(&self) -> &ResponseHead {
        &self.head
    }

    /// The body, which may be empty.
    #[inline]
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// The body alone.
    #[inline]
    pub fn into_body(self) -> Bytes {
        self.body
    }

    /// The trailers, if there are any.
    #[inline]
    pub fn trailers(&self) -> Option<&Headers> {
        self.end.trailers()
    }
}

impl From<ResponseHead> for Response {
    #[inline]
    fn from(head: ResponseHead) -> Self {
        Self::from_parts(head, Bytes::new(), BodyEnd::new())
    }
}

/// The refusal of a request: the error's [status](HttpError::status), and its text as the body.
impl From<&HttpError> for Response {
    fn from(error: &HttpError) -> Self {
        let mut response = Self::new(error.status()).with_body(format!("{error}\n"));
        response.headers_mut().push(b"content-type", b"text/plain; charset=utf-8");
        response
    }
}

impl Deref for Response {
    type Target = ResponseHead;

    #[inline]
    fn deref(&self) -> &ResponseHead {
        &self.head
    }
}

impl DerefMut for Response {
    #[inline]
    fn deref_mut(&mut self) -> &mut ResponseHead {
        &mut self.head
    }
}

/// A 1xx response, such as `103 Early Hints`. It has no body, and the final response is still to
/// come. `101 Switching Protocols` is final, so it is a [`Response`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "informational")]
pub struct InterimResponse(ResponseHead);

impl InterimResponse {
    /// Marks `head` as interim.
    ///
    /// # Errors
    /// [`InvalidMessage::Status`] unless the status is 1xx, and not 101.
    pub fn new(head: ResponseHead) -> Result<Self, InvalidMessage> {
        if head.status.is_informational() && head.status != StatusCode::SWITCHING_PROTOCOLS {
            Ok(Self(head))
        } else {
            Err(InvalidMessage::Status(head.status))
        }
    }

    /// The head.
    pub fn into_head(self) -> ResponseHead {
        self.0
    }
}

impl Deref for InterimResponse {
    type Target = ResponseHead;

    fn deref(&self) -> &ResponseHead {
        &self.0
    }
}
