//! What can go wrong on a TLS connection, and in loading certificates.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use rustls::CertificateError;

use crate::Error;

/// Why a TLS connection failed. It travels as [`Error::Other`], and fails the writes that wait.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[doc(alias = "SSLException")]
pub enum TlsError {
    /// The caller gave [`TlsClient::handler`](super::TlsClient::handler) a bad name.
    #[error("{0:?} is neither a DNS name nor an IP address, so no certificate can match it")]
    InvalidServerName(String),
    /// The handshake did not finish in time.
    #[error("the TLS handshake did not finish within {0:?}")]
    HandshakeTimeout(Duration),
    /// The peer hung up in the middle of the handshake.
    #[error("the peer closed the connection during the TLS handshake")]
    HandshakeInterrupted,
    /// The peer's first bytes are not a TLS record.
    #[error("the peer does not speak TLS: it sent plaintext or another protocol")]
    NotTls,
    /// The peer's certificate has expired, or is not valid yet.
    #[error("the peer's certificate is out of date: {0}")]
    CertificateExpired(String),
    /// The server's certificate is for another name.
    #[error("the peer's certificate is for another name: {0}")]
    WrongName(String),
    /// No trusted root vouches for the peer's certificate.
    #[error("the peer's certificate comes from an unknown issuer: add its CA to the trust roots")]
    UnknownIssuer,
    /// The peer's certificate was refused for another reason.
    #[error("the peer's certificate is not valid: {0}")]
    BadCertificate(String),
    /// The client sent no certificate, and the server requires one.
    #[error("the peer sent no certificate, and one is required")]
    CertificateRequired,
    /// Both sides named ALPN protocols, and none is in both lists.
    #[error("the peer offers none of our ALPN protocols")]
    NoCommonProtocol,
    /// The peer refused the connection, with the alert of this name.
    #[error("the peer ended the TLS connection with the alert {0}")]
    Alert(String),
    /// The peer broke the protocol, or has no version or cipher in common with us.
    #[error("TLS failed: {0}")]
    Protocol(String),
    /// The input ended without `close_notify`, so its end may be missing. `input_closed` follows,
    /// and [`Error::is_disconnect`] holds.
    #[error("the peer closed the connection without TLS close_notify: the input may be cut short")]
    Truncated,
}

impl TlsError {
    pub(super) fn from_rustls(error: rustls::Error) -> Self {
        use CertificateError::*;
        match error {
            rustls::Error::InvalidCertificate(cause) => match cause {
                Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
                    Self::CertificateExpired(cause.to_string())
                }
                NotValidForName | NotValidForNameContext { .. } => {
                    Self::WrongName(cause.to_string())
                }
                UnknownIssuer => Self::UnknownIssuer,
                _ => Self::BadCertificate(cause.to_string()),
            },
            rustls::Error::NoCertificatesPresented => Self::CertificateRequired,
            rustls::Error::NoApplicationProtocol => Self::NoCommonProtocol,
            rustls::Error::AlertReceived(alert) => Self::Alert(format!("{alert:?}")),
            other => Self::Protocol(other.to_string()),
        }
    }
}

impl From<TlsError> for Error {
    fn from(error: TlsError) -> Self {
        Self::other(error)
    }
}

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
    #[error("the key is not RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519")]
    UnsupportedKey,
    #[error("the key does not belong to the first certificate of {0}")]
    KeyMismatch(String),
    #[error("a certificate in it is not usable X.509: {0}")]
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
