//! hyper-util's pooled client, which takes its orders as `servers/client.rs` does.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::Uri;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::{HELLO, Result, on_tokio};

const CALLERS: usize = 64;

type Client = hyper_util::client::legacy::Client<HttpConnector, Empty<Bytes>>;

async fn call_for(time: Duration, client: Client, url: Uri) -> Result<u64> {
    let (end, mut calls) = (Instant::now() + time, 0);
    while Instant::now() < end {
        if client.get(url.clone()).await?.collect().await?.to_bytes() != HELLO {
            return Err("the body is wrong".into());
        }
        calls += 1;
    }
    Ok(calls)
}

pub fn serve(address: SocketAddr, url: &str, http2: bool) -> Result {
    let (url, mut connector) = (url.parse::<Uri>()?, HttpConnector::new());
    connector.set_nodelay(true);
    let mut builder = hyper_util::client::legacy::Builder::new(TokioExecutor::new());
    let client: Client = builder.http2_only(http2).build(connector);
    on_tokio::serve(address, |stream| {
        let (client, url) = (client.clone(), url.clone());
        async move {
            let (mut stream, mut millis, mut calls) = (BufReader::new(stream), String::new(), 0);
            stream.read_line(&mut millis).await?;
            let time = Duration::from_millis(millis.trim().parse()?);
            for caller in
                [(); CALLERS].map(|()| tokio::spawn(call_for(time, client.clone(), url.clone())))
            {
                calls += caller.await??;
            }
            Ok(stream.write_all(format!("{calls}\n").as_bytes()).await?)
        }
    })
}
