//! Two embedded channels, and a test that carries the bytes between them.

use netcore::Bytes;
use netcore::testing::EmbeddedChannel;
use netcore::tls::{TlsClient, TlsError, TlsServer, TlsSession};

use support::authority::Authority;

pub struct Pair {
    pub client: EmbeddedChannel,
    pub server: EmbeddedChannel,
}

impl Pair {
    pub fn new(client: &TlsClient, name: &str, server: &TlsServer) -> Self {
        Self {
            client: EmbeddedChannel::with_handler(client.handler(name)),
            server: EmbeddedChannel::with_handler(server.handler()),
        }
    }

    pub fn established() -> Self {
        let ca = Authority::new();
        Self::new(&ca.client(), "localhost", &ca.server()).exchanged()
    }

    pub fn exchanged(mut self) -> Self {
        self.exchange();
        self
    }

    /// Carries bytes both ways until neither side has more.
    pub fn exchange(&mut self) {
        while carry(&mut self.client, &mut self.server) | carry(&mut self.server, &mut self.client)
        {
        }
    }
}

fn carry(from: &mut EmbeddedChannel, to: &mut EmbeddedChannel) -> bool {
    let bytes = from.read_outbound_bytes();
    let any = !bytes.is_empty();
    if any {
        to.write_inbound(bytes);
    }
    any
}

pub fn plaintext(channel: &mut EmbeddedChannel) -> Vec<u8> {
    std::iter::from_fn(|| channel.read_inbound::<Bytes>()).collect::<Vec<_>>().concat()
}

#[track_caller]
pub fn session(channel: &EmbeddedChannel) -> TlsSession {
    channel.channel().attribute().expect("the handshake has succeeded")
}

#[track_caller]
pub fn failure(channel: &mut EmbeddedChannel) -> TlsError {
    let error = channel.take_error().expect("an error reached the tail");
    assert!(!channel.is_open());
    error.downcast_ref().cloned().unwrap_or_else(|| panic!("not a TLS error: {error}"))
}
