//! Visits over HTTP/3, by `h3` on quinn.

use std::net::Ipv4Addr;
use std::sync::Arc;

use bytes::{BufMut, Bytes};
use futures_util::future::try_join_all;
use h3::error::Code;
use quinn::Endpoint;
use quinn::crypto::rustls::QuicClientConfig;

use crate::client::{Client, Errand};
use crate::manners::request;
use crate::{Result, Tally};

type Sender = h3::client::SendRequest<h3_quinn::OpenStreams, Bytes>;

const ORIGIN: &str = "https://localhost";

fn some_socket() -> std::io::Result<std::net::UdpSocket> {
    std::net::UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
}

async fn run(mut sender: Sender, errand: &Errand, tally: &Tally) -> Result {
    let stream = sender.send_request(request(ORIGIN, errand)?.map(drop)).await?;
    let (mut sending, mut receiving) = stream.split();
    let upload = async {
        if let Some(body) = &errand.body {
            sending.send_data(body.clone()).await?;
        }
        Result::Ok(sending.finish().await?)
    };
    let download = async {
        let (status, mut body) = (receiving.recv_response().await?.status(), Vec::new());
        while let Some(data) = receiving.recv_data().await? {
            body.put(data);
        }
        if status != 200 {
            return Err(format!("the status is {status}").into());
        }
        tally.verify("HTTP/3 responses", &body, &errand.answer)
    };
    // A request with no body may be answered, and stopped, before it has been finished.
    futures_util::future::join(upload, download).await.1
}

/// Some streams are cancelled half-way, some clients move to another port, and some close with an
/// error.
pub async fn visit(client: &mut Client) -> Result {
    let mut config =
        quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(client.tls("h3"))?));
    let mut transport = quinn::TransportConfig::default();
    transport.max_idle_timeout(None);
    config.transport_config(Arc::new(transport));
    let endpoint = Endpoint::client((Ipv4Addr::LOCALHOST, 0).into())?;
    let quic = endpoint.connect_with(config, client.secure, "localhost")?.await?;
    client.tally.add("connections of QUIC", 1);
    let (mut driver, mut sender) = h3::client::new(h3_quinn::Connection::new(quic.clone())).await?;
    tokio::spawn(async move { driver.wait_idle().await });
    for _ in 0..client.random.u8(1..12) {
        if client.random.u8(..8) == 0 {
            let unwanted = request(ORIGIN, &Errand::download("streamed", 0, 1 << 20))?;
            let mut stream = sender.send_request(unwanted.map(drop)).await?;
            stream.finish().await?;
            stream.recv_response().await?;
            stream.stop_sending(Code::H3_REQUEST_CANCELLED);
            client.tally.add("cancelled HTTP/3 streams", 1);
        }
        let errands: Vec<_> = (0..client.random.u8(1..5)).map(|_| client.some_errand()).collect();
        try_join_all(errands.iter().map(|errand| run(sender.clone(), errand, &client.tally)))
            .await?;
        client.think().await;
        if client.random.u8(..16) == 0 {
            endpoint.rebind(some_socket()?)?;
            client.tally.add("migrations of QUIC", 1);
        }
    }
    let code = if client.random.u8(..4) == 0 { Code::H3_INTERNAL_ERROR } else { Code::H3_NO_ERROR };
    quic.close(code.value().try_into()?, b"");
    endpoint.wait_idle().await;
    Ok(())
}
