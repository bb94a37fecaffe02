//! A call from its first request to its last response: retries and redirects.

use std::mem;
use std::time::Duration;

use http::uri::Scheme;
use http::{Method, StatusCode, Version};
use netcore::Error;
use percent_encoding::{CONTROLS, percent_encode};
use url::{Position, Url};

use super::body::Body;
use super::connections::{Answer, Deadline, Failure, Order, Pool};
use super::error::{ClientError, ClientFault, Step};
use super::handle::Client;
use super::location::{self, basic, origin, take_credentials};
use super::protocol::Verdict;
use super::response::ClientResponse;
use crate::{Headers, InvalidMessage, RequestHead};

/// How often a request is sent again that the server has not processed.
const MAX_RETRIES: u8 = 8;
/// How many of those may follow a lost connection. The request itself may be what ends it.
const MAX_REPEATS: u8 = 2;

/// What belongs to one origin, and is not told to another.
const CONFIDENTIAL: [&str; 4] = ["authorization", "cookie", "host", "proxy-authorization"];

pub(super) struct Journey {
    pub(super) client: Client,
    /// Without credentials.
    pub(super) url: Url,
    pub(super) manner: Manner,
    pub(super) headers: Headers,
    pub(super) body: Body,
    pub(super) timeout: Option<Duration>,
}

pub(super) enum Manner {
    /// The URL gives the target, and the client does all that it can for the caller.
    Managed(Method),
    /// The request line of a proxy's request.
    Verbatim(RequestHead),
}

impl Journey {
    fn error(&self, step: Step, cause: impl Into<Error>) -> ClientError {
        ClientError::new(Some(&self.url), step, cause)
    }

    fn is_managed(&self) -> bool {
        matches!(self.manner, Manner::Managed(_))
    }

    pub(super) async fn travel(mut self) -> Result<ClientResponse, ClientError> {
        let pool = self.client.pool().map_err(|cause| self.error(Step::Connect, cause))?;
        let (deadline, mut redirects) = (self.timeout.and_then(Deadline::after), 0);
        if self.is_managed() {
            self.add_default_headers();
        }
        let answer = loop {
            let can_repeat_body = self.body.whole().is_some();
            let answer = self.exchange(&pool, deadline).await?;
            #[cfg(feature = "client-cookies")]
            if let Some(jar) = self.client.settings().cookies.as_ref().filter(|_| self.is_managed())
            {
                jar.take_from(&self.url, answer.head.headers());
            }
            if !self.redirect(&answer, can_repeat_body, redirects)? {
                break answer;
            }
            redirects += 1;
        };
        let settings = self.client.settings();
        #[cfg(feature = "compression")]
        let decompression = settings.decompression.filter(|_| match &self.manner {
            Manner::Managed(method) => {
                !crate::rules::content::ends_with_head(answer.head.status(), method == Method::HEAD)
            }
            Manner::Verbatim(_) => false,
        });
        #[cfg_attr(not(feature = "compression"), expect(unused_mut))]
        let mut response = ClientResponse::new(answer, self.url, settings.max_body_bytes);
        #[cfg(feature = "compression")]
        decompression.into_iter().for_each(|limit| response.decompress(limit));
        Ok(response)
    }

    fn add_default_headers(&mut self) {
        let settings = self.client.settings();
        for header in &settings.headers {
            if !self.headers.contains(header.name_bytes()) {
                self.headers.extend([header]);
            }
        }
        #[cfg(feature = "compression")]
        if settings.decompression.is_some() {
            crate::compression::decompressor::offer_codings_in(&mut self.headers);
        }
    }

    fn head(&self) -> Result<RequestHead, InvalidMessage> {
        let mut head = match &self.manner {
            Manner::Verbatim(line) => line.clone(),
            Manner::Managed(method) => {
                let target = &self.url[Position::BeforePath..Position::AfterQuery];
                RequestHead::new(method.clone(), target)?
            }
        };
        head.set_version(Version::HTTP_11);
        let is_secure = self.url.scheme() == "https";
        head.set_scheme(Some(if is_secure { Scheme::HTTPS } else { Scheme::HTTP }));
        let headers = head.headers_mut();
        if self.headers.contains("host") {
            *headers = self.headers.clone();
        } else {
            headers.push(b"host", self.url[Position::BeforeHost..Position::AfterPort].as_bytes());
            headers.extend(&self.headers);
        }
        #[cfg(feature = "client-cookies")]
        if let Some(jar) = self.client.settings().cookies.as_ref().filter(|_| self.is_managed()) {
            jar.add_to(&self.url, headers);
        }
        Ok(head)
    }

