//! An id for each request.

use std::hash::{BuildHasher, RandomState};

use crate::web::{Middleware, Next, Request, Response, SetupError};

const MAX_LEN: usize = 128;

/// Gives each request an [id](Request::id), which is in the header `X-Request-Id` of both the
/// request and the response, and in the log.
///
/// An id that comes with the request is kept, if it is up to 128 letters, digits and `-_.:=+/@`.
/// Otherwise it is 32 random hexadecimal digits, which are no secret.
///
/// ```
/// use netcore_http::web::{RequestIds, WebServer};
///
/// let server = WebServer::new().wrap(RequestIds::new()).get("/", async |req| req.id());
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct RequestIds {
    header: String,
    keeps_incoming: bool,
}

#[derive(Clone)]
pub(in crate::web) struct Id(pub(in crate::web) String);

impl RequestIds {
    /// Ids in `X-Request-Id`.
    pub fn new() -> Self {
        Self { header: "x-request-id".into(), keeps_incoming: true }
    }

    /// Uses the header `name`.
    pub fn header(self, name: &str) -> Self {
        Self { header: name.into(), ..self }
    }

    /// Whether an id that comes with the request is kept. The default is true.
    pub fn keep_incoming(self, keep: bool) -> Self {
        Self { keeps_incoming: keep, ..self }
    }
}

impl Default for RequestIds {
    fn default() -> Self {
        Self::new()
    }
}

fn is_plain(id: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:=+/@".contains(&byte);
    (1..=MAX_LEN).contains(&id.len()) && id.bytes().all(is_allowed)
}

/// Each `RandomState` has other keys, from a seed that the system gives to each thread.
fn fresh() -> String {
    let mut seeded = [0; 16];
    if netcore::__private::fill_if_simulated(&mut seeded) {
        return format!("{:032x}", u128::from_le_bytes(seeded));
    }
    let keys = RandomState::new();
    format!("{:016x}{:016x}", keys.hash_one(0), keys.hash_one(1))
}

impl Middleware for RequestIds {
    async fn handle(&self, mut request: Request, next: Next<'_>) -> Response {
        let incoming =
            request.header(&self.header).filter(|id| self.keeps_incoming && is_plain(id));
        let id = incoming.map_or_else(fresh, String::from);
        request.headers_mut().set(self.header.as_bytes(), id.as_bytes());
        request.set_extension(Id(id.clone()));
        if let Some(span) = request.span() {
            span.record("id", &id);
        }
        next.run(request).await.with_header(&self.header, id)
    }

    fn check(&self) -> Result<(), SetupError> {
        let outcome = crate::Headers::default().insert(&self.header, "");
        outcome.map_err(|cause| SetupError::setting("RequestIds::header", cause))
    }
}
