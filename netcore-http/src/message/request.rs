//! Requests: the head alone, and the whole.

use std::fmt;
use std::ops::{Deref, DerefMut};

use bytes::Bytes;
use http::uri::Scheme;
use http::{Method, Version};

use super::target::{Target, TargetText, is_origin_form};
use super::{BodyEnd, Headers};
use crate::{InvalidMessage, syntax};

/// The method, target and headers of a request. As a message, it says that a body follows: any
/// number of [`Bytes`], then a [`BodyEnd`].
///
/// It has one shape for every version of HTTP. A whole URL is taken apart: its host, like the
/// `:authority` of HTTP/2, becomes the `Host` header.
///
/// ```
/// use netcore_http::{Method, RequestHead};
///
/// let head = RequestHead::new(Method::GET, "http://localhost:8080/search?q=rust")?;
/// assert_eq!(head.host(), Some("localhost:8080"));
/// assert_eq!(head.target(), "/search?q=rust");
/// assert_eq!((head.path(), head.query()), ("/search", Some("q=rust")));
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
#[doc(alias = "HttpRequest")]
pub struct RequestHead {
    method: Method,
    target: TargetText,
    scheme: Option<Scheme>,
    scheme_source: SchemeSource,
    version: Version,
    headers: Headers,
}

/// Who has named the scheme. It makes no two heads differ.
#[derive(Clone, Copy, Eq)]
enum SchemeSource {
    /// A URL, which says how the request is to be sent.
    Url,
    /// The peer, to say how the request came.
    Peer,
}

impl PartialEq for SchemeSource {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl RequestHead {
    /// An HTTP/1.1 head. `target` is `/path?query` or a whole URL, `*` for `OPTIONS`, or
    /// `host:port` for `CONNECT`. It is not percent-encoded for you. A fragment is dropped.
    ///
    /// # Errors
    /// [`InvalidMessage::Target`].
    pub fn new(method: Method, target: impl AsRef<[u8]>) -> Result<Self, InvalidMessage> {
        Self::from_parts(method, target, Version::HTTP_11, Headers::new())
    }

    /// Like [`new`](Self::new), with a version and headers. A host in `target` replaces theirs.
    ///
    /// # Errors
    /// [`InvalidMessage::Target`].
    #[inline]
    pub fn from_parts(
        method: Method,
        target: impl AsRef<[u8]>,
        version: Version,
        headers: Headers,
    ) -> Result<Self, InvalidMessage> {
        let (scheme, scheme_source) = (None, SchemeSource::Url);
        let mut head =
            Self { method, target: TargetText::EMPTY, scheme, scheme_source, version, headers };
        head.set_target(target)?;
        Ok(head)
    }

    /// What a parser fills in, in the place where it will stay.
    pub(crate) const BLANK: Self = Self {
        method: Method::GET,
        target: TargetText::EMPTY,
        scheme: None,
        scheme_source: SchemeSource::Url,
        version: Version::HTTP_11,
        headers: Headers::new(),
    };

    /// Fills a [blank](Self::BLANK) head in. `target` has no space or control character. Returns
    /// whether the target is final, and need not be [set](Self::set_target) to itself; or `None` if
    /// `method` is no token.
    #[inline(always)]
    pub(crate) fn fill(&mut self, method: &str, target: &str, version: Version) -> Option<bool> {
        if method != "GET" {
            self.method = Method::from_bytes(method.as_bytes()).ok()?;
        }
        self.version = version;
        self.target.set(target);
        Some(is_origin_form(&self.method, target))
    }

    /// The method.
    #[inline]
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The path and the query, not decoded; or `*` for `OPTIONS`, or `host:port` for `CONNECT`.
    #[inline]
    #[doc(alias = "uri")]
    pub fn target(&self) -> &str {
        self.target.as_str()
    }

    /// Replaces the target, and the host and the scheme too if it is a whole URL.
    ///
    /// # Errors
    /// [`InvalidMessage::Target`]; nothing changes then.
    #[inline]
    pub fn set_target(&mut self, target: impl AsRef<[u8]>) -> Result<(), InvalidMessage> {
        let text = syntax::target_text(target.as_ref()).ok_or(InvalidMessage::Target)?;
        if !is_origin_form(&self.method, text) {
            return self.take_apart(text);
        }
        self.target.set(text);
        Ok(())
    }

    fn take_apart(&mut self, text: &str) -> Result<(), InvalidMessage> {
        let target = Target::parse(&self.method, text).ok_or(InvalidMessage::Target)?;
        self.target.set(&target.text);
        if let Some(authority) = target.authority {
            // RFC 9112, section 3.2.2: the target wins over the header.
            self.headers.set(b"host", authority.as_bytes());
            self.set_scheme(target.scheme);
        }
        Ok(())
    }

    #[inline(always)]
    fn split_target(&self) -> (&str, Option<&str>) {
        let target = self.target();
        if !syntax::has(target.as_bytes(), b'?') {
            return (target, None);
        }
        target.split_once('?').map_or((target, None), |(path, query)| (path, Some(query)))
    }

    /// The target up to any `?`, not decoded.
    #[inline]
    pub fn path(&self) -> &str {
        self.split_target().0
    }

    /// The target after its first `?`, not decoded.
    #[inline]
    pub fn query(&self) -> Option<&str> {
        self.split_target().1
    }

    /// The `Host` header: a host and an optional port.
    #[doc(alias = "authority")]
    pub fn host(&self) -> Option<&str> {
        self.headers.get_str("host")
    }

