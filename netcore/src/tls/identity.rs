//! What one side shows to prove who it is.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;

use super::certificate::Certificate;
use super::key::{Kind, has_unusual_ecdsa_form, is_supported, signer};
use super::pem::Pem;
use super::pem_error::{Cause, PemError};

/// A certificate chain and its private key: what one side shows to prove who it is.
#[derive(Clone)]
pub struct Identity {
    pub(super) key: Arc<CertifiedKey>,
    /// Tells this chain from the server's others. No peer chooses or sees it.
    pub(super) fingerprint: u64,
    files: Option<Arc<(PathBuf, PathBuf)>>,
}

impl Identity {
    /// Loads a chain, leaf first, and its key in PKCS #8, PKCS #1 or SEC1 form. One file may hold
    /// both.
    ///
    /// # Errors
    /// If a file cannot be read or lacks its part, or the key is not the certificate's.
    pub fn from_pem_files(
        chain: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Result<Self, PemError> {
        let (chain, key) = (chain.as_ref(), key.as_ref());
        let files = Some(Arc::new((chain.into(), key.into())));
        Ok(Self { files, ..Self::parse(&Pem::read(chain)?, &Pem::read(key)?)? })
    }

    /// Like [`from_pem_files`](Self::from_pem_files), for text in memory.
    ///
    /// # Errors
    /// If a text lacks its part, or the key is not the certificate's.
    pub fn from_pem(chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Result<Self, PemError> {
        Self::parse(&Pem::new(chain.as_ref(), None), &Pem::new(key.as_ref(), None))
    }

    fn parse(chain: &Pem<'_>, key: &Pem<'_>) -> Result<Self, PemError> {
        let certificates = chain.certificates()?;
        let secret = key.key()?;
        let leaf = usable_leaf(&certificates[0]).map_err(|cause| chain.error(cause))?;
        let Some(signer) = signer(secret.secret_der(), &leaf) else {
            return Err(why_unpaired(chain, &certificates, key, secret.secret_der()));
        };
        let mut hasher = DefaultHasher::new();
        certificates.iter().for_each(|der| der[..].hash(&mut hasher));
        #[cfg(feature = "simulation")]
        let signer = Arc::new(super::even_signer::Even(signer));
        let key = Arc::new(CertifiedKey::new(certificates, signer));
        Ok(Self { key, fingerprint: hasher.finish(), files: None })
    }

    /// What its files hold now, if it came from files.
    pub(super) fn reloaded(&self) -> Result<Self, PemError> {
        match self.files.as_deref() {
            Some((chain, key)) => Self::from_pem_files(chain, key),
            None => Ok(self.clone()),
        }
    }
}

fn usable_leaf<'a>(der: &'a CertificateDer<'a>) -> Result<Certificate<'a>, Cause> {
    ParsedCertificate::try_from(der).map_err(Cause::BadCertificate)?;
    let damaged = || Cause::BadCertificate(rustls::CertificateError::BadEncoding.into());
    let leaf = Certificate::parse(der).ok_or_else(damaged)?;
    if has_unusual_ecdsa_form(&leaf) { Err(Cause::UnusualEcdsaForm) } else { Ok(leaf) }
}

fn why_unpaired(
    chain: &Pem<'_>,
    certificates: &[CertificateDer<'_>],
    key: &Pem<'_>,
    secret: &[u8],
) -> PemError {
    let fits = |der: &CertificateDer<'_>| signer(secret, &Certificate::parse(der)?);
    if let Some(index) = certificates.iter().position(|der| fits(der).is_some()) {
        chain.error(Cause::LeafNotFirst(index + 1))
    } else if is_supported(secret) {
        let name = chain.path.map_or("the chain".into(), |path| path.display().to_string());
        key.error(Cause::KeyMismatch(name))
    } else {
        let kind = Kind::of(secret);
        key.error(kind.map_or(Cause::DamagedKey, |kind| Cause::UnsupportedKey(kind.to_string())))
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").field("files", &self.files).finish_non_exhaustive()
    }
}
