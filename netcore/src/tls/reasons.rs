//! rustls's errors in plain words. Many of its own texts are the names of its variants.

use std::fmt::Debug;

use rustls::pki_types::ServerName;
use rustls::{CertificateError, Error, PeerIncompatible};

/// The most names of a certificate that an error lists.
const LISTED_NAMES: usize = 8;

pub(super) fn webpki_cause(error: &CertificateError) -> Option<&webpki::Error> {
    let CertificateError::Other(other) = error else { return None };
    other.0.downcast_ref()
}

pub(super) fn describe(error: &Error) -> String {
    use PeerIncompatible::*;
    let lacking = |what| format!("the peer has no {what} in common with us");
    match error {
        Error::InvalidCertificate(cause) => describe_certificate(cause),
        Error::PeerIncompatible(cause) => match cause {
            NoKxGroupsInCommon => lacking("key exchange group"),
            NoCipherSuitesInCommon => lacking("cipher suite"),
            NoSignatureSchemesInCommon | NoCertificateRequestSignatureSchemesInCommon => {
                lacking("signature scheme")
            }
            // rustls misses them before it looks at the version.
            SignatureAlgorithmsExtensionRequired => {
                "the peer lists no signature schemes, so it is probably older than TLS 1.2".into()
            }
            ServerDoesNotSupportTls12Or13 | Tls12NotOffered | Tls12NotOfferedOrEnabled => {
                "the peer speaks neither TLS 1.2 nor TLS 1.3".into()
            }
            other => format!("the peer is incompatible: {}", words(other)),
        },
        Error::PeerMisbehaved(cause) => format!("the peer broke the protocol: {}", words(cause)),
        Error::InvalidMessage(cause) => format!("the peer sent a bad message: {}", words(cause)),
        Error::InappropriateMessage { got_type, .. } => {
            format!("the peer sent a record out of turn: {}", words(got_type))
        }
        Error::InappropriateHandshakeMessage { got_type, .. } => {
            format!("the peer sent a message out of turn: {}", words(got_type))
        }
        Error::General(text) => text.clone(),
        Error::DecryptError => "a record from the peer cannot be decrypted".into(),
        other => words(other),
    }
}

pub(super) fn describe_certificate(error: &CertificateError) -> String {
    use CertificateError::*;
    let text = match (error, webpki_cause(error)) {
        (ExpiredContext { .. } | NotValidYetContext { .. }, _) => return error.to_string(),
        (NotValidForNameContext { expected, presented }, _) => return names(expected, presented),
        (BadEncoding, _) => "its encoding is damaged",
        (BadSignature | UnsupportedSignatureAlgorithmForPublicKeyContext { .. }, _) => {
            "a signature does not fit the key that should have made it, as when a trust root has \
             the issuer's name but another key"
        }
        (UnsupportedSignatureAlgorithmContext { .. }, _) => {
            "it is signed with an algorithm that is not supported, such as SHA-1: issue it again \
             with SHA-256"
        }
        (InvalidPurpose | InvalidPurposeContext { .. }, _) => {
            "its extendedKeyUsage is for something else: a server needs serverAuth, and a client \
             clientAuth"
        }
        (_, Some(webpki::Error::CaUsedAsEndEntity)) => {
            "it is marked as a CA's: issue it again with basicConstraints=CA:FALSE, or add that \
             very certificate to the trust roots"
        }
        (_, Some(webpki::Error::EndEntityUsedAsCa)) => {
            "its issuer is not marked as a CA, with basicConstraints=CA:TRUE"
        }
        (_, Some(webpki::Error::UnsupportedCertVersion)) => {
            "it is of X.509 version 1: issue it again with an extension, which makes it version 3, \
             as by `openssl x509 -req -extfile FILE` with a subjectAltName in FILE"
        }
        (_, Some(other)) => return words(other),
        (other, None) => return words(other),
    };
    text.into()
}

/// webpki lists each name in its `Debug` form, and does not escape it.
fn names(expected: &ServerName<'_>, presented: &[String]) -> String {
    let expected = expected.to_str();
    if presented.is_empty() {
        return format!(
            "it has no subjectAltName, and a common name does not count: issue it again with one \
             for {expected}"
        );
    }
    let bare = |name: &String| {
        let inner = name.strip_suffix(')').and_then(|name| name.split_once('('));
        let name = inner.map_or(&**name, |(_, inner)| inner.trim_matches('"'));
        name.escape_debug().take(255).collect::<String>()
    };
    let listed: Vec<_> = presented.iter().take(LISTED_NAMES).map(bare).collect();
    let more = if presented.len() > LISTED_NAMES { " and more" } else { "" };
    format!("it is not valid for {expected}, only for {}{more}", listed.join(", "))
}

/// The name of a variant as lower-case words, without its fields.
fn words(variant: &impl Debug) -> String {
    let mut words = String::new();
    for letter in format!("{variant:?}").chars().take_while(char::is_ascii_alphanumeric) {
        if letter.is_ascii_uppercase() && !words.is_empty() {
            words.push(' ');
        }
        words.push(letter.to_ascii_lowercase());
    }
    words
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rustls::{InvalidMessage, OtherError};

    use super::*;

    #[test]
    fn a_rare_error_is_spelled_as_words() {
        let rare = OtherError(Arc::new(webpki::Error::NameConstraintViolation));
        assert_eq!(describe(&CertificateError::Other(rare).into()), "name constraint violation");
        let cut = InvalidMessage::MissingData("u8").into();
        assert_eq!(describe(&cut), "the peer sent a bad message: missing data");
    }

    #[test]
    fn a_name_from_a_peer_cannot_forge_a_line_of_a_log() {
        let text = names(&"a.test".try_into().unwrap(), &["DnsName(\"b\nc\")".into()]);
        assert_eq!(text, r"it is not valid for a.test, only for b\nc");
    }
}
