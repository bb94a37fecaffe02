//! The TLS handshake inside QUIC (RFC 9001), with the settings of TLS on a stream.
//!
//! quinn-proto has such an adapter too. This one lends a server's [`Notes`] to rustls, and keeps the
//! facts of the session and the typed cause of a failure.

use std::any::Any;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use quinn_proto::coding::Codec;
use quinn_proto::crypto::rustls::QuicServerConfig;
use quinn_proto::crypto::{
    self, ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, ServerConfig as _,
    UnsupportedVersion,
};
use quinn_proto::transport_parameters::TransportParameters;
use quinn_proto::{ConnectError, ConnectionId, Side, TransportError, TransportErrorCode, VarInt};
use rustls::pki_types::ServerName;
use rustls::quic::{
    ClientConnection, Connection, KeyChange, Secrets, ServerConnection, Space, Version,
};
use rustls::server::ResolvesServerCertUsingSni;
use rustls::{AlertDescription, ClientConfig, ServerConfig};

use super::error::TlsError;
use super::notes::Notes;
use super::provider::provider;
use super::session::TlsSession;

/// The one version of QUIC that is spoken.
pub(crate) const VERSION: u32 = 1;
const RETRY_TAG_BYTES: usize = 16;
const SUPPORTED: &str = "the settings have TLS 1.3, its usual suites and no early data";

/// Derives the keys of Initial packets and the tags of Retry packets, which no setting changes.
static FIXED_KEYS: LazyLock<QuicServerConfig> = LazyLock::new(|| {
    let builder = ServerConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().expect(SUPPORTED);
    let nobody = Arc::new(ResolvesServerCertUsingSni::new());
    builder.with_no_client_auth().with_cert_resolver(nobody).try_into().expect(SUPPORTED)
});

/// What the handshake has settled so far, or why this side has broken it off.
pub(crate) fn outcome(session: &dyn crypto::Session) -> Option<Result<TlsSession, TlsError>> {
    session.handshake_data()?.downcast().ok().map(|outcome| *outcome)
}

/// The peer's reason, if it has closed with the code of a TLS alert (RFC 9001, section 4.8).
pub(crate) fn alert(code: u64) -> Option<TlsError> {
    let alert = AlertDescription::from(u8::try_from(code.checked_sub(0x100)?).ok()?);
    Some(match alert {
        AlertDescription::NoApplicationProtocol => TlsError::NoCommonProtocol,
        _ => TlsError::from_rustls(rustls::Error::AlertReceived(alert)),
    })
}

fn encode(parameters: &TransportParameters) -> Vec<u8> {
    let mut encoded = Vec::new();
    parameters.write(&mut encoded);
    encoded
}

/// The peer's `max_idle_timeout` (RFC 9000, section 18.2), which is zero if it has none.
///
/// quinn-proto obeys it and does not tell it, so it is read from the parameters' encoding.
pub(crate) fn peer_idle_timeout(session: &dyn crypto::Session) -> Duration {
    const MAX_IDLE_TIMEOUT: u64 = 0x01;
    let number = |input: &mut &[u8]| VarInt::decode(input).ok().map(u64::from);
    let find = || {
        let encoded = encode(&session.transport_parameters().ok()??);
        let mut rest = &encoded[..];
        loop {
            let (id, length) = (number(&mut rest)?, number(&mut rest)?);
            let mut value = rest.split_off(..usize::try_from(length).ok()?)?;
            if id == MAX_IDLE_TIMEOUT {
                return number(&mut value);
            }
        }
    };
    Duration::from_millis(find().unwrap_or(0))
}

pub(crate) struct Server(pub(super) Arc<ServerConfig>);

impl crypto::ServerConfig for Server {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        FIXED_KEYS.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; RETRY_TAG_BYTES] {
        FIXED_KEYS.retry_tag(version, id, packet)
    }

    fn start_session(
        self: Arc<Self>,
        _: u32,
        parameters: &TransportParameters,
    ) -> Box<dyn crypto::Session> {
        let tls = ServerConnection::new(self.0.clone(), Version::V1, encode(parameters));
        Box::new(Session::new(tls.expect(SUPPORTED).into(), Notes::default()))
    }
}

