//! Requests: the head alone, and the whole.

use std::fmt;
use std::ops::{Deref, DerefMut};

use bytes::Bytes;
use http::uri::Scheme;
use http::{Method, Version};

use super::request_fields::{BoxedFields, SchemeSource};
use super::target::{Target, is_origin_form};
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
pub struct RequestHead(BoxedFields);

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
        let mut head = Self::blank();
        (head.0.method, head.0.version, head.0.headers) = (method, version, headers);
        head.set_target(target)?;
        Ok(head)
    }

    /// What a parser fills in: `GET` with no headers, whose target and version are yet to be set.
    #[inline]
    pub(crate) fn blank() -> Self {
        Self(BoxedFields::new())
    }

    /// Fills a [blank](Self::blank) head in. `target` has no space or control character. Returns
    /// whether the target is final, and need not be [set](Self::set_target) to itself; or `None` if
    /// `method` is no token.
    pub(crate) fn fill(&mut self, method: &str, target: &str, version: Version) -> Option<bool> {
        if method != "GET" {
            self.0.method = Method::from_bytes(method.as_bytes()).ok()?;
        }
        self.0.version = version;
        self.0.set_target(target);
        Some(is_origin_form(&self.0.method, target))
    }

    /// The same for a path and a query in ASCII, which part at `path_len`, but for the method.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub(crate) fn fill_usual(
        &mut self,
        target: &[u8],
        path_len: usize,
        version: Version,
    ) -> Option<()> {
        self.0.version = version;
        self.0.set_split_target(syntax::ascii(target)?, path_len);
        Some(())
    }

    pub(crate) fn set_method(&mut self, method: Method) {
        self.0.method = method;
    }

    /// The method.
    #[inline]
    pub fn method(&self) -> &Method {
        &self.0.method
    }

    /// The path and the query, not decoded; or `*` for `OPTIONS`, or `host:port` for `CONNECT`.
    #[inline]
    #[doc(alias = "uri")]
    pub fn target(&self) -> &str {
        self.0.target()
    }

    /// Replaces the target, and the host and the scheme too if it is a whole URL.
    ///
    /// # Errors
    /// [`InvalidMessage::Target`]; nothing changes then.
    #[inline]
    pub fn set_target(&mut self, target: impl AsRef<[u8]>) -> Result<(), InvalidMessage> {
        match syntax::bare_path(target.as_ref()) {
            Some(path) if self.0.method != Method::CONNECT => {
                self.0.set_split_target(path, path.len())
            }
            _ => self.set_any_target(target.as_ref())?,
        }
        Ok(())
    }

    fn set_any_target(&mut self, target: &[u8]) -> Result<(), InvalidMessage> {
        let text = syntax::target_text(target).ok_or(InvalidMessage::Target)?;
        if !is_origin_form(&self.0.method, text) {
            return self.take_apart(text);
        }
        self.0.set_target(text);
        Ok(())
    }

    fn take_apart(&mut self, text: &str) -> Result<(), InvalidMessage> {
        let target = Target::parse(&self.0.method, text).ok_or(InvalidMessage::Target)?;
        self.0.set_target(&target.text);
        if let Some(authority) = target.authority {
            // RFC 9112, section 3.2.2: the target wins over the header.
            self.0.headers.set(b"host", authority.as_bytes());
            self.set_scheme(target.scheme);
        }
        Ok(())
    }

    /// The target up to any `?`, not decoded.
    #[inline]
    pub fn path(&self) -> &str {
        self.0.split_target().0
    }

    /// The target after its first `?`, not decoded.
    #[inline]
    pub fn query(&self) -> Option<&str> {
        self.0.split_target().1.strip_prefix('?')
    }

    /// The `Host` header: a host and an optional port.
    #[doc(alias = "authority")]
    pub fn host(&self) -> Option<&str> {
        self.0.headers.get_str("host")
    }

    /// The scheme, if the request states one: in a whole URL, or in HTTP/2. It is the client's
    /// word, and no proof that the connection is secure.
    #[inline]
    pub fn scheme(&self) -> Option<&Scheme> {
        self.0.scheme.as_ref()
    }

    /// Replaces the scheme.
    #[inline]
    pub fn set_scheme(&mut self, scheme: Option<Scheme>) {
        (self.0.scheme, self.0.scheme_source) = (scheme, SchemeSource::Url);
    }

    #[inline]
    pub(crate) fn report_scheme(&mut self, scheme: Option<Scheme>) {
        (self.0.scheme, self.0.scheme_source) = (scheme, SchemeSource::Peer);
    }

    /// The scheme, unless it only says how the request came to us.
    pub(crate) fn chosen_scheme(&self) -> Option<&Scheme> {
        self.scheme().filter(|_| matches!(self.0.scheme_source, SchemeSource::Url))
    }

    /// The version that it came in, or is to be sent in.
    #[inline]
    pub fn version(&self) -> Version {
        self.0.version
    }

    /// Replaces the version. HTTP/1 sends any but 1.0 as 1.1.
    pub fn set_version(&mut self, version: Version) {
        self.0.version = version;
    }

    /// The headers.
    #[inline]
    pub fn headers(&self) -> &Headers {
        &self.0.headers
    }

    /// The headers, to change.
    #[inline]
    pub fn headers_mut(&mut self) -> &mut Headers {
        &mut self.0.headers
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
        self.0.headers.append(name, value)?;
        Ok(self)
    }

    /// Whether this HTTP/1.1 request offers to switch to `protocol`, such as `websocket`.
    pub fn offers_upgrade(&self, protocol: &str) -> bool {
        self.0.version == Version::HTTP_11
            && self.0.headers.has_token("upgrade", protocol)
            && self.0.headers.has_token("connection", "upgrade")
    }
}

impl fmt::Debug for RequestHead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} {:?} {:?}", self.0.method, self.target(), self.0.version, self.0.headers)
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
        self.head.headers_mut().append(name, value)?;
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
