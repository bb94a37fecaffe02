//! Certificates and keys, loaded from PEM.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::PemError;
use super::error::Cause;
use super::policy::provider;

const MAX_FILE: u64 = 16 << 20;

/// PEM text, and the file that it came from.
struct Pem<'a> {
    text: String,
    is_binary: bool,
    path: Option<&'a Path>,
}

impl<'a> Pem<'a> {
    /// Text that was pasted or saved on Windows may be indented, or have byte-order marks.
    fn new(bytes: &[u8], path: Option<&'a Path>) -> Self {
        let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
            let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units)
        };
        let text = match bytes {
            [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
            [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
            _ => String::from_utf8_lossy(bytes).into_owned(),
        };
        // Files that were joined without a final newline.
        let text = text.replace('\u{feff}', "").replace("----------BEGIN", "-----\n-----BEGIN");
        let text = text.split(['\r', '\n']).flat_map(|line| [line.trim(), "\n"]).collect();
        Self { text, is_binary: matches!(bytes, [0x30, 0x81..=0x83, ..]), path }
    }

    fn read(path: &'a Path) -> Result<Self, PemError> {
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
        let cause = match read {
            Ok(length) if length as u64 <= MAX_FILE => return Ok(Self::new(&bytes, Some(path))),
            Ok(_) => Cause::TooLarge(MAX_FILE),
            Err(error) => Cause::Unreadable(error),
        };
        Err(PemError { path: Some(path.into()), cause })
    }

    fn error(&self, cause: Cause) -> PemError {
        PemError { path: self.path.map(Into::into), cause }
    }

    /// The parser's own errors quote their input, which may be a key.
    fn malformed(&self, error: pem::Error) -> PemError {
        self.error(Cause::Malformed(match error {
            pem::Error::MissingSectionEnd { .. } => "a section has no END line",
            pem::Error::IllegalSectionStart { .. } => "a BEGIN line is damaged",
            pem::Error::Base64Decode(_) => "a section is not Base64",
            _ => "a section cannot be read",
        }))
    }

    fn hint(&self) -> &'static str {
        if self.is_binary {
            ": it looks like DER or PKCS #12, which `openssl` can convert to PEM"
        } else if self.text.contains("PRIVATE KEY-----") {
            ", only a key: are the two files swapped?"
        } else if self.text.contains("BEGIN CERTIFICATE-----") {
            ", only a certificate"
        } else {
            ""
        }
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, PemError> {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(self.text.as_bytes()).collect();
        match all.map_err(|error| self.malformed(error))? {
            none if none.is_empty() => Err(self.error(Cause::NoCertificate(self.hint()))),
            some => Ok(some),
        }
    }

    fn key(&self) -> Result<PrivateKeyDer<'static>, PemError> {
        let is_encrypted = ["BEGIN ENCRYPTED", "4,ENCRYPTED"].iter().any(|m| self.text.contains(m));
        PrivateKeyDer::from_pem_slice(self.text.as_bytes()).map_err(|error| match error {
            _ if is_encrypted => self.error(Cause::EncryptedKey),
            pem::Error::NoItemsFound => self.error(Cause::NoKey(self.hint())),
            other => self.malformed(other),
        })
    }
}

/// A certificate chain and its private key: what one side shows to prove who it is.
#[derive(Clone)]
pub struct Identity {
    pub(super) key: Arc<CertifiedKey>,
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
        let signer = provider().key_provider.load_private_key(key.key()?);
        let signer = signer.map_err(|_| key.error(Cause::UnsupportedKey))?;
        let certified = CertifiedKey::new(certificates, signer);
        match certified.keys_match() {
            Ok(()) => Ok(Self { key: Arc::new(certified), files: None }),
            Err(rustls::Error::InconsistentKeys(_)) => {
                let name = chain.path.map_or("the chain".into(), |path| path.display().to_string());
                Err(key.error(Cause::KeyMismatch(name)))
            }
            Err(other) => Err(chain.error(Cause::BadCertificate(other))),
        }
    }

    /// What its files hold now, if it came from files.
    pub(super) fn reloaded(&self) -> Result<Self, PemError> {
        match self.files.as_deref() {
            Some((chain, key)) => Self::from_pem_files(chain, key),
            None => Ok(self.clone()),
        }
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").field("files", &self.files).finish_non_exhaustive()
    }
}

/// The certificate authorities that may vouch for a peer. There is always at least one.
#[derive(Clone)]
#[doc(alias = "trustManager")]
pub struct TrustRoots(pub(super) Arc<RootCertStore>);

impl TrustRoots {
    /// Reads the operating system's roots, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` name.
    ///
    /// # Errors
    /// If there is none.
    pub fn system() -> Result<Self, PemError> {
        let found = rustls_native_certs::load_native_certs();
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(found.certs);
        if store.is_empty() {
            let detail = found.errors.first().map(|error| format!(" ({error})"));
            let cause = Cause::NoSystemRoots(detail.unwrap_or_default());
            return Err(PemError { path: None, cause });
        }
        Ok(Self(Arc::new(store)))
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
        Arc::make_mut(&mut self.0).roots.extend_from_slice(&other.0.roots);
        self
    }

    fn parse(pem: &Pem<'_>) -> Result<Self, PemError> {
        let mut store = RootCertStore::empty();
        for certificate in pem.certificates()? {
            store.add(certificate).map_err(|error| pem.error(Cause::BadCertificate(error)))?;
        }
        Ok(Self(Arc::new(store)))
    }
}

impl fmt::Debug for TrustRoots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustRoots").field("count", &self.0.len()).finish()
    }
}
