//! The ways in which a client uses one connection.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::try_join_all;
use futures_util::{SinkExt, StreamExt};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use netcore_http::HttpError;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;
use tokio_tungstenite::tungstenite::Message;

use crate::client::{Client, Errand, FORM, Transport};
use crate::server::{STALL_LIMIT, content};
use crate::{Result, Tally, http3, talks};

pub const HTTP1: &str = "http/1.1";

pub async fn visit(client: &mut Client) -> Result {
    let (manner, outcome) = match client.random.u8(..100) {
        ..22 => ("HTTP/1.1", over_http1(client).await),
        22..40 => ("HTTP/2", over_http2(client).await),
        40..50 => ("HTTP/3", http3::visit(client).await),
        50..64 => ("WebSocket", over_websocket(client).await),
        64..72 => ("a conversation", talks::converse(client).await),
        72..75 => ("sending through a close", talks::send_through_a_close(client).await),
        75..80 => ("a reset in an upload", reset_upload(client).await),
        80..84 => ("a reset in a download", reset_download(client).await),
        84..87 => ("a stalled reader", stall_reading(client).await),
        87..90 => ("a stalled request", stall_sending(client).await),
        90..95 => ("a half-close", half_close(client).await),
        _ => ("a trickle", trickle(client).await),
    };
    client.tally.add(format!("visits: {manner}"), 1);
    Ok(outcome.map_err(|fault| format!("{manner}: {fault}"))?)
}

pub fn request(origin: &str, errand: &Errand) -> Result<http::Request<Full<Bytes>>> {
    let method = if errand.body.is_some() { "POST" } else { "GET" };
    let head = http::Request::builder().method(method).uri(format!("{origin}{}", errand.target));
    let head = head.header("host", "localhost").header("content-type", FORM);
    Ok(head.body(errand.body.clone().unwrap_or_default().into())?)
}

async fn verify(tally: &Tally, response: http::Response<Incoming>, errand: &Errand) -> Result {
    if response.status() != 200 {
        return Err(format!("the status is {}", response.status()).into());
    }
    let what = format!("{:?} responses", response.version());
    tally.verify(&what, &response.collect().await?.to_bytes(), &errand.answer)
}

async fn over_http1(client: &mut Client) -> Result {
    let transport = TokioIo::new(client.connect(HTTP1, false).await?);
    let (mut sender, connection) = http1::handshake(transport).await?;
    tokio::spawn(connection);
    for _ in 0..client.random.u8(1..16) {
        let errand = client.some_errand();
        sender.ready().await?;
        verify(&client.tally, sender.send_request(request("", &errand)?).await?, &errand).await?;
        client.think().await;
    }
    Ok(())
}

/// Some streams are cancelled half-way, and some connections end in a reset.
async fn over_http2(client: &mut Client) -> Result {
    const ORIGIN: &str = "http://localhost";
    let resets = client.random.u8(..4) == 0;
    let transport = TokioIo::new(client.connect("h2", resets).await?);
    let (mut sender, connection) = http2::handshake(TokioExecutor::new(), transport).await?;
    let connection = tokio::spawn(connection);
    for _ in 0..client.random.u8(1..12) {
        if client.random.u8(..8) == 0 {
            let unwanted = request(ORIGIN, &Errand::download("streamed", 0, 1 << 20))?;
            drop(sender.send_request(unwanted).await?);
            client.tally.add("cancelled HTTP/2 streams", 1);
        }
        let errands: Vec<_> = (0..client.random.u8(1..5)).map(|_| client.some_errand()).collect();
        let (tally, sender) = (&client.tally, &sender);
        try_join_all(errands.iter().map(async |errand| {
            let response = sender.clone().send_request(request(ORIGIN, errand)?);
            verify(tally, response.await?, errand).await
        }))
        .await?;
        client.think().await;
    }
    connection.abort();
    Ok(())
}

async fn over_websocket(client: &mut Client) -> Result {
    let resets = client.random.u8(..4) == 0;
    let transport = client.connect(HTTP1, resets).await?;
    let (mut socket, _) =
        tokio_tungstenite::client_async("ws://localhost/socket", transport).await?;
    for _ in 0..client.random.u8(1..16) {
        let data = client.some_content();
        let is_text = client.random.bool();
        let message =
            if is_text { Message::Text(data.clone().try_into()?) } else { data.clone().into() };
        socket.send(message).await?;
        let echo = socket.next().await.ok_or("the socket ended")??;
        client.tally.verify("WebSocket messages", &echo.into_data(), &data)?;
        client.think().await;
    }
    if !resets {
        socket.close(None).await?;
        socket
            .next()
            .await
            .transpose()?
            .filter(Message::is_close)
            .ok_or("a close is unanswered")?;
    }
    Ok(())
}

