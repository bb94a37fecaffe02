//! Requests over HTTP/3, by `h3` on quinn.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, DATE};
use http::{Request, StatusCode, Uri};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::rustls::pki_types::CertificateDer;
use quinn::rustls::pki_types::pem::PemObject;
use quinn::rustls::{ClientConfig, RootCertStore};
use quinn::{Connection, Endpoint};
use tokio::time::timeout;

use crate::{Latencies, PATIENCE, Result};

type Sender = h3::client::SendRequest<h3_quinn::OpenStreams, Bytes>;

#[allow(deprecated, reason = "ring is the only provider that is built")]
fn trusting(certificate: &str) -> Result<quinn::ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(certificate)?)?;
    let mut tls = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    tls.alpn_protocols = vec![b"h3".into()];
    Ok(quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?)))
}

/// Each connection has a socket of its own, as separate clients would.
async fn connect(config: quinn::ClientConfig, port: u16) -> Result<(Connection, Sender)> {
    let endpoint = Endpoint::client((Ipv4Addr::LOCALHOST, 0).into())?;
    let quic =
        endpoint.connect_with(config, (Ipv4Addr::LOCALHOST, port).into(), "localhost")?.await?;
    let (mut driver, sender) = h3::client::new(h3_quinn::Connection::new(quic.clone())).await?;
    tokio::spawn(async move { driver.wait_idle().await });
    Ok((quic, sender))
}

async fn get(sender: &mut Sender, url: &Uri, mut expected: &[u8]) -> Result {
    let mut stream = sender.send_request(Request::get(url).body(())?).await?;
    stream.finish().await?;
    let response = stream.recv_response().await?;
    let has = |name| response.headers().contains_key(name);
    if response.status() != StatusCode::OK || ![DATE, CONTENT_TYPE, CONTENT_LENGTH].iter().all(has)
    {
        return Err(format!("the head is wrong: {response:?}").into());
    }
    while let Some(mut data) = stream.recv_data().await? {
        let data = data.copy_to_bytes(data.remaining());
        expected = expected.strip_prefix(&data[..]).ok_or("the body is wrong")?;
    }
    if expected.is_empty() { Ok(()) } else { Err("the body is short".into()) }
}

async fn get_until(end: Instant, mut sender: Sender, url: Uri, body: Bytes) -> Result<Latencies> {
    let (mut latencies, mut since) = (Vec::new(), Instant::now());
    while latencies.is_empty() || since < end {
        get(&mut sender, &url, &body).await?;
        let now = Instant::now();
        latencies.push(now - since);
        since = now;
    }
    Ok(latencies)
}

/// Asks for the name of `file`, and expects its content.
pub fn run(
    port: u16,
    count: usize,
    streams: usize,
    certificate: &str,
    file: &Path,
    limit: Duration,
) -> Result<Latencies> {
    let (config, body) = (trusting(certificate)?, Bytes::from(fs::read(file)?));
    let name = file.file_name().unwrap_or_default().display();
    let url: Uri = format!("https://localhost:{port}/{name}").parse()?;
    let load = async {
        let (mut connections, mut callers, mut latencies) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..count {
            connections.push(connect(config.clone(), port).await?);
        }
        let end = Instant::now() + limit;
        for (_, sender) in connections.iter().cycle().take(count * streams) {
            callers.push(tokio::spawn(get_until(end, sender.clone(), url.clone(), body.clone())));
        }
        for caller in callers {
            latencies.extend(caller.await??);
        }
        for (quic, _) in &connections {
            quic.close(h3::error::Code::H3_NO_ERROR.value().try_into()?, b"");
        }
        // This lets the connections say goodbye, so that they cost the server nothing more.
        tokio::time::sleep(Duration::from_millis(5)).await;
        Ok(latencies)
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async { timeout(limit + PATIENCE, load).await? })
}
