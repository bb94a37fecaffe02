//! A server on a real socket, and hyper or the `h3` crate as its client.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http::{HeaderMap, Version};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::Frame;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use netcore_http::web::{Config, RunningServer, WebServer};
use netcore_http2::Http2;
use netcore_http3::Http3;
use tokio::runtime::Runtime;

use support::PATIENCE;

pub use crate::quinn_peer::Body;
use crate::quinn_peer::{self, KEYS};

/// Makes a test of each function for each version of HTTP, or for each that runs on TCP.
macro_rules! on_every_version {
    (on TCP; $($functions:tt)*) => {
        on_every_version! { [over_http1 HTTP_11, over_http2 HTTP_2] $($functions)* }
    };
    (fn $($functions:tt)*) => {
        on_every_version! { [over_http1 HTTP_11, over_http2 HTTP_2, over_http3 HTTP_3] fn $($functions)* }
    };
    ($tests:tt $(fn $name:ident($version:ident) $body:block)+) => {$(
        mod $name {
            use super::*;

            fn check($version: http::Version) $body

            on_every_version! { $tests }
        }
    )*};
    ([$($test:ident $constant:ident),*]) => {$(
        #[test]
        fn $test() { check(http::Version::$constant) }
    )*};
}

pub type Fields<'a> = &'a [(&'a str, &'a str)];

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

pub fn streamed(pieces: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    StreamBody::new(pieces.map(|piece| piece.map(Frame::data))).boxed_unsync()
}

pub fn in_pieces(bytes: &[u8], size: usize) -> Body {
    let pieces: Vec<_> =
        bytes.chunks(size).map(|piece| Ok(Bytes::copy_from_slice(piece))).collect();
    streamed(stream::iter(pieces))
}

/// What an example needs to speak `version`, beside its `own` flags.
pub fn flags<'a>(version: Version, own: &[&'a str]) -> Vec<&'a str> {
    own.iter()
        .copied()
        .chain(quinn_peer::flags().into_iter().filter(|_| version == Version::HTTP_3))
        .collect()
}

/// What the URLs of its requests start with.
pub fn origin(version: Version) -> &'static str {
    if version == Version::HTTP_3 { "https://example.com" } else { "http://example.com" }
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    /// The status and the body.
    pub fn line(&self) -> String {
        format!("{} {}", self.status, self.text())
    }
}

enum Sender {
    Http1(http1::SendRequest<Body>),
    Http2(http2::SendRequest<Body>),
    Http3(quinn_peer::Sender),
}

impl Sender {
    async fn connect(version: Version, address: SocketAddr) -> io::Result<Self> {
        if version == Version::HTTP_3 {
            let (_, connection) = quinn_peer::connect(address).await?;
            return quinn_peer::Sender::on(connection).await.map(Self::Http3);
        }
        let socket = tokio::net::TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        if version == Version::HTTP_2 {
            let handshake = http2::handshake(TokioExecutor::new(), TokioIo::new(socket));
            let (sender, connection) = handshake.await.map_err(io::Error::other)?;
            tokio::spawn(connection);
            return Ok(Self::Http2(sender));
        }
        let (sender, connection) =
            http1::handshake(TokioIo::new(socket)).await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(Self::Http1(sender))
    }

    async fn send(&mut self, request: http::Request<Body>) -> io::Result<http::Response<Body>> {
        let response = match self {
            Self::Http1(sender) => {
                sender.ready().await.map_err(io::Error::other)?;
                sender.send_request(request).await
            }
            Self::Http2(sender) => sender.send_request(request).await,
            Self::Http3(sender) => return sender.send(request).await,
        };
        Ok(response
            .map_err(io::Error::other)?
            .map(|body| body.map_err(io::Error::other).boxed_unsync()))
    }
}

pub trait Socket: io::Read + io::Write + std::fmt::Debug {}

impl<T: io::Read + io::Write + std::fmt::Debug> Socket for T {}

pub struct Site {
    pub server: Option<RunningServer>,
    pub address: SocketAddr,
    pub runtime: Runtime,
    version: Version,
}

impl Site {
    pub fn start(version: Version, web: WebServer) -> Self {
        Self::configured(version, web, Config::new())
    }

