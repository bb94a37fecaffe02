//! Putting a request together.

use std::fmt;
use std::time::Duration;

use http::Method;
use netcore::Error;
use serde_core::Serialize;
use url::Url;

use super::body::Body;
use super::error::{ClientError, ClientFault, Step};
use super::future::ClientFuture;
use super::handle::Client;
use super::journey::{Journey, Manner};
use super::location::{basic, take_credentials};
use super::multipart::MultipartForm;
use super::response::ClientResponse;
use crate::{Headers, RequestHead};

/// A request that is being put together. If any part is not valid, [`send`](Self::send) says so.
#[must_use = "nothing is sent before `send`"]
#[doc(alias = "RequestBuilder")]
pub struct Call(Result<Journey, ClientError>);

impl Call {
    pub(super) fn new(client: Client, method: Method, url: Result<Url, ClientFault>) -> Self {
        Self::begin(client, url, Manner::Managed(method), Headers::new())
    }

    pub(super) fn verbatim(
        client: Client,
        mut head: RequestHead,
        to: Result<Url, ClientFault>,
    ) -> Self {
        let headers = std::mem::take(head.headers_mut());
        Self::begin(client, to, Manner::Verbatim(head), headers)
    }

    fn begin(
        client: Client,
        url: Result<Url, ClientFault>,
        manner: Manner,
        mut headers: Headers,
    ) -> Self {
        Self(url.map_err(|fault| ClientError::new(None, Step::Prepare, fault)).map(|mut url| {
            if let Some((user, password)) = take_credentials(&mut url) {
                headers.set(b"authorization", basic(&user, &password).as_bytes());
            }
            let timeout = client.settings().timeout;
            Journey { client, url, manner, headers, body: Body::default(), timeout }
        }))
    }

    fn with(mut self, change: impl FnOnce(&mut Journey) -> Result<(), Error>) -> Self {
        if let Ok(journey) = &mut self.0
            && let Err(cause) = change(journey)
        {
            self.0 = Err(ClientError::new(Some(&journey.url), Step::Prepare, cause));
        }
        self
    }

    /// Sets a header, in place of any of that name.
    pub fn header(self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.with(|journey| Ok(journey.headers.insert(name, value)?))
    }

    /// Adds all of `headers`, which may repeat a name.
    pub fn headers(self, headers: &Headers) -> Self {
        self.with(|journey| {
            journey.headers.extend(headers);
            Ok(())
        })
    }

    /// Sets `Authorization` in the `Basic` scheme.
    pub fn basic_auth(self, user: impl AsRef<[u8]>, password: impl AsRef<[u8]>) -> Self {
        self.header("authorization", basic(user.as_ref(), password.as_ref()))
    }

    /// Sets `Authorization` in the `Bearer` scheme.
    pub fn bearer_auth(self, token: &str) -> Self {
        self.header("authorization", format!("Bearer {token}"))
    }

    /// Adds to the query: a struct, a map or a list of pairs, which are percent-encoded.
    pub fn query(self, fields: &(impl Serialize + ?Sized)) -> Self {
        self.with(|journey| {
            let added = serde_html_form::to_string(fields).map_err(Error::other)?;
            let join = |before: Option<&str>| match before {
                Some(before) if !before.is_empty() => format!("{before}&{added}"),
                _ => added.clone(),
            };
            match &mut journey.manner {
                _ if added.is_empty() => {}
                Manner::Managed(_) => journey.url.set_query(Some(&join(journey.url.query()))),
                Manner::Verbatim(head) => {
                    head.set_target(format!("{}?{}", head.path(), join(head.query())))?;
                }
            }
            Ok(())
        })
    }

    /// Sets the body: bytes, text, or a streamed [`Body`].
    pub fn body(self, body: impl Into<Body>) -> Self {
        self.with(|journey| {
            journey.body = body.into();
            Ok(())
        })
    }

    /// Sets the body, and its `Content-Type` unless there is one.
    fn encoded(self, media_type: &str, body: Result<impl Into<Body>, Error>) -> Self {
        self.with(|journey| {
            journey.body = body?.into();
            if !journey.headers.contains("content-type") {
                journey.headers.push(b"content-type", media_type.as_bytes());
            }
            Ok(())
        })
    }

    /// Sends `value` as JSON.
    pub fn json(self, value: &(impl Serialize + ?Sized)) -> Self {
        self.encoded("application/json", serde_json::to_vec(value).map_err(Error::other))
    }

    /// Sends a struct, a map or a list of pairs as a URL-encoded form.
    pub fn form(self, fields: &(impl Serialize + ?Sized)) -> Self {
        let form = serde_html_form::to_string(fields).map_err(Error::other);
        self.encoded("application/x-www-form-urlencoded", form)
    }

    /// Sends a form with files.
    pub fn multipart(self, form: MultipartForm) -> Self {
        self.with(|journey| {
            let media_type;
            (media_type, journey.body) = form.encode()?;
            Ok(journey.headers.insert("content-type", media_type)?)
        })
    }

    /// Replaces the client's [limit on the whole call](super::ClientBuilder::timeout).
    pub fn timeout(self, limit: Duration) -> Self {
        self.with(|journey| {
            journey.timeout = Some(limit);
            Ok(())
        })
    }

    /// Sends the request, and gives the response as soon as its head is there. Any status is a
    /// response: see [`ClientResponse::error_for_status`].
    pub fn send(self) -> ClientFuture<'static, ClientResponse> {
        match self.0 {
            Ok(journey) => ClientFuture::new(journey.travel()),
            Err(error) => ClientFuture::new(async { Err(error) }),
        }
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.0.as_ref().map(|journey| journey.url.as_str())).finish()
    }
}
