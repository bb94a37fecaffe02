//! Cross-origin resource sharing (Fetch Standard, section 3.3).

use std::time::Duration;

use http::{Method, StatusCode, Uri};

use crate::syntax::is_token;
use crate::web::{Error, IntoResponse, Middleware, Next, Request, Response, SetupError};

/// Lets pages of other origins read responses, and answers their preflight requests.
///
/// Attach it to the server, a prefix, a group or a route, before any authentication: a preflight
/// carries no credentials.
///
/// ```
/// use netcore_http::web::{Cors, WebServer};
///
/// let cors = Cors::origins(["https://app.example"]).credentials(true);
/// let server = WebServer::new().wrap_at("/api", cors);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Cors {
    /// Each `None` allows all.
    origins: Option<Vec<String>>,
    methods: Option<Vec<String>>,
    headers: Option<Vec<String>>,
    exposed: Vec<String>,
    credentials: bool,
    max_age: Option<Duration>,
}

fn strings(items: impl IntoIterator<Item: AsRef<str>>) -> Vec<String> {
    items.into_iter().map(|item| item.as_ref().trim().into()).collect()
}

/// A list that has `*` allows all.
fn restriction(items: impl IntoIterator<Item: AsRef<str>>) -> Option<Vec<String>> {
    Some(strings(items)).filter(|items| !items.iter().any(|item| item == "*"))
}

fn allows(list: &Option<Vec<String>>, item: &[u8]) -> bool {
    list.as_ref()
        .is_none_or(|list| list.iter().any(|own| item.eq_ignore_ascii_case(own.as_bytes())))
}

impl Cors {
    /// Allows every origin.
    pub fn any_origin() -> Self {
        Self::origins(["*"])
    }

    /// Allows these origins, each a scheme and a host such as `https://app.example`.
    pub fn origins(origins: impl IntoIterator<Item: AsRef<str>>) -> Self {
        // Browsers send no trailing slash and no default port.
        let as_sent = |origin: String| {
            let origin = origin.trim_end_matches('/').to_ascii_lowercase();
            let port = if origin.starts_with("https:") { ":443" } else { ":80" };
            origin.strip_suffix(port).unwrap_or(&origin).to_owned()
        };
        let origins =
            restriction(origins).map(|origins| origins.into_iter().map(as_sent).collect());
        Self {
            origins,
            methods: None,
            headers: None,
            exposed: Vec::new(),
            credentials: false,
            max_age: None,
        }
    }

    /// The methods that a preflight may ask for. By default all may be.
    pub fn methods(mut self, methods: impl IntoIterator<Item = Method>) -> Self {
        self.methods = restriction(methods);
        self
    }

    /// The request headers that a preflight may ask for. By default all may be.
    pub fn headers(mut self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.headers = restriction(names);
        self
    }

    /// The response headers that scripts may read, beyond the few that they always may.
    pub fn expose_headers(mut self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.exposed = strings(names);
        self
    }

    /// Whether cookies and credentials may be sent. The default is false. Together with any
    /// origin it is an error at start-up, since every site could then act as the user.
    pub fn credentials(mut self, allow: bool) -> Self {
        self.credentials = allow;
        self
    }

    /// How long a browser may keep the answer to a preflight. By default nothing is said.
    pub fn max_age(mut self, age: Duration) -> Self {
        self.max_age = Some(age);
        self
    }

    fn preflight(&self, request: &Request, origin: &str, method: &str) -> Result<Response, Error> {
        let names: Vec<_> = request.headers().tokens("access-control-request-headers").collect();
        let asked = [
            ("origin", &self.origins, origin.as_bytes()),
            ("method", &self.methods, method.as_bytes()),
        ];
        let mut asked =
            asked.into_iter().chain(names.iter().map(|name| ("header", &self.headers, *name)));
        if let Some((what, _, item)) = asked.find(|(_, list, item)| !allows(list, item)) {
            let cause = format!("CORS does not allow the {what} {}", item.escape_ascii());
            return Err(Error::new(StatusCode::FORBIDDEN, cause));
        }
        let methods = self.methods.as_ref().map_or_else(|| method.into(), |all| all.join(", "));
        let mut response =
            Response::no_content().with_header("access-control-allow-methods", methods);
        if !names.is_empty() {
            response.set_header("access-control-allow-headers", names.join(&b", "[..]));
        }
        if let Some(age) = self.max_age {
            response.set_header("access-control-max-age", age.as_secs().to_string());
        }
        response.vary("Access-Control-Request-Method");
        response.vary("Access-Control-Request-Headers");
        Ok(response)
    }
}

impl Middleware for Cors {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        let origin = request.header("origin");
        let mut response = match (origin, request.header("access-control-request-method")) {
            (Some(origin), Some(method)) if request.method() == Method::OPTIONS => {
                match self.preflight(&request, origin, method) {
                    Ok(response) => response,
                    Err(refusal) => return refusal.into_response(),
                }
            }
            _ => next.run(request.share()).await,
        };
        // `*` is sent even with no `Origin`, so that a cache can keep one copy for all.
        let allowed = if self.origins.is_none() {
            Some("*")
        } else {
            response.vary("Origin");
            origin.filter(|origin| allows(&self.origins, origin.as_bytes()))
        };
        if let Some(allowed) = allowed {
            response.set_header("access-control-allow-origin", allowed);
            if self.credentials {
                response.set_header("access-control-allow-credentials", "true");
            }
            if !self.exposed.is_empty() {
                response.set_header("access-control-expose-headers", self.exposed.join(", "));
            }
        }
        response
    }

    fn check(&self) -> Result<(), SetupError> {
        let fault = |cause: String| Err(SetupError::setting("CORS", cause));
        // Any site can send `null`, from a sandboxed frame.
        if self.credentials && allows(&self.origins, b"null") {
            return fault(
                "any origin cannot be allowed together with credentials: list the origins".into(),
            );
        }
        let is_origin = |text: &str| {
            text == "null"
                || text.parse::<Uri>().is_ok_and(|uri| {
                    uri.scheme().is_some() && uri.path() == "/" && !text.contains('*')
                })
        };
        if let Some(bad) = self.origins.iter().flatten().find(|origin| !is_origin(origin)) {
            return fault(format!("{bad:?} is not an origin, such as https://app.example"));
        }
        let mut names = self.headers.iter().flatten().chain(&self.exposed);
        names
            .find(|name| !is_token(name.as_bytes()))
            .map_or(Ok(()), |bad| fault(format!("{bad:?} is not a header's name")))
    }
}
