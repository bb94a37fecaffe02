//! tokio, hyper and fastwebsockets, each on a current-thread runtime.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use fastwebsockets::{FragmentCollector, OpCode, upgrade};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream, UdpSocket};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::{BACKLOG, HELLO, Result};

pub fn serve<F>(address: SocketAddr, connection: impl Fn(TcpStream) -> F) -> Result
where
    F: Future<Output = Result> + Send + 'static,
{
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        let socket = TcpSocket::new_v4()?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let listener = socket.listen(BACKLOG)?;
        loop {
            let (stream, _) = listener.accept().await?;
            stream.set_nodelay(true)?;
            tokio::spawn(connection(stream));
        }
    })
}

async fn hello(
    request: Request<Incoming>,
) -> std::result::Result<Response<Full<Bytes>>, Infallible> {
    let mut response = Response::new(Full::from(HELLO));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
    if request.uri().path() != "/plaintext" {
        *response.status_mut() = StatusCode::NOT_FOUND;
    }
    Ok(response)
}

/// `pipelined` makes hyper flush once for all the requests of a read.
pub fn http1(address: SocketAddr, pipelined: bool) -> Result {
    serve(address, |stream| async move {
        let mut builder = http1::Builder::new();
        builder.pipeline_flush(pipelined).writev(false);
        Ok(builder.serve_connection(TokioIo::new(stream), service_fn(hello)).await?)
    })
}

pub fn http2(address: SocketAddr) -> Result {
    serve(address, |stream| async {
        let builder = http2::Builder::new(TokioExecutor::new());
        Ok(builder.serve_connection(TokioIo::new(stream), service_fn(hello)).await?)
    })
}

#[allow(deprecated, reason = "netcore uses ring too")]
pub fn tls_config(cert: &str, key: &str) -> Result<ServerConfig> {
    let (chain, key) =
        (vec![CertificateDer::from_pem_file(cert)?], PrivateKeyDer::from_pem_file(key)?);
    // rustls would take P-384 from wrk if it could, where netcore takes X25519.
    let mut provider = ring::default_provider();
    provider.kx_groups = vec![ring::kx_group::X25519, ring::kx_group::SECP256R1];
    Ok(ServerConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)?)
}

pub fn https(address: SocketAddr, cert: &str, key: &str) -> Result {
    let acceptor = TlsAcceptor::from(Arc::new(tls_config(cert, key)?));
    serve(address, |stream| {
        let handshake = acceptor.accept(stream);
        async {
            let stream = TokioIo::new(handshake.await?);
            Ok(http1::Builder::new()
                .writev(false)
                .serve_connection(stream, service_fn(hello))
                .await?)
        }
    })
}

pub fn echo(address: SocketAddr) -> Result {
    serve(address, |mut stream| async move {
        let mut buffer = vec![0; 128 << 10];
        while let len @ 1.. = stream.read(&mut buffer).await? {
            stream.write_all(&buffer[..len]).await?;
        }
        Ok(())
    })
}

pub fn udp_echo(address: SocketAddr) -> Result {
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        let (socket, mut buffer) = (UdpSocket::bind(address).await?, vec![0; 64 << 10]);
        loop {
            let (len, peer) = socket.recv_from(&mut buffer).await?;
            socket.send_to(&buffer[..len], peer).await?;
        }
    })
}

pub fn websocket(address: SocketAddr) -> Result {
    async fn echo(upgraded: upgrade::UpgradeFut) -> Result {
        let mut socket = FragmentCollector::new(upgraded.await?);
        loop {
            let frame = socket.read_frame().await?;
            match frame.opcode {
                OpCode::Close => return Ok(()),
                OpCode::Text | OpCode::Binary => socket.write_frame(frame).await?,
                _ => {}
            }
        }
    }
    serve(address, |stream| async {
        let accept = service_fn(|request: Request<Incoming>| async {
            upgrade::upgrade(request).map(|(response, upgraded)| {
                tokio::spawn(tokio::task::unconstrained(echo(upgraded)));
                response
            })
        });
        let connection = http1::Builder::new().serve_connection(TokioIo::new(stream), accept);
        Ok(connection.with_upgrades().await?)
    })
}
