//! `h3` on quinn, on a current-thread runtime: /plaintext, and the files of a folder.

use std::cell::RefCell;
use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use h3::server::RequestResolver;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, DATE};
use http::{HeaderValue, Response};
use httpdate::HttpDate;
use quinn::crypto::rustls::QuicServerConfig;
use quinn::{Endpoint, Incoming, ServerConfig};

use crate::{HELLO, Result, on_tokio};

const CHUNK: usize = 64 << 10;

/// It is formatted once a second, as hyper does.
fn date() -> Result<HeaderValue> {
    thread_local!(static LATEST: RefCell<Option<(u64, HeaderValue)>> = const { RefCell::new(None) });
    let now = SystemTime::now();
    let second = now.duration_since(SystemTime::UNIX_EPOCH)?.as_secs();
    LATEST.with_borrow_mut(|latest| match latest {
        Some((known, text)) if *known == second => Ok(text.clone()),
        _ => Ok(latest.insert((second, HttpDate::from(now).to_string().try_into()?)).1.clone()),
    })
}

fn head(kind: &'static str, length: u64) -> Result<Response<()>> {
    let head = Response::builder().header(CONTENT_TYPE, HeaderValue::from_static(kind));
    Ok(head.header(CONTENT_LENGTH, length).header(DATE, date()?).body(())?)
}

async fn answer(request: RequestResolver<h3_quinn::Connection, Bytes>, folder: &Path) -> Result {
    let (request, mut stream) = request.resolve_request().await?;
    if request.uri().path() == "/plaintext" {
        stream.send_response(head("text/plain", HELLO.len() as u64)?).await?;
        stream.send_data(HELLO.into()).await?;
    } else {
        let name = Path::new(request.uri().path()).file_name().ok_or("no file is named")?;
        let file = File::open(folder.join(name))?;
        let length = file.metadata()?.len();
        stream.send_response(head("application/octet-stream", length)?).await?;
        for _ in 0..length.div_ceil(CHUNK as u64) {
            let mut chunk = Vec::with_capacity(CHUNK);
            (&file).take(CHUNK as u64).read_to_end(&mut chunk)?;
            stream.send_data(chunk.into()).await?;
        }
    }
    stream.finish().await?;
    // A stream that is dropped before its end was read would cost a STOP_SENDING frame.
    while stream.recv_data().await?.is_some() {}
    Ok(())
}

async fn converse(incoming: Incoming, folder: &'static Path) -> Result {
    let quic = h3_quinn::Connection::new(incoming.await?);
    let mut connection = h3::server::builder().send_grease(false).build(quic).await?;
    while let Some(request) = connection.accept().await? {
        tokio::spawn(answer(request, folder));
    }
    Ok(())
}

pub fn serve(address: SocketAddr, cert: &str, key: &str, folder: &str) -> Result {
    let (mut tls, folder) = (on_tokio::tls_config(cert, key)?, Path::new(folder.to_owned().leak()));
    tls.alpn_protocols = vec![b"h3".into()];
    let config = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls)?));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let endpoint = Endpoint::server(config, address)?;
        while let Some(incoming) = endpoint.accept().await {
            tokio::spawn(converse(incoming, folder));
        }
        Ok(())
    })
}
