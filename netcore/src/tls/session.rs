//! What a handshake settled.

use std::sync::Arc;

use bytes::Bytes;
use rustls::{CommonState, HandshakeKind, NamedGroup, ProtocolVersion};

/// What a handshake settled. It is fired as a user event before the first plaintext, and stays
/// as an attribute: `channel.attribute::<TlsSession>()`. Clones are cheap.
#[derive(Clone, Debug)]
#[doc(alias = "SslHandshakeCompletionEvent", alias = "SSLSession")]
pub struct TlsSession(Arc<Facts>);

#[derive(Debug)]
struct Facts {
    protocol: Option<Box<str>>,
    server_name: Option<Box<str>>,
    peer_certificates: Box<[Bytes]>,
    cipher_suite: &'static str,
    key_exchange_group: Option<NamedGroup>,
    is_tls13: bool,
    is_resumed: bool,
}

impl TlsSession {
    pub(super) fn new(state: &CommonState, server_name: Option<Box<str>>) -> Self {
        let chain = state.peer_certificates().unwrap_or_default();
        let suite = state.negotiated_cipher_suite().and_then(|suite| suite.suite().as_str());
        Self(Arc::new(Facts {
            protocol: state.alpn_protocol().map(|name| String::from_utf8_lossy(name).into()),
            server_name,
            peer_certificates: chain.iter().map(|der| Bytes::copy_from_slice(der)).collect(),
            cipher_suite: suite.unwrap_or("unknown"),
            key_exchange_group: state.negotiated_key_exchange_group().map(|group| group.name()),
            is_tls13: state.protocol_version() == Some(ProtocolVersion::TLSv1_3),
            is_resumed: state.handshake_kind() == Some(HandshakeKind::Resumed),
        }))
    }

    /// The application protocol that ALPN chose, if both sides named any.
    #[doc(alias = "applicationProtocol")]
    pub fn protocol(&self) -> Option<&str> {
        self.0.protocol.as_deref()
    }

    /// The name that the client asked for. A server has it from SNI, in lower case.
    pub fn server_name(&self) -> Option<&str> {
        self.0.server_name.as_deref()
    }

    /// The peer's verified chain as DER, leaf first. It is empty for an anonymous client.
    pub fn peer_certificates(&self) -> &[Bytes] {
        &self.0.peer_certificates
    }

    /// `"TLSv1.3"` or `"TLSv1.2"`.
    pub fn version(&self) -> &'static str {
        if self.0.is_tls13 { "TLSv1.3" } else { "TLSv1.2" }
    }

    /// The cipher suite's name, for logs.
    pub fn cipher_suite(&self) -> &'static str {
        self.0.cipher_suite
    }

    /// The key exchange group: `"X25519"`, `"secp256r1"`,
    /// `"secp384r1"` or `"X25519MLKEM768"`. A resumed TLS 1.2 session has no key exchange.
    pub fn key_exchange_group(&self) -> Option<&'static str> {
        self.0.key_exchange_group?.as_str()
    }

    /// Whether an earlier session was resumed.
    pub fn is_resumed(&self) -> bool {
        self.0.is_resumed
    }
}
