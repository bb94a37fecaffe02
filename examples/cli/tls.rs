//! The flags that turn a server's TLS on.

use std::path::PathBuf;

use netcore::Result;
use netcore::tls::{Identity, TlsServer};

#[derive(clap::Args)]
pub struct TlsArgs {
    /// Serve TLS with the certificate chain in this PEM file
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// The certificate's private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl TlsArgs {
    /// The server's settings, if the flags were given.
    pub fn load(&self) -> Result<Option<TlsServer>> {
        let (Some(chain), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        // HTTP marks the end of each request itself, and many clients just hang up.
        Ok(Some(TlsServer::new(Identity::from_pem_files(chain, key)?).require_close_notify(false)))
    }
}