async fn send(client: &mut Client, bytes: &[u8], resets: bool) -> Result<Box<dyn Transport>> {
    let mut transport = client.connect(HTTP1, resets).await?;
    transport.write_all(bytes).await?;
    transport.flush().await?;
    Ok(transport)
}

pub async fn expect(
    client: &Client,
    mut transport: impl AsyncRead + Unpin,
    status: &str,
    body: &[u8],
) -> Result {
    let mut reply = Vec::new();
    transport.read_to_end(&mut reply).await?;
    let head = reply.windows(4).position(|four| four == b"\r\n\r\n").ok_or("no head came")?;
    if !reply.starts_with(format!("HTTP/1.1 {status} ").as_bytes()) {
        return Err(format!("the status line is {}", reply[..12].escape_ascii()).into());
    }
    client.tally.verify("responses to rude clients", &reply[head + 4..], body)
}

/// Enough is sent for the server to begin a temporary file.
async fn reset_upload(client: &mut Client) -> Result {
    let upload = Errand::upload(content(0, 400_000)).to_bytes();
    let _transport = send(client, &upload[..300_000], true).await?;
    client.think().await;
    Ok(())
}

async fn reset_download(client: &mut Client) -> Result {
    let route = if client.random.bool() { "whole" } else { "streamed" };
    let mut transport = send(client, &Errand::download(route, 0, 1 << 20).to_bytes(), true).await?;
    transport.read_exact(&mut [0; 1000]).await?;
    client.think().await;
    Ok(())
}

async fn stall_reading(client: &mut Client) -> Result {
    let errand = Errand::download("whole", client.random.usize(..1 << 20), 1 << 20);
    let transport = send(client, &errand.to_bytes(), false).await?;
    sleep(Duration::from_secs(client.random.u64(5..30))).await;
    expect(client, transport, "200", &errand.answer).await
}

async fn stall_sending(client: &mut Client) -> Result {
    let (upload, is_in_head) = (Errand::upload(content(0, 1000)).to_bytes(), client.random.bool());
    let transport = send(client, &upload[..if is_in_head { 30 } else { 500 }], false).await?;
    let error = if is_in_head { HttpError::HeadTimeout } else { HttpError::BodyTimeout };
    expect(client, transport, "408", format!("{}\n", error(STALL_LIMIT)).as_bytes()).await
}

async fn half_close(client: &mut Client) -> Result {
    let errand = Errand::download("streamed", client.random.usize(..1 << 20), 50_000);
    let mut transport = send(client, &errand.to_bytes(), false).await?;
    transport.shutdown().await?;
    client.think().await;
    expect(client, transport, "200", &errand.answer).await
}

/// A head takes ten seconds at most, unless the load is so busy that its sleeps run over. The server is
/// then right to refuse it, but only once the time is up by the client's own clock.
async fn trickle(client: &mut Client) -> Result {
    let errand = Errand::upload(content(client.random.usize(..1 << 20), 20));
    let (bytes, started) = (errand.to_bytes(), Instant::now());
    let (head_len, step) =
        (bytes.len() - errand.body.as_ref().map_or(0, Bytes::len), client.random.usize(1..8));
    let (mut transport, mut head_time) = (client.connect(HTTP1, false).await?, Duration::ZERO);
    for (number, piece) in bytes.chunks(step).enumerate() {
        let sent = async { transport.write_all(piece).await.and(transport.flush().await) }.await;
        if number * step < head_len {
            head_time = started.elapsed();
        }
        if sent.is_err() {
            break;
        }
        sleep(Duration::from_millis(100)).await;
    }
    let mut start = [0; 12];
    transport.read_exact(&mut start).await?;
    if head_time >= STALL_LIMIT && start.ends_with(b"408") {
        client.tally.add("trickles that the load was too busy to finish in time", 1);
        return Ok(());
    }
    expect(client, start.chain(transport), "200", &errand.answer).await
}
