//! The request that handlers see.

mod body;
pub(super) mod charset;
#[cfg(feature = "web-cookies")]
mod cookies;
mod error;
mod exchange;
mod fields;
mod formats;
#[cfg(feature = "web-service")]
mod identity;
mod inbox;
mod media_type;
mod preferences;
pub(super) mod text;

use std::any::{Any, type_name};
use std::fmt::{self, Display};
use std::rc::Rc;
use std::str::FromStr;

pub use body::BodyStream;
pub use error::RequestError;
pub(super) use exchange::{Exchange, Vary};
pub use fields::Fields;
use http::{Method, Version};
pub(super) use inbox::{Arriving, Inbox};
pub use media_type::MediaType;
use netcore::{Address, Channel};
pub use preferences::Preferences;

use super::Result;
use super::dispatch::Site;
use super::error::Misuse;
use super::routing::Captures;
use crate::Headers;

/// A request, as handlers, middleware and interceptors see it. It stays on its loop.
pub struct Request {
    pub(super) exchange: Rc<Exchange>,
    pub(super) captures: Captures,
    edited_headers: Option<Rc<Headers>>,
}

#[derive(Clone)]
struct KeptHeaders(Rc<Headers>);

impl Request {
    #[inline]
    pub(super) fn new(exchange: Rc<Exchange>, captures: Captures) -> Self {
        Self { exchange, captures, edited_headers: None }
    }

    #[inline]
    pub(super) fn with_captures(self, captures: Captures) -> Self {
        Self { captures, ..self }
    }

    /// Leaves any changes to the headers for a [later view](Self::with_kept_headers).
    pub(super) fn keep_headers(&self) {
        if let Some(edited) = &self.edited_headers {
            self.set_extension(KeptHeaders(edited.clone()));
        }
    }

    pub(super) fn with_kept_headers(exchange: Rc<Exchange>) -> Self {
        let mut this = Self::new(exchange, Captures::none());
        this.edited_headers = this.extension().map(|KeptHeaders(headers)| headers);
        this
    }

    /// Another view of the same exchange.
    pub(super) fn share(&self) -> Self {
        let edited_headers = self.edited_headers.clone();
        Self { exchange: self.exchange.clone(), captures: self.captures.clone(), edited_headers }
    }

    #[inline]
    pub(super) fn site(&self) -> &Site {
        self.exchange.site()
    }

    /// The method.
    #[inline]
    pub fn method(&self) -> &Method {
        self.exchange.head.method()
    }

    /// The version of HTTP.
    pub fn version(&self) -> Version {
        self.exchange.head.version()
    }

    /// The normalized path: percent-decoded but for `%2F` and `%25`, with no empty, `.` or `..`
    /// segment and no trailing slash.
    pub fn path(&self) -> &str {
        self.exchange.normal().map_or_else(|| self.exchange.head.path(), |normal| &normal.shown)
    }

    /// The path and the query, as they were sent.
    pub fn target(&self) -> &str {
        self.exchange.head.target()
    }

    /// The host that the client named, with its port if it gave one. A
    /// [trusted proxy](super::TrustedProxies) may say which that was.
    pub fn host(&self) -> Option<&str> {
        #[cfg(feature = "web-service")]
        if let Some(host) = self.forwarded_host() {
            return Some(host);
        }
        self.header("host")
    }

    /// The whole URL. Its host is the client's word, or else the server's own address.
    pub fn url(&self) -> String {
        let scheme = if self.is_secure() { "https" } else { "http" };
        let own = || Some(self.connection()?.local_address()?.socket_addr()?.to_string());
        let host = self.host().filter(|host| !host.is_empty()).map(String::from).or_else(own);
        format!("{scheme}://{}{}", host.as_deref().unwrap_or("localhost"), self.target())
    }

    /// Whether the client sent the request over TLS, to us or to a
    /// [trusted proxy](super::TrustedProxies).
    pub fn is_secure(&self) -> bool {
        #[cfg(feature = "web-service")]
        if let Some(is_secure) = self.forwarded().and_then(|told| told.is_secure) {
            return is_secure;
        }
        self.connection().is_some_and(super::server::is_secure)
    }

