//! quinn and the `h3` crate, as clients of a server for `localhost`.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use bytes::{Buf, Bytes};
use futures_util::stream;
use h3::client::{RequestStream, SendRequest};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use quinn::crypto::rustls::QuicClientConfig;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use support::authority::{Authority, Issued};

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

/// The authority that these clients trust, and its certificate for `localhost`.
pub static KEYS: LazyLock<(Authority, Issued)> = LazyLock::new(|| {
    let authority = Authority::new();
    let issued = authority.issue("localhost");
    (authority, issued)
});

/// What has an example serve HTTP/3.
pub fn flags() -> [&'static str; 5] {
    let text = |path: &'static PathBuf| path.to_str().unwrap();
    ["--http3", "--tls-cert", text(&KEYS.1.chain), "--tls-key", text(&KEYS.1.key)]
}

#[allow(deprecated, reason = "a peer in a test needs no post-quantum keys")]
pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn client_tls(alpn: &[u8]) -> rustls::ClientConfig {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&KEYS.0.file).unwrap()).unwrap();
    let mut tls = rustls::ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    tls.alpn_protocols = vec![alpn.into()];
    tls
}

pub async fn connect(address: SocketAddr) -> io::Result<(quinn::Endpoint, quinn::Connection)> {
    let config =
        quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(client_tls(b"h3")).unwrap()));
    let endpoint = quinn::Endpoint::client((address.ip(), 0).into())?;
    let connection = endpoint.connect_with(config, address, "localhost").unwrap().await?;
    Ok((endpoint, connection))
}

/// Its connection ends when it and its responses have been dropped.
pub struct Sender(SendRequest<h3_quinn::OpenStreams, Bytes>);

impl Sender {
    pub async fn on(connection: quinn::Connection) -> io::Result<Self> {
        let mut builder = h3::client::builder();
        let built = builder.build(h3_quinn::Connection::new(connection)).await;
        let (mut driver, sender) = built.map_err(io::Error::other)?;
        tokio::spawn(async move { driver.wait_idle().await });
        Ok(Self(sender))
    }

    /// Returns when the head has come. The request's body is sent meanwhile, and after that.
    pub async fn send(&mut self, request: http::Request<Body>) -> io::Result<http::Response<Body>> {
        let (head, body) = request.into_parts();
        let opened = self.0.send_request(http::Request::from_parts(head, ())).await;
        let (sending, mut receiving) = opened.map_err(io::Error::other)?.split();
        tokio::spawn(upload(sending, body));
        let response = receiving.recv_response().await.map_err(io::Error::other)?;
        let pieces =
            stream::try_unfold((receiving, self.0.clone()), async |(mut receiving, sender)| {
                let frame = match receiving.recv_data().await.map_err(io::Error::other)? {
                    Some(mut data) => Some(Frame::data(data.copy_to_bytes(data.remaining()))),
                    None => receiving
                        .recv_trailers()
                        .await
                        .map_err(io::Error::other)?
                        .map(Frame::trailers),
                };
                Ok(frame.map(|frame| (frame, (receiving, sender))))
            });
        Ok(response.map(|()| StreamBody::new(pieces).boxed_unsync()))
    }
}

/// It ends early if the server wants no more.
async fn upload(
    mut stream: RequestStream<h3_quinn::SendStream<Bytes>, Bytes>,
    mut body: Body,
) -> Option<()> {
    while let Some(frame) = body.frame().await {
        match frame.map(Frame::into_data) {
            Ok(Ok(data)) => stream.send_data(data).await.ok()?,
            Ok(Err(other)) => stream.send_trailers(other.into_trailers().ok()?).await.ok()?,
            Err(_) => {
                stream.stop_stream(h3::error::Code::H3_REQUEST_CANCELLED);
                return None;
            }
        }
    }
    stream.finish().await.ok()
}
