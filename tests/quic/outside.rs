//! Our server and client against quinn's, on a link that loses packets.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use netcore::quic::{QuicError, StreamKind};
use netcore::{Bytes, EventLoopGroup};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ConnectionError, Endpoint, ReadError, ReadToEndError};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use support::{PATIENCE, eventually};

use crate::pair::{
    AUTHORITY, LOCALHOST, Tap, client, client_tls, connect, echo_server, server_tls,
};
use crate::probe::pattern;
use crate::relay::Relay;
use crate::sockets::{address, assert_echo};

const ANY_PORT: &str = "127.0.0.1:0";

pub fn run(test: impl Future<Output = ()>) {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    runtime.unwrap().block_on(async { tokio::time::timeout(PATIENCE, test).await.unwrap() });
}

#[allow(deprecated, reason = "ring is what the tests build")]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub async fn quinn_client(server: SocketAddr) -> (Endpoint, quinn::Connection) {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&AUTHORITY.file).unwrap()).unwrap();
    let tls = rustls::ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions();
    let mut tls = tls.unwrap().with_root_certificates(roots).with_no_client_auth();
    tls.alpn_protocols = vec![b"echo".into()];
    let config = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
    let endpoint = Endpoint::client(ANY_PORT.parse().unwrap()).unwrap();
    let connection = endpoint.connect_with(config, server, "localhost").unwrap().await.unwrap();
    (endpoint, connection)
}

fn quinn_server() -> Endpoint {
    let (chain, key) =
        (vec![LOCALHOST.der.to_vec().into()], PrivateKeyDer::from_pem_file(&LOCALHOST.key));
    let tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions();
    let mut tls = tls.unwrap().with_no_client_auth().with_single_cert(chain, key.unwrap()).unwrap();
    tls.alpn_protocols = vec![b"echo".into()];
    let config =
        quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls).unwrap()));
    Endpoint::server(config, ANY_PORT.parse().unwrap()).unwrap()
}

pub async fn assert_quinn_echo(connection: &quinn::Connection, length: usize) {
    let (mut output, mut input) = connection.open_bi().await.unwrap();
    tokio::spawn(async move { output.write_all(&pattern(length)).await });
    assert!(input.read_to_end(length).await.unwrap() == pattern(length));
}

#[test]
fn quinns_client_gets_its_streams_back_through_loss_a_key_update_and_moves() {
    let listener =
        echo_server(&EventLoopGroup::new(2).unwrap(), &server_tls()).bind(ANY_PORT).unwrap();
    let relay = Relay::lossy(address(&listener));
    run(async {
        let (_endpoint, connection) = quinn_client(relay.address).await;
        assert_quinn_echo(&connection, 1 << 20).await;
        connection.force_key_update();
        assert_quinn_echo(&connection, 1 << 20).await;

        let (endpoint, connection) = quinn_client(address(&listener)).await;
        for _ in 0..12 {
            assert_quinn_echo(&connection, 20_000).await;
            endpoint.rebind(UdpSocket::bind(ANY_PORT).unwrap()).unwrap();
        }
        let (mut output, mut input) = connection.open_bi().await.unwrap();
        output.reset(4u8.into()).unwrap();
        let answer = input.read_to_end(0).await;
        assert_eq!(answer, Err(ReadToEndError::Read(ReadError::Reset(1u8.into()))));
    });
    assert!(relay.lost() > 20);
}

#[test]
fn our_client_gets_its_streams_back_from_quinn_through_a_retry_loss_and_a_key_update() {
    run(async {
        let endpoint = quinn_server();
        let relay = Relay::lossy(endpoint.local_addr().unwrap());
        let ours = tokio::task::spawn_blocking(move || {
            let near = connect(&client(&client_tls()), relay.address).unwrap();
            assert_echo(&near.channel, 1 << 20);
            near.connection().update_keys();
            near.connection().rebind(ANY_PORT).wait_timeout(PATIENCE).unwrap();
            assert_echo(&near.channel, 1 << 20);
            assert!(relay.lost() > 20);
        });
        let connection = loop {
            match endpoint.accept().await.unwrap() {
                proved if proved.remote_address_validated() => break proved.await.unwrap(),
                unproved => unproved.retry().unwrap(),
            }
        };
        for _ in 0..2 {
            let (mut output, mut input) = connection.accept_bi().await.unwrap();
            output.write_all(&input.read_to_end(1 << 20).await.unwrap()).await.unwrap();
        }
        ours.await.unwrap();
    });
}

#[test]
fn codes_reasons_and_datagrams_cross_between_our_client_and_quinn() {
    run(async {
        let endpoint = quinn_server();
        let server = endpoint.local_addr().unwrap();
        let ours = tokio::task::spawn_blocking(move || {
            let near = connect(&client(&client_tls()), server).unwrap();
            near.channel.write_and_flush(&b"ping"[..]);
            eventually("the datagram comes back", || near.bytes() == b"ping");
            let stream = Tap::open(&near.channel, StreamKind::Unidirectional);
            let error = stream.channel.send(pattern(8 << 20)).wait_timeout(PATIENCE).unwrap_err();
            assert_eq!(error.downcast_ref(), Some(&QuicError::Stopped { code: 6 }));
            near.connection().set_close_code(8, "done");
            near.channel.close().wait_timeout(PATIENCE).unwrap();
        });
        let connection = endpoint.accept().await.unwrap().await.unwrap();
        connection.send_datagram(connection.read_datagram().await.unwrap()).unwrap();
        connection.accept_uni().await.unwrap().stop(6u8.into()).unwrap();
        let ConnectionError::ApplicationClosed(close) = connection.closed().await else { panic!() };
        assert_eq!((close.error_code, close.reason), (8u8.into(), Bytes::from("done")));
        ours.await.unwrap();
    });
}
