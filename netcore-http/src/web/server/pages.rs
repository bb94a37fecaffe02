//! Files that a server sends with no route of yours.

use std::path::PathBuf;

use super::{SetupError, WebServer};
use crate::web::Response;
use crate::web::files::ErrorPages;

/// # The favicon and error pages
impl WebServer {
    /// Serves the file at `path` as `/favicon.ico`, to be cached for a day.
    pub fn favicon(mut self, path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        self.router
            .check(path.metadata().map(drop).map_err(|cause| SetupError::file(&path, cause)));
        self.get("/favicon.ico", async move |request| {
            Ok(Response::file(&request, &path).await?.with_header("cache-control", "max-age=86400"))
        })
    }

    /// Sends files such as `404.html` from `folder` for errors whose body would say no more than
    /// their status does.
    pub fn error_pages(mut self, folder: impl Into<PathBuf>) -> Self {
        self.error_pages = Some(ErrorPages(folder.into()));
        self
    }
}
