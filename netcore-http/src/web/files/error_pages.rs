//! Pages for errors, from files named after their status.

use std::path::PathBuf;

use super::disk::{self, Found, Opened};
use super::static_files::check_folder;
use crate::web::response::Body;
use crate::web::{Response, Result, SetupError};

pub(in crate::web) struct ErrorPages(pub(in crate::web) PathBuf);

impl ErrorPages {
    pub(in crate::web) fn checked(self) -> Result<Self, SetupError> {
        check_folder(&self.0).map(|()| self)
    }

    /// Replaces a body that says no more than the status does.
    pub(in crate::web) async fn apply(&self, response: &mut Response) {
        let reason = response.status().canonical_reason().unwrap_or_default();
        if response.body().is_some_and(|body| body.is_empty() || body == reason) {
            match self.page(response.status().as_u16()).await {
                Ok(Some(page)) => response.set_body(page),
                Ok(None) => {}
                Err(error) => tracing::warn!(%error, "cannot read an error page"),
            }
        }
    }

    async fn page(&self, status: u16) -> Result<Option<Response>> {
        let path = self.0.join(format!("{status}.html"));
        let Found::File(Opened { file, metadata, .. }) = disk::open(&path, None).await? else {
            return Ok(None);
        };
        let page = disk::read(file, metadata.len() as usize).await?;
        Ok(Some(Response::of(Body::Bytes(page), "text/html; charset=utf-8")))
    }
}
