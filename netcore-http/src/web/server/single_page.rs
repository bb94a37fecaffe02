//! The page of an application that does its routing in the browser.

use std::path::PathBuf;

use http::Method;

use crate::web::request::Vary;
use crate::web::routing::NormalPath;
use crate::web::{Request, Response, SetupError, WebServer};

/// # A single-page application
impl WebServer {
    /// Sends the file `page` as the [fallback](Self::fallback), for a `GET` that has no route and
    /// could be for a page. All else still gets 404 or 405: a path below one of `api_prefixes`,
    /// another method, a client that does not accept HTML, and a missing script or image.
    ///
    /// ```no_run
    /// use netcore_http::web::{StaticFiles, WebServer};
    ///
    /// let server = WebServer::new()
    ///     .get("/api/time", async |_| "noon")
    ///     .files("/", StaticFiles::new("dist"))
    ///     .single_page_app("dist/index.html", &["/api"]);
    /// ```
    pub fn single_page_app(mut self, page: impl Into<PathBuf>, api_prefixes: &[&str]) -> Self {
        let page = page.into();
        self.router
            .check(page.metadata().map(drop).map_err(|cause| SetupError::file(&page, cause)));
        let mut prefixes = Vec::new();
        for prefix in api_prefixes {
            let added = folder(prefix).map(|folder| prefixes.push(folder));
            self.router.check(added);
        }
        self.fallback(async move |request| {
            let path = format!("{}/", request.exchange.key());
            if prefixes.iter().any(|prefix| path.starts_with(prefix)) || !is_for_a_page(&request) {
                return Ok(Response::not_found());
            }
            // It names the scripts of one build, so a stale copy breaks the application.
            Ok(Response::file(&request, &page).await?.with_header("cache-control", "no-cache"))
        })
    }
}

/// The normal form of `prefix`, with a slash at its end.
fn folder(prefix: &str) -> Result<String, SetupError> {
    let plain = prefix.strip_suffix("/*").unwrap_or(prefix);
    let normal =
        NormalPath::new(plain, |_| false).ok().filter(|_| !plain.contains(['*', ':', '#']));
    normal.map(|path| format!("{}/", path.key)).ok_or_else(|| SetupError::Pattern {
        pattern: prefix.into(),
        cause: "an API's prefix is a plain path, such as /api",
    })
}

/// A browser names HTML when it navigates. For a script or an image it does not, and those have
/// an extension.
fn is_for_a_page(request: &Request) -> bool {
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return false;
    }
    request.exchange.vary(Vary::Accept);
    let accepted = request.accepted_types();
    let has_extension = request.path().rsplit('/').next().is_some_and(|name| name.contains('.'));
    accepted.best(&["text/html"]).is_some()
        && (!has_extension || accepted.iter().any(|(name, _)| name == "text/html"))
}
