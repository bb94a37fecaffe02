//! What can go wrong on a TLS connection.

use std::time::Duration;

use rustls::CertificateError;

use super::reasons::{describe, describe_certificate};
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
    #[error(
        "the peer's certificate comes from an unknown issuer: add its CA to the trust roots, or \
         the certificate itself if it is self-signed"
    )]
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
                    Self::CertificateExpired(describe_certificate(&cause))
                }
                NotValidForName | NotValidForNameContext { .. } => {
                    Self::WrongName(describe_certificate(&cause))
                }
                UnknownIssuer => Self::UnknownIssuer,
                _ => Self::BadCertificate(describe_certificate(&cause)),
            },
            rustls::Error::NoCertificatesPresented => Self::CertificateRequired,
            rustls::Error::NoApplicationProtocol => Self::NoCommonProtocol,
            rustls::Error::AlertReceived(alert) => {
                Self::Alert(alert.as_str().map_or_else(|| u8::from(alert).to_string(), Into::into))
            }
            other => Self::Protocol(describe(&other)),
        }
    }
}

impl From<TlsError> for Error {
    fn from(error: TlsError) -> Self {
        Self::other(error)
    }
}