    /// The scheme, if the request states one: in a whole URL, or in HTTP/2. It is the client's
    /// word, and no proof that the connection is secure.
    #[inline]
    pub fn scheme(&self) -> Option<&Scheme> {
        self.scheme.as_ref()
    }

    /// Replaces the scheme.
    #[inline]
    pub fn set_scheme(&mut self, scheme: Option<Scheme>) {
        (self.scheme, self.scheme_source) = (scheme, SchemeSource::Url);
    }

    #[inline]
    pub(crate) fn report_scheme(&mut self, scheme: Option<Scheme>) {
        (self.scheme, self.scheme_source) = (scheme, SchemeSource::Peer);
    }

    /// The scheme, unless it only says how the request came to us.
    pub(crate) fn chosen_scheme(&self) -> Option<&Scheme> {
        self.scheme().filter(|_| matches!(self.scheme_source, SchemeSource::Url))
    }

    /// The version that it came in, or is to be sent in.
    #[inline]
    pub fn version(&self) -> Version {
        self.version
    }

    /// Replaces the version. HTTP/1 sends any but 1.0 as 1.1.
    pub fn set_version(&mut self, version: Version) {
        self.version = version;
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
    pub fn with_header(
        mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<Self, InvalidMessage> {
        self.headers.append(name, value)?;
        Ok(self)
    }

    /// Whether this HTTP/1.1 request offers to switch to `protocol`, such as `websocket`.
    pub fn offers_upgrade(&self, protocol: &str) -> bool {
        self.version == Version::HTTP_11
            && self.headers.has_token("upgrade", protocol)
            && self.headers.has_token("connection", "upgrade")
    }
}

impl fmt::Debug for RequestHead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} {:?} {:?}", self.method, self.target(), self.version, self.headers)
    }
}

/// A whole request, in one message. It has all the methods of its [`RequestHead`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "FullHttpRequest")]
pub struct Request {
    head: RequestHead,
    body: Bytes,
    end: BodyEnd,
}

impl Request {
    pub(crate) const BLANK: Self =
        Self { head: RequestHead::BLANK, body: Bytes::new(), end: BodyEnd::new() };

    /// A request with no body. See [`RequestHead::new`].
    ///
    /// # Errors
    /// [`InvalidMessage::Target`].
    pub fn new(method: Method, target: impl AsRef<[u8]>) -> Result<Self, InvalidMessage> {
        RequestHead::new(method, target).map(Self::from)
    }

    /// Puts a request together.
    #[inline]
    pub fn from_parts(head: RequestHead, body: Bytes, end: BodyEnd) -> Self {
        Self { head, body, end }
    }

    /// Takes it apart.
    #[inline]
    pub fn into_parts(self) -> (RequestHead, Bytes, BodyEnd) {
        (self.head, self.body, self.end)
    }

    /// [Appends](Headers::append) a header.
    ///
    /// # Errors
    /// If the name or the value cannot be sent.
    pub fn with_header(
        mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<Self, InvalidMessage> {
        self.head.headers.append(name, value)?;
        Ok(self)
    }

    /// Replaces the body. The codec states its length.
    #[must_use]
    pub fn with_body(mut self, body: impl Into<Bytes>) -> Self {
        self.body = body.into();
        self
    }

    /// The head.
    #[inline]
    pub fn head(&self) -> &RequestHead {
        &self.head
    }

    /// The body, which may be empty.
    #[inline]
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    #[inline]
    pub(crate) fn set_body(&mut self, body: Bytes) {
        self.body = body;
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

impl From<RequestHead> for Request {
    #[inline]
    fn from(head: RequestHead) -> Self {
        Self::from_parts(head, Bytes::new(), BodyEnd::new())
    }
}

impl Deref for Request {
    type Target = RequestHead;

    #[inline]
    fn deref(&self) -> &RequestHead {
        &self.head
    }
}

impl DerefMut for Request {
    #[inline]
    fn deref_mut(&mut self) -> &mut RequestHead {
        &mut self.head
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_target_is_brought_to_one_shape() {
        for (method, given, target, host, scheme) in [
            (Method::GET, "/a?b#c", "/a?b", None, None),
            (Method::GET, "//a/é", "//a/é", None, None),
            (Method::GET, "HTTP://a:1/b?c", "/b?c", Some("a:1"), Some("http")),
            (Method::GET, "https://a", "/", Some("a"), Some("https")),
            (Method::GET, "ws://[::1]?q=/", "/?q=/", Some("[::1]"), Some("ws")),
            (Method::OPTIONS, "*", "*", None, None),
            (Method::OPTIONS, "http://a", "*", Some("a"), Some("http")),
            (Method::CONNECT, "a:443", "a:443", Some("a:443"), None),
        ] {
            let head = RequestHead::new(method, given).unwrap();
            let found = (head.target(), head.host(), head.scheme().map(Scheme::as_str));
            assert_eq!(found, (target, host, scheme), "{given}");
        }
    }

    #[test]
    fn a_target_that_could_be_misread_is_refused() {
        for target in ["", "a", "*", "/a b", "/a\r\n", "http://u@a/", "http:///a", "://a", "a:1"] {
            assert_eq!(RequestHead::new(Method::GET, target), Err(InvalidMessage::Target));
        }
        for target in ["/", "a", "a:", ":1", "a:65536", "http://a:1"] {
            assert_eq!(RequestHead::new(Method::CONNECT, target), Err(InvalidMessage::Target));
        }
        assert_eq!(RequestHead::new(Method::GET, b"/\xff"), Err(InvalidMessage::Target));
    }
}
