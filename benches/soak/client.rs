//! One client: its connections, and requests whose right answers it knows.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fastrand::Rng;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpSocket, TcpStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::server::{FILE_BYTES, Server, content};
use crate::{Result, Tally};

pub trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

pub struct Client {
    pub random: Rng,
    pub tally: Tally,
    /// When the client begins to hurry through its last visit.
    pub end: Instant,
    plain: SocketAddr,
    pub secure: SocketAddr,
    conversation: SocketAddr,
    tls: ClientConfig,
}

pub struct Errand {
    pub target: String,
    pub body: Option<Bytes>,
    pub answer: Bytes,
}

pub const FORM: &str = "multipart/form-data; boundary=-";

impl Errand {
    pub fn download(route: &str, from: usize, length: usize) -> Self {
        Self {
            target: format!("/{route}/{from}/{length}"),
            body: None,
            answer: content(from, length),
        }
    }

    pub fn upload(file: Bytes) -> Self {
        let head = b"---\r\nContent-Disposition: form-data; name=a; filename=b\r\n\r\n";
        let body = [head, &file[..], b"\r\n-----\r\n"].concat();
        Self { target: "/upload".into(), body: Some(body.into()), answer: file }
    }

    /// In HTTP/1.0, whose response is never in chunks and ends with the connection.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (method, body) = self.body.as_ref().map_or(("GET", &[][..]), |body| ("POST", body));
        let headers = format!("Content-Type: {FORM}\r\nContent-Length: {}", body.len());
        [format!("{method} {} HTTP/1.0\r\n{headers}\r\n\r\n", self.target).as_bytes(), body]
            .concat()
    }
}

async fn dial(server: SocketAddr, resets: bool) -> Result<TcpStream> {
    let socket = TcpSocket::new_v4()?;
    socket.set_recv_buffer_size(64 << 10)?;
    socket.set_nodelay(true)?;
    socket2::SockRef::from(&socket).set_linger(resets.then_some(Duration::ZERO))?;
    Ok(socket.connect(server).await?)
}

impl Client {
    pub fn new(server: &Server, seed: u64, end: Instant, tally: Tally) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add(server.certificate.clone().into())?;
        // With P-384 among them, making key shares would be most of a client's work.
        #[allow(deprecated, reason = "netcore uses ring too")]
        let provider = Arc::new(CryptoProvider {
            kx_groups: vec![ring::kx_group::X25519],
            ..ring::default_provider()
        });
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let mut tls = builder.with_root_certificates(roots).with_no_client_auth();
        tls.resumption = Resumption::disabled();
        Ok(Self {
            random: Rng::with_seed(seed),
            end,
            tally,
            plain: server.plain,
            secure: server.secure,
            conversation: server.conversation,
            tls,
        })
    }

    pub fn tls(&self, protocol: &str) -> ClientConfig {
        let mut tls = self.tls.clone();
        tls.alpn_protocols = vec![protocol.into()];
        tls
    }

    /// One in three has TLS. With `resets`, dropping it sends a reset.
    pub async fn connect(&mut self, protocol: &str, resets: bool) -> Result<Box<dyn Transport>> {
        let is_secure = self.random.u8(..3) == 0;
        let stream = dial(if is_secure { self.secure } else { self.plain }, resets).await?;
        self.tally
            .add(if is_secure { "connections with TLS" } else { "connections without TLS" }, 1);
        if !is_secure {
            return Ok(Box::new(stream));
        }
        let connector = TlsConnector::from(Arc::new(self.tls(protocol)));
        Ok(Box::new(connector.connect("localhost".try_into()?, stream).await?))
    }

    pub async fn connect_to_conversation(&mut self) -> Result<TcpStream> {
        self.tally.add("connections without TLS", 1);
        dial(self.conversation, false).await
    }

    /// Most are short, and a few have hundreds of kilobytes.
    pub fn some_content(&mut self) -> Bytes {
        let (from, length) = self.some_range();
        content(from, length)
    }

    fn some_range(&mut self) -> (usize, usize) {
        let most = if self.random.u8(..50) == 0 { 400_000 } else { 1 << self.random.u8(4..15) };
        (self.random.usize(..1 << 20), self.random.usize(1..most))
    }

    pub fn some_errand(&mut self) -> Errand {
        let (from, length) = self.some_range();
        let data = content(from, length);
        match self.random.u8(..20) {
            0 => Errand::upload(data),
            1 => {
                Errand { target: "/static/file".into(), body: None, answer: content(0, FILE_BYTES) }
            }
            2..7 => Errand { target: "/echo".into(), body: Some(data.clone()), answer: data },
            7..11 => Errand::download("streamed", from, length),
            11..13 => Errand::download(&format!("fetched/{}", self.random.u8(..3)), from, length),
            _ => Errand::download("whole", from, length),
        }
    }

    pub async fn think(&mut self) {
        let time = Duration::from_millis(self.random.u64(..10_000));
        tokio::time::sleep(if Instant::now() < self.end { time } else { time / 10 }).await;
    }
}

impl Tally {
    pub fn verify(&self, what: &str, got: &[u8], wanted: &[u8]) -> Result {
        if got != wanted {
            return Err("an answer is wrong".into());
        }
        self.add(format!("verified {what}"), 1);
        self.add("verified bytes", got.len() as u64);
        Ok(())
    }
}
