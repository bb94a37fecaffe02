//! The icon that browsers ask for by themselves.

use std::path::PathBuf;

use crate::web::{Response, SetupError, WebServer};

/// # The favicon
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
}