    /// The address of the connection's other end, which may be a proxy: see
    /// [`client_address`](Self::client_address).
    pub fn peer_address(&self) -> Option<Address> {
        self.connection()?.peer_address()
    }

    /// The connection, or the HTTP/2 stream. A request with no socket has none.
    pub fn channel(&self) -> Option<&Channel> {
        self.exchange.channel.as_ref()
    }

    fn connection(&self) -> Option<&Channel> {
        let channel = self.channel()?;
        Some(channel.parent().filter(|parent| !parent.is_server()).unwrap_or(channel))
    }

    /// The headers.
    #[inline]
    pub fn headers(&self) -> &Headers {
        self.edited_headers.as_deref().unwrap_or(self.exchange.head.headers())
    }

    /// The headers, to change them for whatever gets this request next.
    pub fn headers_mut(&mut self) -> &mut Headers {
        let sent = self.exchange.head.headers();
        Rc::make_mut(self.edited_headers.get_or_insert_with(|| Rc::new(sent.clone())))
    }

    /// The first value of the header `name`, if it is UTF-8.
    pub fn header(&self, name: impl AsRef<[u8]>) -> Option<&str> {
        self.headers().get_str(name)
    }

    /// The type of the body, if the client named one.
    pub fn content_type(&self) -> Option<MediaType> {
        let value = String::from_utf8_lossy(self.headers().get("content-type")?);
        (!value.is_empty()).then(|| MediaType::parse(&value))
    }

    /// Parses the capture called `name`. The first wildcard is called `*`.
    ///
    /// # Errors
    /// 400 if it does not parse, and 500 if the pattern has no such capture.
    pub fn param<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        let missing = || Misuse::NoParameter(name.into());
        let (_, text) = self.params().find(|(own, _)| *own == name).ok_or_else(missing)?;
        text.parse().map_err(|cause| RequestError::field(name, cause).into())
    }

    /// The name and the decoded value of each capture, in the order of the pattern.
    pub fn params(&self) -> impl Iterator<Item = (&str, &str)> {
        let path = self.exchange.captured_path(&self.captures);
        let pattern = self.site().table.patterns.get(self.captures.pattern);
        let names = pattern.into_iter().flat_map(|pattern| &pattern.names);
        let spans = self.captures.spans.iter();
        names.zip(spans).map(|(name, &(from, to))| (&**name, &path[from as usize..to as usize]))
    }

    /// The pattern of its route, such as `/users/:id`, with the prefixes that it is mounted under.
    /// Middleware can ask before the route runs. Unlike a path, it suits the label of a metric.
    #[cfg(feature = "web-service")]
    pub fn route_pattern(&self) -> Option<&str> {
        let route = self.exchange.route().or_else(|| Some(self.exchange.find_route(0)?.pattern))?;
        let pattern = self.site().table.entries[route].route.pattern();
        Some(pattern.strip_suffix('/').filter(|rest| !rest.is_empty()).unwrap_or(pattern))
    }

    /// The fields of the query.
    ///
    /// # Errors
    /// 400 if one is not UTF-8.
    pub fn query(&self) -> Result<Fields> {
        let query = self.exchange.head.query().unwrap_or_default();
        Ok(Fields::decode(query.as_bytes(), None)?)
    }

    /// The value of this type that was [attached](Self::set_extension) to the request.
    pub fn extension<T: Any + Clone>(&self) -> Option<T> {
        self.exchange.extensions.borrow().iter().find_map(|value| value.downcast_ref()).cloned()
    }

    /// Attaches a value, in place of any other of its type, for all later stages to see.
    pub fn set_extension<T: Any>(&self, value: T) {
        let mut extensions = self.exchange.extensions.borrow_mut();
        extensions.retain(|other| !other.is::<T>());
        extensions.push(Box::new(value));
    }

    /// The [shared state](super::WebServer::state) of this type.
    ///
    /// # Panics
    /// If the server has none, which is answered with 500.
    #[track_caller]
    pub fn state<T: Any>(&self) -> &T {
        match self.site().state.iter().rev().find_map(|value| value.downcast_ref()) {
            Some(state) => state,
            None => panic!("no state of type {}: add it with WebServer::state", type_name::<T>()),
        }
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("method", self.method())
            .field("target", &self.target())
            .field("headers", self.headers())
            .finish_non_exhaustive()
    }
}
