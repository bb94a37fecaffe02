//! The server's TLS, which is there only with the feature `tls`.

use netcore::{Channel, Pipeline};

use super::SetupError;
use super::config::TlsFiles;

#[derive(Clone, Default)]
pub(super) struct Tls(#[cfg(feature = "tls")] pub(super) Option<netcore::tls::TlsServer>);

#[cfg(feature = "tls")]
impl super::WebServer {
    /// Serves TLS with these settings, in place of any files that the [`Config`](super::Config)
    /// names. The server sets what ALPN offers. Keep a clone to replace certificates later.
    pub fn tls(mut self, tls: impl Into<Option<netcore::tls::TlsServer>>) -> Self {
        self.tls = Tls(tls.into());
        self
    }
}

#[cfg(feature = "tls")]
impl Tls {
    pub(super) fn prepare(
        self,
        files: Option<&TlsFiles>,
        alpn: Vec<&str>,
    ) -> Result<Self, SetupError> {
        use netcore::tls::{Identity, TlsServer};

        let load = |files: &TlsFiles| {
            Identity::from_pem_files(&files.certificate, &files.key).map(TlsServer::new)
        };
        let server = self.0.map(Ok).or_else(|| files.map(load)).transpose();
        let server = server.map_err(|cause| SetupError::setting("tls", cause))?;
        // HTTP marks the end of each request itself, and many clients just hang up.
        Ok(Self(server.map(|server| server.alpn(alpn).require_close_notify(false))))
    }

    pub(super) fn install(&self, pipeline: &mut Pipeline<'_>) {
        if let Some(server) = &self.0 {
            pipeline.add_last("tls", server.handler());
        }
    }
}

#[cfg(feature = "tls")]
pub(in crate::web) fn is_secure(connection: &Channel) -> bool {
    connection.attribute::<netcore::tls::TlsSession>().is_some()
}

#[cfg(not(feature = "tls"))]
impl Tls {
    pub(super) fn prepare(
        self,
        files: Option<&TlsFiles>,
        _: Vec<&str>,
    ) -> Result<Self, SetupError> {
        let Some(TlsFiles { certificate, key }) = files else { return Ok(self) };
        let (certificate, key) = (certificate.display(), key.display());
        Err(SetupError::setting(
            "tls",
            format!("serving {certificate} and {key} needs netcore-http's feature \"tls\""),
        ))
    }

    pub(super) fn install(&self, _: &mut Pipeline<'_>) {}
}

#[cfg(not(feature = "tls"))]
pub(in crate::web) fn is_secure(_: &Channel) -> bool {
    false
}
