//! Basic authentication (RFC 7617).

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::StatusCode;
use subtle::ConstantTimeEq;

use crate::web::{Middleware, Next, Request, Response};

/// Compares secrets in a time that depends on their lengths alone.
pub fn constant_time_eq(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    a.as_ref().ct_eq(b.as_ref()).into()
}

/// The [extension](Request::extension) with the name that [`BasicAuth`] has let in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthenticatedUser(pub String);

/// Answers 401 unless a predicate accepts the name and the password.
///
/// ```
/// use netcore_http::web::{BasicAuth, WebServer, constant_time_eq};
///
/// let staff = BasicAuth::new("staff", async |name, password| {
///     constant_time_eq(name, "ada") & constant_time_eq(password, "engine")
/// });
/// let server = WebServer::new().wrap_at("/admin", staff);
/// ```
#[derive(Clone)]
pub struct BasicAuth<F> {
    challenge: String,
    accepts: F,
}

impl<F: AsyncFn(&str, &str) -> bool + Send + Sync + 'static> BasicAuth<F> {
    /// `realm` is the name that browsers keep the credentials under. The predicate is async so
    /// that it can ask a database, or check a slow hash on the blocking pool.
    pub fn new(realm: &str, accepts: F) -> Self {
        let realm = realm.replace(char::is_control, " ").replace('\\', "\\\\").replace('"', "\\\"");
        Self { challenge: format!("Basic realm=\"{realm}\", charset=\"UTF-8\""), accepts }
    }
}

fn credentials(request: &Request) -> Option<String> {
    let (scheme, encoded) = request.header("authorization")?.split_once(' ')?;
    let encoded = scheme.eq_ignore_ascii_case("basic").then_some(encoded)?;
    let decoded = STANDARD_NO_PAD.decode(encoded.trim().trim_end_matches('=')).ok()?;
    // Clients that ignore the challenge's charset send Latin-1.
    let latin = |error: std::string::FromUtf8Error| {
        error.as_bytes().iter().map(|&b| char::from(b)).collect()
    };
    Some(String::from_utf8(decoded).unwrap_or_else(latin))
}

impl<F: AsyncFn(&str, &str) -> bool + Send + Sync + 'static> Middleware for BasicAuth<F> {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        if let Some((name, password)) =
            credentials(&request).as_deref().and_then(|own| own.split_once(':'))
            && (self.accepts)(name, password).await
        {
            request.set_extension(AuthenticatedUser(name.into()));
            return next.run(request).await;
        }
        Response::plain(StatusCode::UNAUTHORIZED).with_header("www-authenticate", &self.challenge)
    }
}

impl<F> fmt::Debug for BasicAuth<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BasicAuth").field("challenge", &self.challenge).finish_non_exhaustive()
    }
}
