//! A file as a response.

use std::path::Path;

use super::Response;
use crate::web::{Request, Result, files};

impl Response {
    /// The file at `path`, with the type of its extension, or 404. It has `ETag` and
    /// `Last-Modified`, and answers the conditions and the range of `request`.
    ///
    /// `path` is trusted. To let clients name files, use [`StaticFiles`](crate::web::StaticFiles).
    ///
    /// # Errors
    /// 500 if the disk fails.
    pub async fn file(request: &Request, path: impl AsRef<Path>) -> Result<Self> {
        files::serve_path(request, path.as_ref()).await
    }
}