    pub fn configured(version: Version, web: WebServer, config: Config) -> Self {
        let mut web = web.config(config.workers(2).port(0)).protocol(Http2::new());
        if version == Version::HTTP_3 {
            web = web.tls(KEYS.0.server()).protocol(Http3::new());
        }
        let server = web.start().unwrap();
        let mut this = Self::at(version, server.local_address().socket_addr().unwrap());
        this.server = Some(server);
        this
    }

    pub fn at(version: Version, address: SocketAddr) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        Self { server: None, address, runtime, version }
    }

    /// Sends `"METHOD /target"` on a new connection, and returns when the head has come.
    pub fn begin(
        &self,
        line: &str,
        fields: Fields<'_>,
        body: Body,
    ) -> impl Future<Output = io::Result<http::Response<Body>>> + use<> {
        let ((method, target), version, address) =
            (line.split_once(' ').unwrap(), self.version, self.address);
        let mut request = match version {
            Version::HTTP_11 => http::Request::builder().uri(target).header("host", "example.com"),
            _ => http::Request::builder().uri(format!("{}{target}", origin(version))),
        };
        request = fields
            .iter()
            .fold(request.method(method), |request, (name, value)| request.header(*name, *value));
        // hyper states the length by itself.
        if let (Version::HTTP_3, Some(length @ 1..)) =
            (version, hyper::body::Body::size_hint(&body).exact())
        {
            request.headers_mut().unwrap().entry("content-length").or_insert(length.into());
        }
        let request = request.body(body).unwrap();
        async move { Sender::connect(version, address).await?.send(request).await }
    }

    /// Has `text` echoed over and over on one connection, and returns how often that worked.
    pub fn keep_asking(&self, text: String) -> impl Future<Output = usize> + use<> {
        let (version, address) = (self.version, self.address);
        async move {
            let mut sender = Sender::connect(version, address).await.unwrap();
            let request =
                || http::Request::post("http://a/").header("host", "a").body(whole(text.clone()));
            let mut answered = 0;
            while let Ok(response) = sender.send(request().unwrap()).await {
                assert_eq!(response.collect().await.unwrap().to_bytes(), text);
                answered += 1;
            }
            answered
        }
    }

    #[track_caller]
    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, future).await }).unwrap()
    }

    pub fn try_send(&self, line: &str, fields: Fields<'_>, body: Body) -> io::Result<Reply> {
        self.wait(async {
            let (head, body) = self.begin(line, fields, body).await?.into_parts();
            Ok(Reply {
                status: head.status.as_u16(),
                headers: head.headers,
                body: body.collect().await?.to_bytes(),
            })
        })
    }

    #[track_caller]
    pub fn send(&self, line: &str, fields: Fields<'_>, body: impl Into<Bytes>) -> Reply {
        self.try_send(line, fields, whole(body)).unwrap()
    }

    #[track_caller]
    pub fn ask(&self, line: &str, fields: Fields<'_>) -> Reply {
        self.send(line, fields, "")
    }

    #[track_caller]
    pub fn get(&self, target: &str) -> Reply {
        self.ask(&format!("GET {target}"), &[])
    }

    /// How many channels a worker has with no client: for QUIC, a socket and a listener.
    pub fn idle_channels(&self) -> u64 {
        if self.version == Version::HTTP_3 { 2 } else { 0 }
    }

    /// A blocking connection for HTTP/1.1, with TLS if the server has that.
    pub fn connect(&self) -> Box<dyn Socket> {
        let socket = support::connect(self.address);
        if self.version != Version::HTTP_3 {
            return Box::new(socket);
        }
        let tls = rustls::ClientConnection::new(
            quinn_peer::client_tls(b"http/1.1").into(),
            "localhost".try_into().unwrap(),
        );
        Box::new(rustls::StreamOwned::new(tls.unwrap(), socket))
    }

    /// The next piece of a body that is still arriving.
    pub fn next_piece(&self, body: &mut Body) -> Bytes {
        self.wait(body.frame()).unwrap().unwrap().into_data().unwrap()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if let Some(server) = &self.server {
            let _ = server.shut_down(Duration::ZERO);
        }
    }
}