    /// Sends the request to the present URL, and again where that is safe.
    async fn exchange(
        &mut self,
        pool: &Pool,
        deadline: Option<Deadline>,
    ) -> Result<Answer, ClientError> {
        let (mut retries, mut repeats) = (0, 0);
        loop {
            let head = self.head().map_err(|cause| self.error(Step::Prepare, cause))?;
            // A key marks a request that the server takes only once.
            let is_idempotent =
                head.method().is_idempotent() || head.headers().contains("idempotency-key");
            let whole = self.body.whole().cloned();
            let body = mem::replace(&mut self.body, whole.clone().unwrap_or_default().into());
            let order = Order { head, body, deadline, is_idempotent };
            let outcome = pool.submit(&self.url, order);
            let outcome = outcome.map_err(|fault| self.error(Step::Prepare, fault))?;
            let Failure { step, cause, verdict, unsent } = match outcome.await {
                Ok(answer) => return Ok(answer),
                Err(failure) => *failure,
            };
            retries += 1;
            repeats += u8::from(verdict == Verdict::Lost);
            let is_safe = match verdict {
                Verdict::Refused | Verdict::GoneAway | Verdict::Unsuited => true,
                Verdict::Lost => is_idempotent && repeats <= MAX_REPEATS,
                Verdict::TimedOut | Verdict::Failed => false,
            };
            match whole.map(Body::from).or(unsent) {
                Some(body) if is_safe && retries <= MAX_RETRIES => self.body = body,
                _ => return Err(self.error(step, cause)),
            }
        }
    }

    /// Turns to where `answer` points, and returns whether it did (RFC 9110, section 15.4).
    fn redirect(
        &mut self,
        answer: &Answer,
        can_repeat_body: bool,
        so_far: usize,
    ) -> Result<bool, ClientError> {
        let (status, limit) = (answer.head.status(), self.client.settings().max_redirects);
        let Manner::Managed(method) = &self.manner else { return Ok(false) };
        let becomes_get = match status {
            _ if limit == 0 => return Ok(false),
            StatusCode::MOVED_PERMANENTLY | StatusCode::FOUND => method == Method::POST,
            StatusCode::SEE_OTHER => method != Method::HEAD,
            StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT => false,
            _ => return Ok(false),
        };
        let location = answer.head.headers().get("location");
        let Some(location) = location.filter(|_| becomes_get || can_repeat_body) else {
            return Ok(false);
        };
        if so_far == limit {
            return Err(self.error(Step::Redirect, ClientFault::TooManyRedirects(limit)));
        }
        let text = str::from_utf8(location)
            .map_or_else(|_| percent_encode(location, CONTROLS).to_string(), Into::into);
        let mut next = location::resolve(Some(&self.url), &text)
            .map_err(|fault| self.error(Step::Redirect, fault))?;
        let credentials = take_credentials(&mut next);
        if origin(&next) != origin(&self.url) {
            self.headers.retain(|header| !CONFIDENTIAL.iter().any(|name| header.is(name)));
        }
        if let Some((user, password)) = credentials {
            self.headers.set(b"authorization", basic(&user, &password).as_bytes());
        }
        if becomes_get {
            (self.manner, self.body) = (Manner::Managed(Method::GET), Body::default());
            self.headers.retain(|header| !describes_body(header.name_bytes()));
        }
        if next.fragment().is_none() {
            next.set_fragment(self.url.fragment());
        }
        self.url = next;
        Ok(true)
    }
}

fn describes_body(name: &[u8]) -> bool {
    let starts = |start: &str| {
        name.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start.as_bytes()))
    };
    ["content-", "transfer-encoding", "trailer", "expect"].into_iter().any(starts)
}
