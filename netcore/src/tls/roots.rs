//! Whom one side trusts.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;

use super::certificate::Certificate;
use super::pem::Pem;
use super::pem_error::{Cause, PemError};

/// The certificate authorities that may vouch for a peer. There is always at least one.
///
/// A peer may also show one of these very certificates, such as a self-signed one. Its dates and a
/// server's name are checked all the same.
#[derive(Clone)]
#[doc(alias = "trustManager")]
pub struct TrustRoots {
    store: Arc<RootCertStore>,
    certificates: Arc<Vec<CertificateDer<'static>>>,
}

impl TrustRoots {
    /// Reads the operating system's roots, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` name.
    ///
    /// # Errors
    /// If there is none.
    pub fn system() -> Result<Self, PemError> {
        let found = rustls_native_certs::load_native_certs();
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(found.certs.iter().map(|der| der[..].into()));
        if store.is_empty() {
            let detail = found.errors.first().map(|error| format!(" ({error})"));
            let cause = Cause::NoSystemRoots(detail.unwrap_or_default());
            return Err(PemError { path: None, cause });
        }
        Ok(Self { store: Arc::new(store), certificates: Arc::new(found.certs) })
    }

    /// Trusts every certificate in a PEM file, and no other.
    ///
    /// # Errors
    /// If the file cannot be read, has no certificate, or has a damaged one.
    pub fn from_pem_file(path: impl AsRef<Path>) -> Result<Self, PemError> {
        Self::parse(&Pem::read(path.as_ref())?)
    }

    /// Like [`from_pem_file`](Self::from_pem_file), for text in memory.
    ///
    /// # Errors
    /// If the text has no certificate, or has a damaged one.
    pub fn from_pem(text: impl AsRef<[u8]>) -> Result<Self, PemError> {
        Self::parse(&Pem::new(text.as_ref(), None))
    }

    /// Trusts the roots of `other` as well.
    #[must_use]
    pub fn and(mut self, other: &Self) -> Self {
        Arc::make_mut(&mut self.store).roots.extend_from_slice(&other.store.roots);
        Arc::make_mut(&mut self.certificates).extend_from_slice(&other.certificates);
        self
    }

    fn parse(pem: &Pem<'_>) -> Result<Self, PemError> {
        let mut store = RootCertStore::empty();
        let certificates = pem.certificates()?;
        for der in &certificates {
            store.add(der[..].into()).map_err(|error| pem.error(Cause::BadCertificate(error)))?;
        }
        Ok(Self { store: Arc::new(store), certificates: Arc::new(certificates) })
    }

    pub(super) fn store(&self) -> Arc<RootCertStore> {
        self.store.clone()
    }

    /// The root that is `der`, byte for byte.
    pub(super) fn find(&self, der: &[u8]) -> Option<Certificate<'_>> {
        Certificate::parse(self.certificates.iter().find(|root| root[..] == *der)?)
    }
}

impl fmt::Debug for TrustRoots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustRoots").field("count", &self.store.len()).finish()
    }
}