/// The settings for the server of one name.
pub(crate) struct Client(pub(super) Arc<ClientConfig>, pub(super) ServerName<'static>);

impl crypto::ClientConfig for Client {
    fn start_session(
        self: Arc<Self>,
        _: u32,
        _: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn crypto::Session>, ConnectError> {
        let (config, name) = (self.0.clone(), self.1.clone());
        let notes = Notes { server_name: Some(name.to_str().into()), ..Notes::default() };
        let tls = ClientConnection::new(config, Version::V1, name, encode(parameters));
        Ok(Box::new(Session::new(tls.expect(SUPPORTED).into(), notes)))
    }
}

struct Session {
    tls: Connection,
    notes: Notes,
    /// Where input belongs while the handshake lasts.
    space: Space,
    next_secrets: Option<Secrets>,
    failure: Option<TlsError>,
}

impl Session {
    fn new(tls: Connection, notes: Notes) -> Self {
        Self { tls, notes, space: Space::Initial, next_secrets: None, failure: None }
    }
}

fn swapped<T>(pair: KeyPair<T>) -> KeyPair<T> {
    KeyPair { local: pair.remote, remote: pair.local }
}

impl crypto::Session for Session {
    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        let keys = FIXED_KEYS.initial_keys(VERSION, id).expect("quinn-proto knows version 1");
        match side {
            Side::Server => keys,
            Side::Client => Keys { header: swapped(keys.header), packet: swapped(keys.packet) },
        }
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        let session = || Ok(TlsSession::new(&self.tls, self.notes.server_name.clone()));
        let outcome: Result<TlsSession, TlsError> = self.failure.clone().map_or_else(session, Err);
        Some(Box::new(outcome))
    }

    /// The peer's chain is among the [facts](outcome).
    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        None
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        None
    }

    fn early_data_accepted(&self) -> Option<bool> {
        Some(false)
    }

    fn is_handshaking(&self) -> bool {
        self.tls.is_handshaking()
    }

    /// Nobody asks for the facts before the handshake is done, so they are never announced.
    fn read_handshake(&mut self, input: &[u8]) -> Result<bool, TransportError> {
        let space = if self.tls.is_handshaking() { self.space } else { Space::ApplicationData };
        let Err(error) = self.notes.lend(|| self.tls.read_hs_in_space(input, space)) else {
            return Ok(false);
        };
        self.failure = Some(TlsError::from_rustls(error));
        let alert = self.tls.alert().map(|alert| TransportErrorCode::crypto(alert.into()));
        Err(alert.unwrap_or(TransportErrorCode::PROTOCOL_VIOLATION).into())
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        let is_client = matches!(self.tls, Connection::Client(_));
        let side = if is_client { Side::Client } else { Side::Server };
        let read = |mut encoded: &[u8]| TransportParameters::read(side, &mut encoded);
        Ok(self.tls.quic_transport_parameters().map(read).transpose()?)
    }

    fn write_handshake(&mut self, output: &mut Vec<u8>) -> Option<Keys> {
        let rustls::quic::Keys { local, remote } = match self.tls.write_hs(output)? {
            KeyChange::Handshake { keys } => {
                self.space = Space::Handshake;
                keys
            }
            KeyChange::OneRtt { keys, next } => {
                self.next_secrets = Some(next);
                keys
            }
        };
        Some(Keys {
            header: KeyPair { local: Box::new(local.header), remote: Box::new(remote.header) },
            packet: KeyPair { local: Box::new(local.packet), remote: Box::new(remote.packet) },
        })
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        let next = self.next_secrets.as_mut()?.next_packet_keys();
        Some(KeyPair { local: Box::new(next.local), remote: Box::new(next.remote) })
    }

    /// The tag's key is public, so comparing it needs no constant time.
    fn is_valid_retry(&self, id: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        payload.split_last_chunk::<RETRY_TAG_BYTES>().is_some_and(|(token, tag)| {
            FIXED_KEYS.retry_tag(VERSION, id, &[header, token].concat()) == *tag
        })
    }

    fn export_keying_material(
        &self,
        output: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        let exported = self.tls.export_keying_material(output, label, Some(context));
        exported.map(drop).or(Err(ExportKeyingMaterialError))
    }
}
