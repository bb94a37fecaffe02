//! What can go wrong in loading certificates and keys.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::provider::SIGNING_KEYS;
use super::reasons::describe;
use crate::Error;

/// A certificate or a key could not be loaded. The text names the file and the cause.
#[derive(Debug, thiserror::Error)]
pub struct PemError {
    pub(super) path: Option<PathBuf>,
    pub(super) cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("{0}")]
    Unreadable(io::Error),
    #[error("it is larger than {0} bytes, which no PEM file is")]
    TooLarge(u64),
    #[error("it is not valid PEM: {0}")]
    Malformed(&'static str),
    #[error("it has no BEGIN CERTIFICATE section{0}")]
    NoCertificate(&'static str),
    #[error("it has no BEGIN PRIVATE KEY section{0}")]
    NoKey(&'static str),
    #[error("the key is encrypted: decrypt it with `openssl pkey -in FILE -out NEW`")]
    EncryptedKey,
    #[error("the key is damaged: it is not PKCS #8, PKCS #1 or SEC1")]
    DamagedKey,
    #[error("the key is {0}: make a new key and certificate, with {SIGNING_KEYS}")]
    UnsupportedKey(String),
    #[error("the key belongs to certificate {0} in it: move that one first, before its issuers")]
    LeafNotFirst(usize),
    #[error(
        "the certificate spells out its curve or compresses its point: convert the key with \
         `openssl ec -param_enc named_curve -conv_form uncompressed -in KEY -out NEW`, and issue \
         the certificate again from that"
    )]
    UnusualEcdsaForm,
    #[error("the key does not belong to the first certificate of {0}")]
    KeyMismatch(String),
    #[error("a certificate in it is not usable X.509: {}", describe(.0))]
    BadCertificate(rustls::Error),
    #[error("the system has no trusted roots: install ca-certificates, or set SSL_CERT_FILE{0}")]
    NoSystemRoots(String),
}

impl PemError {
    /// The file at fault, if the text came from one.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }
}

impl fmt::Display for PemError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.path, &self.cause) {
            (Some(path), cause) => write!(f, "cannot load {}: {cause}", path.display()),
            (None, cause @ Cause::NoSystemRoots(_)) => cause.fmt(f),
            (None, cause) => write!(f, "cannot load the PEM text: {cause}"),
        }
    }
}

impl From<PemError> for Error {
    fn from(error: PemError) -> Self {
        Self::other(error)
    }
}
